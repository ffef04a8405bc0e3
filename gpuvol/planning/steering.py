"""Lets a test or a benchmark force a candidate, ban some, or watch the choice being made."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

Step: TypeAlias = Literal["listed", "prepare", "run"]
# It gets the question's name, the candidate, and what is about to happen to that.
Observer: TypeAlias = Callable[[str, Any, Step], None]


@dataclass(frozen=True)
class Steering:
    forced: tuple[str, str] | None = None  # the names of a question and of one of its candidates
    banned: Collection[str] = ()  # names of candidates, of any question
    observer: Observer | None = None

    def allows(self, question: str, candidate: str) -> bool:
        if self.forced is not None and self.forced[0] == question:
            return self.forced[1] == candidate
        return candidate not in self.banned

    def tell(self, question: str, candidate: object, step: Step) -> None:
        if self.observer is not None:
            self.observer(question, candidate, step)


UNSTEERED = Steering()
_current = ContextVar("steering", default=UNSTEERED)


def current_steering() -> Steering:
    return _current.get()


@contextmanager
def steered(**changes: Any) -> Iterator[None]:
    """Change fields of the `Steering` for the calls that are made in this context."""
    token = _current.set(replace(_current.get(), **changes))
    try:
        yield
    finally:
        _current.reset(token)
