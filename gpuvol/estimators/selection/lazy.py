"""Lazy greedy choice: a gain can only fall, so most need not be worked out again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Floats, Ints

_FIRST_UPDATES = 32  # of a step. So many at once take hardly longer than one
_SHORTLIST = 2048  # bodies. A pass over so many takes no longer than a few calls of NumPy
_GROWTH = 4  # of either number, each time that it proves too small within a step
_TAKEN = -np.inf  # in place of a gain


class LazyGreedy:
    """Hands out the body that gains most, again and again. Of equal ones the first wins.

    It is a priority queue of two levels, which NumPy can update in batches: a shortlist of the
    bodies with the largest known gains, and the others, which are read only when that runs dry.
    """

    def __init__(self, gains: Floats, update: Callable[[Ints], Floats]) -> None:
        """`update` returns the present gains of some bodies. They never exceed earlier ones."""
        self._gains = gains.copy()
        self._update = update
        self._draw_up_shortlist(_SHORTLIST)

    def take_best(self) -> int:
        if len(self._shortlist) > _SHORTLIST:
            self._draw_up_shortlist(_SHORTLIST)
        leader = (_TAKEN, 0)  # the rank of the best body that is up to date
        updates = _FIRST_UPDATES
        length = _SHORTLIST
        while True:
            stale = self._ahead_of(leader)
            if len(stale):
                batch = stale[_largest(self._gains[stale], updates)]
                self._gains[batch] = self._update(batch)
                leader = max(leader, self._best_rank(batch))
                updates *= _GROWTH
            elif leader < self._best_left_out:
                self._draw_up_shortlist(length)
                length *= _GROWTH
            else:
                break
        best = -leader[1]
        self._gains[best] = _TAKEN
        return best

    def _best_rank(self, bodies: Ints) -> tuple[float, int]:
        """Return (gain, -body) of the best of them, so that the better of two is the larger."""
        best = int(bodies[self._gains[bodies].argmax()])
        return float(self._gains[best]), -best

    def _ahead_of(self, rank: tuple[float, int]) -> Ints:
        gain, negated_body = rank
        gains = self._gains[self._shortlist]
        wins_tie = (gains == gain) & (self._shortlist < -negated_body)
        return self._shortlist.compress((gains > gain) | wins_tie)

    def _draw_up_shortlist(self, length: int) -> None:
        is_listed = _largest(self._gains, length)
        self._shortlist = np.flatnonzero(is_listed)
        left_out = np.flatnonzero(~is_listed)
        self._best_left_out = self._best_rank(left_out) if len(left_out) else (_TAKEN, 0)


def _largest(values: Floats, count: int) -> NDArray[np.bool_]:
    """Mark the `count` largest values. Of equal ones the first are taken."""
    if len(values) <= count:
        return np.ones(len(values), bool)
    least = np.sort(values)[-count]  # np.partition is slow where many values are equal
    is_marked: NDArray[np.bool_] = values > least
    missing = count - np.count_nonzero(is_marked)
    is_marked[np.flatnonzero(values == least)[:missing]] = True
    return is_marked
