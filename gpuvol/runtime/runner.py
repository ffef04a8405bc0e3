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

_FASTEST_GROWTH = 16
_SIDE_BY_SIDE = 16  # trials that are drawn at once, so that fewer cost no less


class _UnderWay(NamedTuple):
    first: int
    size: int
    since: float
    starting_seconds: float
    pending: Callable[[], Tally | Pieces]


class Runner:
    """Batch sizes follow the clock. No result depends on them.

    Python functions answer for whole blocks of trials, so no batch ends inside one. Where a range
    does, the block's rows are kept here for the range that follows, and nothing is asked twice.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._timed: tuple[object, object] = (None, None)  # what batches' size was fitted to
        self._ahead: tuple[Job, _UnderWay] | None = None
        self._kept: tuple[Job, range, Tally] | None = None
        self._size = self._least = self._limit = 1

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
                if self._kept is None or self._kept[:2] != (job, block):
                    (whole,) = self._run(job.untallied(), block.start, block.stop, 1)
                    self._kept = job, block, whole.tally
                stop = min(block.stop, end)
                rows = self._kept[2][first - block.start : stop - block.start]
                yield Batch(first, stop - first, job.tally_of(first, rows))
            first = stop

    def _run(
        self, job: Job, first: int, end: int, align: int, then: int = 0
    ) -> Generator[Batch, None, None]:
        backend, under_way = self.backend, deque[_UnderWay]()
        if self._ahead is not None:
            (other, ahead), self._ahead = self._ahead, None
            if other is job and ahead.first == first and first + ahead.size <= end:
                under_way.append(ahead)
                first += ahead.size
            else:
                backend.abandon(ahead.pending)
        ended = deque([0.0], maxlen=backend.width)
        try:
            while first < end or under_way:
                check_deadline()
                while first < end and len(under_way) < backend.depth:
                    under_way.append(self._start(job, first, end, align))
                    first += under_way[-1].size
                if then and len(under_way) < backend.depth:
                    self._ahead, then = (job, self._start(job, end, end + then, align)), 0
                start, size, since, starting_seconds, pending = under_way[0]
                outcome = pending()
                under_way.popleft()
                if isinstance(outcome, Pieces):
                    done = sum(batch.size for batch in outcome.batches)
                    self._adapt(done, outcome.seconds)
                    yield from outcome.batches
                    if done < size:
                        yield from self._run(job, start + done, start + size, align)
                    continue
                # A batch begins once the one before it on the same device has ended.
                began = max(since, ended[0])
                ended.append(time.perf_counter())
                # One that waits for the device as it starts has ended before that.
                self._adapt(size, max(ended[-1] - began, starting_seconds))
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
        backend, timed = self.backend, job.timed_as
        serving = backend.assign(job)
        if timed is not self._timed[0] or serving is not self._timed[1]:
            self._timed, self._limit = (timed, serving), backend.batch_limit(job)
            seconds_each = job.worst_nanoseconds * 1e-9 * backend.slowness
            # There is no guessing how long a function takes.
            self._size = 1 if job.asks_functions else int(backend.batch_seconds / seconds_each) + 1
            self._least = min(self._size, _SIDE_BY_SIDE)
        least = job.block_around(first).stop
        while True:
            # The last batches of a range are smaller, so that all devices finish together.
            fair_share = max((end - first) // backend.width, self._size // 4, 1)
            stop = first + min(self._size, self._limit, fair_share)
            if stop < end and stop - stop % align > first:
                stop -= stop % align
            stop = max(job.block_around(stop).start, least)
            size, since = min(stop, end) - first, time.perf_counter()
            try:
                pending = backend.start(job, first, size)
                return _UnderWay(first, size, since, time.perf_counter() - since, pending)
            except MemoryError:
                if first + size == least:
                    raise
                self._limit = size // 2

    def _adapt(self, size: int, seconds: float) -> None:
        fitting = int(size * self.backend.batch_seconds / max(seconds, 1e-9)) + 1
        if seconds > 2 * self.backend.batch_seconds:
            # A set-up, or a call that costs the same for any size, must not shrink batches to 1.
            self._size = max(fitting, size // 4 + 1, self._least)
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
