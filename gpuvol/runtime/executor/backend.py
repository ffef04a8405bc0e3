"""An executor as a backend: a batch is a task, which carries a range and returns tallies."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gpuvol.backends.base import ENDLESS, Backend, Job, Pieces
from gpuvol.deadline import check_deadline
from gpuvol.runtime.executor.pools import Answer, transport_to
from gpuvol.runtime.executor.worker import TASK_SECONDS, Missed, Task

_TASKS_PER_SLOT = 3  # one that runs, one that is ready, and one to let results come out of order
_MOST_ATTEMPTS = 3
_SECONDS_BETWEEN_CHECKS = 0.1


@dataclass(eq=False)
class _SentTask:
    job: Job
    task: Task
    wait: Callable[[_SentTask], Pieces]
    pieces: Pieces | None = None
    failures: int = 0
    supplying: str | None = None  # the worker whose missing payloads it carries
    followers: list[_SentTask] = field(default_factory=list)  # missed there too, and wait for it

    def __call__(self) -> Pieces:
        return self.wait(self)


class ExecutorBackend(Backend):
    """Each worker chooses its own backend by that name, so the driver needs none."""

    batch_seconds = TASK_SECONDS

    def __init__(self, executor: object, backend: str, threads: int | None) -> None:
        self._transport = transport_to(executor)
        self._backend = backend
        self._threads = threads or 1
        self._open: dict[_SentTask, Answer | None] = {}  # None while it follows another
        self._answered: queue.SimpleQueue[_SentTask] = queue.SimpleQueue()
        self._suppliers: dict[str, _SentTask] = {}
        self._used: set[str] = set()
        self.name = "none"
        self._resize()

    def start(self, job: Job, first: int, count: int) -> Callable[[], Pieces]:
        sent = _SentTask(job, Task(first, count, self._backend, self._threads), self._wait)
        self._submit(sent)
        return sent

    def batch_limit(self, job: Job) -> int:
        return ENDLESS  # workers cut a task to fit their own memory

    def abandon(self, pending: object) -> None:
        if isinstance(pending, _SentTask) and pending in self._open:
            answer = self._open.pop(pending)
            if answer is not None:
                answer.cancel()
            # It may be called while a generator is finalised, so followers are restarted later.
            self._answered.put(pending)

    def close(self) -> None:
        for sent in list(self._open):
            self.abandon(sent)
        self._answered = queue.SimpleQueue()
        self._suppliers = {}
        self._transport.close()

    def _resize(self) -> None:
        self.width = self._transport.slots
        self.depth = _TASKS_PER_SLOT * self.width

    def _submit(self, sent: _SentTask, enclose: Sequence[str] = ()) -> None:
        answered = self._answered
        answer = self._transport.submit(sent.task, sent.job, enclose)
        self._open[sent] = answer
        answer.add_done_callback(lambda _: answered.put(sent))

    def _wait(self, sent: _SentTask) -> Pieces:
        while sent.pieces is None:
            check_deadline()
            self._transport.check()
            with contextlib.suppress(queue.Empty):
                self._take(self._answered.get(timeout=_SECONDS_BETWEEN_CHECKS))
        self._resize()
        return sent.pieces

    def _take(self, sent: _SentTask) -> None:
        """Deal with a task that has been answered or abandoned."""
        if sent.supplying is not None:
            del self._suppliers[sent.supplying]
            sent.supplying = None
            while sent.followers:
                follower = sent.followers.pop(0)
                if follower in self._open:
                    self._submit(follower)
        answer = self._open.get(sent)
        if answer is None:
            return
        if answer.cancelled():
            raise RuntimeError(f"the executor cancelled {_trials(sent)}")
        error = answer.exception()
        if error is not None:
            self._retry(sent, error)
            return
        result = answer.result()
        if isinstance(result, Missed):
            self._supply(sent, result)
        elif isinstance(result, str):
            raise RuntimeError(result)
        else:
            del self._open[sent]
            sent.pieces = result.pieces
            self._used.update(result.backend.split("+"))
            self.name = "+".join(sorted(self._used))

    def _supply(self, sent: _SentTask, missed: Missed) -> None:
        """Send one task again with the payloads. The worker that lacks them is idle to take it."""
        if missed.worker in self._suppliers:
            self._open[sent] = None
            self._suppliers[missed.worker].followers.append(sent)
        else:
            self._suppliers[missed.worker] = sent
            sent.supplying = missed.worker
            self._submit(sent, missed.tokens)

    def _retry(self, sent: _SentTask, error: BaseException) -> None:
        if isinstance(error, ValueError | TypeError):
            raise error  # bad input, which is the same error on any worker and on none
        sent.failures += 1
        if sent.failures < _MOST_ATTEMPTS and not isinstance(error, self._transport.final_errors):
            self._submit(sent)
            return
        times = f" {sent.failures} times" if sent.failures > 1 else ""
        raise RuntimeError(
            f"{_trials(sent)} failed{times} on the executor: {type(error).__name__}: {error}"
        ) from error


def _trials(sent: _SentTask) -> str:
    return f"the task for trials {sent.task.first:,} to {sent.task.first + sent.task.size - 1:,}"
