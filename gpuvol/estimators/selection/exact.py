"""Chooses among boxes by their exact gains."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.selection.chosen import Chosen, callers_indices
from gpuvol.estimators.selection.lazy import LazyGreedy
from gpuvol.exact import boxes
from gpuvol.exact.forecasts import Shape
from gpuvol.jobs.dissection import BoxTable
from gpuvol.jobs.greedy import GreedyBoxes
from gpuvol.planning.candidate import EXACT_WORTH, GAMBLE_ODDS, Candidate, Exact
from gpuvol.planning.runs import Overrun, Progress, Run, Work, relay, to_the_end
from gpuvol.scene.scene import Scene

_FORESIGHT = EXACT_WORTH * GAMBLE_ODDS  # a forecast is trusted up to so many times the work so far
_STEEPEST_POWER = 8.0  # a sharper rise is a burst, and no trend
_SHORTEST_STAGE_NS = 2e5
_LONGEST_STAGE_NS = 1e8  # between pauses
_UPDATED = 1 / 8  # of the boxes, in each step without the kernel


def exact_greedy(
    scene: Scene, size: int, threads: int | None, so_far: Callable[[], Chosen]
) -> Candidate[Chosen]:
    make = _InKernel if GreedyBoxes.is_built() else _in_numpy
    return make(scene, size, threads, so_far)


class _InKernel(Candidate[Chosen]):
    """Its first steps are its pilot, and it always goes on from where it paused.

    No formula would do: boxes of one number and dimension differ in time by a factor of thousands.
    """

    name = "greedy"
    is_exact = True
    is_ready = False

    def __init__(
        self, scene: Scene, size: int, threads: int | None, so_far: Callable[[], Chosen]
    ) -> None:
        self._scene = scene
        self._size = size
        self._threads = threads
        self._so_far = so_far
        self._count = min(size, len(scene))
        self._to_come: float | None = None  # as a multiple of the work so far, once there is any

    @cached_property
    def _greedy(self) -> GreedyBoxes:
        is_front = Shape.of(self._scene).is_front
        return GreedyBoxes(boxes.windows_of(self._scene), is_front, self._count, self._threads)

    def _setting_up(self) -> float:
        return cost_model.EXACT_NS + cost_model.GREEDY_AXIS_NS * len(self._scene) * self._scene.dim

    def set_up_price(self) -> float:
        return self._setting_up() + (0 if self._to_come is None else self._greedy.spent)

    def price(self) -> float:
        if self._to_come is None:
            return self._setting_up()
        return self._greedy.spent * min(self._to_come, _FORESIGHT)

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        self._take_stage(max(to_beat, self.price()))

    def run(self, budget: float) -> Run[Chosen]:
        greedy = self._greedy
        give_up_at = greedy.spent + budget
        while not greedy.finished:
            yield Progress(len(greedy.chosen) / self._count, self._so_far)
            if greedy.spent + self.price() >= give_up_at:
                raise Overrun
            self._take_stage(give_up_at - greedy.spent)
        indices = callers_indices(self._scene, greedy.chosen, self._size)
        return Chosen(indices, boxes.total_of(greedy.gains))

    def _take_stage(self, most_nanoseconds: float) -> None:
        """Work as long again as so far, and make a new forecast."""
        greedy = self._greedy
        length = min(max(greedy.spent, _SHORTEST_STAGE_NS), _LONGEST_STAGE_NS)
        # Every stage builds the heap anew, which must stay a small part of it.
        greedy.advance(max(length, self._setting_up()), most_nanoseconds)
        self._to_come = 0.0 if greedy.finished else self._forecast()
        self.is_ready = self._to_come <= _FORESIGHT

    def _forecast(self) -> float:
        """Take the time to grow as a power of the steps: that of the later half of those so far."""
        greedy = self._greedy
        steps = len(greedy.chosen) + 0.5  # the next is under way
        early_steps = math.ceil(steps / 2)
        early = greedy.chosen_at[early_steps - 1]
        power = _STEEPEST_POWER
        if early:
            power = min(math.log(greedy.spent / early, steps / early_steps), power)
        return math.pow(self._count / steps, power) - 1


def _in_numpy(
    scene: Scene, size: int, threads: int | None, so_far: Callable[[], Chosen]
) -> Candidate[Chosen]:
    """It makes the same choice, unless two gains differ by no more than rounding."""
    count = min(size, len(scene))
    shape = Shape.of(scene)

    def expected() -> float:
        halfway = shape._replace(boxes=count // 2)
        return count * halfway.windows_nanoseconds(math.ceil(_UPDATED * len(scene)))

    def attempt(budget: float) -> Run[Chosen]:
        corners = boxes.windows_of(scene)
        chosen: list[int] = []
        budget_of_a_step = 2 * budget / count  # the last steps take about twice the average

        def table() -> BoxTable:
            return BoxTable(corners[chosen, 0], corners[chosen, 1], shape.is_front)

        def present_gains(bodies: Ints) -> Floats:
            measuring = boxes.uncovered(table(), corners[bodies], threads, budget_of_a_step)
            # As logarithms no gains underflow. The queue needs that of 0 to be finite too.
            return to_the_end(measuring).log_value.clip(-sys.float_info.max)

        queue = LazyGreedy(np.full(len(scene), math.inf), present_gains)
        while len(chosen) < count:
            yield Progress(len(chosen) / count, so_far)
            chosen.append(queue.take_best())
        measuring = boxes.union(table(), threads, budget)
        union = yield from relay(measuring, lambda _: Progress(1, so_far))
        return Chosen(callers_indices(scene, chosen, size), union)

    return Exact("greedy", expected, attempt)
