"""A union split up: by the body that adds each part, or by how often each part is covered."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.arrays import Floats, check_choice
from gpuvol.bodies.sets import Bodies
from gpuvol.bounds import Bounds
from gpuvol.breakdowns import Contributions, CoverageProfile, Kind
from gpuvol.estimators.per_body.contributions import contributions_run
from gpuvol.estimators.per_body.profile import profile_run
from gpuvol.estimators.scenes import prepared
from gpuvol.planning.request import Method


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

    def finish(found: Bounds[Floats]) -> Contributions:
        fields = breakdown_fields(found, call)
        return Contributions(values=found.value, log_values=found.log_value, kind=kind, **fields)

    scene = prepared(call.scene_of(bodies))
    return call.answer(contributions_run(scene, call.request, kind == "shapley"), finish)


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

    def finish(found: Bounds[Floats]) -> CoverageProfile:
        fields = breakdown_fields(found, call)
        return CoverageProfile(volumes=found.value, log_volumes=found.log_value, **fields)

    return call.answer(profile_run(prepared(call.scene_of(bodies)), call.request), finish)


def breakdown_fields(found: Bounds[Floats], call: Call) -> dict[str, Any]:
    return {
        "intervals": np.column_stack(found.interval),
        "log_intervals": np.column_stack([found.log_low, found.log_high]),
        **call.fields_of(found),
    }
