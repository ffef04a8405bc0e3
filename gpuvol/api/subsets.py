"""What an optimiser's loop asks: the history, what to add, what to drop, and what to keep."""

from __future__ import annotations

from typing import Any

from gpuvol.api.breakdowns import breakdown_fields
from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.arrays import Floats, check_count
from gpuvol.bodies.sets import Bodies
from gpuvol.bounds import Bounds
from gpuvol.breakdowns import Contributions
from gpuvol.estimators.per_body.cumulative import cumulative_run
from gpuvol.estimators.per_body.improvements import improvements_run
from gpuvol.estimators.per_body.least import Least, least_run
from gpuvol.estimators.scenes import near_origin_together, prepared
from gpuvol.estimators.selection.chosen import Chosen
from gpuvol.estimators.selection.question import selection_run
from gpuvol.planning.request import Method
from gpuvol.subsets import CumulativeVolumes, LeastContributor, Selection


@public_question
def cumulative_volumes(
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
) -> CumulativeVolumes:
    """Return the union of bodies 0 to k for every k, from one run.

    Each is within `eps` times the union of all, all at once with probability 1 - `delta` or more.
    They never fall. For a front in the order of its evaluations, this is the hypervolume's history.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    CumulativeVolumes
        A volume and an interval for each k.

    Examples
    --------
    >>> import gpuvol as gv
    >>> front = gv.Boxes.from_front([[3, 3], [1, 4], [4, 4], [2, 2]], ref=6)
    >>> gv.cumulative_volumes(front).volumes
    array([ 9., 13., 13., 18.])
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)

    def finish(found: Bounds[Floats]) -> CumulativeVolumes:
        fields = breakdown_fields(found, call)
        return CumulativeVolumes(volumes=found.value, log_volumes=found.log_value, **fields)

    return call.answer(cumulative_run(prepared(call.scene_of(bodies)), call.request), finish)


@public_question
def improvements(
    bodies: Bodies,
    candidates: Bodies,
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
) -> Contributions:
    """Return what each of `candidates`, on its own, would add to the union of `bodies`.

    Each is within `eps` times the largest, all at once with probability 1 - `delta` or more. A
    dominated point of a front adds exactly 0. Unless the bodies are a front, an error of `eps`²
    times the candidate's volume is enough too; if that was needed, `guarantee` is "additive".

    Parameters
    ----------
    bodies
        As for `union_volume`.
    candidates
        One set or a list of sets, in the same dimension. They are not set against each other.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Contributions
        A value and an interval for each candidate.

    Examples
    --------
    >>> import gpuvol as gv
    >>> front = gv.Boxes.from_front([[1, 4], [4, 1]], ref=6)
    >>> gv.improvements(front, gv.Boxes.from_front([[2, 2], [3, 3], [5, 5]], ref=6)).values
    array([4., 1., 0.])
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    front = call.scene_of(bodies)
    scene = call.scene_of(candidates, "candidates", beside=front)
    scene, front = near_origin_together(scene, front)

    def finish(found: Bounds[Floats]) -> Contributions:
        return Contributions(
            values=found.value,
            log_values=found.log_value,
            kind="improvement",
            guarantee=found.guarantee,
            **breakdown_fields(found, call),
        )

    return call.answer(improvements_run(scene, call.request, front), finish)


@public_question
def least_contributor(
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
) -> LeastContributor:
    """Return a body whose exclusive volume is at most 1 + `eps` times the least.

    That holds with probability 1 - `delta` or more. Trials go only to the bodies that are still in
    doubt. Unless the bodies are a front, an excess of `eps`² times the least contributor's whole
    volume is small enough too; if that was needed, `guarantee` is "additive".

    Parameters
    ----------
    bodies
        As for `union_volume`.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    LeastContributor
        The body's index, which the result can stand in for, and its exclusive volume.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.least_contributor(gv.Balls([[0, 0], [1, 0], [2.5, 0]], 1), rng=1).index
    1
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    scene = prepared(call.scene_of(bodies))
    if not scene.given:
        raise ValueError("bodies must have at least one body to choose from, got none")

    def finish(least: Least) -> LeastContributor:
        volume = least.volume
        return LeastContributor(
            index=least.body,
            value=volume.value,
            log_value=volume.log_value,
            interval=volume.interval,
            log_interval=(volume.log_low, volume.log_high),
            guarantee=volume.guarantee,
            **call.fields_of(volume),
        )

    return call.answer(least_run(scene, call.request), finish)


@public_question
def select(
    bodies: Bodies,
    size: int,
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
) -> Selection:
    """Choose `size` bodies, each in turn the one that adds most to those before it.

    With probability 1 - `delta` or more, their union is at least 1 - 1/e - `eps` times the largest
    that so many can have. It is usually far closer.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    size
        How many to choose, at most the number of bodies.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Selection
        Their indices in the order chosen, and their union within a factor 1 ± `eps`.

    Examples
    --------
    >>> import gpuvol as gv
    >>> front = gv.Boxes.from_front([[1, 4], [2, 2], [3, 3], [5, 1]], ref=6)
    >>> gv.select(front, 2).indices
    array([1, 0])
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    scene = prepared(call.scene_of(bodies))
    size = check_count("size", size, least=0)
    if size > scene.given:
        raise ValueError(
            f"size must be at most the number of bodies, {scene.given:,}, got {size:,}"
        )

    def finish(chosen: Chosen) -> Selection:
        union = call.estimate(chosen.union)
        return Selection(indices=chosen.indices, union=union, **call.fields_of(chosen))

    return call.answer(selection_run(scene, call.request, size), finish)
