"""How a task reaches each kind of executor."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeAlias

from gpuvol.backends.base import Job
from gpuvol.backends.cores import default_threads
from gpuvol.deadline import Deadline
from gpuvol.runtime.executor import worker
from gpuvol.runtime.executor.payloads import Packer, Shipment
from gpuvol.runtime.executor.version_check import guarded
from gpuvol.runtime.executor.worker import Done, Missed, Order

Answer: TypeAlias = Future[Done | Missed | str]  # a string says why the worker refused


class Link(ABC):
    """It serves one call."""

    final_errors: tuple[type[BaseException], ...] = (BrokenExecutor,)  # no use trying again

    def __init__(self) -> None:
        self._packer = Packer()
        self._last: tuple[Job, Shipment] | None = None

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def submit(self, order: Order, job: Job, enclose: Sequence[str]) -> Answer:
        """Start a task that carries the parcels named in `enclose`."""

    def check(self) -> None:  # noqa: B027
        """Raise if no answer can come any more."""

    def close(self) -> None:
        self._packer, self._last = Packer(), None

    def _shipment(self, job: Job) -> Shipment:
        if self._last is None or self._last[0] is not job:
            self._last = job, self._packer.ship(job)
        return self._last[1]

    def _arguments(self, order: Order, job: Job, enclose: Sequence[str]) -> tuple[Any, ...]:
        """Those of `worker.run_packed`."""
        packed, parcels = self._shipment(job)
        enclosed = {token: parcels[token].pack() for token in enclose if token in parcels}
        return order, packed, list(parcels), enclosed


class ExecutorLink(Link):
    def __init__(self, executor: Executor) -> None:
        super().__init__()
        self._executor = executor
        # The interface has no way to ask. These are the names in the standard library and mpi4py.
        size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        self._slots = size if isinstance(size, int) else default_threads()

    @property
    def slots(self) -> int:
        return self._slots

    def submit(self, order: Order, job: Job, enclose: Sequence[str]) -> Answer:
        return self._executor.submit(
            guarded(worker.run_packed, *self._arguments(order, job, enclose))
        )


class ThreadLink(ExecutorLink):
    """Threads share the bodies themselves, and can be stopped in the middle of a task."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._deadline = Deadline()

    def submit(self, order: Order, job: Job, enclose: Sequence[str]) -> Answer:
        return self._executor.submit(worker.run, order, job, self._deadline)

    def close(self) -> None:
        self._deadline.at, self._deadline = -math.inf, Deadline()


def link_to(executor: object) -> Link:
    if isinstance(executor, Executor):
        return (ThreadLink if isinstance(executor, ThreadPoolExecutor) else ExecutorLink)(executor)
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from gpuvol.runtime.executor.dask import DaskLink

        return DaskLink(executor)
    raise TypeError(
        "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
        f"got {executor!r:.80}"
    )
