"""Bounds the part of each box that no other box covers.

A box that spans another's cell on every axis but one, and holds one end of it on that axis,
cuts that end off. Corners are only compared and copied, so nothing is rounded. Sets of boxes are
bit sets, which makes the n² d comparisons n² d / 64 operations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Bools, Floats, Ints

Bits = NDArray[Any]  # a row of 64-bit words for each cell, with a bit for each rival

_MOST_RIVALS = 2048  # at once
_BOXES_AT_ONCE = 2**15
_MOST_PASSES = 3  # one is enough for a front, and the next finds the cells that are clear


class ExclusiveBounds:
    """A box, from `low` to `high`, within each box. The rest of that box is covered by others.

    The others are the boxes with the corners `rivals`, if those are given.
    """

    def __init__(
        self, lower: Floats, upper: Floats, rivals: tuple[Floats, Floats] | None = None
    ) -> None:
        self._lower, self._upper = (side.T.copy() for side in rivals or (lower, upper))
        self._are_rivals = rivals is None
        self.low, self.high = lower.copy(), upper.copy()
        self.clear: Bools = np.zeros(len(lower), bool)  # no other box reaches into the cell

    @property
    def empty(self) -> Bools:
        return np.asarray((self.low >= self.high).any(axis=1))

    def shrink(self) -> Iterator[None]:
        """Do the work, with a pause now and then. The cells are valid at each."""
        count = len(self.low)
        # Met in random order and growing numbers, few rivals still cut a cell when they come.
        order, boxes = np.random.default_rng(0).permutation(self._lower.shape[1]), np.arange(count)
        for _ in range(_MOST_PASSES):
            touched, cut = np.zeros(count, bool), np.zeros(count, bool)
            start = 0
            while start < len(order) and len(boxes):
                size = min(max(2 * start, 2**16 // count, 4), _MOST_RIVALS)
                for at in range(0, len(boxes), _BOXES_AT_ONCE):
                    some = boxes[at : at + _BOXES_AT_ONCE]
                    self._meet(some, order[start : start + size], touched, cut)
                    yield
                start += size
                boxes = boxes[(self.low[boxes] < self.high[boxes]).all(axis=1)]
            self.clear[boxes] = ~touched[boxes]
            boxes = boxes[cut[boxes]]

    def _meet(self, boxes: Ints, rivals: Ints, touched: Bools, cut: Bools) -> None:
        """Cut the cells of `boxes` by `rivals`, and mark those that are touched and cut."""
        meeting, cutting = self._compare(boxes, rivals)
        touched[boxes] |= meeting.any(axis=1)
        rows, words = np.nonzero(cutting)
        if not len(rows):
            return
        bits = np.unpackbits(cutting[rows, words].view(np.uint8), bitorder="little")
        pairs, places = np.divmod(np.flatnonzero(bits), 64)
        box, rival = boxes[rows[pairs]], rivals[64 * words[pairs] + places]
        cut[box] = True
        within = np.ones(len(box), bool)
        for axis, (lower, upper) in enumerate(zip(self._lower, self._upper, strict=True)):
            low, high, start, stop = (
                self.low[:, axis],
                self.high[:, axis],
                lower[rival],
                upper[rival],
            )
            short, late = stop < high[box], start > low[box]
            np.maximum.at(low, box[short], stop[short])
            np.minimum.at(high, box[late], start[late])
            within &= ~(short | late)
        self.high[box[within]] = self.low[box[within]]

    def _compare(self, boxes: Ints, rivals: Ints) -> tuple[Bits, Bits]:
        """Return the rivals that reach into each cell, and those that cut it or cover it."""
        places = np.arange(len(rivals))
        singles = np.zeros((len(rivals) + 1, -(-len(rivals) // 64)), np.uint64)
        singles[places, places // 64] = np.uint64(1) << (places % 64).astype(np.uint64)
        everyone = np.bitwise_or.reduce(singles)
        own_place = np.full(len(self.low), len(rivals))
        if self._are_rivals:
            own_place[rivals] = places
        meeting = everyone ^ singles[own_place[boxes]]
        spanning, cutting = meeting.copy(), meeting.copy()
        for axis, (lower, upper) in enumerate(zip(self._lower, self._upper, strict=True)):
            low, high = self.low[boxes, axis], self.high[boxes, axis]
            holds_low, starts_in_time = _below(singles, lower[rivals], low, high)
            holds_high, stops_in_time = _below(singles, -upper[rivals], -high, -low)
            meeting &= starts_in_time
            meeting &= stops_in_time
            spans = holds_low & holds_high
            cutting &= spans
            cutting |= spanning & (holds_low | holds_high)
            spanning &= spans
        return meeting, cutting & meeting


def _below(singles: Bits, ends: Floats, at_most: Floats, under: Floats) -> tuple[Bits, Bits]:
    """Return the sets of `ends` that are <= each of `at_most`, and < each of `under`."""
    order = np.argsort(ends)
    firsts = np.bitwise_or.accumulate(singles[np.concatenate([[-1], order])])
    return (
        firsts.take(np.searchsorted(ends[order], at_most, side="right"), axis=0),
        firsts.take(np.searchsorted(ends[order], under, side="left"), axis=0),
    )
