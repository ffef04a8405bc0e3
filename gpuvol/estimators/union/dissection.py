"""Dissects a front as far as a budget goes, and leaves small cells to sample the rest in."""

from __future__ import annotations

import math

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Floats
from gpuvol.bodies.boxes import BoxPart
from gpuvol.estimators.base import LogEstimate, scaled_estimate
from gpuvol.jobs.dissection import MOST_AXES, Dissect, Remains
from gpuvol.scene.scene import Scene

_FEWEST_ROWS, _GROWTH, _LEAST_POWER = 8192, 4, 0.25
_MOST_CELL_NUMBERS = 2**21


def _row_nanoseconds(dim: int) -> float:
    return cost_model.ROW_NS + cost_model.ROW_AXIS_NS * dim


def small_front(scene: Scene) -> LogEstimate | None:
    """Return the exact volume of a front that is sooner dissected to the end than sampled."""
    if scene.dim > MOST_AXES:
        return None
    # A fit to spherical and linear fronts. Others take fewer.
    rows = 4 * len(scene) * (math.log2(len(scene)) / 2) ** (scene.dim - 2)
    if rows * _row_nanoseconds(scene.dim) > cost_model.SMALL_FRONT_NS or not (
        cells := Dissection.of(scene)
    ):
        return None
    return cells.finish(2 * cost_model.SMALL_FRONT_NS)


class Dissection:
    """The union is `known` plus what it has in the cells, in units of exp(`log_unit`).

    Each pass starts again from the whole front and goes further, so that no cell's boxes are kept.
    """

    def __init__(self, boxes: BoxPart) -> None:
        self._boxes, sides = boxes, boxes.forward - boxes.anchor
        widths, self._exponents = np.frexp(sides.max(axis=0))
        self._units = np.ldexp(1.0, self._exponents)
        self._sides = sides / self._units
        self._remains = Remains(0.0, 0, np.array([[0 * widths, widths]]))
        self._row_nanoseconds = _row_nanoseconds(boxes.dim)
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
        return int(self._exponents.sum()) * math.log(2)

    def estimate(self) -> LogEstimate | None:
        """Return the known volume, for when the cells have less than its rounding error."""
        return scaled_estimate(self.known, self._exponents)

    def finish(self, nanoseconds: float) -> LogEstimate | None:
        """Return the exact volume, if it can be had in that time."""
        remains = Dissect(self._sides, 0.0, int(nanoseconds / self._row_nanoseconds), 0).run()
        return None if remains is None else scaled_estimate(remains.known, self._exponents)

    def cells(self) -> Floats:
        """Return the cells as (cells, 2, dim): lower corners, and widths."""
        boxes = self._boxes
        cells: Floats = self._remains.cells * self._units
        from_upper: Bools = (boxes.forward == boxes.forward[0]).all(axis=0)
        starts, widths = cells[:, 0], cells[:, 1]
        # Measured from the shared corner, a small cell keeps its place beside a far point.
        cells[:, 0] = np.where(
            from_upper, boxes.forward[0] - (starts + widths), boxes.anchor[0] + starts
        )
        return cells

    def refine(self, union: float, nanoseconds: float) -> bool:
        """Make a finer pass, if one fits in that time. `union` is a guess at the volume."""
        (count, dim), before = self._sides.shape, self._remains.rows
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
        remains = Dissect(self._sides, self._threshold, int(affordable), most_cells).run()
        if remains is None or (remains.rows == before and self._power == _LEAST_POWER):
            return False
        if before:
            self._power = max(math.log(remains.rows / before, step), _LEAST_POWER)
        self._remains, self.volumes = remains, remains.cells[:, 1].prod(axis=1)
        self.nanoseconds += cost_model.PASS_NS + (count + remains.rows) * self._row_nanoseconds
        return True
