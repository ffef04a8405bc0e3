"""Reductions that drop the bodies which add nothing to a union."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from gpuvol.arrays import Bools, Ints, on_device_of, to_device_of
from gpuvol.estimators.scenes import count_covers
from gpuvol.jobs.trials import Trials
from gpuvol.planning.candidate import Candidate, Reduction
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene

T = TypeVar("T")

# Pruning means a new index and new pilots, so it is tried only before a run that dwarfs those.
_WORTH_NS = 4e6
_WORTH_INDEXES = 8
_WORTH_SCANS = 4  # for each box, since finding the dominated ones takes one
_LEAST_PRUNED = 0.2  # of the summed volume; less does not repay it
_SPOT_CHECKS = 32


def prunings(
    scene: Scene, request: Request, answer: Callable[[Scene, Request], Run[T]]
) -> Iterator[Candidate[T]]:
    """List the reductions for a question whose `answer` depends on the union alone."""
    if not scene.parts:
        return
    costs = Trials.costs(scene)
    worth_from = _WORTH_NS + _WORTH_INDEXES * costs.indexing
    yield Reduction("distinct", worth_from, partial(without_repeats, scene), answer, request)
    if scene.front:
        worth_from = max(worth_from, _WORTH_SCANS * len(scene) * costs.scan)
        reduce = partial(without_dominated, scene, request.runner)
        yield Reduction("undominated", worth_from, reduce, answer, request)


def without_repeats(scene: Scene) -> Scene | None:
    if np.diff(np.sort(scene.log_volumes)).all():  # equal bodies have one volume
        return None
    is_first = scene.first_equal() == np.arange(len(scene))
    if np.exp(scene.log_volumes[~is_first] - scene.log_sum).sum() <= _LEAST_PRUNED:
        return None
    return scene.select(np.flatnonzero(is_first))


def without_dominated(scene: Scene, runner: Runner) -> Scene | None:
    """A box of a front is redundant if another, not its twin, holds its free corner."""
    assert scene.front is not None
    corners = scene.front.free_corners()

    def dominated(among: Scene, bodies: Ints) -> Bools:
        with on_device_of(corners):
            points = corners[to_device_of(bodies, corners)]
        return count_covers(among, runner, points, cap=2) > 1

    shares = (np.arange(_SPOT_CHECKS) + 0.5) / _SPOT_CHECKS
    chosen_by_volume = np.searchsorted(scene.cumulative, shares)
    if dominated(scene, chosen_by_volume).mean() < _LEAST_PRUNED:
        return None
    distinct = np.unique(scene.first_equal())  # twins would drop each other
    among = scene if len(distinct) == len(scene) else scene.select(distinct)
    return scene.select(distinct[~dominated(among, distinct)])
