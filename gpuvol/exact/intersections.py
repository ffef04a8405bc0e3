"""The intersections whose volume needs no sampling."""

from __future__ import annotations

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Array, Floats, on_device_of, row_lengths, to_device_of, to_host
from gpuvol.bounds import Bounds
from gpuvol.exact.boxes import volume_of
from gpuvol.exact.unions import single_body
from gpuvol.scene.part import join
from gpuvol.scene.scene import Scene

_MOST_PYTHON_BODIES = 8  # the smallest are asked, since each may take 2d linear programs
_MOST_PAIR_NUMBERS = 2**16  # pairs of balls, times their dimension


def exact_intersection(scene: Scene) -> Bounds[float] | None:
    if len(scene) < scene.given:
        return bounds.NOTHING  # one of the bodies is flat
    if len(scene) == 1:
        return single_body(scene)
    low, high = common_bounds(scene)
    if (high <= low).any() or _has_separated_balls(scene):
        return bounds.NOTHING
    return volume_of(high - low) if scene.only_boxes else None


def _has_separated_balls(scene: Scene) -> bool:
    """Set the smallest balls, or all if they are few, against every other."""
    balls = [p for p in scene.parts if p.ball_radii() is not None]
    if not balls:
        return False
    joined = join(balls)
    centers = joined.anchor
    with on_device_of(centers):
        radii: Array = joined.ball_radii()
        by_size = np.argsort(joined.log_volumes)
        smallest = to_device_of(by_size[: _MOST_PAIR_NUMBERS // centers.size + 1], centers)
        distances = row_lengths(centers[smallest][:, None] - centers)
        rounding = 1 + (scene.dim + 8) * 2.0**-52
        return bool((distances > (radii[smallest][:, None] + radii) * rounding).any())


def common_bounds(scene: Scene) -> tuple[Floats, Floats]:
    """Return the corners of a box that holds the intersection. They cross if it is empty."""
    low = np.full(scene.dim, -np.inf)
    high = np.full(scene.dim, np.inf)
    for part in scene.parts:
        with on_device_of(part.anchor):
            low = np.maximum(low, to_host(part.bounds[0].max(axis=0)))
            high = np.minimum(high, to_host(part.bounds[1].min(axis=0)))
    found = 0
    for body in np.argsort(scene.log_volumes[scene.in_parts :]).tolist():
        corners = scene.python_bodies[body].corners()
        if corners is not None:
            low = np.maximum(low, corners[0])
            high = np.minimum(high, corners[1])
            found += 1
        if found == _MOST_PYTHON_BODIES:
            break
    return low, high
