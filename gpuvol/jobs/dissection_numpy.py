"""Dissection in plain NumPy: the reference for kernels/cpu/dissector.h.

A box is a column of faces that only fall when it is clipped: on each axis its upper end, and then
its lower end with the sign changed. Many cells of one depth are split at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.wide import in_units, wide, wide_products, wide_sums
from gpuvol.scene.scene import running_shares

if TYPE_CHECKING:
    from gpuvol.jobs.dissection import Dissect

_NUMBERS_AT_ONCE = 2**17  # that stay in the cache
_MOST_CANCELLING = 256  # the most that the terms of a signed sum may exceed it by: 8 bits
_FEWEST_PIECES = 16  # for whose visits the mirror allows in one go
# A pivot is lopsided if it has so many boxes around it, and one slab keeps so many eighths of them.
_LOPSIDED_BOXES = 32
_LOPSIDED_EIGHTHS = 7
_SPARE_PIVOT_EIGHTHS = 5  # the place in the list of the box that is taken instead


class _Cells(NamedTuple):
    faces: Floats  # (2 dim, cells)
    windows: Ints  # the window that each cell lies in
    holders: Ints  # how many boxes hold all of each cell, and are not listed
    sizes: Ints  # how many boxes are listed for each cell
    boxes: Floats  # (2 dim, listed boxes), cell by cell

    @property
    def firsts(self) -> Ints:
        """Where each cell's boxes start."""
        return np.asarray(self.sizes.cumsum() - self.sizes)

    @property
    def owners(self) -> Ints:
        """The cell of each listed box."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def take(self, chosen: Bools) -> _Cells:
        return _Cells(
            self.faces[:, chosen],
            self.windows[chosen],
            self.holders[chosen],
            self.sizes[chosen],
            self.boxes[:, chosen.repeat(self.sizes)],
        )

    def clipped(self) -> _Cells:
        """Clip the boxes to their cells, and drop those of which nothing is left."""
        owners = self.owners
        boxes = np.minimum(self.boxes, self.faces[:, owners])
        solid = (boxes[::2] > -boxes[1::2]).all(axis=0)
        sizes = np.bincount(owners[solid], minlength=len(self.sizes))
        return self._replace(sizes=sizes, boxes=boxes[:, solid])

    def without_holders(self) -> _Cells:
        """Count the boxes that hold all of their cell, in place of listing them."""
        owners = self.owners
        holds = (self.boxes == self.faces[:, owners]).all(axis=0)
        more = np.bincount(owners[holds], minlength=len(self.sizes))
        return self._replace(
            holders=self.holders + more, sizes=self.sizes - more, boxes=self.boxes[:, ~holds]
        )

    def shrink(self) -> None:
        """Shrink each cell that has boxes to their bounds, in place."""
        occupied = self.sizes > 0
        if occupied.any():
            self.faces[:, occupied] = np.maximum.reduceat(self.boxes, self.firsts[occupied], axis=1)


class _Pivots(NamedTuple):
    places: Ints  # of each cell's pivot among the listed boxes
    beyond: Bools  # (2 dim, listed boxes): whether a box reaches past that face of its pivot
    counts: Ints  # (2 dim, cells): how many do

    @classmethod
    def at(cls, places: Ints, cells: _Cells) -> _Pivots:
        beyond = cells.boxes > cells.boxes[:, places.repeat(cells.sizes)]
        return cls(places, beyond, np.add.reduceat(beyond, cells.firsts, axis=1, dtype=np.int64))


def _faces(lower: Floats, upper: Floats) -> Floats:
    pairs = np.stack(np.broadcast_arrays(upper.T, -lower.T), axis=1)
    return pairs.reshape(2 * len(pairs), -1)


def _volumes(faces: Floats) -> Floats:
    widths = faces[::2] + faces[1::2]
    return wide_products(np.maximum(widths, 0))


def _groups(numbers: Ints, chosen: Bools) -> list[Bools]:
    """Divide the chosen cells, which take so many `numbers`, into runs that fit in the cache."""
    groups = (numbers * chosen).cumsum() // _NUMBERS_AT_ONCE
    return [chosen & (groups == group) for group in np.unique(groups[chosen])]


def run(job: Dissect, deepest: int) -> tuple[Floats, Floats, int, Floats, Floats]:
    """Return the fields of `Remains`."""
    boxes = _faces(job.boxes.lower, job.boxes.upper)
    n_faces = len(boxes)
    if job.windows is None:
        windows = np.full((n_faces, 1), np.inf)
    else:
        windows = _faces(job.windows[:, 0], job.windows[:, 1])
    dissector = _Dissector(job, deepest, windows.shape[1])
    tables = [dissector.open_cells(cells, 0)[1] for cells in _first_cells(job, windows, boxes)]
    table = np.concatenate(tables)

    upper = table[:, :n_faces:2]
    lower = -table[:, 1:n_faces:2]
    facts = table[:, n_faces:]
    volumes = facts[:, 2:]
    room = wide_sums(volumes, np.zeros(len(volumes), np.int64), 1)[0]
    if job.for_sampling:
        cells = np.stack([lower, upper - lower], axis=1)
        shares = in_units(volumes, room[1]) / room[0]
        facts = running_shares(shares) if len(shares) else shares
    else:
        cells = np.stack([lower, upper], axis=1)
    return dissector.known, room, dissector.visits, cells, facts


def _first_cells(job: Dissect, windows: Floats, boxes: Floats) -> Iterator[_Cells]:
    """Yield the windows as cells, a few at a time."""
    n_windows = windows.shape[1]
    skipped = np.full(n_windows, -1) if job.skipped is None else job.skipped
    for chosen in _groups(np.full(n_windows, boxes.size + 1), np.ones(n_windows, bool)):
        own = np.flatnonzero(chosen)
        is_listed = np.arange(boxes.shape[1]) != skipped[chosen, None]
        listed = boxes[:, np.nonzero(is_listed)[1]]
        sizes = is_listed.sum(axis=1)
        yield _Cells(windows[:, own], own, np.zeros_like(own), sizes, listed).clipped()


class _Dissector:
    def __init__(self, job: Dissect, deepest: int, windows: int) -> None:
        self._job = job
        self._deepest = deepest
        self._counts_covered = job.measure in ("COVERED", "ENCLOSING")
        # The kernel's pieces each have `visits_each`. Where they stop changes nothing in the end.
        self._most_visits = min(job.most_visits, job.visits_each * max(windows, _FEWEST_PIECES))
        self.known = np.zeros((windows, 2))
        self.visits = 0

    def open_cells(self, cells: _Cells, depth: int) -> tuple[Ints, Floats]:
        """Dissect `cells`. For what stays open, return which of them it lies in, and a table.

        The table has a row of faces and facts for each open cell, depth first as in the kernel.
        """
        check_deadline()
        job = self._job
        if job.measure == "SHARED":
            cells = cells.without_holders()
        if self._counts_covered:
            cells.shrink()
        sizes = cells.sizes
        volumes = _volumes(cells.faces)
        shares = in_units(volumes, job.unit)
        is_open = self._measure_simple_cells(cells, volumes, shares)

        # A cell that has shrunk to its only box has nothing to split.
        can_split = is_open & (sizes > int(self._counts_covered)) & (depth < self._deepest)
        worth_splitting = can_split & (shares >= job.threshold * sizes)
        found = []
        for chosen in _groups(sizes * len(cells.faces), worth_splitting):
            if self.visits > self._most_visits:
                break
            parents, slabs = self._split(cells.take(chosen))
            slab_of_each, table = self.open_cells(slabs, depth + 1)
            found.append((np.flatnonzero(chosen)[parents[slab_of_each]], table))
            is_open &= ~chosen

        table = np.column_stack([cells.faces.T, cells.windows, sizes, volumes])
        found.append((np.flatnonzero(is_open), table[is_open]))
        ancestors, table = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(ancestors, kind="stable")
        return ancestors[order], table[order]

    def _add(self, volumes: Floats, windows: Ints) -> None:
        """Add each volume to what is known of its window."""
        own, groups = np.unique(windows, return_inverse=True)
        groups = np.concatenate([np.arange(len(own)), groups])
        self.known[own] = wide_sums(np.concatenate([self.known[own], volumes]), groups, len(own))

    def _measure_simple_cells(self, cells: _Cells, volumes: Floats, shares: Floats) -> Bools:
        """Measure the cells that have few boxes or none. Return which are still open."""
        job = self._job
        sizes = cells.sizes
        # With so many boxes, every point of a cell counts alike.
        plain_size = 1 if job.measure == "COVERED" else 0
        if job.measure != "ENCLOSING":
            plain = sizes == plain_size
            mantissas = volumes[plain, 0] / (1 + cells.holders[plain])
            self._add(wide(mantissas, volumes[plain, 1]), cells.windows[plain])

        is_open = sizes > plain_size
        for size in np.unique(sizes[is_open & (sizes <= job.few)]).tolist():
            visits = 2 ** (size - 1)
            worthy = (sizes == size) & (size <= 2 or shares >= job.threshold * visits)
            numbers = np.full(len(sizes), len(cells.faces) * 2**size)
            for chosen in _groups(numbers, worthy):
                is_open[chosen] = ~self._add_up_subsets(cells.take(chosen), volumes[chosen], size)
        return is_open

    def _add_up_subsets(self, cells: _Cells, volumes: Floats, size: int) -> Bools:
        """Measure cells of one size by inclusion and exclusion, unless digits would cancel."""
        boxes = cells.boxes.reshape(len(cells.boxes), -1, size)
        # Term t is the intersection of the cell with the boxes whose bits are set in t.
        terms = cells.faces[:, :, None]
        is_odd = np.zeros(1, bool)
        for box in range(size):
            terms = np.concatenate([terms, np.minimum(terms, boxes[:, :, box, None])], axis=2)
            is_odd = np.concatenate([is_odd, ~is_odd])
        term_volumes = _volumes(terms)

        exponents = volumes[:, 1]
        if self._counts_covered:  # the boxes may be a vanishing part of their bounds
            single_boxes = 2 ** np.arange(size)
            exponents = term_volumes[:, single_boxes, 1].max(axis=1)
            term_volumes[:, 0] = 0  # the cell itself is no term of a union
        shares = in_units(term_volumes, exponents[:, None])
        odd = shares[:, is_odd].sum(axis=1)
        even = shares[:, ~is_odd].sum(axis=1)
        answers = odd - even if self._counts_covered else even - odd

        done: Bools = self._counts_covered | (odd < answers * _MOST_CANCELLING)
        self._add(wide(answers[done], exponents[done]), cells.windows[done])
        self.visits += int(done.sum()) * 2 ** (size - 1)
        return done

    def _split(self, cells: _Cells) -> tuple[Ints, _Cells]:
        """Split the cells at their pivots. Return the parent of each new cell, and the new ones."""
        measure = self._job.measure
        box_volumes = _volumes(cells.boxes)
        pivots = self._choose_pivots(cells, box_volumes)
        pivot_faces = cells.boxes[:, pivots.places]
        slab_parents, slabs = _slabs(cells, pivots)
        self.visits += int(pivots.counts.sum()) + len(slab_parents)

        each_cell = np.arange(len(cells.sizes))
        if measure == "ENCLOSING":  # the pivot stays open, as a full cell
            ones = np.ones_like(cells.sizes)
            full = cells._replace(faces=pivot_faces, sizes=ones, boxes=pivot_faces)
            return np.concatenate([each_cell, slab_parents]), _joined(full, slabs)
        if measure == "SHARED":  # the pivot is a cell too, with one more holder
            self.visits += cells.boxes.shape[1]
            within = cells._replace(faces=pivot_faces).clipped()
            return np.concatenate([slab_parents, each_cell]), _joined(slabs, within)
        if measure == "COVERED":
            self._add(box_volumes[pivots.places], cells.windows)
        return slab_parents, slabs

    def _choose_pivots(self, cells: _Cells, box_volumes: Floats) -> _Pivots:
        """A cell's pivot is the first of its largest boxes, unless that hardly divides them."""
        firsts = cells.firsts
        owners = cells.owners
        sizes = cells.sizes
        exponents = np.maximum.reduceat(box_volumes[:, 1], firsts)
        shares = in_units(box_volumes, exponents[owners])
        largest = np.flatnonzero(shares == np.maximum.reduceat(shares, firsts)[owners])
        pivots = _Pivots.at(largest[np.searchsorted(largest, firsts)], cells)

        fullest_slabs = pivots.counts.max(axis=0)
        lopsided = (sizes > _LOPSIDED_BOXES) & (fullest_slabs > sizes * _LOPSIDED_EIGHTHS // 8)
        if self._job.boxes.is_front or not lopsided.any():
            return pivots
        spares = firsts + sizes * _SPARE_PIVOT_EIGHTHS // 8
        return _Pivots.at(np.where(lopsided, spares, pivots.places), cells)


def _slabs(cells: _Cells, pivots: _Pivots) -> tuple[Ints, _Cells]:
    """Return the parent of each slab, and the slabs: one for each face of a pivot that has room."""
    n_faces = len(cells.faces)
    pivot_faces = cells.boxes[:, pivots.places]
    parents, own_faces = np.nonzero((pivot_faces < cells.faces).T)

    # A slab lies within the pivot on sparser faces than its own. The face's number breaks a tie.
    crowding = pivots.counts * n_faces + np.arange(n_faces)[:, None]
    is_sparser = crowding[:, parents] < crowding[own_faces, parents]
    faces = np.where(is_sparser, pivot_faces[:, parents], cells.faces[:, parents])
    # On its own face it lies beyond the pivot, so it starts where that ends.
    opposite_faces = own_faces ^ 1
    faces[opposite_faces, np.arange(len(parents))] = -pivot_faces[own_faces, parents]

    # It lists the boxes that reach past that face. These come face by face, and go cell by cell.
    reaching = np.nonzero(pivots.beyond)[1]
    reaching = reaching[np.argsort(cells.owners[reaching], kind="stable")]
    sizes = pivots.counts[own_faces, parents]
    boxes = cells.boxes[:, reaching]
    slabs = _Cells(faces, cells.windows[parents], cells.holders[parents], sizes, boxes)
    return parents, slabs.clipped()


def _joined(first: _Cells, second: _Cells) -> _Cells:
    return _Cells._make(np.concatenate(pair, axis=-1) for pair in zip(first, second, strict=True))
