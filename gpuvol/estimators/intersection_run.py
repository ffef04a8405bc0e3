"""The volume of an intersection: which estimator runs."""

from __future__ import annotations

import math

from gpuvol.bodies.facets import common_polytope
from gpuvol.bodies.scene import Scene
from gpuvol.estimators.adaptive import union_run
from gpuvol.estimators.exact_intersections import exact_intersection
from gpuvol.estimators.findings import Finding, Request, Run, before_set_up, prepared
from gpuvol.estimators.intersection import sampled_intersection
from gpuvol.estimators.oracles import OracleErrors
from gpuvol.estimators.walks.intersections import mixed_intersection


def intersection_run(scene: Scene, request: Request) -> Run[Finding]:
    if not scene.given:
        raise ValueError(
            "bodies must hold at least one body: the intersection of none is the whole space"
        )
    if scene.hosts and len(scene) == scene.given > 1:  # their bounds and rows can take long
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
