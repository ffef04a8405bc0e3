"""The volume of a union, and the hypervolume of a front."""

from __future__ import annotations

import re
from collections.abc import Callable
from inspect import getdoc
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.bodies.boxes import front_corners
from gpuvol.bodies.sets import Bodies
from gpuvol.estimate import Estimate
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.part import region_run
from gpuvol.estimators.union.front import Front
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Method

F = TypeVar("F", bound=Callable[..., Any])


def public_question(function: F) -> F:
    """Put `union_volume`'s own text where the docstring refers to it, for `help` to show."""

    def own_text(reference: re.Match[str]) -> str:
        entries = dict(re.findall(r"^(\w+)\n((?: .*\n)+)", getdoc(union_volume) or "", re.M))
        return "".join(f"{name}\n{entries[name]}" for name in reference[1].split(", "))

    text = getdoc(function)
    if text:
        function.__doc__ = re.sub(r"(?m)^([\w, ]+)\n +As for `union_volume`.\n", own_text, text)
    return function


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
    region = region_of(call, bodies, within, outside)
    return call.answer(region_run(region, call.request), call.estimate)


def region_of(call: Call, bodies: Bodies, within: Bodies | None, outside: Bodies | None) -> Region:
    scene = call.scene_of(bodies)
    return Region(
        scene,
        None if within is None else call.scene_of(within, "within", beside=scene),
        None if outside is None else call.scene_of(outside, "outside", beside=scene),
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
    return call.answer(choose(Front(lower, upper, call.request)), call.estimate)
