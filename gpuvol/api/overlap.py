"""How much two unions share."""

from __future__ import annotations

from typing import Any

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.bodies.sets import Bodies
from gpuvol.estimate import Overlap
from gpuvol.estimators.regions.overlap import overlap_run
from gpuvol.estimators.regions.overlap_bounds import OverlapBounds
from gpuvol.planning.request import Method


@public_question
def overlap(
    first: Bodies,
    second: Bodies,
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
) -> Overlap:
    """Return the volumes of two unions, of what they share and of both, and the Jaccard index.

    Each volume is within `eps` times the union of both, and the index within `eps`, all at once
    with probability 1 - `delta` or more. For a relative error on a small shared part, use
    ``union_volume(first, within=second)``.

    Parameters
    ----------
    first, second
        Each is a set, or a list of sets, and means its union.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Overlap
        Four estimates and the index, from one run.

    Examples
    --------
    >>> import gpuvol as gv
    >>> result = gv.overlap(gv.Balls([0, 0], 1), gv.Balls([1, 0], 1), rng=1)
    >>> low, high = result.jaccard_interval
    >>> low < 0.243010 < high
    True
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    scene = call.scene_of(first, "first")
    other = call.scene_of(second, "second", beside=scene)

    def finish(found: OverlapBounds) -> Overlap:
        return Overlap(
            first=call.estimate(found.first),
            second=call.estimate(found.second),
            shared=call.estimate(found.shared),
            union=call.estimate(found.union),
            jaccard=found.jaccard,
            jaccard_interval=found.jaccard_interval,
            **call.fields_of(found),
        )

    return call.answer(overlap_run(scene, other, call.request), finish)
