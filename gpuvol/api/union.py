"""The volume of a union, and the hypervolume of a front."""

from __future__ import annotations

import re
from inspect import getdoc
from typing import Any

from numpy.typing import ArrayLike

from gpuvol.api.call import BackendName, Call, F, Rng, allows_for_slivers
from gpuvol.api.progress import ShowProgress
from gpuvol.bodies.boxes import box_part, front_corners
from gpuvol.bodies.sets import Bodies, scene_beside, scene_of
from gpuvol.estimate import Estimate
from gpuvol.estimators.base import Method
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.volume import region_run
from gpuvol.estimators.union.auto import union_run
from gpuvol.estimators.union.exact import small_sweep
from gpuvol.scene.part import solid_pieces
from gpuvol.scene.scene import Scene


def public_question(function: F) -> F:
    """Make a public question: its result allows for slivers, and its docstring is whole.

    `union_volume`'s own text is put where the docstring refers to it, for `help` to show.
    """

    def own_text(reference: re.Match[str]) -> str:
        entries = dict(re.findall(r"^(\w+)\n((?: .*\n)+)", getdoc(union_volume) or "", re.M))
        return "".join(f"{name}\n{entries[name]}" for name in reference[1].split(", "))

    if text := getdoc(function):
        function.__doc__ = re.sub(r"(?m)^([\w, ]+)\n +As for `union_volume`.\n", own_text, text)
    return allows_for_slivers(function)


@public_question
def union_volume(
    bodies: Bodies,
    *,
    within: Bodies | None = None,
    outside: Bodies | None = None,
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

    One more digit costs up to a hundred times the work.

    A part that is less than `eps` × U, where U is the smaller of the unions of `bodies` and
    `within`, gets an error of `eps`² × U instead, and its `guarantee` is "additive".

    Parameters
    ----------
    bodies
        One set, or a list of sets of any kinds and one dimension.
    within
        Take only the part that lies in the union of these bodies.
    outside
        Take only the part that lies in none of these bodies.
    eps
        The error that is allowed, between 0 and 1.
    delta
        The probability, at most, with which the error is larger.
    method
        "klm" is ApproxUnion of Bringmann and Friedrich, step for step. "auto" keeps the same
        promise with far less work, and is exact where that is cheaper than sampling. "exact"
        never samples, however long it takes. It serves axis-parallel boxes, and so fronts; where
        there is no exact answer it raises ValueError.
    backend
        "auto", "cuda", "cpu" or "numpy". "auto" starts on the CPU, and hands long work over to a
        GPU once that is ready. One that is named and cannot run raises RuntimeError. All give the
        same result for one seed.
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

    Returns
    -------
    Estimate
        The volume, with its interval and the kind of promise that it makes.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> low, high = gv.union_volume(discs, rng=1).interval
    >>> low < 5.054816 < high
    True
    >>> gv.union_volume(gv.Boxes([0, 0], [3, 3]), outside=gv.Boxes([1, 1], [2, 2]))
    <Estimate 8 (exact)>
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    return call.drive(region_run(region_of(bodies, within, outside), call.request), call.estimate)


def region_of(bodies: Bodies, within: Bodies | None, outside: Bodies | None) -> Region:
    scene, others = scene_of(bodies), {"within": within, "outside": outside}
    return Region(
        scene, *(None if v is None else scene_beside(scene, v, n) for n, v in others.items())
    )


@public_question
def hypervolume(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: ArrayLike = False,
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
    """Return the volume that `points` dominate, within a factor 1 ± `eps`.

    Parameters
    ----------
    points
        (n, d), a row of objectives for each solution. Dominated points, repeated ones and those
        beyond `ref` add nothing, nor does a failed evaluation that is written as infinity.
    ref
        The reference point: one value, or one for each objective.
    maximise
        Whether larger is better: one flag, or one for each objective.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Estimate
        The hypervolume. It is exact where that is cheaper than sampling.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.hypervolume([[1, 2, 3], [3, 2, 1]], ref=4.5)
    <Estimate 20.625 (exact)>
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    lower, upper = front_corners(points, ref, maximise)
    if method != "klm" and (swept := small_sweep(lower, upper)):  # sooner than a scene is made
        call.request.runner.backend.close()
        return call.estimate(swept)
    part = box_part(lower, upper)
    scene = Scene(len(part), part.dim, solid_pieces(part), {})
    return call.drive(union_run(scene, call.request), call.estimate)
