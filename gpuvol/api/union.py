"""The volume of a union, and the hypervolume of a front."""

from __future__ import annotations

from typing import Any, Unpack

from numpy.typing import ArrayLike

from gpuvol.api.call import Call
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.estimate import Estimate
from gpuvol.estimators.base import Method
from gpuvol.estimators.union.auto import union_run
from gpuvol.options import BackendName, Options, Rng, ShowProgress


def union_volume(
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
    """Return the volume of a union within a factor 1 ± `eps`, with probability 1 - `delta` or more.

    The work grows as 1 / eps², so one more digit costs a hundred times as much.

    Parameters
    ----------
    bodies
        One set, or a list of sets of any kinds and one dimension.
    method
        "klm" is ApproxUnion of Bringmann and Friedrich, step for step. "auto" keeps the same
        promise with far less work, and is exact where that is easy.
    backend
        "auto" is the first of "cuda", "cpu" and "numpy" that works. One that is named and cannot
        run raises RuntimeError. All give the same result for one seed.
    rng
        None, an integer or a Generator. `rng=estimate.seed` repeats a run.
    threads
        For the "cpu" backend. By default, as many as this process may use.
    executor
        A `dask.distributed.Client` or a `concurrent.futures.Executor` to run the trials on.
    time_limit
        Seconds after which to return what is known, with `complete=False`. On Ctrl-C the
        KeyboardInterrupt has the same as its attribute `estimate`.
    progress
        "auto" shows a bar after a second, in a terminal or a notebook.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> low, high = gv.union_volume(discs, rng=1).interval
    >>> low < 5.054816 < high
    True
    """
    call = Call(
        eps=eps,
        delta=delta,
        method=method,
        backend=backend,
        rng=rng,
        threads=threads,
        executor=executor,
        time_limit=time_limit,
        progress=progress,
    )
    return call.drive(union_run(scene_of(bodies), call.request), call.estimate)


def hypervolume(
    points: ArrayLike, ref: ArrayLike, *, maximise: ArrayLike = False, **options: Unpack[Options]
) -> Estimate:
    """Return the volume that `points` dominate, up to the reference point `ref`.

    `points` is (n, d). `ref` and `maximise` are one value, or one for each objective. Dominated
    points, repeated ones and those beyond `ref` add nothing. The options are `union_volume`'s.

    >>> import gpuvol as gv
    >>> gv.hypervolume([[1, 2, 3], [3, 2, 1]], ref=4.5)
    <Estimate 20.625 (exact)>
    """
    call = Call(**options)
    scene = scene_of(Boxes.from_front(points, ref, maximise))
    return call.drive(union_run(scene, call.request), call.estimate)
