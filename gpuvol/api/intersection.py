"""The volume of an intersection."""

from __future__ import annotations

import math
from typing import Unpack

from gpuvol.api.call import Call
from gpuvol.api.volumes import union_run
from gpuvol.bodies.facets import common_polytope
from gpuvol.bodies.framed import has_estimated
from gpuvol.bodies.polytopes import near_origin
from gpuvol.bodies.scene import Scene
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.estimate import Estimate
from gpuvol.estimators.exact_intersections import exact_intersection
from gpuvol.estimators.findings import Finding, Run, before_set_up
from gpuvol.estimators.intersection import sampled_intersection
from gpuvol.estimators.oracles import OracleErrors
from gpuvol.estimators.walks.intersections import mixed_intersection
from gpuvol.estimators.walks.scenes import refuse_klm
from gpuvol.options import Options


def intersection_volume(bodies: Bodies, **options: Unpack[Options]) -> Estimate:
    """Return the volume that all `bodies` share, to within `eps` times the smallest one's volume.

    That holds with probability 1 - `delta` or more. The error is additive, since no fast method
    has a relative one for all bodies (Bringmann and Friedrich, section 3), so an intersection far
    smaller than every body may come out as 0, with an interval from 0 to a bound.

    The result is exact for axis-parallel boxes, and where it is plain that nothing is shared.
    Polytopes, with or without boxes, share a polytope: under "auto" its error is relative,
    unless one is given by vertices whose hull is too costly to build. Then it is additive.
    The options are `union_volume`'s. Under `method="klm"` the number of trials is fixed, as in the
    paper; "auto" takes fewer where nearly none or nearly all of the smallest body is shared.

    >>> import gpuvol as gv
    >>> low, high = gv.intersection_volume(gv.Balls([[0, 0], [1, 0]], 1), rng=1).interval
    >>> low < 1.228370 < high
    True
    >>> gv.intersection_volume(gv.Boxes([[0, 0], [1, 1]], [[3, 3], [4, 2]]))
    <Estimate 2 (exact)>
    """
    call = Call(**options)
    return call.drive(intersection_run(scene_of(bodies), call), call.estimate)


def intersection_run(scene: Scene, call: Call) -> Run[Finding]:
    if not scene.given:
        raise ValueError(
            "bodies must hold at least one body: the intersection of none is the whole space"
        )
    if scene.hosts and len(scene) == scene.given > 1:  # their bounds and rows can take long
        most = float(scene.log_bounds[:, 1].min())
        yield before_set_up((-math.inf, most), "additive", OracleErrors.of(scene).proved)
    if call.method == "auto" and (polytope := common_polytope(scene)) is not None:
        return (yield from union_run(polytope, call))
    if scene.given == 1 and has_estimated(scene):
        return (yield from union_run(scene, call))
    if (known := exact_intersection(scene)) is not None:
        return known
    scene = near_origin(scene)
    if has_estimated(scene):
        refuse_klm(scene, call.method)
        return (yield from mixed_intersection(scene, call.runner, call.eps, call.delta, call.seed))
    return (
        yield from sampled_intersection(
            scene, call.runner, call.eps, call.delta, call.seed, call.method == "auto"
        )
    )
