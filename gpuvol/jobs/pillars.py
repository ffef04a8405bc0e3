"""The index for lines: a grid on the cross-section, and the bodies above each of its squares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints, runs
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.structs import Struct
from gpuvol.deadline import check_deadline
from gpuvol.jobs.convex_forms import Domain, Forms, Records
from gpuvol.scene.cache import Cache
from gpuvol.scene.scene import Scene

PATCH_TILES = 32  # as in kernels/common/lines.h
_BODY_BITS, _GRID_BITS, _HEIGHT_BITS = 31, 32, 30
_MOST_SQUARES_EACH = 16  # for a body. In an emptier grid, sorting members beats counting them
_MOST_MEMBERS = 2**22  # about 200 MB while they are sorted
_SPARSE_SHARE = 1 / 16  # of the domain. Bodies that fill less get small squares
_SPARSE_SQUARES = 1.5  # across each of them

# The effort of a line, in chords.
LINE_EFFORT = 5
_FACE_EFFORT = 0.4
_SORTING_EFFORT = 0.2  # for each body that a chord's bounds overlap


class Measures(NamedTuple):
    """Sets whose length on a line is a signed sum of the lengths of unions.

    A union is given by a bit for each side whose bodies it has.
    """

    unions: tuple[int, ...]
    signs: tuple[tuple[int, ...], ...]  # a row for each set
    holders: tuple[int, ...]  # unions of which each holds all the sets


UNION = Measures(unions=(1,), signs=((1,),), holders=(1,))


class _Lists(NamedTuple):
    """The bodies of each square that has any, end to end."""

    members: NDArray[np.int32]
    squares: Ints
    starts: Ints
    counts: Ints

    def sums(self, for_bodies: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(for_bodies.take(self.members), self.starts)


class Pillars:
    """The squares above which a set may have any length, and the most that it may have.

    Every chord is cut to its body's bounds, so `heights` hold whatever rounding does. Where the
    bodies of a plain union seldom overlap, lines measure the excess of their `summed` volumes over
    it. That has the lesser heights, and most squares have none.
    """

    def __init__(
        self, domain: Domain, forms: Forms, measures: Measures, grid: tuple[int, int]
    ) -> None:
        self.dim, self.log_unit, self.blur = domain.dim, domain.log_volume, forms.blur
        self.bodies, self.faces, self.measures, self.grid = (
            forms.bodies,
            forms.faces,
            measures,
            grid,
        )
        self.cache = Cache()
        dense = grid[0] * grid[1] <= _MOST_SQUARES_EACH * len(forms.order)
        lists = (_counted if dense and has_extension() else _sorted)(domain, forms.order, grid)
        check_deadline()
        bottoms = np.floor(self.bodies["bottom"] * 2**_HEIGHT_BITS).astype(np.int64)
        tops = np.ceil(self.bodies["top"] * 2**_HEIGHT_BITS).astype(np.int64)
        heights = np.min(
            [_heights(self.bodies, s, bottoms, tops, lists) for s in measures.holders], 0
        )
        stacked = lists.sums(tops - bottoms) / 2**_HEIGHT_BITS
        check_deadline()
        depths = np.minimum(stacked / np.maximum(heights, 2.0**-_HEIGHT_BITS), lists.counts)
        work = _efforts(forms, measures, lists, depths)
        self.summed = None
        # From 2 on, a sum of chords would be rounded, and so depend on its order.
        if measures == UNION and stacked.max() < 2 and stacked.sum() < 2 * heights.sum():
            self.summed, heights = forms.summed, stacked - heights
        kept = heights > 0
        self.members, self.heights = lists.members, heights[kept]
        self.starts, self.counts = lists.starts[kept], lists.counts[kept]
        self.efforts = work[kept]  # of a line, in chords
        self.x, self.y = np.divmod(lists.squares[kept], grid[1])
        self.area = 1 / grid[0] / grid[1]
        self.hull = self.area * float(self.heights.sum())  # nothing that is measured is larger
        self.longest = int(lists.counts.max())


class Sketch:
    """The domain and the grid for a run on about so many tiles. Pillars take far longer to make."""

    def __init__(self, sides: Sequence[Scene], measures: Measures, tiles: float) -> None:
        self.tiles = tiles
        self._measures = measures
        self._pillars: Pillars | None = None
        self.members = math.inf  # of all pillars
        self.chords = math.inf  # of the run
        with np.errstate(all="ignore"):  # a body whose numbers overflow is left out, as blurred
            domain = Domain(sides, measures.holders)
            self._domain = domain if domain.is_open else None
            if domain.is_open:
                self._grid, self.members, self.chords = _choose_grid(domain, tiles)

    @classmethod
    def of(cls, sides: Sequence[Scene], measures: Measures, tiles: float) -> Sketch:
        """A scene keeps the last one that was made for it alone."""
        cache = sides[0].cache if len(sides) == 1 else Cache()
        sketch: Sketch | None = cache.get("sketch")
        if sketch is None or sketch.tiles != tiles:
            sketch = cache["sketch"] = cls(sides, measures, tiles)
        return sketch

    def pillars(self) -> Pillars | None:
        """Return None if lines would meet no body."""
        domain = self._domain
        if domain is not None:
            with np.errstate(all="ignore"):
                forms = domain.forms()
            if len(forms.order):
                self._pillars = Pillars(domain, forms, self._measures, self._grid)
            self._domain = None
        return self._pillars


def _choose_grid(domain: Domain, tiles: float) -> tuple[tuple[int, int], float, float]:
    """Return a grid for a run on about so many tiles, its members, and the run's chords.

    Small squares have fewer bodies that a line misses, but each body is listed in more of them.
    """
    widths = domain.widths
    axes, count = widths.shape
    typical = np.maximum(widths.mean(axis=1), 2.0**-32)
    shadows = float(widths.prod(axis=0).sum())  # of the bodies, on the cross-section
    covered = max(min(shadows, 1.0), 2.0**-64)
    chords = 2 * tiles * shadows / covered

    # With k squares across a body, members cost count × k^axes, and missed bodies chords / k.
    members_to_chords = count * cost_model.MEMBER_NS / (chords * cost_model.CHORD_NS or 1)
    cheapest = members_to_chords ** (-1 / (axes + 1))
    one_patch_each = (tiles / PATCH_TILES * float(typical.prod()) / covered) ** (1 / axes)
    across_a_body = min(cheapest, one_patch_each)
    filled = shadows * float((domain.high[2] - domain.low[2]).mean())
    if filled < _SPARSE_SHARE:
        across_a_body = max(across_a_body, _SPARSE_SQUARES)  # larger ones would be mostly empty

    def members_of(grid: Floats) -> float:
        return float((1 + widths * grid[:, None]).prod(axis=0).sum())

    grid = np.ceil(across_a_body / typical).clip(1, 2 ** (_GRID_BITS // axes))
    while members_of(grid) > max(_MOST_MEMBERS, 2**axes * count):
        grid = np.ceil(grid / 2)
    return (int(grid[0]), int(grid[1]) if axes == 2 else 1), members_of(grid), chords


def _counted(domain: Domain, order: Ints, grid: tuple[int, int]) -> _Lists:
    """List the bodies, in that order, wherever their bounds meet a square."""
    (low_x, low_y, _), (high_x, high_y, _) = domain.low, domain.high
    bounds = {"low_x": low_x, "low_y": low_y, "high_x": high_x, "high_y": high_y}
    sizes = {"count": len(order), "across": grid[0], "along": grid[1]}
    cpu, counts = CpuBackend(threads=1), np.zeros(grid[0] * grid[1], np.int64)
    args = Struct("PillarArgs", **bounds, **sizes, order=order, places=counts)
    cpu.launch("list_members", args, 1)
    places, members = counts.cumsum() - counts, np.empty(counts.sum(), np.int32)
    squares = np.flatnonzero(counts)
    starts = places[squares]
    cpu.launch("list_members", args.updated(places=places, members=members), 1)
    return _Lists(members, squares, starts, counts[squares])


def _sorted(domain: Domain, order: Ints, grid: tuple[int, int]) -> _Lists:
    """Do the same in NumPy, with no table of all squares."""
    sizes = np.array(grid)[:, None]
    first, last = (
        np.minimum((np.array([x[order], y[order]]) * sizes).astype(np.int64), sizes - 1)
        for x, y, _ in (domain.low, domain.high)
    )
    across, along = last - first + 1
    corners = ((first[0] * grid[1] + first[1]) << _BODY_BITS) + np.arange(len(across))
    rows = runs(corners, across, grid[1] << _BODY_BITS)
    keys = runs(rows, along.repeat(across), 1 << _BODY_BITS)
    keys.sort()
    squares, members = keys >> _BODY_BITS, order[keys & (2**_BODY_BITS - 1)].astype(np.int32)
    ends = np.flatnonzero(np.append(squares[1:] != squares[:-1], True)) + 1
    starts = np.append(0, ends[:-1])
    return _Lists(members, squares[starts], starts, ends - starts)


def _heights(bodies: Records, sides: int, bottoms: Ints, tops: Ints, lists: _Lists) -> Floats:
    """Return the length of the union of the bounds in each square, as the kernels find one."""
    if not (held := bodies["side"] & sides != 0).all():
        rest = (np.nan_to_num(bodies["rest"]) * 2**_HEIGHT_BITS).astype(np.int64)
        bottoms, tops = np.where(held, bottoms, rest), np.where(held, tops, rest)
    floors = (np.arange(len(lists.starts)) << _HEIGHT_BITS + 1).repeat(lists.counts)
    low, reach = bottoms.take(lists.members), tops.take(lists.members)
    low += floors  # in place from here on: fresh memory costs the most
    reach += floors
    np.minimum.accumulate(low[::-1], out=low[::-1])
    np.maximum.accumulate(reach, out=reach)
    np.maximum(low[1:], reach[:-1], out=low[1:])
    reach -= low
    return np.asarray(np.add.reduceat(reach, lists.starts) / 2**_HEIGHT_BITS)


def _efforts(forms: Forms, measures: Measures, lists: _Lists, depths: Floats) -> Floats:
    """Return the effort of a line in each square, where bounds lie `depths` deep on average."""
    bodies = forms.bodies
    total: Floats = LINE_EFFORT + 1.0 * lists.counts
    if len(forms.faces):
        total += _FACE_EFFORT * lists.sums(bodies["end_face"] - bodies["first_face"])
    if forms.tilted.any():  # such a chord is sorted past some of those that its bounds overlap
        total += _SORTING_EFFORT * depths * lists.sums(forms.tilted.astype(np.int64))
    return total * len(measures.unions)
