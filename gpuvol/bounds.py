"""`Bounds`: the one type that carries a volume, or many, from an estimator to a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpuvol.arrays import SMALLEST, Floats, Ints
from gpuvol.estimate import Estimate
from gpuvol.logs import exp_or_inf, log, log_differences, log_sum

V = TypeVar("V", float, Floats)
Guarantee: TypeAlias = Literal["exact", "relative", "additive"]

ROUNDING = 1e-12  # relative: more than a logarithm in float64's range loses of a volume
_WIDEST_GUESS = 0.5  # an interval alone gives a value only if that leaves no larger relative error
_FEWEST_UNSURE = 1e12  # from here on, exp(log) has unsure digits before the point
_SLIGHTLY = 1e-3  # of an error: more than rounding, or a doubt that eps covers, moves an end
_LARGEST_LOG = 700  # of a number that float64 holds with all its digits


class Source(NamedTuple):
    """How bounds were come by."""

    method: str = "exact"
    trials: int = 0
    steps: int = 0
    proved: bool = True

    @classmethod
    def of_trials(cls, method: str, trials: int, proved: bool = True) -> Source:
        """For the methods that take one step a trial, which are all but the paper's."""
        return cls(method, trials, trials, proved)


EXACTLY = Source()


@dataclass(frozen=True)
class Bounds(Generic[V]):
    """A value and an interval that holds the truth, as logarithms: floats, or arrays of entries.

    The value is NaN where a stopped run has no estimate. Elsewhere it is within `eps` times a
    *scale* of the truth. That is the truth itself, unless `log_scale` gives a lower bound on
    another volume, which `error_of` then names.
    """

    log_low: V
    log_value: V
    log_high: V
    eps: float = 0.0
    guarantee: Guarantee = "exact"
    source: Source = EXACTLY
    complete: bool = True
    log_scale: V | None = None
    error_of: str = Estimate.error_of
    plain: V | None = None  # the value itself, if it is known to more digits than its logarithm

    @property
    def is_exact(self) -> bool:
        return self.guarantee == "exact"

    @property
    def has_value(self) -> bool:
        return not np.isnan(self.log_value).any()

    @property
    def value(self) -> V:
        if self.plain is not None:
            return self.plain
        return _exp(self.log_value)

    @property
    def interval(self) -> tuple[V, V]:
        """The ends as plain numbers. Those of an exact entry have all the digits of its value."""
        if self.is_exact:
            return self.value, self.value
        low = _exp(self.log_low)
        high = _exp(self.log_high)
        if isinstance(low, float):
            return low, high
        is_point = self.log_low == self.log_high
        return np.where(is_point, self.value, low), np.where(is_point, self.value, high)

    def times(self, log_factor: float) -> Bounds[V]:
        """Return the bounds on a multiple of the volumes."""
        return replace(
            self,
            log_low=self.log_low + log_factor,
            log_value=self.log_value + log_factor,
            log_high=self.log_high + log_factor,
            log_scale=None if self.log_scale is None else self.log_scale + log_factor,
            plain=None,
        )

    def stating(self: Bounds[float], eps: float) -> Bounds[float]:
        """Return the same with a larger relative error. An end that is certain stays."""
        if eps <= self.eps or self.guarantee != "relative" or self.log_scale is not None:
            return self
        stated = within_factor(self.log_value, eps, self.source)
        is_certain = self.log_high < self.log_value - math.log1p(-self.eps * (1 - _SLIGHTLY))
        log_high = self.log_high if is_certain else stated.log_high
        return replace(self, log_low=stated.log_low, log_high=log_high, eps=eps)

    def widened(self, log_doubt: float) -> Bounds[V]:
        """Return the bounds on volumes that may differ from these by exp(`log_doubt`) each."""
        log_low = log_differences(self.log_low, log_doubt) - ROUNDING
        log_high = np.logaddexp(self.log_high, log_doubt) + ROUNDING
        # The scale is a volume too, so it may be less by as much.
        log_scale = log_low
        if self.log_scale is not None:
            log_scale = log_differences(self.log_scale, log_doubt)
        log_least = float(log_scale.min(initial=np.inf))
        # Entries that were exactly 0 have no scale. If all are such, the doubt is all there is.
        share = exp_or_inf(log_doubt - log_least) if log_least < math.inf else math.inf
        return replace(
            self,
            log_low=_like(self.log_low, log_low),
            log_high=_like(self.log_high, log_high),
            eps=raised_eps(self.eps, share + ROUNDING),
            guarantee=self._kind_of_error() if self.is_exact else self.guarantee,
        )

    def _kind_of_error(self) -> Guarantee:
        return "relative" if self.log_scale is None else "additive"


def raised_eps(eps: float, share: float) -> float:
    """Return the error on a volume that is itself off by a share. 1 promises only the interval."""
    raised = eps + (1 + eps) * share
    is_of_a_rough_guess = eps > 1 and raised < math.inf  # as a stopped run may have
    return raised if is_of_a_rough_guess else min(raised, 1.0)


def _like(model: V, logs: Floats) -> V:
    if isinstance(model, float):
        return float(logs)
    return logs


def _exp(logs: V) -> V:
    if isinstance(logs, float):
        return exp_or_inf(logs)
    with np.errstate(over="ignore"):
        return np.exp(logs)


# One volume.


def exactly(log_volume: float, plain: float | None = None) -> Bounds[float]:
    volume = exp_or_inf(log_volume) if plain is None else 0.0
    if _FEWEST_UNSURE < volume < math.inf and volume.is_integer():
        plain = math.nextafter(volume, 0)  # a whole number would print as a count, with all digits
    return Bounds(log_volume, log_volume, log_volume, plain=plain)


NOTHING = exactly(-math.inf, 0.0)


def exactly_scaled(mantissa: float, exponent: float) -> Bounds[float]:
    """Return the exact volume `mantissa` × 2^`exponent`, which may lie beyond float64's range."""
    if not mantissa:
        return NOTHING
    log_volume = math.log(mantissa) + exponent * math.log(2)
    is_in_range = -1021 <= math.frexp(mantissa)[1] + exponent <= 1024
    return exactly(log_volume, math.ldexp(mantissa, int(exponent)) if is_in_range else None)


def within_factor(log_volume: float, eps: float, source: Source) -> Bounds[float]:
    """Return the bounds of a run that has brought its relative error down to `eps`."""
    log_low = log_volume - math.log1p(eps)
    log_high = log_volume - math.log1p(-eps)
    return Bounds(log_low, log_volume, log_high, eps, "relative", source)


def additive(
    low: float,
    value: float,
    high: float,
    scale: float,
    source: Source,
    eps: float | None = None,
    error_of: str = Estimate.error_of,
) -> Bounds[float]:
    """Return the bounds for plain numbers, whose error is a share of at least `scale`.

    Without `eps` the run was cut short, and they get the error that the interval bears out.
    """
    complete = eps is not None
    error = max(value - low, high - value)
    if eps is None and not (scale > 0 and math.isfinite(error / scale)):
        return unknown(log(low), log(high), source, "additive")
    if eps is None:
        eps = error / scale
    logs = log(low), log(value), log(high)
    return Bounds(*logs, eps, "additive", source, complete, log(scale), error_of)


def unknown(
    log_low: float, log_high: float, source: Source, guarantee: Guarantee = "relative"
) -> Bounds[float]:
    """Return an interval with no value."""
    return Bounds(log_low, math.nan, log_high, 1.0, guarantee, source, complete=False)


def stopped(log_low: float, log_guess: float, log_high: float, source: Source) -> Bounds[float]:
    """Return the bounds of a run that was cut short, with the relative error that it did reach.

    `log_guess` is NaN if there is none. There is no value until 0 is ruled out.
    """
    log_high = max(log_low, log_high)
    if log_low == -math.inf:
        return unknown(log_low, log_high, source)
    has_guess = log_guess > log_low
    log_value = min(log_guess, log_high) if has_guess else float(log_centres(log_low, log_high))
    too_high_by = math.expm1(min(log_value - log_low, _LARGEST_LOG))
    too_low_by = -math.expm1(log_value - log_high)
    eps = max(too_high_by, too_low_by)
    if not has_guess and eps > _WIDEST_GUESS:
        return unknown(log_low, log_high, source)
    return Bounds(log_low, log_value, log_high, eps, "relative", source, complete=False)


def log_centres(log_low: Floats | float, log_high: Floats | float) -> Floats:
    """Return the values of least relative error in intervals: the harmonic means of their ends."""
    with np.errstate(invalid="ignore"):
        ratios = np.exp(np.subtract(log_low, log_high))
        return np.asarray(log_low + np.log(2 / (1 + ratios)))


def total(terms: Sequence[Bounds[float]]) -> Bounds[float]:
    """Return the bounds on a sum. The terms' errors must be relative, and their δs add up."""
    log_value = log_sum([term.log_value for term in terms if term.has_value])
    if all(term.is_exact for term in terms):
        volume = math.fsum(term.value for term in terms)
        is_in_range = abs(log_value) < _LARGEST_LOG
        return exactly(log(volume), volume) if is_in_range else exactly(log_value)

    inexact = [term for term in terms if not term.is_exact]
    source = Source(
        method=max(inexact, key=lambda term: term.log_high).source.method,
        trials=sum(term.source.trials for term in terms),
        steps=sum(term.source.steps for term in terms),
        proved=all(term.source.proved for term in terms),
    )
    log_low = log_sum([term.log_low for term in terms]) - ROUNDING
    log_high = log_sum([term.log_high for term in terms]) + ROUNDING
    if all(term.complete for term in terms):
        eps = max(term.eps for term in terms)  # which may be 1, and then implies no interval
        return Bounds(log_low, log_value, log_high, eps, "relative", source)
    log_guess = log_value if all(term.has_value for term in terms) else math.nan
    return stopped(log_low, log_guess, log_high, source)


# Many volumes.


def exact_entries(logs: Floats, plain: Floats | None = None) -> Bounds[Floats]:
    return Bounds(logs, logs, logs, plain=plain)


def zeros(count: int) -> Bounds[Floats]:
    return exact_entries(np.full(count, -np.inf), np.zeros(count))


def repeated(exact: Bounds[float], count: int) -> Bounds[Floats]:
    return exact_entries(np.full(count, exact.log_value), np.full(count, exact.value))


def entries(
    logs: Floats,
    log_scale: Floats,
    source: Source,
    eps: float | None = None,
    plain: Floats | None = None,
) -> Bounds[Floats]:
    """Return the bounds for rows (low, value, high), whose errors are shares of `log_scale`.

    Without `eps` the run was cut short, and they get the error that the intervals bear out. A value
    that is NaN stays so, unless its interval is narrow.
    """
    log_low, log_value, log_high = logs.T
    complete = eps is not None
    if source.proved and (log_low == log_high).all():
        return Bounds(
            log_low, log_low, log_low, 0.0, "exact", source, complete, log_scale, plain=plain
        )
    if eps is None:
        log_value = _with_narrow_intervals_centred(log_low, log_value, log_high)
        eps = largest_share(log_errors(log_low, log_value, log_high), log_scale)
        if eps == math.inf:  # the scale may be 0, so no error can be stated
            log_value = np.where(log_low == log_high, log_low, np.nan)
        if np.isnan(log_value).any():
            eps = 1.0
        if plain is not None:
            plain = np.where(log_value == logs[:, 1], plain, _exp(log_value))
    return Bounds(
        log_low, log_value, log_high, eps, "additive", source, complete, log_scale, plain=plain
    )


def _with_narrow_intervals_centred(log_low: Floats, log_value: Floats, log_high: Floats) -> Floats:
    centres = np.where(log_low == log_high, log_low, log_centres(log_low, log_high))
    is_narrow = centres >= log_high + math.log1p(-_WIDEST_GUESS)
    return np.where(np.isnan(log_value) & is_narrow, centres, log_value)


def log_errors(log_low: Floats, log_value: Floats, log_high: Floats) -> Floats:
    """Return how far each truth can be from its value: with no value, the interval's width."""
    reach = np.maximum(log_differences(log_high, log_value), log_differences(log_value, log_low))
    return np.where(np.isnan(log_value), log_differences(log_high, log_low), reach)


def largest_share(log_parts: Floats, log_wholes: Floats | float) -> float:
    """Return the largest of the ratios. A part that is 0 counts as 0, whatever its whole."""
    counted = log_parts > -np.inf
    log_ratios = log_parts[counted] - np.broadcast_to(log_wholes, log_parts.shape)[counted]
    return exp_or_inf(float(log_ratios.max(initial=-np.inf)))


def scaled_logs(shares: Floats, log_units: Floats) -> Floats:
    """Return the logarithms of rows (low, value, high) of shares, times each row's unit."""
    # The truth can lie right at an end, as for a body that meets no other, and units are rounded.
    is_interval = shares[:, :1] < shares[:, 2:]
    shares = np.where(is_interval, shares * [1 - ROUNDING, 1, 1 + ROUNDING], shares)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(shares) + log_units[:, None])


def more_digits(logs: Floats, numbers: Floats) -> Floats:
    """Return `numbers` where they are in range and agree with `logs`, and else exp(`logs`)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        agree = (numbers > SMALLEST) & (abs(np.log(numbers) - logs) < 10 * ROUNDING)
    return np.where(agree, numbers, _exp(logs))


def scattered(many: Bounds[Floats], places: Ints, count: int) -> Bounds[Floats]:
    """Put the entries at `places`, among `count` entries that are otherwise exactly 0."""

    def spread(values: Floats, elsewhere: float) -> Floats:
        whole = np.full(count, elsewhere)
        whole[places] = values
        return whole

    return _rearranged(many, spread)


def selected(many: Bounds[Floats], places: Ints) -> Bounds[Floats]:
    return _rearranged(many, lambda values, _: values[places])


def _rearranged(many: Bounds[Floats], move: Callable[[Floats, float], Floats]) -> Bounds[Floats]:
    """`move` gets each array, and what an entry of exactly 0 has in it."""
    return replace(
        many,
        log_low=move(many.log_low, -np.inf),
        log_value=move(many.log_value, -np.inf),
        log_high=move(many.log_high, -np.inf),
        log_scale=None if many.log_scale is None else move(many.log_scale, np.inf),
        plain=None if many.plain is None else move(many.plain, 0.0),
    )


def as_rows(bounds: Bounds[Floats]) -> Floats:
    """Return a row (low, value, high) of logarithms for each entry."""
    return np.column_stack([bounds.log_low, bounds.log_value, bounds.log_high])
