"""Cuts a front into an exactly known volume and open cells, as far as a budget goes.

The largest box of a cell is counted whole. What lies outside it splits into one slab for each axis,
and each slab shrinks to the bounds of the boxes that reach it. Carried to the end this is an exact
algorithm of exponential cost; stopped early, it has removed nearly all the variance.

It runs on the host under every backend, and in NumPy only where the extension is not built.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Floats
from gpuvol.backends.cpu import CpuBackend, host_backend
from gpuvol.backends.structs import Struct
from gpuvol.bodies.boxes import BoxPart
from gpuvol.jobs import dissection_numpy
from gpuvol.scene.scene import Scene

MOST_AXES = 32  # as in the kernel
_DEEPEST, _SPARE_ROWS = 64, 2**18
_MOST_CELL_NUMBERS = 2**21
_FEWEST_ROWS, _GROWTH, _LEAST_POWER = 8192, 4, 0.25


class Remains(NamedTuple):
    """The union is `known`, plus what it has in some disjoint cells."""

    known: float
    rows: int  # of all slabs that were made, which measures the work
    cells: Floats  # (cells, 2, dim): lower corners, and widths


@dataclass(frozen=True, eq=False)
class Dissect:
    """Splits cells for as long as they have a volume of `threshold` for each box in them."""

    sides: Floats  # (boxes, dim): each is [0, side], within the unit cube
    threshold: float
    most_rows: int
    most_cells: int

    @property
    def most_held(self) -> int:
        """The rows that the kernel has room for. It holds those of a cell and of its ancestors."""
        return min(4 * len(self.sides) + _SPARE_ROWS, (_DEEPEST + 1) * len(self.sides))

    def run(self) -> Remains | None:
        """Return None if it takes too many rows, or leaves too many cells."""
        backend = host_backend()
        return self.launch(backend) if isinstance(backend, CpuBackend) else self.mirror()

    def mirror(self) -> Remains | None:
        known, rows, cells = dissection_numpy.run(self, _DEEPEST)
        fits = rows <= self.most_rows and len(cells) <= self.most_cells
        return Remains(known, rows, cells) if fits else None

    def launch(self, cpu: CpuBackend) -> Remains | None:
        count, dim = self.sides.shape
        known, counts = np.empty(1), np.empty(2, np.int64)
        cells = np.empty((self.most_cells, 2, dim))
        sizes = {"count": count, "dim": dim, "depth": _DEEPEST, "most_held": self.most_held}
        answers = {"known": known, "counts": counts, "cells": cells if cells.size else None}
        cpu.launch("dissect", Struct("DissectArgs", **vars(self), **sizes, **answers), 1)
        rows, left = counts.tolist()
        fits = rows <= self.most_rows and left <= self.most_cells
        return Remains(float(known[0]), rows, cells[:left]) if fits else None


def row_nanoseconds(dim: int) -> float:
    return cost_model.ROW_NS + cost_model.ROW_AXIS_NS * dim


class Dissection:
    """The union is `known` plus what it has in the cells, in units of exp(`log_unit`).

    Each pass starts again from the whole front and goes further, so that no cell's boxes are kept.
    """

    def __init__(self, boxes: BoxPart) -> None:
        self._boxes, sides = boxes, boxes.upper - boxes.lower
        widths, self.exponents = np.frexp(sides.max(axis=0))
        self._units = np.ldexp(1.0, self.exponents)
        self.sides = sides / self._units
        self._remains = Remains(0.0, 0, np.array([[0 * widths, widths]]))
        self._row_nanoseconds = row_nanoseconds(boxes.dim)
        self._threshold, self._power = math.inf, 0.8  # rows grow as 1 / threshold^power
        self.volumes: Floats = widths.prod(keepdims=True)
        self.nanoseconds = 0.0  # spent so far, by a fixed model

    @classmethod
    def of(cls, scene: Scene) -> Dissection | None:
        """Return the undivided bounding box, if the scene is a front."""
        front = scene.front
        return cls(front.on_host) if front and scene.dim <= MOST_AXES else None

    @property
    def known(self) -> float:
        return self._remains.known

    @property
    def log_unit(self) -> float:
        return int(self.exponents.sum()) * math.log(2)

    def finish(self, nanoseconds: float) -> float | None:
        """Return the whole volume, if it can be had in that time."""
        remains = Dissect(self.sides, 0.0, int(nanoseconds / self._row_nanoseconds), 0).run()
        return None if remains is None else remains.known

    def cells(self) -> Floats:
        """Return the cells as (cells, 2, dim): lower corners, and widths."""
        boxes = self._boxes
        cells: Floats = self._remains.cells * self._units
        from_upper: Bools = (boxes.upper == boxes.upper[0]).all(axis=0)
        starts, widths = cells[:, 0], cells[:, 1]
        # Measured from the shared corner, a small cell keeps its place beside a far point.
        cells[:, 0] = np.where(
            from_upper, boxes.upper[0] - (starts + widths), boxes.lower[0] + starts
        )
        return cells

    def refine(self, union: float, nanoseconds: float) -> bool:
        """Make a finer pass, if one fits in that time. `union` is a guess at the volume."""
        (count, dim), before = self.sides.shape, self._remains.rows
        affordable = (
            min(nanoseconds - cost_model.PASS_NS, cost_model.LONGEST_PASS_NS)
            / self._row_nanoseconds
            - count
        )
        rows = min(max(_GROWTH * before, _FEWEST_ROWS, count), affordable / 1.2)
        if rows < max(1.7 * before, count) or not len(self.volumes):
            return False
        if before:
            step = min(rows / before, _GROWTH**2) ** (1 / self._power)
            self._threshold /= step
        else:
            self._threshold = 0.9 * min(union, self.volumes[0]) / count
        most_cells = min(int(affordable), _MOST_CELL_NUMBERS // dim)
        remains = Dissect(self.sides, self._threshold, int(affordable), most_cells).run()
        if remains is None or (remains.rows == before and self._power == _LEAST_POWER):
            return False
        if before:
            self._power = max(math.log(remains.rows / before, step), _LEAST_POWER)
        self._remains, self.volumes = remains, remains.cells[:, 1].prod(axis=1)
        self.nanoseconds += cost_model.PASS_NS + (count + remains.rows) * self._row_nanoseconds
        return True
