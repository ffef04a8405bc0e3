"""A union split up: by the body that adds each part, or by how often each part is covered."""

from __future__ import annotations

from functools import partial
from typing import Any

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.arrays import check_choice
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.breakdowns import Contributions, CoverageProfile, Kind
from gpuvol.estimators.base import Method, prepared
from gpuvol.estimators.per_body.contributions import contributions_run
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.estimators.per_body.mixed import below_each_body, below_each_coverage, with_oracles
from gpuvol.estimators.per_body.profile import profile_run
from gpuvol.estimators.selection import Chosen


@public_question
def contributions(
    bodies: Bodies,
    *,
    kind: Kind = "exclusive",
    eps: float = 0.01,
    delta: float = 0.05,
    method: Method = "auto",
    backend: BackendName = "auto",
    rng: Rng = None,
    threads: int | None = None,
    executor: Any = None,
    time_limit: float | None = None,
    progress: ShowProgress = "auto",
) -> Contributions:
    """Return what each body adds to the union, within `eps` times that body's volume.

    All bounds hold at once, with probability 1 - `delta` or more. The exclusive part of a box is
    sampled only within its bounds, so its interval is often far tighter than promised. Values much
    below `eps` times a body's volume may still come out as 0: the intervals say which can be told
    apart.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    kind
        "exclusive" is the volume that no other body covers, which the union loses without the body.
        "shapley" shares each point equally among the bodies that hold it, so that the values add
        up to the union.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Contributions
        A value and an interval for each body.

    Examples
    --------
    >>> import gpuvol as gv
    >>> front = gv.Boxes.from_front([[1, 4], [2, 2], [3, 3], [4, 1]], ref=6)
    >>> gv.contributions(front).values
    array([2., 3., 0., 2.])
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    check_choice("kind", kind, Kind)

    def finish(intervals: Intervals) -> Contributions:
        values, logs = intervals.numbers[:, 1].copy(), intervals.logs[:, 1].copy()
        return Contributions(
            values=values, log_values=logs, kind=kind, **breakdown_fields(intervals, call)
        )

    estimator = partial(contributions_run, shapley=kind == "shapley")
    scene = prepared(scene_of(bodies), call.request)
    return call.drive(with_oracles(estimator, scene, call.request, below_each_body), finish)


@public_question
def coverage_profile(
    bodies: Bodies,
    *,
    eps: float = 0.01,
    delta: float = 0.05,
    method: Method = "auto",
    backend: BackendName = "auto",
    rng: Rng = None,
    threads: int | None = None,
    executor: Any = None,
    time_limit: float | None = None,
    progress: ShowProgress = "auto",
) -> CoverageProfile:
    """Return the volume that is covered exactly k times, for each k.

    Each is within `eps` times the union's volume, all at once with probability 1 - `delta` or
    more.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    CoverageProfile
        A volume and an interval for each k from 0 to the number of bodies.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.coverage_profile(gv.Boxes([[0, 0], [1, 1]], [[2, 2], [3, 3]])).volumes
    array([0., 6., 1.])
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)

    def finish(intervals: Intervals) -> CoverageProfile:
        volumes, logs = intervals.numbers[:, 1].copy(), intervals.logs[:, 1].copy()
        return CoverageProfile(
            volumes=volumes, log_volumes=logs, **breakdown_fields(intervals, call)
        )

    scene = prepared(scene_of(bodies), call.request)
    return call.drive(with_oracles(profile_run, scene, call.request, below_each_coverage), finish)


def breakdown_fields(intervals: Intervals, call: Call) -> dict[str, Any]:
    return {
        "intervals": intervals.numbers[:, ::2].copy(),
        "log_intervals": intervals.logs[:, ::2].copy(),
        **run_fields(intervals, intervals.exact, call),
    }


def run_fields(outcome: Intervals | Chosen, exact: bool, call: Call) -> dict[str, Any]:
    """The fields that every result has."""
    return {
        "eps": 0.0 if exact else outcome.eps,
        "delta": 0.0 if exact else call.request.delta,
        "proved": outcome.proved,
        "backend": call.request.runner.backend.name,
        "seed": call.request.seed,
        "trials": outcome.trials,
        "seconds": call.seconds,
        "complete": outcome.complete,
    }
