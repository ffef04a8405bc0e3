"""Chooses among boxes by their exact gains."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.selection.chosen import Chosen, callers_indices
from gpuvol.estimators.selection.lazy import best_after_updates
from gpuvol.exact import boxes
from gpuvol.jobs.dissection import BoxTable, expected_visits
from gpuvol.planning.candidate import Exact
from gpuvol.planning.runs import Progress, Run, relay, to_the_end
from gpuvol.scene.scene import Scene

_UPDATED = 1 / 8  # of the boxes, in each step


def exact_greedy(
    scene: Scene, size: int, threads: int | None, so_far: Callable[[], Chosen]
) -> Exact[Chosen]:
    count = min(size, len(scene))
    shape = boxes.Shape.of(scene)

    def expected() -> float:
        visits = _UPDATED * len(scene) * float(expected_visits(count / 2, scene.dim))
        return count * (cost_model.EXACT_GREEDY_STEP_NS + visits * shape.visit_nanoseconds)

    def attempt(budget: float) -> Run[Chosen]:
        windows = boxes.windows_of(scene)
        gains = np.exp(scene.log_volumes - scene.log_largest)
        chosen: list[int] = []

        def table() -> BoxTable:
            return BoxTable(windows[chosen, 0], windows[chosen, 1], shape.is_front)

        def update(bodies: Ints) -> Floats:
            if not chosen:
                return gains[bodies]
            run = boxes.uncovered(table(), windows[bodies], threads, 2 * budget / count)
            return np.exp(to_the_end(run).log_value - scene.log_largest)

        while len(chosen) < count:
            yield Progress(len(chosen) / count, so_far)
            chosen.append(best_after_updates(gains, update))
            gains[chosen[-1]] = -1
        measuring = boxes.union(table(), threads, budget)
        union = yield from relay(measuring, lambda _: Progress(1, so_far))
        return Chosen(callers_indices(scene, chosen, size), union)

    return Exact("greedy", expected, attempt)
