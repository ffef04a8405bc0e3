"""Cuts a range of trials into short batches for a backend, and yields their tallies in order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from gpuvol.backends.base import Backend, Batch, Job, NumpyBackend, Pieces, Tally, has_driver
from gpuvol.backends.cpu import NO_EXTENSION, CpuBackend, best_on_host, has_extension, host_backend
from gpuvol.backends.cuda.status import CudaUnavailable
from gpuvol.deadline import check_deadline

_FASTEST_GROWTH = 16  # of a batch's size, from one to the next
_FASTEST_SHRINKING = 4  # a set-up, or a call that costs the same for any size, must not leave 1
_TOO_SLOW = 2  # times the backend's batch_seconds, from which on batches shrink
_SIDE_BY_SIDE = 16  # trials that are drawn at once, so that fewer cost no less
_CLOCK_TICK = 1e-9


class _UnderWay(NamedTuple):
    job: Job
    first: int
    size: int
    since: float
    starting_seconds: float
    pending: Callable[[], Tally | Pieces]


class _Block(NamedTuple):
    """The untallied rows of trials that functions have answered for together."""

    job: Job
    trials: range
    rows: Tally


class Runner:
    """Batch sizes follow the clock. No result depends on them.

    Python functions answer for whole blocks of trials, so no batch ends inside one. Where a range
    does, the block's rows are kept here for the range that follows, and nothing is asked twice.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._ahead: _UnderWay | None = None  # started for the range that is to follow
        self._block: _Block | None = None
        # The size of batches, and the job and the backend that it was fitted to.
        self._size = 1
        self._least = 1
        self._limit = 1
        self._timed_job: object = None
        self._timed_backend: Backend | None = None

    @classmethod
    def within_batch(cls) -> Runner:
        """Return one for work inside another's batch, which has one thread and no GPU."""
        return cls(host_backend())

    def batches(
        self, job: Job, first: int, count: int, align: int = 1, then: int = 0
    ) -> Generator[Batch, None, None]:
        """Run `count` trials from `first` on. Batches end on multiples of `align` if they can.

        A backend that works ahead goes on with up to `then` more, for the range that follows.
        """
        end = first + count
        if not job.asks_functions:
            yield from self._run(job, first, end, align, then)
            return
        while first < end:
            block = job.block_around(first)
            if block.start == first and block.stop <= end:
                stop = job.block_around(end).start
                yield from self._run(job, first, stop, align)
            else:
                stop = min(block.stop, end)
                rows = self._rows_of(job, block)[first - block.start : stop - block.start]
                yield Batch(first, stop - first, job.tally_of(first, rows))
            first = stop

    def total(self, job: Job, first: int, count: int) -> Tally:
        """Return the sum of the tallies of a short range."""
        tallies = (batch.tally for batch in self.batches(job, first, count))
        return sum(tallies, start=next(tallies))

    def collect(self, job: Job, first: int, count: int) -> Tally:
        """Return the tallies of a range, end to end."""
        return np.concatenate([batch.tally for batch in self.batches(job, first, count)])

    def _rows_of(self, job: Job, block: range) -> Tally:
        if self._block is None or self._block.job is not job or self._block.trials != block:
            (whole,) = self._run(job.untallied(), block.start, block.stop, align=1)
            self._block = _Block(job, block, whole.tally)
        return self._block.rows

    def _run(
        self, job: Job, first: int, end: int, align: int, then: int = 0
    ) -> Generator[Batch, None, None]:
        backend = self.backend
        under_way = deque(self._take_ahead(job, first, end))
        first += sum(batch.size for batch in under_way)
        end_times = deque([0.0], maxlen=backend.width)  # of the last batch on each device
        try:
            while first < end or under_way:
                check_deadline()
                while first < end and len(under_way) < backend.depth:
                    under_way.append(self._start(job, first, end, align))
                    first += under_way[-1].size
                if then and len(under_way) < backend.depth:
                    self._ahead = self._start(job, end, end + then, align)
                    then = 0
                outcome = under_way[0].pending()
                oldest = under_way.popleft()
                if isinstance(outcome, Pieces):
                    yield from self._completed(oldest, outcome, align)
                    continue
                # A batch begins once the one before it on the same device has ended.
                began = max(oldest.since, end_times[0])
                end_times.append(time.perf_counter())
                # One that waits for the device as it starts has ended before that.
                self._adapt(oldest.size, max(end_times[-1] - began, oldest.starting_seconds))
                yield Batch(oldest.first, oldest.size, outcome)
        finally:
            for batch in under_way:
                backend.abandon(batch.pending)

    def _take_ahead(self, job: Job, first: int, end: int) -> list[_UnderWay]:
        """Return the batch that was started ahead, if this range begins with it."""
        ahead = self._ahead
        self._ahead = None
        if ahead is None:
            return []
        if ahead.job is job and ahead.first == first and first + ahead.size <= end:
            return [ahead]
        self.backend.abandon(ahead.pending)
        return []

    def _completed(
        self, batch: _UnderWay, pieces: Pieces, align: int
    ) -> Generator[Batch, None, None]:
        """Yield what a worker has run of a batch, and then run the rest."""
        done = sum(piece.size for piece in pieces.batches)
        self._adapt(done, pieces.seconds)
        yield from pieces.batches
        if done < batch.size:
            yield from self._run(batch.job, batch.first + done, batch.first + batch.size, align)

    def _start(self, job: Job, first: int, end: int, align: int) -> _UnderWay:
        serving = self.backend.assign(job)
        if job.timed_as is not self._timed_job or serving is not self._timed_backend:
            self._timed_job = job.timed_as
            self._timed_backend = serving
            self._guess_size(job)
        least_stop = job.block_around(first).stop
        while True:
            stop = max(self._next_stop(job, first, end, align), least_stop)
            size = min(stop, end) - first
            since = time.perf_counter()
            try:
                pending = self.backend.start(job, first, size)
                return _UnderWay(job, first, size, since, time.perf_counter() - since, pending)
            except MemoryError:
                if first + size == least_stop:
                    raise
                self._limit = size // 2

    def _guess_size(self, job: Job) -> None:
        self._limit = self.backend.batch_limit(job)
        if job.asks_functions:  # there is no guessing how long a function takes
            self._size = 1
        else:
            seconds_each = job.worst_nanoseconds * 1e-9 * self.backend.slowness
            self._size = int(self.backend.batch_seconds / seconds_each) + 1
        self._least = min(self._size, _SIDE_BY_SIDE)

    def _next_stop(self, job: Job, first: int, end: int, align: int) -> int:
        # The last batches of a range are smaller, so that all devices finish together.
        fair_share = max((end - first) // self.backend.width, self._size // _FASTEST_SHRINKING, 1)
        stop = first + min(self._size, self._limit, fair_share)
        aligned = stop - stop % align
        if stop < end and aligned > first:
            stop = aligned
        return job.block_around(stop).start

    def _adapt(self, size: int, seconds: float) -> None:
        fitting = int(size * self.backend.batch_seconds / max(seconds, _CLOCK_TICK)) + 1
        if seconds > _TOO_SLOW * self.backend.batch_seconds:
            self._size = max(fitting, size // _FASTEST_SHRINKING + 1, self._least)
        else:
            self._size = max(self._size, min(fitting, _FASTEST_GROWTH * size))


def choose_backend(name: str, threads: int | None = None) -> Backend:
    """Return the backend of that name. "auto" looks for a GPU only once there is work for one."""
    if name in ("cpu", "numpy") or (name == "auto" and not has_driver()):
        return _on_host(best_on_host() if name == "auto" else name, threads)
    from gpuvol.runtime.handover import Automatic, Named

    if name == "auto":
        return Automatic(_on_host(best_on_host(), threads))
    try:
        return Named(_on_host("cpu" if has_extension() else "numpy", threads), name)
    except CudaUnavailable as error:
        raise RuntimeError(f"backend {name!r} cannot run: {error}") from error


def _on_host(name: str, threads: int | None) -> Backend:
    try:
        return CpuBackend(threads) if name == "cpu" else NumpyBackend()
    except ImportError as error:
        raise RuntimeError(f"backend 'cpu' cannot run: {NO_EXTENSION}") from error
