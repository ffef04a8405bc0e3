"""Measures most of a front exactly, and leaves small cells to sample the rest in.

The largest box of a cell is counted whole. What lies outside it splits into one slab for each axis,
and each slab shrinks to the bounds of the boxes that reach it. Carried to the end this is an exact
algorithm of exponential cost; stopped early, it has removed nearly all the variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.bodies.boxes import BoxPart
from gpuvol.bodies.scene import Scene

_MOST_AXES = 32
_FEW_ROWS = 1024  # fewer cost mostly Python's time


class Cells(NamedTuple):
    """Disjoint boxes of the unit cube, each with the rows of `sides` that reach into it.

    Every box of the front is [0, side], so in a cell it is start + [0, side].
    """

    starts: Floats  # (dim, cells)
    widths: Floats  # (dim, cells)
    sizes: Ints  # rows of each cell
    sides: Floats  # (dim, rows), cell by cell

    def take(self, chosen: Bools) -> Cells:
        starts, widths = (table.compress(chosen, axis=1) for table in (self.starts, self.widths))
        sides = self.sides.compress(chosen.repeat(self.sizes), axis=1)
        return Cells(starts, widths, self.sizes[chosen], sides)


class Dissection:
    """The union is `known` plus what it has in the cells, as shares of the scene's frame."""

    def __init__(self, scene: Scene, boxes: BoxPart) -> None:
        self._extent = scene.frame[1]
        self._from_upper: Bools = (boxes.forward == boxes.forward[0]).all(axis=0)
        self._corner = np.where(self._from_upper, boxes.forward[0], boxes.anchor[0])
        sides = np.ascontiguousarray((boxes.reach()[1] / self._extent).T)
        widths = sides.max(axis=1, keepdims=True)
        self._cells = Cells(np.zeros_like(widths), widths, np.array([len(boxes)]), sides)
        self.volumes: Floats = widths.prod(axis=0)
        self.known = 0.0
        self.nanoseconds = 0.0  # spent so far, by a fixed model
        self._row_nanoseconds = 80 + 28.0 * scene.dim
        self._branching = scene.dim / 2  # rows of slabs for each row that is split

    @classmethod
    def of(cls, scene: Scene) -> Dissection | None:
        """Return the undivided frame, if the scene is a front."""
        boxes = scene.parts[0] if scene.parts else None
        if not isinstance(boxes, BoxPart) or len(boxes) < len(scene) or scene.dim > _MOST_AXES:
            return None
        return None if boxes.free_corners() is None else cls(scene, boxes.on_host)

    def windows(self) -> Floats:
        """Return the cells as (cells, 2, dim): lower corners, and widths."""
        starts, widths = (sides.T * self._extent for sides in self._cells[:2])
        # Measured from the shared corner, a small cell keeps its place beside a far point.
        lower = self._corner + np.where(self._from_upper, -(starts + widths), starts)
        return np.ascontiguousarray(np.stack([lower, widths], axis=1))

    def refine(self, nanoseconds: float) -> bool:
        """Split the cells with the most volume for their rows, in about that time, if any fit."""
        sizes = self._cells.sizes
        order = np.argsort(-self.volumes / sizes, kind="stable")
        totals = sizes[order].cumsum()
        # Going deep where it pays beats going wide, so only the better rows are split at a time.
        affordable = nanoseconds / (self._row_nanoseconds * (1 + self._branching))
        rows = min(affordable, max(sizes.sum() / 2, _FEW_ROWS, *totals[:1]))
        chosen = np.zeros(len(sizes), bool)
        chosen[order[totals <= rows]] = True
        if not chosen.any():
            return False
        parents, rest = self._cells.take(chosen), self._cells.take(~chosen)
        known, children = _split(parents)
        self._cells = Cells(*(np.hstack(pair) for pair in zip(rest, children, strict=True)))
        self.volumes = self._cells.widths.prod(axis=0)
        self.known += known
        split, made, moved = (cells.sides.shape[1] for cells in (parents, children, rest))
        self._branching = made / split
        self.nanoseconds += 2e5 + (split + made + moved / 8) * self._row_nanoseconds
        return True


def _split(cells: Cells) -> tuple[float, Cells]:
    """Return the volume that splitting every cell makes certain, and the slabs that stay open."""
    starts, _, sizes, sides = cells
    firsts, owner = sizes.cumsum() - sizes, np.arange(len(sizes)).repeat(sizes)
    volumes = sides.prod(axis=0)
    largest = np.maximum.reduceat(volumes, firsts)
    tops = np.flatnonzero(volumes == largest[owner])
    pivots = sides[:, tops[np.searchsorted(tops, firsts)]]
    beyond = sides > pivots.repeat(sizes, axis=1)
    # A slab lies beyond the pivot on its own axis, and within it on sparser ones.
    crowding = np.add.reduceat(beyond, firsts, axis=1, dtype=np.int64)
    crowding = crowding * len(sides) + np.arange(len(sides))[:, None]

    axis, cell = np.nonzero(crowding >= len(sides))
    slab, slab_sizes = np.arange(len(cell)), crowding[axis, cell] // len(sides)
    cut = pivots[axis, cell]
    ceilings = np.where(crowding[:, cell] < crowding[axis, cell], pivots[:, cell], np.inf)
    row_axis, row = np.nonzero(beyond)
    inner = np.minimum(sides.take(row, axis=1), ceilings.repeat(slab_sizes, axis=1))
    inner[row_axis, np.arange(len(row))] -= cut.repeat(slab_sizes)
    slab_starts = starts.take(cell, axis=1)
    slab_starts[axis, slab] += cut
    widths = np.maximum.reduceat(inner, slab_sizes.cumsum() - slab_sizes, axis=1)

    filled = slab_sizes == 1
    known = largest.sum() + widths.prod(axis=0)[filled].sum()
    return float(known), Cells(slab_starts, widths, slab_sizes, inner).take(~filled)
