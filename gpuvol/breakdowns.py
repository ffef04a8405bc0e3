"""The results that split a union up, by body or by coverage, and how they print."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimate import format_assurance, format_interval, format_log, last_place_of, percent

Kind: TypeAlias = Literal["exclusive", "shapley"]
Row: TypeAlias = tuple[str, str, str]

_MOST_ROWS = 12  # that are printed; of more, only both ends
_ROWS_AT_EACH_END = 5
_DIGITS_LEFT_OUT = 2  # of an exact value in a table, against one that is printed alone


class Layout(NamedTuple):
    """What a `Breakdown` prints."""

    title: str
    entry_heading: str
    value_heading: str
    entries: Ints  # those that are worth showing
    log_values: Floats  # of all entries


class Tabled(ABC):
    """A frozen result that prints as a title and a table of three columns."""

    delta: float
    proved: bool
    complete: bool

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # pickling hands back arrays that can be written to

    @abstractmethod
    def _table(self) -> tuple[str, list[Row]]:
        """Return the title and the rows, of which the first has the columns' names."""

    def _chance(self) -> str:
        return format_assurance(self.delta, self.proved, self.complete)

    def __repr__(self) -> str:
        title, rows = self._table()
        label_width = max(len(row[0]) for row in rows)
        value_width = max(len(row[1]) for row in rows)
        lines = [
            f"  {label:>{label_width}}  {value:>{value_width}}  {interval}".rstrip()
            for label, value, interval in rows
        ]
        return "\n".join([f"<{type(self).__name__}: {title}", *lines]) + ">"

    def _repr_html_(self) -> str:
        title, (headings, *rows) = self._table()
        markup = _html_row("th", headings) + "".join(_html_row("td", row) for row in rows)
        return f"<p><b>{type(self).__name__}</b>: {html.escape(title)}</p><table>{markup}</table>"


def _html_row(tag: str, row: Row) -> str:
    return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in row) + "</tr>"


@dataclass(frozen=True, repr=False, eq=False)
class Breakdown(Tabled):
    """Many volumes, with intervals that hold all at once."""

    intervals: Floats
    log_intervals: Floats
    eps: float
    delta: float
    proved: bool
    backend: str
    seed: int
    trials: int
    seconds: float
    complete: bool

    @abstractmethod
    def _layout(self) -> Layout:
        """Return what to print."""

    def _promise(self, of: str, logs: Floats) -> str:
        if not self.delta:
            return "exact"
        error = "no estimate yet" if np.isnan(logs).any() else f"±{percent(self.eps)} of {of}"
        return f"{error}, all at once {self._chance()}"

    def _table(self) -> tuple[str, list[Row]]:
        layout = self._layout()

        def rows_for(entries: Ints) -> list[Row]:
            logs = layout.log_values
            return [(str(k), *written(logs[k], *self.log_intervals[k])) for k in entries]

        if len(layout.entries) <= _MOST_ROWS:
            rows = rows_for(layout.entries)
        else:
            first = rows_for(layout.entries[:_ROWS_AT_EACH_END])
            last = rows_for(layout.entries[-_ROWS_AT_EACH_END:])
            rows = [*first, ("...", "", ""), *last]
        return layout.title, [(layout.entry_heading, layout.value_heading, "interval"), *rows]


def title_of(result: Tabled) -> str:
    return result._table()[0]


def counted_bodies(count: int) -> str:
    return "1 body" if count == 1 else f"{count:,} bodies"


def written(log_value: float, log_low: float, log_high: float) -> tuple[str, str]:
    """Write a value and its interval to the first digit in doubt."""
    place = last_place_of(log_low, log_high)
    if log_low >= log_high:
        return _without_trailing_zeros(format_log(log_value, place + _DIGITS_LEFT_OUT)), "exact"
    value = "?" if math.isnan(log_value) else format_log(log_value, place)
    return value, format_interval(log_low, log_high)


def _without_trailing_zeros(number: str) -> str:
    digits, mark, exponent = number.partition("e")
    if "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return digits + mark + exponent


@dataclass(frozen=True, repr=False, eq=False)
class Contributions(Breakdown):
    """What each body adds to a union.

    Attributes
    ----------
    values
        (n,), in the order of the bodies. Each is within the error that `guarantee` gives.
    intervals
        (n, 2). All hold at once with probability at least 1 - `delta`.
    log_values, log_intervals
        The same as natural logarithms, which stay right beyond float64's range.
    kind
        "exclusive" or "shapley", as was asked, or "improvement" for the result of `improvements`.
    guarantee
        "additive" if each value is within `eps` times its body's volume, or "exact". Improvements
        are "relative": within `eps` times the largest. If some are too small for that they are
        "additive", and those are within `eps`² times their body's volume.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`. `eps` and `delta` are 0 if every value is exact.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.contributions(gv.Boxes([0, 0], [[1, 3], [2, 1]]))
    <Contributions: 2 bodies (exact)
      body  exclusive  interval
         0          2  exact
         1          1  exact>
    """

    values: Floats
    log_values: Floats
    kind: Kind | Literal["improvement"]
    guarantee: Literal["exact", "relative", "additive"] = "additive"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.delta:
            vars(self)["guarantee"] = "exact"  # also where an older pickle has no such field

    def _layout(self) -> Layout:
        count = len(self.values)
        of = "the largest" if self.kind == "improvement" else "each body"
        if self.kind == "improvement" and self.guarantee == "additive":
            of += f" or ±{percent(self.eps**2)} of the body"
        title = f"{counted_bodies(count)} ({self._promise(of, self.log_values)})"
        return Layout(title, "body", self.kind, np.arange(count), self.log_values)


@dataclass(frozen=True, repr=False, eq=False)
class CoverageProfile(Breakdown):
    """How much of a union is covered how often.

    Attributes
    ----------
    volumes
        (n + 1,). `volumes[k]` is the volume that exactly k of the n bodies cover, within `eps`
        times the union's. `volumes[0]` is 0, so that they add up to the union.
    intervals
        (n + 1, 2). All hold at once with probability at least 1 - `delta`.
    log_volumes, log_intervals
        The same as natural logarithms, which stay right beyond float64's range.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`. `eps` and `delta` are 0 if every volume is exact.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.coverage_profile(gv.Boxes([0, 0], [[1, 3], [2, 1]])).volumes
    array([0., 3., 1.])
    """

    volumes: Floats
    log_volumes: Floats

    def _layout(self) -> Layout:
        seen = np.flatnonzero(self.log_volumes != -np.inf)
        promise = self._promise("the union", self.log_volumes)
        title = f"coverage up to {seen.max(initial=0):,} ({promise})"
        return Layout(title, "coverage", "volume", seen, self.log_volumes)
