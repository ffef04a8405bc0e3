"""The volume of an intersection: which estimator runs."""

from __future__ import annotations

import math

from gpuvol.bodies.rounded_polytopes import from_halfspaces
from gpuvol.deadline import check_deadline
from gpuvol.estimators.base import LogEstimate, Request, Run, before_set_up, prepared
from gpuvol.estimators.intersection.exact import exact_intersection
from gpuvol.estimators.intersection.mixed import mixed_intersection
from gpuvol.estimators.intersection.sampled import sampled_intersection
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.union.auto import union_run
from gpuvol.geometry.exact_rows import stacked
from gpuvol.geometry.frames import Halfspaces
from gpuvol.scene.part import Part
from gpuvol.scene.polytopes import PolytopePart
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.scene import Scene

_CLEARANCE = 2**31  # how many times its margin a row must be from the centre, not to matter


def intersection_run(scene: Scene, request: Request) -> Run[LogEstimate]:
    if not scene.given:
        raise ValueError(
            "bodies must hold at least one body: the intersection of none is the whole space"
        )
    if not scene.python_bodies and (known := exact_intersection(scene)) is not None:
        return known
    if _may_have_polytopes(scene) and len(scene) == scene.given > 1:  # their rows can take long
        most = float(scene.log_bounds[:, 1].min())
        yield before_set_up((-math.inf, most), "additive", OracleErrors.of(scene).proved)
    if request.method != "klm" and (polytope := common_polytope(scene)) is not None:
        return (yield from union_run(polytope, request))
    if scene.given == 1 and len(scene.estimated):
        return (yield from union_run(scene, request))
    if scene.python_bodies and (known := exact_intersection(scene)) is not None:
        return known
    scene = prepared(scene, request)
    estimator = mixed_intersection if len(scene.estimated) else sampled_intersection
    return (yield from estimator(scene, request))


def _may_have_polytopes(scene: Scene) -> bool:
    return bool(scene.python_bodies) or any(isinstance(p, PolytopePart) for p in scene.parts)


def common_polytope(scene: Scene) -> Scene | None:
    """Return the intersection as a scene, if there is a polytope and all have rows that will do."""
    if not _may_have_polytopes(scene) or len(scene) < max(scene.given, 2):
        return None
    pieces = []
    bodies: list[Part | PythonBody] = [
        # Polytopes' rows take longest, and any other body may have none.
        *(p.on_host for p in sorted(scene.parts, key=lambda p: isinstance(p, PolytopePart))),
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
