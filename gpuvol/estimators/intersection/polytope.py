"""Intersections of polytopes and boxes, which are polytopes again."""

from __future__ import annotations

from gpuvol.bodies.polytopes import from_halfspaces
from gpuvol.deadline import check_deadline
from gpuvol.geometry.exact_rows import stacked
from gpuvol.geometry.frames import Halfspaces
from gpuvol.scene.part import Part
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.scene import Scene

_CLEARANCE = 2**31  # how many times its margin a row must be from the centre, not to matter


def common_polytope(scene: Scene) -> Scene | None:
    """Return the intersection as a scene, if there is a polytope and all have rows that will do."""
    if not scene.python_bodies or len(scene) < max(scene.given, 2):
        return None
    pieces = []
    bodies: list[Part | PythonBody] = [
        *(part.on_host for part in scene.parts),
        *scene.python_bodies,
    ]
    for body in bodies:
        check_deadline()
        if (rows := body.halfspaces()) is None:
            return None
        pieces.append(rows)
    rows = stacked(pieces)
    common = from_halfspaces(Halfspaces.nearest(rows.table), "the intersection")
    if common is None:
        return Scene(1, scene.dim, (), {})
    if rows.margins.any():
        rows = rows.shifted(-common.frame.anchor).shifted(-common.frame.shift)
        if (rows.margins * _CLEARANCE > rows.table[:, -1]).any():
            return None
    return Scene(1, scene.dim, (), {0: common})
