"""How a task reaches each kind of executor."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeAlias

from gpuvol.backends.base import Job
from gpuvol.backends.cpu import default_threads
from gpuvol.deadline import Deadline
from gpuvol.runtime.executor import worker
from gpuvol.runtime.executor.payloads import PackedJob, Packer
from gpuvol.runtime.executor.version_check import guarded
from gpuvol.runtime.executor.worker import Done, Missed, Task

Answer: TypeAlias = Future[Done | Missed | str]  # a string says why the worker refused


class Transport(ABC):
    """It serves one call."""

    final_errors: tuple[type[BaseException], ...] = (BrokenExecutor,)  # no use trying again

    def __init__(self) -> None:
        self._packer = Packer()
        self._last: tuple[Job, PackedJob] | None = None

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def submit(self, task: Task, job: Job, enclose: Sequence[str]) -> Answer:
        """Start a task that carries the payloads named in `enclose`."""

    def check(self) -> None:  # noqa: B027
        """Raise if no answer can come any more."""

    def close(self) -> None:
        self._packer = Packer()
        self._last = None

    def _packed(self, job: Job) -> PackedJob:
        if self._last is None or self._last[0] is not job:
            self._last = job, self._packer.ship(job)
        return self._last[1]

    def _arguments(self, task: Task, job: Job, enclose: Sequence[str]) -> tuple[Any, ...]:
        """Those of `worker.run_packed`."""
        packed, payloads = self._packed(job)
        enclosed = {token: payloads[token].pack() for token in enclose if token in payloads}
        return task, packed, list(payloads), enclosed


class PoolTransport(Transport):
    def __init__(self, executor: Executor) -> None:
        super().__init__()
        self._executor = executor
        # The interface has no way to ask. These are the names in the standard library and mpi4py.
        size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        self._slots = size if isinstance(size, int) else default_threads()

    @property
    def slots(self) -> int:
        return self._slots

    def submit(self, task: Task, job: Job, enclose: Sequence[str]) -> Answer:
        return self._executor.submit(
            guarded(worker.run_packed, *self._arguments(task, job, enclose))
        )


class ThreadTransport(PoolTransport):
    """Threads share the bodies themselves, and can be stopped in the middle of a task."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._deadline = Deadline()

    def submit(self, task: Task, job: Job, enclose: Sequence[str]) -> Answer:
        return self._executor.submit(worker.run, task, job, self._deadline)

    def close(self) -> None:
        self._deadline.at = -math.inf  # stops the tasks that are running
        self._deadline = Deadline()


def transport_to(executor: object) -> Transport:
    if isinstance(executor, ThreadPoolExecutor):
        return ThreadTransport(executor)
    if isinstance(executor, Executor):
        return PoolTransport(executor)
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from gpuvol.runtime.executor.dask import DaskTransport

        return DaskTransport(executor)
    raise TypeError(
        "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
        f"got {executor!r:.80}"
    )
