"""The volume of an intersection: which estimator runs."""

from __future__ import annotations

import math

from gpuvol.estimators.base import LogEstimate, Request, Run, before_set_up, prepared
from gpuvol.estimators.intersection.exact import exact_intersection
from gpuvol.estimators.intersection.mixed import mixed_intersection
from gpuvol.estimators.intersection.polytope import common_polytope
from gpuvol.estimators.intersection.sampled import sampled_intersection
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.union.auto import union_run
from gpuvol.scene.scene import Scene


def intersection_run(scene: Scene, request: Request) -> Run[LogEstimate]:
    if not scene.given:
        raise ValueError(
            "bodies must hold at least one body: the intersection of none is the whole space"
        )
    if scene.python_bodies and len(scene) == scene.given > 1:  # their bounds and rows can take long
        most = float(scene.log_bounds[:, 1].min())
        yield before_set_up((-math.inf, most), "additive", OracleErrors.of(scene).proved)
    if request.method == "auto" and (polytope := common_polytope(scene)) is not None:
        return (yield from union_run(polytope, request))
    if scene.given == 1 and len(scene.estimated):
        return (yield from union_run(scene, request))
    if (known := exact_intersection(scene)) is not None:
        return known
    scene = prepared(scene, request)
    estimator = mixed_intersection if len(scene.estimated) else sampled_intersection
    return (yield from estimator(scene, request))
