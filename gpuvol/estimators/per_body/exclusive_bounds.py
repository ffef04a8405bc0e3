"""Bounds the part of each box that no other box covers.

Each box has a *remnant*: a box within it, outside which it is known to be covered. Another box that
spans the remnant on every axis but one, and holds one end of it on that axis, cuts that end off.
Corners are only compared and copied, so nothing is rounded. Sets of boxes are bit sets, which makes
the n² d comparisons n² d / 64 operations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Bools, Floats, Ints

Bits = NDArray[Any]  # rows of words. A row is a set, with a bit for each of some other boxes
_WORD = 64

# The other boxes come in groups.
_SMALLEST_GROUP = 4
_LARGEST_GROUP = 2048
_FEWEST_PAIRS = 2**16  # of a box and another in a group: fewer would not repay NumPy's overhead
_BOXES_AT_ONCE = 2**15
_MOST_PASSES = 3  # one is enough for a front, and the next finds the remnants that are clear


class ExclusiveBounds:
    """A remnant, from `low` to `high`, within each box. The rest of that box is covered by others.

    The others are the rest of these boxes, or else those with the corners `others`.
    """

    def __init__(
        self, lower: Floats, upper: Floats, others: tuple[Floats, Floats] | None = None
    ) -> None:
        self._among_themselves = others is None
        others_lower, others_upper = others or (lower, upper)
        # Where the others start and stop, with a row for each axis.
        self._starts = others_lower.T.copy()
        self._stops = others_upper.T.copy()
        self.low = lower.copy()
        self.high = upper.copy()
        self.clear: Bools = np.zeros(len(lower), bool)  # no other box reaches into the remnant

    @property
    def empty(self) -> Bools:
        return np.asarray((self.low >= self.high).any(axis=1))

    def shrink(self) -> Iterator[None]:
        """Do the work, with a pause now and then. The remnants are valid at each."""
        count = len(self.low)
        boxes = np.arange(count)
        groups = self._groups()
        for _ in range(_MOST_PASSES):
            touched = np.zeros(count, bool)
            was_cut = np.zeros(count, bool)
            for others in groups:
                if not len(boxes):
                    return
                for first in range(0, len(boxes), _BOXES_AT_ONCE):
                    some = boxes[first : first + _BOXES_AT_ONCE]
                    touching, cutting = self._compare(some, others)
                    touched[some] |= touching.any(axis=1)
                    was_cut[some] |= cutting.any(axis=1)
                    self._cut(some, others, cutting)
                    yield
                not_empty = (self.low[boxes] < self.high[boxes]).all(axis=1)
                boxes = boxes[not_empty]
            self.clear[boxes] = ~touched[boxes]
            # A remnant that has shrunk may now be spanned by boxes that came earlier.
            boxes = boxes[was_cut[boxes]]

    def _groups(self) -> list[Ints]:
        """Return the other boxes in random order, in groups that grow.

        The first few make most of the cuts, so few of a later group still have one to make.
        """
        order = np.random.default_rng(0).permutation(self._starts.shape[1])
        smallest = max(_FEWEST_PAIRS // max(len(self.low), 1), _SMALLEST_GROUP)
        groups = []
        taken = 0
        while taken < len(order):
            size = min(max(2 * taken, smallest), _LARGEST_GROUP)
            groups.append(order[taken : taken + size])
            taken += size
        return groups

    def _compare(self, boxes: Ints, others: Ints) -> tuple[Bits, Bits]:
        """Return the others that reach into each remnant, and those that cut it or cover it."""
        singles = _single_bits(len(others))
        # On the axes so far, these others ...
        touching = self._all_but_itself(boxes, others, singles)  # overlap the remnant,
        spanning = touching.copy()  # hold both of its ends,
        cutting = touching.copy()  # or do so except on one axis, where they hold one end.
        for axis, (starts, stops) in enumerate(zip(self._starts, self._stops, strict=True)):
            low, high = self.low[boxes, axis], self.high[boxes, axis]
            holds_low, starts_below_high = _below(singles, starts[others], low, high)
            holds_high, stops_above_low = _below(singles, -stops[others], -high, -low)
            holds_both = holds_low & holds_high
            touching &= starts_below_high
            touching &= stops_above_low
            cutting &= holds_both
            cutting |= spanning & (holds_low | holds_high)
            spanning &= holds_both
        return touching, cutting & touching

    def _all_but_itself(self, boxes: Ints, others: Ints, singles: Bits) -> Bits:
        """Return for each box the set of all `others`, without itself if it is one of them."""
        own_place = np.full(len(self.low), len(others))  # that of the empty set
        if self._among_themselves:
            own_place[others] = np.arange(len(others))
        everyone = np.bitwise_or.reduce(singles)
        return np.asarray(everyone ^ singles[own_place[boxes]])

    def _cut(self, boxes: Ints, others: Ints, cutting: Bits) -> None:
        """Cut the remnant of each box by the others in its row of `cutting`."""
        rows, places = _set_bits(cutting)
        if not len(rows):
            return
        # One entry for each pair of a box and another that cuts it.
        box, other = boxes[rows], others[places]
        covers_all = np.ones(len(box), bool)
        for axis, (starts, stops) in enumerate(zip(self._starts, self._stops, strict=True)):
            low, high = self.low[:, axis], self.high[:, axis]  # views, which write to the remnants
            start, stop = starts[other], stops[other]
            # The other holds at least one end. So if it stops early, it holds the low one.
            stops_early = stop < high[box]
            starts_late = start > low[box]
            np.maximum.at(low, box[stops_early], stop[stops_early])
            np.minimum.at(high, box[starts_late], start[starts_late])
            covers_all &= ~(stops_early | starts_late)
        covered = box[covers_all]
        self.high[covered] = self.low[covered]


def _single_bits(count: int) -> Bits:
    """Return the sets {0}, {1}, ..., {count - 1}, and last the empty set."""
    places = np.arange(count)
    words, bits = np.divmod(places, _WORD)
    singles = np.zeros((count + 1, -(-count // _WORD)), np.uint64)
    singles[places, words] = np.uint64(1) << bits.astype(np.uint64)
    return singles


def _set_bits(sets: Bits) -> tuple[Ints, Ints]:
    """Return the row and the place of every bit that is set. Most words have none."""
    rows, words = np.nonzero(sets)
    unpacked = np.unpackbits(sets[rows, words].view(np.uint8), bitorder="little")
    which, bits = np.divmod(np.flatnonzero(unpacked), _WORD)
    return rows[which], _WORD * words[which] + bits


def _below(singles: Bits, ends: Floats, at_most: Floats, under: Floats) -> tuple[Bits, Bits]:
    """Return the sets of `ends` that are <= each of `at_most`, and < each of `under`."""
    order = np.argsort(ends)
    # Row k is the set of the k lowest ends. It starts from the empty set, the last of `singles`.
    lowest = np.bitwise_or.accumulate(singles[np.concatenate([[-1], order])])
    sorted_ends = ends[order]
    return (
        lowest.take(np.searchsorted(sorted_ends, at_most, side="right"), axis=0),
        lowest.take(np.searchsorted(sorted_ends, under, side="left"), axis=0),
    )
