"""Dissection in plain NumPy: the reference for kernels/cpu/dissector.h.

A box is a column of faces that only fall when it is clipped: on each axis its upper end, and then
its lower end with the sign changed. Many cells of one depth are split at once.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.wide import in_units, wide, wide_products, wide_sums
from gpuvol.scene.scene import running_shares

if TYPE_CHECKING:
    from gpuvol.jobs.dissection import Dissect

_NUMBERS_AT_ONCE = 2**17
_MOST_CANCELLING = 256


class _Cells(NamedTuple):
    faces: Floats  # (2 dim, cells)
    windows: Ints
    holders: Ints  # boxes that hold all of a cell, and have no row
    sizes: Ints  # rows of each cell
    rows: Floats  # (2 dim, rows), cell by cell

    def take(self, chosen: Bools) -> _Cells:
        each = (column[chosen] for column in (self.windows, self.holders, self.sizes))
        windows, holders, sizes = each
        rows = self.rows[:, chosen.repeat(self.sizes)]
        return _Cells(self.faces[:, chosen], windows, holders, sizes, rows)


def _faces(lower: Floats, upper: Floats) -> Floats:
    pairs = np.stack(np.broadcast_arrays(upper.T, -lower.T), axis=1)
    return pairs.reshape(2 * len(pairs), -1)


def _volumes(faces: Floats) -> Floats:
    return wide_products(np.maximum(faces[::2] + faces[1::2], 0))


def _groups(numbers: Ints, chosen: Bools) -> list[Bools]:
    """Divide the chosen cells into runs that fit in the cache."""
    groups = (numbers * chosen).cumsum() // _NUMBERS_AT_ONCE
    return [chosen & (groups == group) for group in np.unique(groups[chosen])]


def _clipped(cells: _Cells) -> _Cells:
    """Clip the rows to their cells, and drop those of which nothing is left."""
    cell = np.arange(len(cells.sizes)).repeat(cells.sizes)
    rows = np.minimum(cells.rows, cells.faces[:, cell])
    solid = (rows[::2] > -rows[1::2]).all(axis=0)
    sizes = np.bincount(cell[solid], minlength=len(cells.sizes))
    return cells._replace(sizes=sizes, rows=rows[:, solid])


def run(job: Dissect, deepest: int) -> tuple[Floats, Floats, int, Floats, Floats]:
    """Return the fields of `Remains`."""
    boxes = _faces(job.boxes.lower, job.boxes.upper)
    faces, count = boxes.shape
    windows = np.full((faces, 1), np.inf)
    if job.windows is not None:
        windows = _faces(job.windows[:, 0], job.windows[:, 1])
    numbers = np.arange(windows.shape[1])
    skipped = np.full(len(numbers), -1) if job.skipped is None else job.skipped
    dissector, found = _Dissector(job, deepest, len(numbers)), []
    for chosen in _groups(np.full(len(numbers), boxes.size + 1), numbers >= 0):
        wanted = np.arange(count) != skipped[chosen, None]
        own, rows = numbers[chosen], boxes[:, np.nonzero(wanted)[1]]
        cells = _Cells(windows[:, own], own, 0 * own, wanted.sum(axis=1), rows)
        found.append(dissector.open_cells(_clipped(cells), 0)[1])
    table = np.concatenate(found)
    lower, upper, facts = -table[:, 1:faces:2], table[:, :faces:2], table[:, faces:]
    room = wide_sums(facts[:, 2:], np.zeros(len(facts), np.int64), 1)[0]
    if job.for_sampling:
        shares = in_units(facts[:, 2:], room[1]) / room[0]
        upper, facts = upper - lower, running_shares(shares) if len(shares) else shares
    return dissector.known, room, dissector.visits, np.stack([lower, upper], axis=1), facts


class _Dissector:
    def __init__(self, job: Dissect, deepest: int, windows: int) -> None:
        self._job, self._deepest, self._covered = (
            job,
            deepest,
            job.measure in ("COVERED", "ENCLOSING"),
        )
        # The kernel's pieces each have that budget. Where they stop changes nothing in the end.
        self._budget = job.visits_each * max(windows, 16)
        self.known, self.visits = np.zeros((windows, 2)), 0

    def _add(self, volumes: Floats, windows: Ints) -> None:
        own, groups = np.unique(windows, return_inverse=True)
        groups = np.concatenate([np.arange(len(own)), groups])
        self.known[own] = wide_sums(np.concatenate([self.known[own], volumes]), groups, len(own))

    def open_cells(self, cells: _Cells, depth: int) -> tuple[Ints, Floats]:
        """Return the faces and facts of those in `cells`, depth first, and which each lies in."""
        check_deadline()
        if self._job.measure == "SHARED":
            cells = _without_holders(cells)
        job, sizes = self._job, cells.sizes
        if self._covered and sizes.any():
            firsts = (sizes.cumsum() - sizes)[sizes > 0]
            cells.faces[:, sizes > 0] = np.maximum.reduceat(cells.rows, firsts, axis=1)
        volumes = _volumes(cells.faces)
        plain = (sizes == int(self._covered)) & (job.measure != "ENCLOSING")
        self._add(
            wide(volumes[plain, 0] / (1 + cells.holders[plain]), volumes[plain, 1]),
            cells.windows[plain],
        )
        left, shares = sizes > int(job.measure == "COVERED"), in_units(volumes, job.unit)
        for size in np.unique(sizes[left & (sizes <= job.few)]).tolist():
            worthy = (sizes == size) & (size <= 2 or shares >= job.threshold * 2 ** (size - 1))
            for chosen in _groups(np.full(len(sizes), len(cells.faces) << size), worthy):
                left[chosen] = ~self._add_up_subsets(cells.take(chosen), volumes[chosen], size)

        found, worthy = [], left & (shares >= job.threshold * sizes) & (depth < self._deepest)
        worthy &= sizes > int(self._covered)
        for chosen in _groups(sizes * len(cells.faces), worthy):
            if self.visits > min(job.most_visits, self._budget):
                break
            parents, slabs = self._split(cells.take(chosen))
            inside, table = self.open_cells(slabs, depth + 1)
            found.append((np.flatnonzero(chosen)[parents[inside]], table))
            left &= ~chosen
        table = np.column_stack([cells.faces.T, cells.windows, sizes, volumes])
        found.append((np.flatnonzero(left), table[left]))
        owners, table = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(owners, kind="stable")
        return owners[order], table[order]

    def _add_up_subsets(self, cells: _Cells, volumes: Floats, size: int) -> Bools:
        """Measure cells of one size by inclusion and exclusion, unless digits would cancel."""
        rows, terms = cells.rows.reshape(len(cells.rows), -1, size), cells.faces[:, :, None]
        is_odd = np.zeros(1, bool)
        for row in range(size):
            terms = np.concatenate([terms, np.minimum(terms, rows[:, :, row, None])], axis=2)
            is_odd = np.concatenate([is_odd, ~is_odd])
        parts = _volumes(terms)
        units = volumes[:, 1]
        if self._covered:  # the boxes may be a vanishing part of their bounds
            units = parts[:, 2 ** np.arange(size), 1].max(axis=1)
            parts[:, 0] = 0
        shares = in_units(parts, units[:, None])
        odd, even = shares[:, is_odd].sum(axis=1), shares[:, ~is_odd].sum(axis=1)
        answers = odd - even if self._covered else even - odd
        done: Bools = self._covered | (odd < answers * _MOST_CANCELLING)
        self._add(wide(answers[done], units[done]), cells.windows[done])
        self.visits += int(done.sum()) << (size - 1)
        return done

    def _split(self, cells: _Cells) -> tuple[Ints, _Cells]:
        """Return the slabs around the cells' pivots, after the cell of each."""
        faces, windows, holders, sizes, rows = cells
        firsts, owner = sizes.cumsum() - sizes, np.arange(len(sizes)).repeat(sizes)
        volumes = _volumes(rows)
        shares = in_units(volumes, np.maximum.reduceat(volumes[:, 1], firsts)[owner])
        tops = np.flatnonzero(shares == np.maximum.reduceat(shares, firsts)[owner])
        chosen = tops[np.searchsorted(tops, firsts)]

        def compare() -> tuple[Bools, Ints]:
            beyond = rows > rows[:, chosen[owner]]
            return beyond, np.add.reduceat(beyond, firsts, axis=1, dtype=np.int64)

        beyond, counts = compare()
        lopsided = (sizes > 32) & (counts.max(axis=0) > sizes * 7 // 8)
        if lopsided.any() and not self._job.boxes.is_front:
            chosen = np.where(lopsided, firsts + sizes * 5 // 8, chosen)
            beyond, counts = compare()
        pivots = rows[:, chosen]
        if self._job.measure == "COVERED":
            self._add(volumes[chosen], windows)

        # A slab lies beyond the pivot on its own face, and within it on sparser ones.
        crowding = counts * len(rows) + np.arange(len(rows))[:, None]
        cell, face = np.nonzero((pivots < faces).T)
        bounds = np.where(crowding[:, cell] < crowding[face, cell], pivots[:, cell], faces[:, cell])
        bounds[face ^ 1, np.arange(len(cell))] = -pivots[face, cell]
        row = np.nonzero(beyond)[1]
        inner = rows[:, row[np.argsort(owner[row], kind="stable")]]
        slabs = _clipped(_Cells(bounds, windows[cell], holders[cell], counts[face, cell], inner))
        self.visits += len(row) + len(cell)
        parts, own = [(cell, slabs)], np.arange(len(sizes))
        if self._job.measure == "ENCLOSING":
            parts.insert(0, (own, _Cells(pivots, windows, holders, np.ones_like(sizes), pivots)))
        elif self._job.measure == "SHARED":
            self.visits += rows.shape[1]  # the pivot is a cell too
            parts.append((own, _clipped(cells._replace(faces=pivots))))
        columns = zip(*(part for _, part in parts), strict=True)
        joined = _Cells._make(np.concatenate(column, axis=-1) for column in columns)
        return np.concatenate([owners for owners, _ in parts]), joined


def _without_holders(cells: _Cells) -> _Cells:
    faces, windows, holders, sizes, rows = cells
    cell = np.arange(len(sizes)).repeat(sizes)
    holds = (rows == faces[:, cell]).all(axis=0)
    more = np.bincount(cell[holds], minlength=len(sizes))
    return _Cells(faces, windows, holders + more, sizes - more, rows[:, ~holds])
