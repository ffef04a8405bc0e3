"""Algorithms are generators, which pause often. That is all that time limits and Ctrl-C need."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar, cast

T = TypeVar("T")
A = TypeVar("A")
B = TypeVar("B")


@dataclass(frozen=True)
class Progress(Generic[T]):
    """The share of the work that is done, and what could be said if the run stopped here."""

    done: float
    so_far: Callable[[], T]

    def converted(self, convert: Callable[[T], A]) -> Progress[A]:
        return Progress(self.done, lambda: convert(self.so_far()))


# An algorithm. It yields before its first batch and after each, and returns its answer.
Run: TypeAlias = Generator[Progress[T], None, T]
# One that may find that it has no answer.
Attempt: TypeAlias = Generator[Progress[T], None, T | None]
# A step that has nothing to report. It pauses after each batch all the same.
Work: TypeAlias = Generator[None, None, T]


class Overrun(Exception):
    """An algorithm has used up its budget. With a larger one it might have finished."""


def relay(run: Generator[A, None, T], convert: Callable[[A], B]) -> Generator[B, None, T]:
    """Take `run` to its end, and yield what `convert` makes of each of its pauses."""
    with closing(run):
        while True:
            try:
                pause = next(run)
            except StopIteration as stop:
                return cast(T, stop.value)
            yield convert(pause)


def converted(run: Run[T], convert: Callable[[T], A]) -> Run[A]:
    """Convert the answer of a run, and what it says at each pause."""
    answer = yield from relay(run, lambda progress: progress.converted(convert))
    return convert(answer)


def silently(run: Generator[A, None, T]) -> Work[T]:
    """Make a run into a step of another, to which its reports mean nothing."""
    return relay(run, lambda _: None)


def at_once(answer: T) -> Generator[Progress[A], None, T]:
    """Return a run that has no need of a pause."""
    yield from ()
    return answer


def to_the_end(run: Generator[A, None, T]) -> T:
    """Return the answer of a run that is too short to need its pauses."""
    while True:
        try:
            next(run)
        except StopIteration as stop:
            return cast(T, stop.value)
