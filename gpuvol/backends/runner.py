"""Cuts a range of trials into short batches, and hands back their tallies in index order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuvol.backends.base import Backend, Job, Pending, Tally

_FASTEST_GROWTH = 16


class Batch(NamedTuple):
    first: int
    size: int
    tally: Tally


class Runner:
    """Batch sizes follow the clock. No result depends on them."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._job: Job | None = None
        self._size = self._limit = 1

    def batches(self, job: Job, first: int, count: int, align: int = 1) -> Iterator[Batch]:
        """Run `count` trials from `first` on. Batches end on multiples of `align` if they can."""
        if job is not self._job:
            self._job, self._limit = job, self.backend.batch_limit(job)
            seconds_each = job.worst_nanoseconds * 1e-9 * self.backend.slowness
            self._size = int(self.backend.batch_seconds / seconds_each) + 1
        under_way: deque[tuple[int, int, Pending]] = deque()
        end = first + count
        while first < end or under_way:
            started = time.perf_counter()
            while first < end and len(under_way) < self.backend.depth:
                under_way.append(self._start(job, first, end, align))
                first += under_way[-1][1]
            start, size, pending = under_way.popleft()
            tally = pending()
            self._adapt(size, time.perf_counter() - started)
            yield Batch(start, size, tally)

    def total(self, job: Job, first: int, count: int) -> Tally:
        """Return the sum of the tallies of a short range."""
        tallies = (batch.tally for batch in self.batches(job, first, count))
        return sum(tallies, start=next(tallies))

    def collect(self, job: Job, first: int, count: int) -> Tally:
        """Return the tallies of a range, end to end."""
        return np.concatenate([batch.tally for batch in self.batches(job, first, count)])

    def _start(self, job: Job, first: int, end: int, align: int) -> tuple[int, int, Pending]:
        while True:
            stop = first + min(self._size, self._limit)
            if stop - stop % align > first:
                stop -= stop % align
            size = min(stop, end) - first
            try:
                return first, size, self.backend.start(job, first, size)
            except MemoryError:
                if size == 1:
                    raise
                self._limit = size // 2

    def _adapt(self, size: int, seconds: float) -> None:
        fitting = int(size * self.backend.batch_seconds / max(seconds, 1e-9)) + 1
        if seconds > 2 * self.backend.batch_seconds:
            # A set-up, or a call that costs the same for any size, must not shrink batches to 1.
            self._size = max(fitting, size // 4 + 1)
        else:
            self._size = max(self._size, min(fitting, _FASTEST_GROWTH * size))
