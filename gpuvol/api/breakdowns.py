"""A union split up: by the body that adds each part, or by how often each part is covered."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from gpuvol.api.call import Call
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.breakdowns import Contributions, CoverageProfile, Kind
from gpuvol.estimators.base import Request, Run, prepared
from gpuvol.estimators.per_body.contributions import contributions_run
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.estimators.per_body.profile import profile_run
from gpuvol.estimators.unknown_volume.as_oracles import oracles_for_intervals
from gpuvol.options import Options, check_choice
from gpuvol.scene.scene import Scene


def contributions(
    bodies: Bodies, *, kind: Kind = "exclusive", **options: Unpack[Options]
) -> Contributions:
    """Return what each body adds to the union, within `eps` times that body's volume.

    All bounds hold at once, with probability 1 - `delta` or more. "exclusive" is the volume that
    no other body covers, which the union loses without the body. "shapley" shares each point
    equally among the bodies that hold it, so that the values add up to the union.

    The exclusive part of a box is sampled only within its bounds, so its interval is often far
    tighter than promised. Values much below `eps` times a body's volume may still come out as 0:
    the intervals say which can be told apart. The options are `union_volume`'s.

    >>> import gpuvol as gv
    >>> front = gv.Boxes.from_front([[1, 4], [2, 2], [3, 3], [4, 1]], ref=6)
    >>> gv.contributions(front).values
    array([2., 3., 0., 2.])
    """
    call = Call(**options)
    check_choice("kind", kind, Kind)

    def finish(intervals: Intervals) -> Contributions:
        values, logs = intervals.numbers[:, 1].copy(), intervals.logs[:, 1].copy()
        return Contributions(values=values, log_values=logs, kind=kind, **_shared(intervals, call))

    estimator = partial(contributions_run, shapley=kind == "shapley")
    return call.drive(_run(estimator, bodies, call.request), finish)


def coverage_profile(bodies: Bodies, **options: Unpack[Options]) -> CoverageProfile:
    """Return the volume that is covered exactly k times, for each k.

    Each is within `eps` times the union's volume, all at once with probability 1 - `delta` or
    more. The options are `union_volume`'s.

    >>> import gpuvol as gv
    >>> gv.coverage_profile(gv.Boxes([[0, 0], [1, 1]], [[2, 2], [3, 3]])).volumes
    array([0., 6., 1.])
    """
    call = Call(**options)

    def finish(intervals: Intervals) -> CoverageProfile:
        volumes, logs = intervals.numbers[:, 1].copy(), intervals.logs[:, 1].copy()
        return CoverageProfile(volumes=volumes, log_volumes=logs, **_shared(intervals, call))

    return call.drive(_run(profile_run, bodies, call.request, extra_rows=1), finish)


def _run(
    estimator: Callable[[Scene, Request], Run[Intervals]],
    bodies: Bodies,
    request: Request,
    extra_rows: int = 0,
) -> Run[Intervals]:
    scene = prepared(scene_of(bodies), request)
    if len(scene.estimated):
        request = replace(request, delta=request.delta / 2)
        scene = yield from oracles_for_intervals(scene, request, scene.given + extra_rows)
    return (yield from estimator(scene, request))


def _shared(intervals: Intervals, call: Call) -> dict[str, Any]:
    return {
        "intervals": intervals.numbers[:, ::2].copy(),
        "log_intervals": intervals.logs[:, ::2].copy(),
        "eps": 0.0 if intervals.exact else intervals.eps,
        "delta": 0.0 if intervals.exact else call.request.delta,
        "proved": intervals.proved,
        "backend": call.request.runner.backend.name,
        "seed": call.request.seed,
        "trials": intervals.trials,
        "seconds": call.seconds,
        "complete": intervals.complete,
    }
