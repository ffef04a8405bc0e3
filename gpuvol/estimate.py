"""The result of a run, and how it prints."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

_EXACT_DIGITS = 12  # that are printed of an exact volume; docs/theory/exact.md says which are sure
_LARGEST_COUNT = 1e15  # below it, a whole number is printed in full
_SMALLEST_PLAIN = 1e-300  # below it, a plain number may have lost digits
_MOST_DECIMALS = 14  # that a logarithm can give
_FEWEST_DECIMALS = 2  # of an exact volume that is printed from its logarithm
_PLAIN_EXPONENTS = range(-4, 6)  # of the numbers that are written with no exponent
_SMALLEST_PERCENT_RISK = 1e-9  # a smaller delta would be lost in a percentage


@dataclass(frozen=True, repr=False)
class Estimate:
    """A volume, with what is promised about it. ``float`` gives the volume.

    Attributes
    ----------
    volume
        The estimate. It is NaN if the run was stopped before it had one; `interval` still holds.
    interval
        The truth lies between these two with probability at least 1 - `delta`.
    log_volume, log_interval
        The same as natural logarithms. They and the printed form stay right beyond float64's range,
        where `volume` is 0 or inf.
    eps, delta
        The error, and the probability at most with which it is larger. Both are 0 if it is exact.
        An `eps` of 1 promises only the interval.
    guarantee
        "relative" if `volume` is within a factor 1 ± `eps` of the truth, "additive" if it is within
        `eps` times the volume that `error_of` names, or "exact".
    error_of
        What an additive error is a share of: for an intersection, the smallest body.
    proved
        False if the promise rests on something that could only be checked and not proved.
    method, backend
        The algorithm that gave the result, and where its trials ran, such as "cpu+cuda".
    seed
        Passing `rng=seed` repeats the run.
    trials, steps
        The paper's M and T under "klm". Other methods take one step a trial.
    seconds
        How long the call took.
    complete
        False if the run was stopped early. `eps` is then the error that it had reached.

    Examples
    --------
    >>> import gpuvol as gv
    >>> estimate = gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1), rng=1)
    >>> low, high = estimate.interval
    >>> low < 5.054816 < high, estimate.guarantee, estimate.proved
    (True, 'relative', True)
    """

    volume: float
    log_volume: float
    interval: tuple[float, float]
    log_interval: tuple[float, float]
    eps: float
    delta: float
    guarantee: Literal["exact", "relative", "additive"]
    proved: bool
    method: str
    backend: str
    seed: int
    trials: int
    steps: int
    seconds: float
    complete: bool
    error_of: str = "the smallest body"

    def __float__(self) -> float:
        return self.volume

    def __format__(self, spec: str) -> str:
        return format(self.volume, spec) if spec else str(self)

    def __str__(self) -> str:
        return f"{self._value()} ({self._promise()})"

    def __repr__(self) -> str:
        return f"<Estimate {self}>"

    def _repr_html_(self) -> str:
        rows = {
            "volume": self._value(),
            "promise": self._promise(),
            "method": f"{self.method} on {self.backend}",
        }
        if self.guarantee != "exact":
            rows["trials"] = f"{self.trials:,}"
            rows["seed"] = str(self.seed)
        rows["time"] = f"{self.seconds:.3g} s"
        return html_table(rows)

    def _value(self) -> str:
        if math.isnan(self.log_volume):
            return "no estimate yet"
        if self.guarantee != "exact":
            return format_log(self.log_volume, last_place_of(*self.log_interval))
        if _SMALLEST_PLAIN < self.volume < math.inf:
            is_count = self.volume.is_integer() and self.volume < _LARGEST_COUNT
            return f"{self.volume:.0f}" if is_count else f"{self.volume:.{_EXACT_DIGITS}g}"
        # Only the logarithm is left, and the digits of its whole part are lost to the volume.
        lost = len(str(int(abs(self.log_volume)))) if math.isfinite(self.log_volume) else 0
        decimals = max(_EXACT_DIGITS + 1 - lost, _FEWEST_DECIMALS)
        return format_log(self.log_volume, _leading_place(self.log_volume) - decimals)

    def _promise(self) -> str:
        if self.guarantee == "exact":
            return "exact"
        chance = format_assurance(self.delta, self.proved, self.complete)
        interval = f"{format_interval(*self.log_interval)} {chance}"
        if math.isnan(self.log_volume) or self.eps == 1:
            return interval
        error = f"±{percent(self.eps)}"
        if self.guarantee == "additive":
            error += f" of {self.error_of}"
        return f"{error}: {interval}"


@dataclass(frozen=True, repr=False)
class Overlap:
    """Two unions, and how much they share. All intervals hold at once.

    Attributes
    ----------
    first, second, shared, union
        The volume of each, of what both hold and of what either holds. Each is within `eps` times
        the last.
    jaccard
        `shared` over `union`, to within `eps`. It is NaN if neither has any volume, or if the run
        was stopped before it had an estimate.
    jaccard_interval
        The true ratio lies between these two.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.overlap(gv.Boxes([0, 0], [2, 2]), gv.Boxes([1, 0], [4, 2])).jaccard
    0.25
    """

    first: Estimate
    second: Estimate
    shared: Estimate
    union: Estimate
    jaccard: float
    jaccard_interval: tuple[float, float]
    eps: float
    delta: float
    proved: bool
    backend: str
    seed: int
    trials: int
    seconds: float
    complete: bool

    def __str__(self) -> str:
        return "\n".join(f"{name:<8} {text}" for name, text in self._rows().items())

    def __repr__(self) -> str:
        return "<Overlap\n" + "\n".join(f"  {line}" for line in str(self).splitlines()) + ">"

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> dict[str, str]:
        rows = {name: str(getattr(self, name)) for name in ("first", "second", "shared", "union")}
        return rows | {"jaccard": self._jaccard()}

    def _jaccard(self) -> str:
        if math.isnan(self.jaccard):
            return "undefined" if self.complete else "no estimate yet"
        low, high = self.jaccard_interval
        if low == high:
            return f"{self.jaccard:.{_EXACT_DIGITS}g} (exact)"
        # Up to the first digit in doubt, with the ends rounded outwards.
        places = max(-_leading_place(math.log((high - low) / 2)), 1)
        low = math.floor(low * 10**places) / 10**places
        high = math.ceil(high * 10**places) / 10**places
        return f"{self.jaccard:.{places}f} ({low:.{places}f} to {high:.{places}f})"


def html_table(rows: dict[str, str]) -> str:
    markup = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in rows.items()
    )
    return f"<table>{markup}</table>"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def format_chance(delta: float) -> str:
    return f"{100 * (1 - delta):.10g}%" if delta > _SMALLEST_PERCENT_RISK else f"1 - {delta:g}"


def format_assurance(delta: float, proved: bool, complete: bool) -> str:
    """Say how likely a promise is to hold, and what a reader should know besides."""
    notes = [f"with probability {format_chance(delta)}"]
    if not proved:
        notes.append("not proved")
    if not complete:
        notes.append("stopped early")
    return "; ".join(notes)


def format_interval(log_low: float, log_high: float) -> str:
    """Write both ends up to the first digit in doubt, rounded outwards."""
    place = last_place_of(log_low, log_high)
    return f"{format_log(log_low, place, math.floor)} to {format_log(log_high, place, math.ceil)}"


def last_place_of(log_low: float, log_high: float) -> int:
    """The power of ten of the first digit that an interval leaves in doubt."""
    if log_low >= log_high:
        return _leading_place(log_high) - (_EXACT_DIGITS - 1)
    log_half_width = log_high + math.log(-math.expm1(log_low - log_high) / 2)
    return _leading_place(log_half_width)


def _leading_place(log_value: float) -> int:
    """The power of ten of the first digit. The nudge keeps 1000 from counting as 999.99..."""
    return math.floor(log_value / math.log(10) + 1e-12) if math.isfinite(log_value) else 0


def format_log(log_value: float, last_place: int, rounding: Callable[[float], int] = round) -> str:
    """Write exp(`log_value`), rounded at the digit for 10^`last_place` or else at its first."""
    if not math.isfinite(log_value):
        return "0" if log_value < 0 else "inf"
    lead = _leading_place(log_value)
    last_place = min(max(last_place, lead - _MOST_DECIMALS), lead)
    in_last_places = math.exp(log_value - last_place * math.log(10))
    # The noise of exp() goes first, or rounding outwards would add a unit to a whole number.
    digits = str(rounding(round(in_last_places, 9)))
    exponent = last_place + len(digits) - 1
    if exponent in _PLAIN_EXPONENTS and last_place <= 0:
        return f"{int(digits) * 10.0**last_place:.{-last_place}f}"
    mantissa = f"{digits[0]}.{digits[1:]}" if len(digits) > 1 else digits
    return f"{mantissa}e{exponent:+03d}"
