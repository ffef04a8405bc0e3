"""The results about some of the bodies: the first k, the one to drop, and the best few."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from gpuvol.arrays import Floats, Ints
from gpuvol.breakdowns import Breakdown, Layout, Row, Tabled, counted_bodies, written
from gpuvol.estimate import Estimate, percent

GREEDY_SHARE = 1 - 1 / math.e  # of the best union. No polynomial method has more, unless P = NP
_MOST_INDICES = 10  # that are printed


@dataclass(frozen=True, repr=False, eq=False)
class CumulativeVolumes(Breakdown):
    """How a union grows, body by body.

    Attributes
    ----------
    volumes
        (n,). `volumes[k]` is the union of bodies 0 to k, within `eps` times the union of all. They
        never fall, and stay exactly level at a body that the earlier ones cover.
    intervals
        (n, 2). All hold at once with probability at least 1 - `delta`.
    log_volumes, log_intervals
        The same as natural logarithms, which stay right beyond float64's range.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`. `eps` and `delta` are 0 if every volume is exact.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.cumulative_volumes(gv.Boxes([0, 0], [[1, 3], [1, 1], [2, 1]]))
    <CumulativeVolumes: 3 bodies (exact)
      up to  volume  interval
          0       3  exact
          1       3  exact
          2       4  exact>
    """

    volumes: Floats
    log_volumes: Floats

    def _layout(self) -> Layout:
        count = len(self.volumes)
        title = f"{counted_bodies(count)} ({self._promise('the last', self.log_volumes)})"
        return Layout(title, "up to", "volume", np.arange(count), self.log_volumes)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Choice(Tabled):
    eps: float
    delta: float
    proved: bool
    backend: str
    seed: int
    trials: int
    seconds: float
    complete: bool


@dataclass(frozen=True, repr=False, eq=False)
class LeastContributor(_Choice):
    """The body that a union misses least. It can be used as an index.

    Attributes
    ----------
    index
        Which body it is.
    value, interval
        Its exclusive volume, and bounds on it. They are only as close as the choice needed.
    log_value, log_interval
        The same as natural logarithms, which stay right beyond float64's range.
    guarantee
        "relative" if its exclusive volume is at most 1 + `eps` times the least, or "exact". If the
        least is too small for that, "additive": it is then exceeded by at most `eps`² times the
        volume of the body that has it.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`. `eps` and `delta` are 0 if both the choice and the value are exact.

    Examples
    --------
    >>> import gpuvol as gv
    >>> least = gv.least_contributor(gv.Boxes([0, 0], [[1, 3], [2, 1]]))
    >>> least
    <LeastContributor: body 1 (exact)
      body  exclusive  interval
         1          1  exact>
    >>> ["tall", "wide"][least]
    'wide'
    """

    index: int
    value: float
    log_value: float
    interval: tuple[float, float]
    log_interval: tuple[float, float]
    guarantee: Literal["exact", "relative", "additive"]

    def __index__(self) -> int:
        return self.index

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Ints:
        """NumPy's `delete` and `insert` make an array of an index, and ignore `__index__`."""
        return np.array(self.index, dtype)

    def _table(self) -> tuple[str, list[Row]]:
        row = str(self.index), *written(self.log_value, *self.log_interval)
        return f"body {self.index} ({self._promise()})", [("body", "exclusive", "interval"), row]

    def _promise(self) -> str:
        if self.eps >= 1:
            return f"perhaps not the least; its interval holds {self._chance()}"
        if not self.delta:
            return "exact"
        excess = percent(self.eps)
        if self.guarantee == "additive":
            excess += f", or {percent(self.eps**2)} of a body,"
        return f"at most {excess} above the least, {self._chance()}"


@dataclass(frozen=True, repr=False, eq=False)
class Selection(_Choice):
    """A few bodies that keep much of a union.

    Attributes
    ----------
    indices
        The bodies, in the order in which they were chosen. Their union is at least
        1 - 1/e - `eps` times that of the best choice, and usually far closer to it.
    union
        An `Estimate` of their union, from trials that had no part in the choice.
    eps, delta, proved, backend, seed, trials, seconds, complete
        As in `Estimate`. `eps` and `delta` are 0 if each step and the union are exact.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.select(gv.Boxes([0, 0], [[1, 3], [1, 4], [2, 1]]), 2)
    <Selection: 2 bodies (at least 63.2% of the best union)
      bodies  union  interval
        1, 2      5  exact>
    """

    indices: Ints
    union: Estimate

    def _table(self) -> tuple[str, list[Row]]:
        share = math.floor(1000 * max(GREEDY_SHARE - self.eps, 0)) / 1000  # never rounded up
        chance = f", {self._chance()}" if self.delta else ""
        count = len(self.indices)
        title = f"{counted_bodies(count)} (at least {percent(share)} of the best union{chance})"
        shown = [str(index) for index in self.indices[:_MOST_INDICES]]
        if count > _MOST_INDICES:
            shown.append("...")
        row = ", ".join(shown), *written(self.union.log_volume, *self.union.log_interval)
        return title, [("bodies", "union", "interval"), row]
