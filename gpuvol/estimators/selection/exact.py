"""Chooses among boxes by their exact gains."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Generator
from typing import TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.bounds import Bounds
from gpuvol.estimators.selection.chosen import Chosen, callers_indices
from gpuvol.estimators.selection.lazy import LazyGreedy
from gpuvol.exact import boxes
from gpuvol.exact.forecasts import Shape
from gpuvol.jobs.dissection import BoxTable, expected_visits
from gpuvol.jobs.greedy import GreedyBoxes
from gpuvol.planning.candidate import Exact
from gpuvol.planning.runs import Overrun, Progress, Run, relay, to_the_end
from gpuvol.scene.scene import Scene

# It yields the share that is done, and returns the chosen boxes and their union.
_Choosing: TypeAlias = Generator[float, None, tuple[Ints, Bounds[float]]]


def exact_greedy(
    scene: Scene, size: int, threads: int | None, so_far: Callable[[], Chosen]
) -> Exact[Chosen]:
    count = min(size, len(scene))
    shape = Shape.of(scene)

    def expected() -> float:
        visits = len(scene) / 8 * float(expected_visits(count / 2, scene.dim))
        return count * visits * shape.visit_nanoseconds

    def attempt(budget: float) -> Run[Chosen]:
        choose = _in_kernel if has_extension() else _in_numpy
        choosing = choose(boxes.windows_of(scene), shape.is_front, count, threads, budget)
        chosen, union = yield from relay(choosing, lambda done: Progress(done, so_far))
        return Chosen(callers_indices(scene, chosen, size), union)

    return Exact("greedy", expected, attempt)


def _in_kernel(
    corners: Floats, is_front: bool, count: int, threads: int | None, budget: float
) -> _Choosing:
    greedy = GreedyBoxes(corners, is_front, count)
    yield from greedy.rounds(CpuBackend(threads), budget)
    if not greedy.finished:
        raise Overrun
    return greedy.chosen, boxes.total_of(greedy.gains)


def _in_numpy(
    corners: Floats, is_front: bool, count: int, threads: int | None, budget: float
) -> _Choosing:
    """The same choice, unless two gains differ by no more than rounding."""
    chosen: list[int] = []
    budget_of_a_step = 2 * budget / count  # the last steps take about twice the average

    def table() -> BoxTable:
        return BoxTable(corners[chosen, 0], corners[chosen, 1], is_front)

    def present_gains(bodies: Ints) -> Floats:
        measuring = boxes.uncovered(table(), corners[bodies], threads, budget_of_a_step)
        # In logarithms no gain underflows. One of 0 must stay above the mark of a taken body.
        return to_the_end(measuring).log_value.clip(-sys.float_info.max)

    queue = LazyGreedy(np.full(len(corners), math.inf), present_gains)
    while len(chosen) < count:
        yield len(chosen) / count
        chosen.append(queue.take_best())
    union = yield from relay(boxes.union(table(), threads, budget), lambda _: 1.0)
    return np.array(chosen), union
