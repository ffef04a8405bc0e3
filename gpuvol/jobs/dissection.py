"""Cuts windows among boxes into an exactly known volume and open cells, as far as a budget goes.

The largest box of a cell is counted whole. What lies outside it splits into one slab for each of
its faces, and each slab shrinks to the bounds of the boxes that reach it. A cell with few boxes is
measured by inclusion and exclusion. Carried to the end this is an exact algorithm of exponential
cost; stopped early, it has removed nearly all the variance.

It runs on the host under every backend, and in NumPy only where the extension is not built.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.backends.cpu import CpuBackend, default_threads, host_backend
from gpuvol.backends.structs import Struct
from gpuvol.jobs import dissection_numpy
from gpuvol.scene.scene import Scene

# What counts in a window: the points that some box holds, those that none holds, or each point by
# 1 / (1 + the boxes that hold it). ENCLOSING is as COVERED, but leaves the full cells open too.
Measure: TypeAlias = Literal["COVERED", "UNCOVERED", "SHARED", "ENCLOSING"]

MOST_AXES = 32  # of the kernel for fronts. The general one is slower
UNLIMITED = 2**62
_DEEPEST = 64
_MOST_FEW, _MOST_SUBSET_NUMBERS = 12, 2**21
_MOST_CELL_NUMBERS = 2**21
_PIECE_VISITS = 4096
_MOST_PIECES = 128  # enough for some dozens of threads
_THREAD_NS = 2e5  # of work for each thread, which takes a quarter of that to start
_LONGEST_PASS_NS = 1e10  # a pass that is stopped is lost
_FEWEST_VISITS, _GROWTH, _LEAST_POWER = 8192, 4, 0.25


class BoxTable(NamedTuple):
    """Boxes of positive volume, on the host."""

    lower: Floats  # (count, dim)
    upper: Floats  # the same, or one row for all
    is_front: bool  # whether they share a corner, which no window reaches past

    @classmethod
    def of(cls, scene: Scene) -> BoxTable:
        """The scene must have only boxes."""
        if front := scene.front:
            front = front.on_host
            return cls(front.lower, front.upper, True)
        _, lower, upper = scene.boxes()
        return cls.of_corners(lower, upper)

    @classmethod
    def of_corners(cls, lower: Floats, upper: Floats) -> BoxTable:
        shared = (lower == lower[:1]).all(axis=0) | (upper == upper[:1]).all(axis=0)
        return cls(lower, upper, bool(len(lower) and shared.all()))

    def reaching(self, windows: Floats) -> BoxTable:
        """Return the table for windows that may reach past the boxes' shared corner."""
        if not self.is_front:
            return self
        inside = np.where(
            (self.lower == self.lower[0]).all(axis=0),
            windows[:, 0] >= self.lower[0],
            windows[:, 1] <= self.upper[0],
        )
        return self._replace(is_front=bool(inside.all()))

    @property
    def visit_nanoseconds(self) -> float:
        return visit_nanoseconds(self.lower.shape[1], self.is_front)

    @property
    def sweep_nanoseconds(self) -> float:
        count, dim = self.lower.shape
        return sweep_nanoseconds(count, dim) if self.is_front else math.inf

    def struct(self) -> Struct:
        count, dim = self.lower.shape
        stride = dim if len(self.upper) > 1 else 0
        lower, upper, is_front = self
        sizes = {"upper_stride": stride, "count": count, "dim": dim}
        return Struct("BoxTable", lower=lower, upper=upper, is_front=is_front, **sizes)


class Remains(NamedTuple):
    """A window's measure is `known`, plus what it has in some disjoint cells. Volumes are wide."""

    known: Floats  # (windows, 2)
    room: Floats  # (2,): the volume of all cells
    visits: int  # of all slabs that were made, which measures the work
    cells: Floats  # (cells, 2, dim): both corners, or for sampling the lower one and the widths
    # (cells, 4): its window, its number of boxes and its volume. For sampling, its running share.
    facts: Floats


@dataclass(frozen=True, eq=False)
class Dissect:
    """Splits cells for as long as they have a volume of `threshold` for each box in them."""

    boxes: BoxTable
    measure: Measure = "COVERED"
    windows: Floats | None = None  # (windows, 2, dim): both corners. None is the whole space
    skipped: Ints | None = None  # for each window, a box that is left out of it, or -1
    threshold: float = 0.0
    unit: int = 0  # the threshold's, as an exponent of two
    visits_each: int = UNLIMITED  # after which a piece leaves its other cells open
    most_visits: int = UNLIMITED
    most_cells: int = UNLIMITED
    for_sampling: bool = False
    keeps_cells: bool = True  # if not, only what is known means anything
    expected_visits: float = 0  # which say how many pieces it is worth making for threads
    threads: int | None = None

    @property
    def few(self) -> int:
        """So many boxes are sooner measured by inclusion and exclusion than by splitting."""
        dim = self.boxes.lower.shape[1]
        best = 6 + dim // 5 if self.boxes.is_front else 3 + dim // 2
        most = min(_MOST_FEW, (_MOST_SUBSET_NUMBERS // dim).bit_length() - 1, best)
        return 0 if self.measure in ("SHARED", "ENCLOSING") else max(most, 2)

    def run(self) -> Remains | None:
        """Return None if it takes too many visits, or leaves too many cells."""
        backend = host_backend()
        return self.launch(backend) if isinstance(backend, CpuBackend) else self.mirror()

    def mirror(self) -> Remains | None:
        remains = Remains(*dissection_numpy.run(self, _DEEPEST))
        fits = remains.visits <= self.most_visits and len(remains.cells) <= self.most_cells
        return remains if fits else None

    def launch(self, cpu: CpuBackend, capacity: int = 0) -> Remains | None:
        count, dim = self.boxes.lower.shape
        n_windows = 1 if self.windows is None else len(self.windows)
        known, counts = np.empty((n_windows + 1, 2)), np.zeros(2, np.int64)
        likely = min(int(self.expected_visits) // 4 + 256, _MOST_CELL_NUMBERS // dim)
        capacity = min(capacity or likely, self.most_cells)
        cells = np.empty((capacity + 1, 2, dim))  # touched only as far as it is needed
        facts = np.empty(len(cells) if self.for_sampling else (len(cells), 4))
        # Each piece looks through all the boxes for its own.
        worth = self.expected_visits / max(_PIECE_VISITS, count)
        # Open cells become pieces, and a full one must not be cut up again.
        pieces = 0 if self.measure == "ENCLOSING" else int(min(worth, _MOST_PIECES))
        options = ("measure", "windows", "skipped", "threshold", "unit", "few")
        args = Struct(
            "DissectArgs",
            boxes=self.boxes.struct(),
            **{name: getattr(self, name) for name in (*options, "visits_each", "most_visits")},
            most_cells=capacity,
            n_windows=n_windows,
            deepest=_DEEPEST,
            pieces=pieces,
            threads=threads_for(self.expected_visits * self.boxes.visit_nanoseconds, self.threads),
            known=known,
            counts=counts,
            cells=cells if self.keeps_cells else None,
            **{"shares" if self.for_sampling else "facts": facts},
        )
        cpu.launch("dissect", args, 1)
        visits, left = counts.tolist()
        if visits > self.most_visits or left > self.most_cells:
            return None
        if left > capacity:
            return self.launch(cpu, 4 * left)
        return Remains(known[:-1], known[-1], visits, cells[:left], facts[:left])


def visit_nanoseconds(dim: int, is_front: bool) -> float:
    if is_front and dim <= MOST_AXES:
        return cost_model.VISIT_NS + cost_model.VISIT_AXIS_NS * dim
    return cost_model.GENERAL_VISIT_NS + cost_model.GENERAL_VISIT_AXIS_NS * dim


def sweep_nanoseconds(count: int, dim: int) -> float:
    return cost_model.SWEEP_NS * count * math.log2(count + 1) if dim <= 3 else math.inf


def expected_visits(count: Floats | float, dim: int) -> Floats:
    """The visits that a front takes: a fit to spherical and linear ones. Others take fewer."""
    count = np.maximum(count, 2)
    log2_visits = np.log2(4 * count) + (dim - 2) * np.log2(np.maximum(np.log2(count) / 2, 1))
    return np.asarray(np.exp2(np.minimum(log2_visits, np.minimum(count, 200))))


def threads_for(nanoseconds: float, threads: int | None) -> int:
    worth = int(min(nanoseconds / _THREAD_NS, 4096))
    return min(worth, threads or default_threads()) if worth > 1 else 1


class Dissection:
    """The union is `known` plus what it has in the `cells`, in units of 2^`unit`.

    Each pass starts again from the whole front and goes further, so that no cell's boxes are kept.
    """

    def __init__(self, scene: Scene, threads: int | None, measure: Measure = "COVERED") -> None:
        self.boxes, self._threads, self._measure = BoxTable.of(scene), threads, measure
        widths, exponents = np.frexp(scene.bounding_box[1])
        self.unit = int(exponents.sum())
        self.known, self.room = 0.0, float(widths.prod())
        self.cells, self.cumulative = np.zeros((0, 2, scene.dim)), np.zeros(0)
        self._visits = 0
        self._threshold, self._power = math.inf, 0.8  # visits grow as 1 / threshold^power
        self.nanoseconds = 0.0  # spent so far, by a fixed model

    @classmethod
    def of(
        cls, scene: Scene, threads: int | None = None, measure: Measure = "COVERED"
    ) -> Dissection | None:
        """Return the undivided bounding box, if the scene is a front."""
        return cls(scene, threads, measure) if scene.front and scene.dim <= MOST_AXES else None

    @property
    def log_unit(self) -> float:
        return self.unit * math.log(2)

    def refine(self, union: float, nanoseconds: float) -> bool:
        """Make a finer pass, if one fits in that time. `union` is a guess at the volume."""
        (count, dim), before = self.boxes.lower.shape, self._visits
        each = cost_model.PASS_VISIT_NS + cost_model.PASS_VISIT_AXIS_NS * dim
        affordable = min(nanoseconds - cost_model.PASS_NS, _LONGEST_PASS_NS) / each - count
        visits = min(max(_GROWTH * before, _FEWEST_VISITS, count), affordable / 1.2)
        most_cells = _MOST_CELL_NUMBERS // dim
        if len(self.cells):  # cells grow somewhat faster than visits
            visits = min(visits, before * (most_cells / 1.3 / len(self.cells)) ** 0.8)
        if visits < max(1.7 * before, count) or not self.room:
            return False
        if before:
            step = min(visits / before, _GROWTH**2) ** (1 / self._power)
            self._threshold /= step
        else:
            self._threshold = 0.9 * min(union, self.room) / count
        remains = Dissect(
            self.boxes,
            self._measure,
            threshold=self._threshold,
            unit=self.unit,
            most_visits=int(affordable),
            most_cells=min(int(affordable), most_cells),
            for_sampling=True,
            expected_visits=visits,
            threads=self._threads,
        ).run()
        if remains is None or (remains.visits == before and self._power == _LEAST_POWER):
            return False
        if before:
            self._power = max(math.log(remains.visits / before, step), _LEAST_POWER)
        self.known, self.room = (
            math.ldexp(mantissa, int(exponent) - self.unit)
            for mantissa, exponent in (remains.known[0], remains.room)
        )
        self._visits, self.cells, self.cumulative = remains.visits, remains.cells, remains.facts
        self.nanoseconds += cost_model.PASS_NS + (count + remains.visits) * each
        return True
