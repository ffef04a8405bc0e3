"""The results that split a union up, by body or by coverage, and how they print."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimate import format_chance, format_log, last_place_of

Kind: TypeAlias = Literal["exclusive", "shapley"]
Row: TypeAlias = tuple[str, str, str]

_MOST_ROWS = 12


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
    def _cells(self) -> tuple[str, list[Row]]:
        """Return the title and the rows, of which the first has the columns' names."""

    def _chance(self) -> str:
        notes = "" if self.proved else "; not proved"
        notes += "" if self.complete else "; stopped early"
        return f"with probability {format_chance(self.delta)}{notes}"

    def __repr__(self) -> str:
        title, cells = self._cells()
        first, second = (max(len(row[column]) for row in cells) for column in (0, 1))
        lines = [f"  {a:>{first}}  {b:>{second}}  {c}".rstrip() for a, b, c in cells]
        return "\n".join([f"<{type(self).__name__}: {title}", *lines]) + ">"

    def _repr_html_(self) -> str:
        title, cells = self._cells()
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * (len(cells) - 1), cells, strict=True)
        )
        return f"<p><b>{type(self).__name__}</b>: {html.escape(title)}</p><table>{rows}</table>"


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
    def _layout(self) -> tuple[str, tuple[str, str], Ints, Floats]:
        """Return the title, two column names, the rows worth showing and all logarithms."""

    def _promise(self, of: str, logs: Floats) -> str:
        if not self.delta:
            return "exact"
        error = "no estimate yet" if np.isnan(logs).any() else f"±{percent(self.eps)} of {of}"
        return f"{error}, all at once {self._chance()}"

    def _cells(self) -> tuple[str, list[Row]]:
        title, names, rows, logs = self._layout()
        half = _MOST_ROWS // 2 - 1
        shown = [*rows[:half], None, *rows[-half:]] if len(rows) > _MOST_ROWS else list(rows)
        cells = [
            ("...", "", "")
            if row is None
            else (str(row), *written(logs[row], *self.log_intervals[row]))
            for row in shown
        ]
        return title, [(*names, "interval"), *cells]


def title_of(result: Tabled) -> str:
    return result._cells()[0]


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def counted_bodies(count: int) -> str:
    return "1 body" if count == 1 else f"{count:,} bodies"


def written(log_value: float, low: float, high: float) -> tuple[str, str]:
    """Write a value and its interval to the first digit in doubt."""
    if low >= high:
        digits, _, exponent = format_log(log_value, last_place_of(low, high) + 2).partition("e")
        digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
        return digits + (exponent and f"e{exponent}"), "exact"
    place = last_place_of(low, high)
    ends = format_log(low, place, math.floor), format_log(high, place, math.ceil)
    return "?" if math.isnan(log_value) else format_log(log_value, place), " to ".join(ends)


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

    def _layout(self) -> tuple[str, tuple[str, str], Ints, Floats]:
        count, of = len(self.values), "the largest" if self.kind == "improvement" else "each body"
        if self.kind == "improvement" and self.guarantee == "additive":
            of += f" or ±{percent(self.eps**2)} of the body"
        title = f"{counted_bodies(count)} ({self._promise(of, self.log_values)})"
        return title, ("body", self.kind), np.arange(count), self.log_values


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

    def _layout(self) -> tuple[str, tuple[str, str], Ints, Floats]:
        seen = np.flatnonzero(self.log_volumes != -np.inf)
        promise = self._promise("the union", self.log_volumes)
        title = f"coverage up to {seen.max(initial=0):,} ({promise})"
        return title, ("coverage", "volume"), seen, self.log_volumes
