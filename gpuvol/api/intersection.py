"""The volume of an intersection."""

from __future__ import annotations

from typing import Any

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.arrays import warn
from gpuvol.bodies.sets import Bodies
from gpuvol.estimate import Estimate
from gpuvol.estimators.intersection.question import intersection_run
from gpuvol.planning.request import Method


@public_question
def intersection_volume(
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
) -> Estimate:
    """Return the volume that all `bodies` share, to within `eps` times the smallest one's volume.

    That holds with probability 1 - `delta` or more. The error is additive, since no fast method
    has a relative one for all bodies (Bringmann and Friedrich, section 3), so an intersection far
    smaller than every body may come out as 0, with an interval from 0 to a bound.

    Every body of every set counts on its own. For what two unions share, use `overlap`.

    The result is exact for axis-parallel boxes, and where it is plain that nothing is shared.
    Polytopes, with or without boxes, share a polytope: under "auto" its error is relative,
    unless one is given by vertices whose hull is too costly to build. Then it is additive.
    Under `method="klm"` the number of trials is fixed, as in the paper; "auto" takes fewer where
    nearly none or nearly all of the smallest body is shared.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Estimate
        The volume. Its `guarantee` says whether the error is additive, relative or none.

    Examples
    --------
    >>> import gpuvol as gv
    >>> low, high = gv.intersection_volume(gv.Balls([[0, 0], [1, 0]], 1), rng=1).interval
    >>> low < 1.228370 < high
    True
    >>> gv.intersection_volume(gv.Boxes([[0, 0], [1, 1]], [[3, 3], [4, 2]]))
    <Estimate 2 (exact)>
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    scene = call.scene_of(bodies)
    if isinstance(bodies, list | tuple) and len(bodies) > 1 and min(map(len, bodies)) > 1:
        warn(
            f"this is what all {scene.given:,} bodies have in common, not what the {len(bodies)} "
            "sets share; for that, use overlap"
        )
    return call.answer(intersection_run(scene, call.request), call.estimate)
