"""A box that surely holds all that a scene's bodies share."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats, on_device_of, to_host
from gpuvol.scene.scene import Scene

_MOST_PYTHON_BODIES = 8  # the smallest are asked, since each may take 2d linear programs


def common_bounds(scene: Scene) -> tuple[Floats, Floats]:
    """Return the corners of a box that holds the intersection. They cross if it is empty."""
    low, high = np.full(scene.dim, -np.inf), np.full(scene.dim, np.inf)
    for part in scene.parts:
        with on_device_of(part.anchor):
            low = np.maximum(low, to_host(part.bounds[0].max(axis=0)))
            high = np.minimum(high, to_host(part.bounds[1].min(axis=0)))
    found = 0
    for host in np.argsort(scene.log_volumes[scene.in_parts :]).tolist():
        if (
            found < _MOST_PYTHON_BODIES
            and (corners := scene.python_bodies[host].corners()) is not None
        ):
            low, high, found = np.maximum(low, corners[0]), np.minimum(high, corners[1]), found + 1
    return low, high
