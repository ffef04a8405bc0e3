"""Cuts windows among boxes into an exactly known volume and open cells, as far as a budget goes.

The largest box of a cell is counted whole. What lies outside it splits into one slab for each of
its faces, and each slab shrinks to the bounds of the boxes that reach it. A cell with few boxes is
measured by inclusion and exclusion. Carried to the end this is an exact algorithm of exponential
cost; stopped early, it has removed nearly all the variance.

Work is counted in visits: one box in one cell. A wide volume is a mantissa and an exponent of two.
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
_DEEPEST = 64  # splits within splits, after which a cell stays open
_MOST_FEW = 12  # boxes that inclusion and exclusion may take
_MOST_SUBSET_NUMBERS = 2**21  # for the corners of all their intersections
_MOST_CELL_NUMBERS = 2**21  # for one corner of all open cells
_VISITS_A_CELL = 4  # for a first guess at the number of open cells
_SPARE_CELLS = 256  # on top of that guess
_REGROWTH = 4  # of the room for cells, after a launch that ran out of it
_PIECE_VISITS = 4096  # the least that repay a piece of work for a thread
_MOST_PIECES = 128  # enough for some dozens of threads
_THREAD_NS = 2e5  # of work for each thread, which takes a quarter of that to start

# The passes of a `Dissection`. Their visits grow as 1 / threshold^power.
_LONGEST_PASS_NS = 1e10  # a pass that is stopped is lost
_FEWEST_VISITS = 8192  # that the first pass aims at
_GROWTH = 4  # of the visits, that each later pass aims at
_LEAST_GROWTH = 1.7  # a pass that cannot grow by this would mostly repeat the last one
_VISITS_MARGIN = 1.2  # by which a pass may overshoot its aim and still be affordable
_CELLS_MARGIN = 1.3  # the same for the room that its open cells take
_VISITS_BY_CELLS = 0.8  # visits grow as cells to this power
_FIRST_THRESHOLD = 0.9  # of the union's volume for each box, so that the whole is surely split
_FIRST_POWER = 0.8  # until two passes have measured it
_LEAST_POWER = 0.25


class BoxTable(NamedTuple):
    """Boxes of positive volume, on the host."""

    lower: Floats  # (count, dim)
    upper: Floats  # the same, or one row for all
    is_front: bool  # whether they share a corner, which no window reaches past

    @classmethod
    def of(cls, scene: Scene) -> BoxTable:
        """The scene must have only boxes."""
        front = scene.front
        if front:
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
        shares_lower_end = (self.lower == self.lower[0]).all(axis=0)  # or else the upper, by axis
        inside = np.where(
            shares_lower_end, windows[:, 0] >= self.lower[0], windows[:, 1] <= self.upper[0]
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
        return Struct(
            "BoxTable",
            lower=self.lower,
            upper=self.upper,
            upper_stride=dim if len(self.upper) > 1 else 0,
            count=count,
            dim=dim,
            is_front=self.is_front,
        )


class Remains(NamedTuple):
    """A window's measure is `known`, plus what it has in some disjoint cells. Volumes are wide."""

    known: Floats  # (windows, 2)
    room: Floats  # (2,): the volume of all cells
    visits: int  # the work that it took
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
        if self.measure in ("SHARED", "ENCLOSING"):  # neither is a signed sum of intersections
            return 0
        dim = self.boxes.lower.shape[1]
        quickest = 6 + dim // 5 if self.boxes.is_front else 3 + dim // 2
        fitting = (_MOST_SUBSET_NUMBERS // dim).bit_length() - 1
        return max(min(quickest, fitting, _MOST_FEW), 2)

    def run(self) -> Remains | None:
        """Return None if it takes too many visits, or leaves too many cells."""
        backend = host_backend()
        return self.launch(backend) if isinstance(backend, CpuBackend) else self.mirror()

    def mirror(self) -> Remains | None:
        remains = Remains(*dissection_numpy.run(self, _DEEPEST))
        fits = remains.visits <= self.most_visits and len(remains.cells) <= self.most_cells
        return remains if fits else None

    def launch(self, cpu: CpuBackend, capacity: int = 0) -> Remains | None:
        """Run the kernel, with room for `capacity` open cells or else for a likely number."""
        dim = self.boxes.lower.shape[1]
        n_windows = 1 if self.windows is None else len(self.windows)
        likely_cells = int(self.expected_visits) // _VISITS_A_CELL + _SPARE_CELLS
        capacity = capacity or min(likely_cells, _MOST_CELL_NUMBERS // dim)
        capacity = min(capacity, self.most_cells)

        known = np.empty((n_windows + 1, 2))  # the last row is for the open cells
        counts = np.zeros(2, np.int64)
        cells = np.empty((capacity + 1, 2, dim))  # touched only as far as it is needed
        facts = np.empty(len(cells) if self.for_sampling else (len(cells), 4))
        args = Struct(
            "DissectArgs",
            boxes=self.boxes.struct(),
            measure=self.measure,
            windows=self.windows,
            skipped=self.skipped,
            n_windows=n_windows,
            threshold=self.threshold,
            unit=self.unit,
            few=self.few,
            visits_each=self.visits_each,
            most_visits=self.most_visits,
            most_cells=capacity,
            deepest=_DEEPEST,
            pieces=self._pieces(),
            threads=threads_for(self.expected_visits * self.boxes.visit_nanoseconds, self.threads),
            known=known,
            counts=counts,
            cells=cells if self.keeps_cells else None,
            facts=None if self.for_sampling else facts,
            shares=facts if self.for_sampling else None,
        )
        cpu.launch("dissect", args, 1)

        visits, open_cells = counts.tolist()
        if visits > self.most_visits or open_cells > self.most_cells:
            return None
        if open_cells > capacity:
            return self.launch(cpu, _REGROWTH * open_cells)
        return Remains(known[:-1], known[-1], visits, cells[:open_cells], facts[:open_cells])

    def _pieces(self) -> int:
        """How many pieces the work is cut into. Threads have no say, so they change no bit."""
        if self.measure == "ENCLOSING":
            return 0  # open cells become pieces, and a full one must not be cut up again
        # Each piece looks through all the boxes for its own.
        least_visits = max(_PIECE_VISITS, len(self.boxes.lower))
        return int(min(self.expected_visits / least_visits, _MOST_PIECES))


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
    """Return how many of the `threads` are worth starting for this much work."""
    worth = int(min(nanoseconds / _THREAD_NS, UNLIMITED))
    return min(worth, threads or default_threads()) if worth > 1 else 1


class Dissection:
    """The union is `known` plus what it has in the `cells`, in units of 2^`unit`.

    Each pass starts again from the whole front and goes further, so that no cell's boxes are kept.
    """

    def __init__(self, scene: Scene, threads: int | None, measure: Measure = "COVERED") -> None:
        self.boxes = BoxTable.of(scene)
        self._threads = threads
        self._measure = measure
        mantissas, exponents = np.frexp(scene.bounding_box[1])
        self.unit = int(exponents.sum())
        self.known = 0.0
        self.room = float(mantissas.prod())  # the volume of the cells; at first, the bounding box
        self.cells = np.zeros((0, 2, scene.dim))
        self.cumulative = np.zeros(0)  # the cells' running shares of the room
        self._passes = 0
        self._all_visits = 0
        self._visits = 0  # of the last pass
        self._threshold = math.inf
        self._power = _FIRST_POWER

    @classmethod
    def of(
        cls, scene: Scene, threads: int | None = None, measure: Measure = "COVERED"
    ) -> Dissection | None:
        """Return the undivided bounding box, if the scene is a front."""
        return cls(scene, threads, measure) if scene.front and scene.dim <= MOST_AXES else None

    @property
    def log_unit(self) -> float:
        return self.unit * math.log(2)

    @property
    def nanoseconds(self) -> float:
        """What the passes so far have taken, by the cost model."""
        return self._passes * cost_model.PASS_NS + self._all_visits * self._visit_nanoseconds

    @property
    def _visit_nanoseconds(self) -> float:
        dim: int = self.boxes.lower.shape[1]
        return cost_model.PASS_VISIT_NS + cost_model.PASS_VISIT_AXIS_NS * dim

    def refine(self, union: float, nanoseconds: float) -> bool:
        """Make a finer pass, if one fits in that time. `union` is a guess at the volume."""
        count = len(self.boxes.lower)
        for_visits = min(nanoseconds - cost_model.PASS_NS, _LONGEST_PASS_NS)
        affordable = for_visits / self._visit_nanoseconds - count
        last_visits = self._visits
        aim = self._visits_to_aim_at(affordable)
        if aim < max(_LEAST_GROWTH * last_visits, count) or not self.room:
            return False

        last_threshold = self._threshold
        if last_visits:
            growth = min(aim / last_visits, _GROWTH**2)  # the power holds only nearby
            finer = growth ** (1 / self._power)
            self._threshold /= finer
        else:
            self._threshold = _FIRST_THRESHOLD * min(union, self.room) / count
        remains = self._make_a_pass(aim, int(affordable))
        if remains is None:
            self._threshold = last_threshold  # a later try, with more time, begins from there again
            return False
        if remains.visits == last_visits and self._power == _LEAST_POWER:
            return False  # even the largest step of the threshold split nothing more

        if last_visits:
            measured_power = math.log(remains.visits / last_visits, finer)
            self._power = max(measured_power, _LEAST_POWER)
        self._keep(remains)
        self._passes += 1
        self._all_visits += count + remains.visits
        return True

    @property
    def _most_cells(self) -> int:
        return int(_MOST_CELL_NUMBERS // self.boxes.lower.shape[1])

    def _visits_to_aim_at(self, affordable: float) -> float:
        """Several times the last pass, as far as time and the room for cells allow."""
        wanted = max(_GROWTH * self._visits, _FEWEST_VISITS, len(self.boxes.lower))
        aim = min(wanted, affordable / _VISITS_MARGIN)
        if len(self.cells):
            cell_growth = self._most_cells / _CELLS_MARGIN / len(self.cells)
            aim = min(aim, self._visits * cell_growth**_VISITS_BY_CELLS)
        return aim

    def _make_a_pass(self, aim: float, most_visits: int) -> Remains | None:
        return Dissect(
            self.boxes,
            self._measure,
            threshold=self._threshold,
            unit=self.unit,
            most_visits=most_visits,
            most_cells=min(most_visits, self._most_cells),
            for_sampling=True,
            expected_visits=aim,
            threads=self._threads,
        ).run()

    def _keep(self, remains: Remains) -> None:
        self.known = self._in_units(remains.known[0])
        self.room = self._in_units(remains.room)
        self.cells = remains.cells
        self.cumulative = remains.facts
        self._visits = remains.visits

    def _in_units(self, wide_volume: Floats) -> float:
        mantissa, exponent = wide_volume
        return math.ldexp(mantissa, int(exponent) - self.unit)
