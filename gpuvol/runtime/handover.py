"""Gives each batch to the host or to a GPU. Trials are pure functions, so the bits are equal."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import Literal

from gpuvol.arrays import warn
from gpuvol.backends.base import Backend, Job, Pieces, Tally
from gpuvol.backends.cuda import background, status
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.multi_gpu import SeveralGpus
from gpuvol.backends.cuda.sources import modules_for
from gpuvol.deadline import check_deadline, seconds_left
from gpuvol.runtime import self_check

# These decide where trials run, and never what they give.
_SHORT_SECONDS = 0.01  # of a call's trials on the host; uploads and launches would cost as much
_WAKING_SECONDS = 0.3  # that longer calls take in all, before a process imports CuPy
_TRIALS_LIKE_TABLES = 100  # building a set's tables takes about as long as so many worst trials
_WAITING_SHARE = 0.25  # of a time limit, for a GPU that was asked for
_SECONDS_BETWEEN_LOOKS = 0.05

Waiting = Literal["nothing", "a while", "the end"]


class Handover(Backend):
    """The host runs the trials until the GPU is ready for them. `name` says which have run.

    A GPU that was asked for is waited for instead, as far as a time limit allows.
    """

    def __init__(self, host: Backend, gpu: Backend | None = None) -> None:
        self._host = host
        self._gpu = gpu
        self._serving = gpu or host
        self.name = self._serving.name
        self.width = self._serving.width
        self.chains_at_once = self._serving.chains_at_once
        self.slowness = self._serving.slowness
        self._names: set[str] = set()
        self._assigned: Job | None = None
        self._host_seconds = 0.0
        self._patience: float | None = None  # the seconds that are left when waiting ends

    def assign(self, job: Job) -> Backend:
        if job is not self._assigned or self._serving is self._host:
            self.status = ""
            self._serving = self._gpu_for(job) or self._host
            self._assigned = job
            # A batch that is started ahead may be dropped, and no function is to be asked twice.
            self.depth = 1 if job.asks_functions else self._serving.depth
            self.batch_seconds = self._serving.batch_seconds
            if self._serving is self._host:  # so that the GPU soon gets its turn
                self.batch_seconds = min(self.batch_seconds, self._host_seconds + _SHORT_SECONDS)
        return self._serving

    def start(self, job: Job, first: int, count: int) -> Callable[[], Tally | Pieces]:
        serving = self._serving if job is self._assigned else self.assign(job)
        began = time.thread_time()  # a busy machine does not make a call long
        pending = serving.start(job, first, count)
        if serving is self._host:
            self._host_seconds += time.thread_time() - began
        self._names.add(serving.name)
        self.name = "+".join(sorted(self._names))
        return pending

    def batch_limit(self, job: Job) -> int:
        return self._serving.batch_limit(job)

    def close(self) -> None:
        self._assigned = None
        if self._gpu is not None:
            self._gpu.close()

    @abstractmethod
    def _gpu_for(self, job: Job) -> Backend | None:
        """Return the GPU if it is to run the job's next batch."""

    def _is_done(self, task: Future[None], wait_for: Waiting) -> bool:
        """Raise the task's error, if it has one."""
        if wait_for != "nothing" and self._patience is None:
            self._patience = seconds_left() * (1 - _WAITING_SHARE)
        while not task.done():
            self.status = "compiling for the GPU"
            out_of_patience = wait_for == "a while" and seconds_left() < (self._patience or 0)
            if wait_for == "nothing" or out_of_patience:
                return False
            wait([task], _SECONDS_BETWEEN_LOOKS)
            check_deadline()
            if self.on_wait is not None:
                self.on_wait()
        self.status = ""
        error = task.exception()
        if error is not None:
            background.forget(task)
            raise error
        return True


class Named(Handover):
    """`backend="cuda"` and its kin. Raises CudaUnavailable at once if there is no such GPU."""

    def __init__(self, host: Backend, name: str) -> None:
        gpu: Backend
        _, _, listed = name.partition(":")
        if listed:
            named = range(status.device_count()) if listed == "all" else listed.split(",")
            self._ordinals = tuple(sorted({int(ordinal) for ordinal in named}))
            gpu = SeveralGpus(self._ordinals)
        else:
            gpu = CudaBackend()
            self._ordinals = (gpu.device,)
        super().__init__(host, gpu)

    def _gpu_for(self, job: Job) -> Backend | None:
        if _may_change_backend(job) and seconds_left() < math.inf:
            # Under a time limit, not even one of CuPy's own kernels may compile in this thread.
            task = _preparation(job, self._ordinals, self_check.warm_up)
        else:
            key = self._ordinals, *modules_for(job)
            task = background.started(key, partial(_loading, job, self._ordinals))
        wait_for: Waiting = "a while" if job.same_bits_everywhere else "the end"
        return self._gpu if self._is_done(task, wait_for) else None


class Automatic(Handover):
    """`backend="auto"` on a machine with a driver. The GPU gets only long work, and is checked."""

    _gpu: CudaBackend | None
    _given_up = False

    def start(self, job: Job, first: int, count: int) -> Callable[[], Tally | Pieces]:
        try:
            return super().start(job, first, count)
        except MemoryError as error:
            if self._serving is self._host or count > 1:
                raise  # the runner tries a smaller batch
            self._give_up(error)
        return super().start(job, first, count)

    def close(self) -> None:
        if self._host_seconds >= _SHORT_SECONDS:
            status.process.host_seconds += self._host_seconds
        self._host_seconds = 0.0
        super().close()

    def _gpu_for(self, job: Job) -> Backend | None:
        process = status.process
        if self._given_up or process.distrusted or process.forked or not _may_change_backend(job):
            return None
        home = job.home
        if home is None and not self._is_worth_it(job):
            return None
        wait_for: Waiting = "nothing" if home is None else "a while"
        try:
            if not self._is_done(background.started("import", lambda: [_wake]), wait_for):
                return None
            if self._gpu is None:
                self._gpu = CudaBackend(home)  # the current device is that of this thread
            task = _preparation(job, (self._gpu.device,), self_check.check)
            return self._gpu if self._is_done(task, wait_for) else None
        except Exception as error:
            self._give_up(error)
            return None

    def _is_worth_it(self, job: Job) -> bool:
        if not job.suits_a_gpu:
            return False
        if "import" in status.process.tasks:
            tables_seconds = _TRIALS_LIKE_TABLES * job.worst_nanoseconds * 1e-9
            return self._host_seconds + tables_seconds >= _SHORT_SECONDS
        in_all_calls = self._host_seconds + status.process.host_seconds
        return self._host_seconds >= _SHORT_SECONDS and in_all_calls >= _WAKING_SECONDS

    def _give_up(self, error: Exception) -> None:
        self._given_up = True
        self._assigned = None
        if not isinstance(error, MemoryError):  # which says nothing about the next call
            status.process.distrusted = True
        reason = self_check.explained(error)
        if not reason.expected:
            warn(f"using the CPU, not the GPU: {reason}", RuntimeWarning)


def _may_change_backend(job: Job) -> bool:
    return bool(job.kernels) and job.same_bits_everywhere


def _wake() -> None:
    with background.holding_off_forks():
        status.device_count()
        status.check_compiler()


def _loading(job: Job, ordinals: tuple[int, ...]) -> Iterator[background.Step]:
    for ordinal in ordinals:
        gpu = CudaBackend(ordinal)
        yield from (partial(gpu.load, module) for module in modules_for(job))


def _preparation(
    job: Job, ordinals: tuple[int, ...], rehearse: Callable[[int, Job], None]
) -> Future[None]:
    """Return the task that loads the kernels for this kind of job, and rehearses on one GPU."""

    def rehearsal() -> None:
        with background.holding_off_forks():
            rehearse(ordinals[0], job)

    key = ordinals, rehearse, self_check.kind_of(job)
    return background.started(key, lambda: [*_loading(job, ordinals), rehearsal])
