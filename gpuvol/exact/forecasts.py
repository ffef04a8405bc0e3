"""What a dissection will take.

The number of visits differs a thousandfold among inputs of one size. So where a choice depends on
it, a probe dissects a small part of the boxes, and the model is scaled by what that took.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.jobs.dissection import (
    BoxTable,
    Dissect,
    Measure,
    expected_visits,
    sweep_nanoseconds,
    visit_nanoseconds,
)
from gpuvol.planning.candidate import Forecast, worth_a_gamble_from
from gpuvol.scene.scene import Scene

ADDED_AT_ONCE = 512  # boxes of a history, after which those that added nothing are dropped

_GENERAL_VISITS = 3  # of boxes that overlap evenly, against a front's
_UNIONS_FOR_ALL_WINDOWS = 10  # visits for the own parts of all boxes, against those for their union
_MOST_LOG2_PARTS = 200  # keeps a hopeless price finite

# How many times quicker than its forecast a dissection is hoped to be. For boxes that are no front
# there is no limit until they are probed, since they may not even meet.
_HOPE_AFTER_A_PROBE = 4
_FORESEEN_AXES = 6  # up to which the model of a front is as good as a probe
_MOST_DOUBLINGS = 8
_HOPE_FOR_WINDOWS = 64
_FAINT_HOPE_ODDS = 4  # on a first probe beyond that hope: most points may be dominated
_FIRST_PROBE_VISITS = 2**13
_PROBE_GROWTH = 4  # in visits
_PROBE_LEEWAY = 3  # a probe is given up after so many times its expected visits
_FEWEST_PROBED_BOXES = 8
_PROBED_WINDOWS = 8
_LEAST_POWER = 0.2
_MOST_POWER = 1.25


@lru_cache(maxsize=1024)
def _front_visits(boxes: int, dim: int) -> float:
    return float(expected_visits(boxes, dim))


def _hope_for_a_front(dim: int) -> float:
    """How many times quicker than the model it may be. Each axis doubles what fronts differ by."""
    return math.ldexp(_HOPE_AFTER_A_PROBE, min(max(dim - _FORESEEN_AXES, 0), _MOST_DOUBLINGS))


class Shape(NamedTuple):
    """All that the model of an exact volume goes by."""

    boxes: int
    dim: int
    is_front: bool

    @classmethod
    def of(cls, scene: Scene) -> Shape:
        """The scene must have only boxes. Those of one part stay on their device."""
        if len(scene.parts) == 1:
            return cls(len(scene), scene.dim, scene.front is not None)
        return cls(len(scene), scene.dim, BoxTable.of(scene).is_front)

    @property
    def is_swept(self) -> bool:
        return self.is_front and self.dim <= 3

    @property
    def visit_nanoseconds(self) -> float:
        return visit_nanoseconds(self.dim, self.is_front)

    @property
    def union_visits(self) -> float:
        visits = _front_visits(self.boxes, self.dim)
        if self.is_front:
            return visits
        sorting = self.boxes * math.log2(self.boxes + 1)
        return sorting + _GENERAL_VISITS * visits

    @property
    def window_visits(self) -> float:
        """For the uncovered part of one window that is like the boxes."""
        visits = _UNIONS_FOR_ALL_WINDOWS * _front_visits(self.boxes, self.dim)
        return visits / max(self.boxes, 1)

    @property
    def shapley_visits(self) -> float:
        """One box is cut into all the parts that the others make of it."""
        by_subsets = self.boxes + math.log2(self.dim)
        by_grid = self.dim * math.log2(self.boxes)
        return math.exp2(min(by_subsets, by_grid, _MOST_LOG2_PARTS))

    def union_nanoseconds(self) -> float:
        if self.is_swept:
            return cost_model.EXACT_NS + sweep_nanoseconds(self.boxes, self.dim)
        return cost_model.EXACT_NS + self.union_visits * self.visit_nanoseconds

    def looking_nanoseconds(self, windows: int) -> float:
        """What so many windows among these boxes take before their first visit."""
        each = cost_model.WINDOW_NS + cost_model.LOOKING_NS * self.boxes
        return cost_model.WINDOWS_NS + windows * each

    def windows_nanoseconds(self, windows: int) -> float:
        visiting = windows * self.window_visits * self.visit_nanoseconds
        return self.looking_nanoseconds(windows) + visiting

    def exclusive_sweep_nanoseconds(self) -> float:
        sorting = self.boxes * math.log2(self.boxes + 1)
        return cost_model.WINDOWS_NS + cost_model.EXCLUSIVE_SWEEP_NS * sorting


def union_forecast(scene: Scene) -> Forecast:
    shape = Shape.of(scene)
    return Forecast(shape.union_nanoseconds) if shape.is_swept else _UnionForecast(scene, shape)


class _UnionForecast(Forecast):
    """Each probe takes more boxes. The visits of all are a power of the model's, fitted to two."""

    def __init__(self, scene: Scene, shape: Shape) -> None:
        self._scene = scene
        self._shape = shape
        self._visits = shape.union_visits  # of all the boxes
        self._probed = 0  # the boxes of the last probe
        self._probed_visits = 0.0
        self._power = 1.0
        self._next_visits = float(_FIRST_PROBE_VISITS)

    def expected(self) -> float:
        return cost_model.EXACT_NS + self._visits * self._shape.visit_nanoseconds

    def hope(self) -> float:
        shape = self._shape
        if self._probed == shape.boxes:
            return math.inf
        probing = cost_model.PILOT_NS + (self._next_visits + shape.boxes) * shape.visit_nanoseconds
        gamble = worth_a_gamble_from(probing)
        if not shape.is_front:
            return gamble
        if self._probed:
            return max(gamble, self.expected() / _HOPE_AFTER_A_PROBE)
        hoped = self.expected() / _hope_for_a_front(shape.dim)
        return max(gamble, min(hoped, _FAINT_HOPE_ODDS * gamble))

    def _model(self, boxes: int) -> float:
        return self._shape._replace(boxes=boxes).union_visits

    def _visits_of(self, boxes: int) -> float:
        if not self._probed:
            return self._model(boxes)
        by_power = math.pow(self._model(boxes) / self._model(self._probed), self._power)
        return self._probed_visits * max(by_power, boxes / self._probed)

    def probe(self) -> None:
        count = min(max(self._probed * 3 // 2, _FEWEST_PROBED_BOXES), self._shape.boxes)
        while count < self._shape.boxes and self._visits_of(count * 5 // 4) <= self._next_visits:
            count = min(count * 5 // 4, self._shape.boxes)
        most = _PROBE_LEEWAY * self._next_visits
        remains = Dissect(self._some_boxes(count), most_visits=int(most), threads=1).run()
        visits = max(most if remains is None else remains.visits, count)

        if self._probed:
            growth = math.log(visits / self._probed_visits)
            modelled = math.log(self._model(count) / self._model(self._probed))
            self._power = min(max(growth / max(modelled, 1e-9), _LEAST_POWER), _MOST_POWER)
        self._probed = count
        self._probed_visits = visits
        self._visits = self._visits_of(self._shape.boxes)
        self._next_visits = _PROBE_GROWTH * max(visits, self._next_visits / 2)

    def _some_boxes(self, count: int) -> BoxTable:
        """A front is thinned evenly. Other boxes would then no longer meet, so take neighbours."""
        table = self._table
        chosen = _evenly(len(table.lower), count) if table.is_front else self._by_distance[:count]
        upper = table.upper if len(table.upper) == 1 else table.upper[chosen]
        return BoxTable(table.lower[chosen], upper, table.is_front)

    @cached_property
    def _table(self) -> BoxTable:
        return BoxTable.of(self._scene)

    @cached_property
    def _by_distance(self) -> Ints:
        """From the middle box of the list, in units of that box."""
        lower = self._table.lower
        middle = len(lower) // 2
        widths = np.broadcast_to(self._table.upper, lower.shape)[middle] - lower[middle]
        with np.errstate(over="ignore"):
            return np.argsort(abs((lower - lower[middle]) / widths).sum(axis=1), kind="stable")


def _evenly(total: int, count: int) -> Ints:
    return np.arange(count) * total // count


class Windows(NamedTuple):
    """A dissection of many windows, as `Dissect` takes it."""

    boxes: BoxTable
    corners: Floats
    are_the_boxes: bool  # if so, each is left out of its own window
    measure: Measure = "UNCOVERED"


class WindowsForecast(Forecast):
    """A probe takes a few of the windows to the end."""

    def __init__(
        self, shape: Shape, count: int, windows: Callable[[], Windows], shapley: bool = False
    ) -> None:
        self._shape = shape._replace(is_front=False) if shapley else shape
        self._count = count
        self._windows = windows
        self._visits_each = shape.shapley_visits if shapley else shape.window_visits
        self._least_each = self._visits_each / _HOPE_FOR_WINDOWS if shape.is_front else 0.0
        self._most_visits = float(_PROBE_GROWTH * _FIRST_PROBE_VISITS)  # of the next probe
        self._is_measured = False
        self._share_not_covered = 1.0  # of the windows

    def _looking(self) -> float:
        return self._shape.looking_nanoseconds(self._count)

    def _with_visits(self, each: float) -> float:
        return self._looking() + self._count * each * self._shape.visit_nanoseconds

    def expected(self) -> float:
        return self._with_visits(self._visits_each)

    def hope(self) -> float:
        if self._is_measured:
            return math.inf
        shape = self._shape
        probing = cost_model.EXACT_NS + (self._most_visits + shape.boxes) * shape.visit_nanoseconds
        return max(worth_a_gamble_from(probing), self._with_visits(self._least_each))

    def probe(self) -> None:
        windows = self._windows()
        some = _evenly(len(windows.corners), min(_PROBED_WINDOWS, len(windows.corners)))
        remains = Dissect(
            windows.boxes.reaching(windows.corners),
            windows.measure,
            windows.corners[some],
            skipped=some if windows.are_the_boxes else None,
            most_visits=int(self._most_visits),
            threads=1,
        ).run()
        if remains is None:
            self._least_each = self._most_visits / len(some)
            self._visits_each = max(self._visits_each, _PROBE_GROWTH * self._least_each)
            self._most_visits *= _PROBE_GROWTH
        else:
            self._visits_each = remains.visits / len(some)
            self._share_not_covered = float((remains.known[:, 0] > 0).mean())
            self._is_measured = True


class AddedForecast(WindowsForecast):
    """For `boxes.added`, where each box is a window among the earlier ones that added anything."""

    def __init__(self, shape: Shape, count: int, windows: Callable[[], Windows], base: int) -> None:
        super().__init__(shape, count, windows)
        self._base = base

    def _looking(self) -> float:
        launches = math.ceil(self._count / ADDED_AT_ONCE)
        at_once = min(self._count, ADDED_AT_ONCE)
        kept = self._share_not_covered * (self._count - at_once) / 2
        among = self._shape._replace(boxes=round(self._base + kept + at_once))
        return launches * cost_model.WINDOWS_NS + among.looking_nanoseconds(self._count)
