"""Which body holds which point of a sample, and how many of its points are still uncovered."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Ints

SPARSE_BELOW = 1 / 512  # of all bits are set: then a list of them is the quicker to make and read
_WORDS_AT_ONCE = 2**16  # so that temporary arrays stay in the cache
_FEWEST_POINTS_AT_ONCE = 512  # which fill a cache line for each body


class Holdings(ABC):
    """Points come as rows of 64-bit words, with a bit for each body. Their order never matters."""

    @abstractmethod
    def add(self, rows: Ints) -> None: ...

    @abstractmethod
    def uncover_all(self) -> None:
        """Begin a choice, among all the points that have been added."""

    @abstractmethod
    def count_uncovered(self, bodies: Ints) -> Ints:
        """Return how many uncovered points each of them holds."""

    @abstractmethod
    def cover(self, body: int) -> None: ...


def holdings_for(first_rows: Ints, bodies: int) -> Holdings:
    """Return these points, in the form that suits a sample of which they are typical."""
    set_bits = int(np.bitwise_count(first_rows.view(np.uint64)).sum())
    is_sparse = set_bits < SPARSE_BELOW * len(first_rows) * bodies
    holdings = _Lists(bodies) if is_sparse else _Bits(bodies)
    holdings.add(first_rows)
    return holdings


class _Bits(Holdings):
    """A row for each body, with a bit for each point."""

    def __init__(self, bodies: int) -> None:
        self._bodies = bodies
        self._blocks = [np.zeros((bodies, 0), np.uint64)]  # of columns

    def add(self, rows: Ints) -> None:
        at_once = max(_WORDS_AT_ONCE // rows.shape[1] // 64 * 64, _FEWEST_POINTS_AT_ONCE)
        for first in range(0, len(rows), at_once):
            self._blocks.append(_transposed(rows[first : first + at_once], self._bodies))

    def uncover_all(self) -> None:
        self._bits = np.concatenate(self._blocks, axis=1)
        self._blocks = [self._bits]
        self._uncovered = np.full(self._bits.shape[1], ~np.uint64(0))

    def count_uncovered(self, bodies: Ints) -> Ints:
        counts = np.empty(len(bodies), np.int64)
        at_once = _WORDS_AT_ONCE // (len(self._uncovered) + 1) + 1
        for first in range(0, len(bodies), at_once):
            some = slice(first, first + at_once)
            bits = self._bits[bodies[some]]
            bits &= self._uncovered
            counts[some] = np.bitwise_count(bits).sum(axis=1)
        return counts

    def cover(self, body: int) -> None:
        self._uncovered &= ~self._bits[body]


def _transposed(rows: Ints, bodies: int) -> NDArray[np.uint64]:
    """Turn a row for each point into one for each body. Zeros fill up its last word."""
    words = -(-len(rows) // 64)
    octets = -(-bodies // 8)  # each is the byte of eight bodies
    by_octet = np.zeros((octets, 64 * words), np.uint8)
    by_octet[:, : len(rows)] = rows.view(np.uint8)[:, :octets].T
    by_body = np.empty((octets, 8, 8 * words), np.uint8)
    for bit in range(8):
        by_body[:, bit] = np.packbits(by_octet & (1 << bit), axis=1)
    return by_body.reshape(8 * octets, -1)[:bodies].view(np.uint64)


class _Lists(Holdings):
    """For each body, the numbers of its points."""

    def __init__(self, bodies: int) -> None:
        self._bodies = bodies
        self._points = 0
        # Each point is listed once for each body that holds it.
        self._listed_points: list[Ints] = []
        self._listed_bodies: list[Ints] = []

    def add(self, rows: Ints) -> None:
        words = rows.ravel()
        used = np.flatnonzero(words != 0)
        bits = np.unpackbits(words[used].view(np.uint8), bitorder="little")
        which_used, bit = np.divmod(np.flatnonzero(bits.view(bool)), 64)
        row, word = np.divmod(used[which_used], rows.shape[1])
        self._listed_points.append(self._points + row)
        self._listed_bodies.append(64 * word + bit)
        self._points += len(rows)

    def uncover_all(self) -> None:
        bodies = np.concatenate(self._listed_bodies)
        self._by_body = np.concatenate(self._listed_points)[np.argsort(bodies)]
        self._lengths = np.bincount(bodies, minlength=self._bodies)
        self._ends = np.cumsum(self._lengths)
        self._uncovered = np.ones(self._points, bool)

    def count_uncovered(self, bodies: Ints) -> Ints:
        # Their lists are laid end to end, and a running total of the uncovered points is taken.
        lengths = self._lengths[bodies]
        ends = lengths.cumsum()
        places = np.arange(ends[-1]) + (self._ends[bodies] - ends).repeat(lengths)
        totals = np.zeros(ends[-1] + 1, np.int64)
        self._uncovered[self._by_body[places]].cumsum(out=totals[1:])
        return np.asarray(totals[ends] - totals[ends - lengths])

    def cover(self, body: int) -> None:
        end = self._ends[body]
        self._uncovered[self._by_body[end - self._lengths[body] : end]] = False
