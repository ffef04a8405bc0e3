"""The time limit of the call under way. Long loops check it, wherever in a run they are."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTime(BaseException):
    """Unwinds a run. Like KeyboardInterrupt it is no error, so `except Exception` lets it pass."""


@dataclass
class Deadline:
    at: float = math.inf  # by time.perf_counter; another thread may move it

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def check_deadline() -> None:
    deadline = _current.get()
    if deadline is not None and time.perf_counter() >= deadline.at:
        raise OutOfTime


def seconds_left() -> float:
    """Return the time for a call that cannot check the deadline, but takes a limit of its own."""
    deadline = _current.get()
    return math.inf if deadline is None else max(deadline.at - time.perf_counter(), 0.0)
