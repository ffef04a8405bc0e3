"""What estimators report, while they run and when they end."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")
Guarantee: TypeAlias = Literal["exact", "relative", "additive"]

MOST_STEPS = 2**62
WIDEST_GUESS = 0.5  # bounds alone give a value only if they leave it no larger an error


@dataclass(frozen=True)
class Finding:
    """A volume and its interval, as logarithms, and how they were come by."""

    log_volume: float
    log_interval: tuple[float, float]
    eps: float
    guarantee: Guarantee
    method: str
    trials: int = 0
    steps: int = 0
    proved: bool = True
    complete: bool = True
    volume: float | None = None  # where it is known to more digits than its logarithm keeps
    has_value: bool = True  # if not, `log_volume` is only some point of the interval


@dataclass(frozen=True)
class Progress(Generic[T]):
    """The share of the work that is done, and what could be said if the run stopped here."""

    done: float
    so_far: Callable[[], T]


# An estimator yields before its first batch and after each, and returns its result.
Run: TypeAlias = Generator[Progress[T], None, T]


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def exact_finding(log_volume: float, volume: float | None = None) -> Finding:
    return Finding(log_volume, (log_volume, log_volume), 0.0, "exact", "exact", volume=volume)


def scaled_finding(volume: float, exponents: NDArray[Any]) -> Finding | None:
    """An exact volume, from axes that were scaled by powers of two, which costs no digit."""
    if volume < 1e-280:
        return None  # terms may have underflowed
    exponent = int(exponents.sum())
    log_volume = math.log(volume) + exponent * math.log(2)
    return exact_finding(
        log_volume, math.ldexp(volume, exponent) if abs(log_volume) < 700 else None
    )


def relative_finding(
    log_volume: float, eps: float, method: str, trials: int, steps: int, proved: bool = True
) -> Finding:
    """The finding of a run that has brought its relative error down to `eps`."""
    interval = (log_volume - math.log1p(eps), log_volume - math.log1p(-eps))
    return Finding(log_volume, interval, eps, "relative", method, trials, steps, proved)


def unfinished_finding(
    log_interval: tuple[float, float],
    log_guess: float | None,
    method: str,
    trials: int,
    steps: int,
    proved: bool = True,
) -> Finding:
    """The finding of a run that was cut short, with the relative error that it did reach."""
    low, high = log_interval
    high = max(low, high)
    guess = log_guess if log_guess is not None and log_guess > low else None
    least_error = low + math.log(2 / (1 + math.exp(low - high)))
    log_volume = min(least_error if guess is None else guess, high)
    eps = max(math.expm1(min(log_volume - low, 700)), -math.expm1(log_volume - high))
    facts = method, trials, steps, proved
    has_value = guess is not None or eps <= WIDEST_GUESS
    return Finding(log_volume, (low, high), eps, "relative", *facts, False, has_value=has_value)


def before_set_up(
    log_interval: tuple[float, float], guarantee: Guarantee, proved: bool
) -> Progress[Finding]:
    """What is certain with no work at all. Yielding it puts the time limit in force."""
    high = log_interval[1]
    known = Finding(high, log_interval, 1, guarantee, "none", 0, 0, proved, False, has_value=False)
    return Progress(0, lambda: known)


def check_countable(steps: float, eps: float, delta: float) -> None:
    if not steps < MOST_STEPS:
        raise ValueError(
            f"eps={eps:g} with delta={delta:g} needs about {steps:.1e} steps, which cannot be "
            "counted in 64 bits; choose a larger eps"
        )
