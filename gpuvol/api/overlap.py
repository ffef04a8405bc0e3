"""How much two unions share."""

from __future__ import annotations

from typing import Any

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.bodies.sets import Bodies, scene_beside, scene_of
from gpuvol.estimate import Overlap
from gpuvol.estimators.base import Method
from gpuvol.estimators.regions.overlap import LogOverlap, overlap_run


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
    scene = scene_of(first, "first")

    def finish(found: LogOverlap) -> Overlap:
        a, b, shared, union = volumes = [call.estimate(volume) for volume in found[:4]]
        complete = all(volume.complete for volume in volumes)
        return Overlap(
            a,
            b,
            shared,
            union,
            found.jaccard,
            found.jaccard_interval,
            eps=max(volume.eps for volume in volumes) if complete else found.error_reached,
            delta=max(volume.delta for volume in volumes),
            proved=all(volume.proved for volume in volumes),
            backend=union.backend,
            seed=union.seed,
            trials=max(volume.trials for volume in volumes),
            seconds=union.seconds,
            complete=complete,
        )

    return call.drive(
        overlap_run(scene, scene_beside(scene, second, "second"), call.request), finish
    )
