"""Cuts a front into an exactly known volume and open cells: the mirror of kernels/cpu/dissect.cpp.

The largest box of a cell is counted whole. What lies outside it splits into one slab for each axis,
and each slab shrinks to the bounds of the boxes that reach it. Carried to the end this is an exact
algorithm of exponential cost; stopped early, it has removed nearly all the variance.

It runs on the host under every backend, and in NumPy only where the extension is not built.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.structs import Struct
from gpuvol.deadline import check_deadline
from gpuvol.runtime.choose_backend import host_backend

MOST_AXES = 32  # as in the kernel
_DEEPEST, _SPARE_ROWS = 64, 2**18
_NUMBERS_AT_ONCE = 2**16


class Remains(NamedTuple):
    """The union is `known`, plus what it has in some disjoint cells."""

    known: float
    rows: int  # of all slabs that were made, which measures the work
    cells: Floats  # (cells, 2, dim): lower corners, and widths


class _Cells(NamedTuple):
    starts: Floats  # (dim, cells)
    widths: Floats  # (dim, cells)
    sizes: Ints  # rows of each cell
    sides: Floats  # (dim, rows), cell by cell: each box is start + [0, side]

    def take(self, chosen: Bools) -> _Cells:
        sides = self.sides[:, chosen.repeat(self.sizes)]
        return _Cells(self.starts[:, chosen], self.widths[:, chosen], self.sizes[chosen], sides)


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

    def launch(self, cpu: CpuBackend) -> Remains | None:
        count, dim = self.sides.shape
        known, counts = np.empty(1), np.empty(2, np.int64)
        cells = np.empty((self.most_cells, 2, dim))
        answers = {"known": known, "counts": counts, "cells": cells if cells.size else None}
        args = Struct(
            "DissectArgs",
            **vars(self),
            count=count,
            dim=dim,
            depth=_DEEPEST,
            most_held=self.most_held,
            **answers,
        )
        cpu.launch("dissect", args, 1)
        rows, left = counts.tolist()
        if rows > self.most_rows or left > self.most_cells:
            return None
        return Remains(float(known[0]), rows, cells[:left])

    def mirror(self) -> Remains | None:
        known, rows = 0.0, 0

        def open_cells(cells: _Cells, depth: int, held: Ints) -> tuple[Ints, Floats]:
            """Return those inside `cells`, depth first, after the cell that each lies in."""
            nonlocal known, rows
            check_deadline()
            worthy = cells.widths.prod(axis=0) / cells.sizes >= self.threshold
            has_room = (depth < _DEEPEST) & (held + 2 * cells.sizes <= self.most_held)
            split = (cells.sizes <= 2) | (worthy & has_room)
            corners = np.stack([cells.starts.T, cells.widths.T], axis=1)
            found = [(np.flatnonzero(~split), corners[~split])]
            groups = (cells.sizes * split).cumsum() * len(cells.sides) // _NUMBERS_AT_ONCE
            for group in np.unique(groups[split]):
                if rows > self.most_rows:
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

        sides = self.sides.T
        widths = sides.max(axis=1, keepdims=True)
        whole = _Cells(0 * widths, widths, np.array([len(self.sides)]), sides)
        _, cells = open_cells(whole, 0, np.zeros(1, np.int64))
        if rows > self.most_rows or len(cells) > self.most_cells:
            return None
        return Remains(known, int(rows), cells)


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
    crowding = counts * MOST_AXES + np.arange(len(sides))[:, None]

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
