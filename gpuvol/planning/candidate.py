"""A question lists candidates: the algorithms that can answer it, each with a price.

Prices are nanoseconds on one core, by the coefficients of `cost_model.py`. They never come from a
clock or a backend, so every backend makes the same choice. A wrong price costs time, and never the
guarantee.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, Generic, TypeVar

from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Run, Work

T = TypeVar("T")
P = TypeVar("P")

# A step that may well be in vain is taken only before a run that costs so many times as much.
GAMBLE_ODDS = 8
LONG_ODDS = 16  # and one of so many times a pilot's price is worth that pilot, whatever is hoped
EXACT_WORTH = 2  # an exact answer is worth so many times the time of a sampled one


class Candidate(ABC, Generic[T]):
    """One algorithm, set up for one call. Making it must cost next to nothing."""

    name: str  # by which a test or a benchmark forces it
    is_exact = False
    is_reduction = False
    is_ready = True  # if not, its price is only a hopeful guess, and `prepare` comes next

    @abstractmethod
    def price(self) -> float:
        """Return the time from here to the answer. Infinity makes it a last resort."""

    def prepare(self, to_beat: float) -> Work[None]:
        """Run a pilot or a set-up, which must either set `is_ready` or raise the price.

        `to_beat` is the price at which the next best candidate would take over.
        """
        yield from ()

    def set_up_price(self) -> float:
        """Return what all of `prepare` takes, as far as that is known. Calibration fits it."""
        return 0.0

    @abstractmethod
    def run(self, budget: float) -> Attempt[T]:
        """Return the answer, or None if it turns out that this algorithm has none.

        One that cannot foresee its time raises `Overrun` at `budget`. The others ignore that.
        A run may be abandoned and begun again, so it must leave the candidate as it was.
        """


class Question(ABC, Generic[T]):
    """What one call asks. Its candidates share through it what their pilots find out.

    Each list is read only as far as needed, so the cheapest candidates should come first.
    """

    name: ClassVar[str]
    request: Request
    is_slow_to_list = False  # whether even the listing must be open to a time limit

    @abstractmethod
    def so_far(self) -> T:
        """Return what can be said before any candidate has run."""

    def evident(self) -> T | None:
        """Return the answer if it takes no algorithm, as for no bodies. Every method accepts it."""
        return None

    def exact(self) -> Iterable[Candidate[T]]:
        """List the exact candidates, and the reductions that keep an answer exact."""
        return ()

    @abstractmethod
    def sampled(self) -> Iterable[Candidate[T]]:
        """List the others. At least one must be sure to answer."""

    def with_rounding(self, answer: T, candidate: str) -> T:
        """Widen what a sampled candidate says by what its trials may have misjudged.

        A question need not, if it tests no points or if its candidates see to that.
        """
        return answer

    @abstractmethod
    def paper(self) -> Candidate[T]:
        """Return the paper's algorithm, or the plainest one that works as the paper's do."""


class Simple(Candidate[T]):
    """A candidate that needs no pilot, and is made of a function for its price and one to run."""

    def __init__(
        self, name: str, price: Callable[[], float], run: Callable[[], Attempt[T]]
    ) -> None:
        self.name = name
        self._price = price
        self._run = run

    def price(self) -> float:
        return self._price()

    def run(self, budget: float) -> Attempt[T]:
        return self._run()


def only_way(name: str, run: Callable[[], Attempt[T]]) -> Candidate[T]:
    """Return a candidate that has no competitor worth pricing it against."""
    return Simple(name, lambda: 0.0, run)


def last_resort(name: str, run: Callable[[], Attempt[T]]) -> Candidate[T]:
    """Return a candidate that runs only if the method allows no other."""
    return Simple(name, lambda: math.inf, run)


def worth_a_gamble_from(stake: float) -> float:
    """Return the price from which on an exact candidate may spend that much on a probe."""
    return EXACT_WORTH * GAMBLE_ODDS * stake


class Forecast:
    """The time of an exact algorithm. A subclass can improve it by probes of the input."""

    def __init__(self, expected: Callable[[], float]) -> None:
        self._expected = expected

    def expected(self) -> float:
        return self._expected()

    def hope(self) -> float:
        """Return the price that the next probe might bring. Unless that is lower, none is made."""
        return math.inf

    def probe(self) -> None:
        """Learn more, so that the hope rises or what is expected falls."""


class Exact(Candidate[T]):
    """An exact algorithm. Its time is a function's value, or the sum of some forecasts."""

    is_exact = True

    def __init__(
        self,
        name: str,
        time: Callable[[], float] | Sequence[Forecast],
        attempt: Callable[[float], Attempt[T]],
    ) -> None:
        self.name = name
        self.attempt = attempt
        if callable(time):
            self.forecasts = [Forecast(time)]
        else:
            self.forecasts = list(time)
            self.is_ready = not self._worth_probing()

    def _worth_probing(self) -> list[Forecast]:
        return [forecast for forecast in self.forecasts if forecast.hope() < forecast.expected()]

    def expected(self) -> float:
        return sum([forecast.expected() for forecast in self.forecasts])

    def price(self) -> float:
        if self.is_ready:
            return self.expected()
        return sum(min(forecast.hope(), forecast.expected()) for forecast in self.forecasts)

    def prepare(self, to_beat: float) -> Work[None]:
        is_chosen_anyway = self.expected() <= to_beat
        if not is_chosen_anyway:
            yield
            min(self._worth_probing(), key=lambda forecast: forecast.hope()).probe()
        self.is_ready = is_chosen_anyway or not self._worth_probing()

    def run(self, budget: float) -> Attempt[T]:
        return self.attempt(budget)


class Reduction(Candidate[T], Generic[T, P]):
    """Tries to make the problem smaller, and if that works has the smaller one answered.

    `reduce` returns None if it finds nothing to gain. It is tried if every other candidate costs
    more than `worth_from`, which should be well above what `reduce` itself takes.
    """

    is_reduction = True
    is_ready = False

    def __init__(
        self,
        name: str,
        worth_from: float,
        reduce: Callable[[], P | None],
        answer: Callable[[P, Request], Run[T]],
        request: Request,
    ) -> None:
        self.name = name
        self._price = worth_from
        self._reduce = reduce
        self._answer = answer
        self._request = request.unforced()
        self._smaller: P | None = None

    def price(self) -> float:
        return self._price

    def prepare(self, to_beat: float) -> Work[None]:
        if self._price:  # a step that is always taken is too short for a pause
            yield
        self._smaller = self._reduce()
        self._price = math.inf if self._smaller is None else 0.0
        self.is_ready = True

    def run(self, budget: float) -> Attempt[T]:
        if self._smaller is None:
            return None
        return (yield from self._answer(self._smaller, self._request))
