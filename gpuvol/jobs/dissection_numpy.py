"""Dissection in plain NumPy: the reference for kernels/cpu/dissect.cpp."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.deadline import check_deadline

if TYPE_CHECKING:
    from gpuvol.jobs.dissection import Dissect

_NUMBERS_AT_ONCE = 2**16


class _Cells(NamedTuple):
    starts: Floats  # (dim, cells)
    widths: Floats  # (dim, cells)
    sizes: Ints  # rows of each cell
    sides: Floats  # (dim, rows), cell by cell: each box is start + [0, side]

    def take(self, chosen: Bools) -> _Cells:
        sides = self.sides[:, chosen.repeat(self.sizes)]
        return _Cells(self.starts[:, chosen], self.widths[:, chosen], self.sizes[chosen], sides)


def run(job: Dissect, deepest: int) -> tuple[float, int, Floats]:
    """Return the fields of `Remains`."""
    known, rows = 0.0, 0

    def open_cells(cells: _Cells, depth: int, held: Ints) -> tuple[Ints, Floats]:
        """Return those inside `cells`, depth first, after the cell that each lies in."""
        nonlocal known, rows
        check_deadline()
        worthy = cells.widths.prod(axis=0) / cells.sizes >= job.threshold
        has_room = (depth < deepest) & (held + 2 * cells.sizes <= job.most_held)
        split = (cells.sizes <= 2) | (worthy & has_room)
        corners = np.stack([cells.starts.T, cells.widths.T], axis=1)
        found = [(np.flatnonzero(~split), corners[~split])]
        groups = (cells.sizes * split).cumsum() * len(cells.sides) // _NUMBERS_AT_ONCE
        for group in np.unique(groups[split]):
            if rows > job.most_rows:
                break
            chosen = split & (groups == group)
            largest, parents, slabs = _split(cells.take(chosen))
            parents = np.flatnonzero(chosen)[parents]
            # The kernel measures one box or two by formula.
            known, rows = known + largest, rows + slabs.sizes[cells.sizes[parents] > 2].sum()
            inside, corners = open_cells(slabs, depth + 1, (held + cells.sizes)[parents])
            found.append((parents[inside], corners))
        owners, corners = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(owners, kind="stable")
        return owners[order], corners[order]

    sides = job.sides.T
    widths = sides.max(axis=1, keepdims=True)
    whole = _Cells(0 * widths, widths, np.array([len(job.sides)]), sides)
    _, cells = open_cells(whole, 0, np.zeros(1, np.int64))
    return known, int(rows), cells


def _split(cells: _Cells) -> tuple[float, Ints, _Cells]:
    """Return the volume of the cells' largest boxes, the cell of each slab, and the slabs."""
    starts, _, sizes, sides = cells
    firsts, owner = sizes.cumsum() - sizes, np.arange(len(sizes)).repeat(sizes)
    volumes = np.ascontiguousarray(sides).prod(axis=0)
    largest = np.maximum.reduceat(volumes, firsts)
    tops = np.flatnonzero(volumes == largest[owner])
    pivots = sides[:, tops[np.searchsorted(tops, firsts)]]
    beyond = sides > pivots.repeat(sizes, axis=1)
    # A slab lies beyond the pivot on its own axis, and within it on sparser ones.
    counts = np.add.reduceat(beyond, firsts, axis=1, dtype=np.int64)
    crowding = counts * len(sides) + np.arange(len(sides))[:, None]

    cell, axis = np.nonzero(counts.T)
    slab_sizes, cut = counts[axis, cell], pivots[axis, cell]
    ceilings = np.where(crowding[:, cell] < crowding[axis, cell], pivots[:, cell], 1)
    row_axis, row = np.nonzero(beyond)
    by_slab = np.argsort(owner[row], kind="stable")
    inner = np.minimum(sides[:, row[by_slab]], ceilings.repeat(slab_sizes, axis=1))
    inner[row_axis[by_slab], np.arange(len(row))] -= cut.repeat(slab_sizes)
    slab_starts = starts[:, cell]
    slab_starts[axis, np.arange(len(cell))] += cut
    widths = np.maximum.reduceat(inner, slab_sizes.cumsum() - slab_sizes, axis=1)
    return float(largest.sum()), cell, _Cells(slab_starts, widths, slab_sizes, inner)
