"""The index for lines: a grid on the cross-section, and the bodies above each of its squares.

A member is one body in one square's list. docs/theory/lines.md explains the method.
"""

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
_BODY_BITS = 31  # a member is sorted by one integer: its square, and then its body
_GRID_BITS = 32
_HEIGHT_BITS = 30  # bounds along the lines are rounded outwards to whole steps of so many bits
_STEPS = 2**_HEIGHT_BITS
_NARROWEST = 2.0**-32  # that a typical body counts as, for choosing the grid
_LEAST_COVERED = 2.0**-64  # the same for the share of the cross-section that bodies cover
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
        """Add up a number over the bodies of each square."""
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
        self.dim = domain.dim
        self.log_unit = domain.log_volume
        self.doubt = forms.doubt
        self.bodies = forms.bodies
        self.faces = forms.faces
        self.measures = measures
        self.grid = grid
        self.area = 1 / grid[0] / grid[1]  # of a square
        self.cache = Cache()

        is_dense = grid[0] * grid[1] <= _MOST_SQUARES_EACH * len(forms.order)
        list_members = _counted if is_dense and has_extension() else _sorted
        lists = list_members(domain, forms.order, grid)
        check_deadline()

        # In each square, the length of the bodies' bounds: of their union, and laid end to end.
        bottoms = np.floor(self.bodies["bottom"] * _STEPS).astype(np.int64)
        tops = np.ceil(self.bodies["top"] * _STEPS).astype(np.int64)
        of_holders = [
            _heights(self.bodies, sides, bottoms, tops, lists) for sides in measures.holders
        ]
        heights = np.min(of_holders, axis=0)
        stacked = lists.sums(tops - bottoms) / _STEPS
        check_deadline()
        depths = np.minimum(stacked / np.maximum(heights, 1 / _STEPS), lists.counts)
        efforts = _efforts(forms, measures, lists, depths)

        self.summed = None
        if measures == UNION and _is_excess_better(stacked, heights):
            self.summed = forms.summed
            heights = stacked - heights

        kept = heights > 0
        self.heights = heights[kept]
        self.efforts = efforts[kept]  # of a line, in chords
        self.x, self.y = np.divmod(lists.squares[kept], grid[1])
        self.members = lists.members
        self.starts = lists.starts[kept]
        self.counts = lists.counts[kept]
        self.longest = int(lists.counts.max())
        self.hull = self.area * float(self.heights.sum())  # nothing that is measured is larger


def _is_excess_better(stacked: Floats, heights: Floats) -> bool:
    # From 2 on, a sum of chords would be rounded, and so depend on its order.
    return bool(stacked.max() < 2 and stacked.sum() < 2 * heights.sum())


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
            sketch = cls(sides, measures, tiles)
            cache["sketch"] = sketch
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
    typical = np.maximum(widths.mean(axis=1), _NARROWEST)
    shadows = float(widths.prod(axis=0).sum())  # of the bodies, on the cross-section
    covered = max(min(shadows, 1.0), _LEAST_COVERED)
    chords = 2 * tiles * shadows / covered  # a tile has two lines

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
    most_members = max(_MOST_MEMBERS, 2**axes * count)  # a body may straddle even the coarsest grid
    while members_of(grid) > most_members:
        grid = np.ceil(grid / 2)
    across = int(grid[0])
    along = int(grid[1]) if axes == 2 else 1
    return (across, along), members_of(grid), chords


def _counted(domain: Domain, order: Ints, grid: tuple[int, int]) -> _Lists:
    """List the bodies, in that order, wherever their bounds meet a square."""
    counts = np.zeros(grid[0] * grid[1], np.int64)
    args = Struct(
        "PillarArgs",
        low_x=domain.low[0],
        low_y=domain.low[1],
        high_x=domain.high[0],
        high_y=domain.high[1],
        order=order,
        count=len(order),
        across=grid[0],
        along=grid[1],
        places=counts,
    )
    # A counting sort: one launch counts each square's members, and another writes them.
    cpu = CpuBackend(threads=1)
    cpu.launch("list_members", args, 1)
    places = counts.cumsum() - counts
    squares = np.flatnonzero(counts)
    starts = places[squares]
    members = np.empty(counts.sum(), np.int32)
    cpu.launch("list_members", args.updated(places=places, members=members), 1)
    return _Lists(members, squares, starts, counts[squares])


def _sorted(domain: Domain, order: Ints, grid: tuple[int, int]) -> _Lists:
    """Do the same in NumPy, with no table of all squares."""
    sizes = np.array(grid)[:, None]

    def squares_of(corners: Sequence[Floats]) -> Ints:
        places = np.array([corners[0][order], corners[1][order]]) * sizes
        return np.asarray(np.minimum(places.astype(np.int64), sizes - 1))

    first = squares_of(domain.low)
    across, along = squares_of(domain.high) - first + 1
    # Each body's key in its first square, then in the first of each row of squares, then in all.
    first_squares = first[0] * grid[1] + first[1]
    keys = (first_squares << _BODY_BITS) + np.arange(len(order))
    keys = runs(keys, across, grid[1] << _BODY_BITS)
    keys = runs(keys, along.repeat(across), 1 << _BODY_BITS)
    keys.sort()

    squares = keys >> _BODY_BITS
    members = order[keys & (2**_BODY_BITS - 1)].astype(np.int32)
    ends = np.flatnonzero(np.append(squares[1:] != squares[:-1], True)) + 1
    starts = np.append(0, ends[:-1])
    return _Lists(members, squares[starts], starts, ends - starts)


def _heights(bodies: Records, sides: int, bottoms: Ints, tops: Ints, lists: _Lists) -> Floats:
    """Return the length of the union of the bounds in each square, as the kernels find one."""
    counted = bodies["side"] & sides != 0
    if not counted.all():  # the others shrink to a point
        rest = (np.nan_to_num(bodies["rest"]) * _STEPS).astype(np.int64)
        bottoms = np.where(counted, bottoms, rest)
        tops = np.where(counted, tops, rest)
    low = bottoms.take(lists.members)
    reach = tops.take(lists.members)

    # Each square is lifted above those before it, so that one running extreme serves them all.
    # All is in place from here on: fresh memory costs the most.
    floors = (np.arange(len(lists.starts)) * (2 * _STEPS)).repeat(lists.counts)
    low += floors
    reach += floors
    # With both kinds of end in order, a body adds what it has above the one before.
    np.minimum.accumulate(low[::-1], out=low[::-1])
    np.maximum.accumulate(reach, out=reach)
    np.maximum(low[1:], reach[:-1], out=low[1:])
    reach -= low
    return np.asarray(np.add.reduceat(reach, lists.starts) / _STEPS)


def _efforts(forms: Forms, measures: Measures, lists: _Lists, depths: Floats) -> Floats:
    """Return the effort of a line in each square, where bounds lie `depths` deep on average."""
    bodies = forms.bodies
    total: Floats = LINE_EFFORT + 1.0 * lists.counts
    if len(forms.faces):
        total += _FACE_EFFORT * lists.sums(bodies["end_face"] - bodies["first_face"])
    if forms.tilted.any():  # such a chord is sorted past some of those that its bounds overlap
        total += _SORTING_EFFORT * depths * lists.sums(forms.tilted.astype(np.int64))
    return total * len(measures.unions)
