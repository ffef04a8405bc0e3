"""An executor as a backend: a batch is a task, which carries a range and returns tallies."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gpuvol.backends.base import Backend, Job, Pieces
from gpuvol.deadline import check_deadline
from gpuvol.runtime.executor.pools import Answer, link_to
from gpuvol.runtime.executor.worker import TASK_SECONDS, Missed, Order

_TASKS_PER_SLOT = 3  # one that runs, one that is ready, and one to let results come out of order
_MOST_ATTEMPTS = 3
_SECONDS_BETWEEN_CHECKS = 0.1


@dataclass(eq=False)
class _Task:
    job: Job
    order: Order
    wait: Callable[[_Task], Pieces]
    pieces: Pieces | None = None
    failures: int = 0
    supplying: str | None = None  # the worker whose missing parcels it carries
    followers: list[_Task] = field(default_factory=list)  # missed there too, and wait for it

    def __call__(self) -> Pieces:
        return self.wait(self)


class ExecutorBackend(Backend):
    """Each worker chooses its own backend by that name, so the driver needs none."""

    batch_seconds = TASK_SECONDS

    def __init__(self, executor: object, backend: str, threads: int | None) -> None:
        self._link, self._backend, self._threads = link_to(executor), backend, threads or 1
        self._open: dict[_Task, Answer | None] = {}  # None while it follows another
        self._answered: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._suppliers: dict[str, _Task] = {}
        self._used: set[str] = set()
        self.name = "none"
        self._resize()

    def start(self, job: Job, first: int, count: int) -> Callable[[], Pieces]:
        task = _Task(job, Order(first, count, self._backend, self._threads), self._wait)
        self._submit(task)
        return task

    def batch_limit(self, job: Job) -> int:
        return 2**62  # workers cut a task to fit their own memory

    def abandon(self, pending: object) -> None:
        if isinstance(pending, _Task) and pending in self._open:
            if (answer := self._open.pop(pending)) is not None:
                answer.cancel()
            # It may be called while a generator is finalised, so followers are restarted later.
            self._answered.put(pending)

    def close(self) -> None:
        for task in list(self._open):
            self.abandon(task)
        self._answered, self._suppliers = queue.SimpleQueue(), {}
        self._link.close()

    def _resize(self) -> None:
        self.width = self._link.slots
        self.depth = _TASKS_PER_SLOT * self.width

    def _submit(self, task: _Task, enclose: Sequence[str] = ()) -> None:
        answered = self._answered
        answer = self._open[task] = self._link.submit(task.order, task.job, enclose)
        answer.add_done_callback(lambda _: answered.put(task))

    def _wait(self, task: _Task) -> Pieces:
        while task.pieces is None:
            check_deadline()
            self._link.check()
            with contextlib.suppress(queue.Empty):
                self._take(self._answered.get(timeout=_SECONDS_BETWEEN_CHECKS))
        self._resize()
        return task.pieces

    def _take(self, task: _Task) -> None:
        """Deal with a task that has been answered or abandoned."""
        if task.supplying is not None:
            del self._suppliers[task.supplying]
            task.supplying = None
            while task.followers:
                if (follower := task.followers.pop(0)) in self._open:
                    self._submit(follower)
        if (answer := self._open.get(task)) is None:
            return
        if answer.cancelled():
            raise RuntimeError(f"the executor cancelled {_trials(task)}")
        if (error := answer.exception()) is not None:
            self._retry(task, error)
        elif isinstance(result := answer.result(), Missed):
            self._supply(task, result)
        elif isinstance(result, str):
            raise RuntimeError(result)
        else:
            del self._open[task]
            task.pieces = result.pieces
            self._used.add(result.backend)
            self.name = "+".join(sorted(self._used))

    def _supply(self, task: _Task, missed: Missed) -> None:
        """Send one task again with the parcels. The worker that lacks them is idle to take it."""
        if missed.worker in self._suppliers:
            self._open[task] = None
            self._suppliers[missed.worker].followers.append(task)
        else:
            self._suppliers[missed.worker], task.supplying = task, missed.worker
            self._submit(task, missed.tokens)

    def _retry(self, task: _Task, error: BaseException) -> None:
        if isinstance(error, ValueError | TypeError):
            raise error  # bad input, which is the same error on any worker and on none
        task.failures += 1
        if task.failures < _MOST_ATTEMPTS and not isinstance(error, self._link.final_errors):
            self._submit(task)
            return
        times = f" {task.failures} times" if task.failures > 1 else ""
        raise RuntimeError(
            f"{_trials(task)} failed{times} on the executor: {type(error).__name__}: {error}"
        ) from error


def _trials(task: _Task) -> str:
    return f"the task for trials {task.order.first:,} to {task.order.first + task.order.size - 1:,}"
