"""Intersections of polytopes and boxes, which are polytopes again."""

from __future__ import annotations

import itertools

import numpy as np

from gpuvol.bodies.extents import common_bounds
from gpuvol.bodies.polytopes import from_halfspaces
from gpuvol.bodies.scene import Scene
from gpuvol.deadline import check_deadline
from gpuvol.geometry.frames import stacked


def common_polytope(scene: Scene) -> Scene | None:
    """Return the intersection as a moved scene, if there is a polytope and all have rows."""
    if not scene.hosts or len(scene) < max(scene.given, 2):
        return None
    pieces = []
    # Rows about a distant origin would lose a small body's digits. Move no further than needed.
    origin = np.clip(np.zeros(scene.dim), *common_bounds(scene))
    hosts = (body.halfspaces(origin) for body in scene.hosts)
    parts = (part.on_host.halfspaces(origin) for part in scene.parts)
    for rows in itertools.chain(hosts, parts):
        check_deadline()
        if rows is None:
            return None
        pieces.append(rows)
    common = from_halfspaces(stacked(pieces), "the intersection")
    return Scene(1, scene.dim, (), {} if common is None else {0: common})
