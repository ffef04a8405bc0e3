"""Cuts a range of trials into short batches, and hands back their tallies in index order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from gpuvol.backends.base import Backend, Batch, Job, Pieces, Tally
from gpuvol.deadline import check_deadline

_FASTEST_GROWTH = 16
_SIDE_BY_SIDE = 16  # trials that are drawn at once, so that fewer cost no less


class _UnderWay(NamedTuple):
    first: int
    size: int
    since: float
    pending: Callable[[], Tally | Pieces]


class Runner:
    """Batch sizes follow the clock. No result depends on them."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._job: Job | None = None
        self._size = self._least = self._limit = 1

    def batches(
        self, job: Job, first: int, count: int, align: int = 1
    ) -> Generator[Batch, None, None]:
        """Run `count` trials from `first` on. Batches end on multiples of `align` if they can."""
        backend, end = self.backend, first + count
        if job is not self._job:
            self._job, self._limit = job, backend.batch_limit(job)
            seconds_each = job.worst_nanoseconds * 1e-9 * backend.slowness
            self._size = int(backend.batch_seconds / seconds_each) + 1
            self._least = min(self._size, _SIDE_BY_SIDE)
        under_way: deque[_UnderWay] = deque()
        ended = deque([0.0], maxlen=backend.width)
        try:
            while first < end or under_way:
                check_deadline()
                while first < end and len(under_way) < backend.depth:
                    under_way.append(self._start(job, first, end, align))
                    first += under_way[-1].size
                start, size, since, pending = under_way[0]
                outcome = pending()
                under_way.popleft()
                if isinstance(outcome, Pieces):
                    done = sum(batch.size for batch in outcome.batches)
                    self._adapt(done, outcome.seconds)
                    yield from outcome.batches
                    yield from self.batches(job, start + done, size - done, align)
                    continue
                # A batch begins once the one before it on the same device has ended.
                began = max(since, ended[0])
                ended.append(time.perf_counter())
                self._adapt(size, ended[-1] - began)
                yield Batch(start, size, outcome)
        finally:
            for batch in under_way:
                backend.abandon(batch.pending)

    def total(self, job: Job, first: int, count: int) -> Tally:
        """Return the sum of the tallies of a short range."""
        tallies = (batch.tally for batch in self.batches(job, first, count))
        return sum(tallies, start=next(tallies))

    def collect(self, job: Job, first: int, count: int) -> Tally:
        """Return the tallies of a range, end to end."""
        return np.concatenate([batch.tally for batch in self.batches(job, first, count)])

    def _start(self, job: Job, first: int, end: int, align: int) -> _UnderWay:
        while True:
            # The last batches of a range are smaller, so that all devices finish together.
            fair_share = max((end - first) // self.backend.width, self._size // 4, 1)
            stop = first + min(self._size, self._limit, fair_share)
            if stop < end and stop - stop % align > first:
                stop -= stop % align
            size, since = min(stop, end) - first, time.perf_counter()
            try:
                return _UnderWay(first, size, since, self.backend.start(job, first, size))
            except MemoryError:
                if size == 1:
                    raise
                self._limit = size // 2

    def _adapt(self, size: int, seconds: float) -> None:
        fitting = int(size * self.backend.batch_seconds / max(seconds, 1e-9)) + 1
        if seconds > 2 * self.backend.batch_seconds:
            # A set-up, or a call that costs the same for any size, must not shrink batches to 1.
            self._size = max(fitting, size // 4 + 1, self._least)
        else:
            self._size = max(self._size, min(fitting, _FASTEST_GROWTH * size))
