"""Lets a test or a benchmark force a candidate, ban some, or watch the choice being made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

Step: TypeAlias = Literal["listed", "prepare", "run"]
# It gets the question's name, the candidate, and what is about to happen to that.
Observer: TypeAlias = Callable[[str, Any, Step], None]


@dataclass(frozen=True)
class Steering:
    forced: tuple[str, str] | None = None  # the names of a question and of one of its candidates
    banned: tuple[str, ...] | list[str] = ()  # names of candidates, of any question
    observer: Observer | None = None
    # The names of the candidates that the forced question has listed, if it has been asked.
    listed: dict[str, set[str]] = field(default_factory=dict, compare=False)

    def _is_forced(self, question: str) -> bool:
        return self.forced is not None and self.forced[0] == question

    def note(self, question: str) -> None:
        if self._is_forced(question):
            self.listed[question] = set()

    def allows(self, question: str, candidate: str) -> bool:
        if self.forced is not None and self._is_forced(question):
            self.listed.setdefault(question, set()).add(candidate)
            return self.forced[1] == candidate
        return candidate not in self.banned

    def tell(self, question: str, candidate: object, step: Step) -> None:
        if self.observer is not None:
            self.observer(question, candidate, step)

    def check_unforced(self, question: str) -> None:
        """For a question that has found no answer: say so if that is the steering's fault."""
        if self.forced is None or not self._is_forced(question):
            return
        name = self.forced[1]
        if name in self.listed[question]:
            raise LookupError(f"the candidate {name!r} has no answer to this {question}")
        raise LookupError(f"this {question} lists {sorted(self.listed[question])}, not {name!r}")


UNSTEERED = Steering()
_current = ContextVar("steering", default=UNSTEERED)


def current_steering() -> Steering:
    return _current.get()


@contextmanager
def steered(**changes: Any) -> Iterator[None]:
    """Change fields of the `Steering` for the calls that are made in this context."""
    if isinstance(changes.get("banned"), str):
        raise TypeError("banned must be a list of names")
    steering = replace(_current.get(), **changes)
    if "forced" in changes:
        steering = replace(steering, listed={})
    token = _current.set(steering)
    try:
        yield
    finally:
        _current.reset(token)
    forced = changes.get("forced")
    if forced and forced[0] not in steering.listed:
        raise LookupError(f"no call asked the question {forced[0]!r}, whose candidate was forced")
