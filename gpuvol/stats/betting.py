"""When to stop: a confidence sequence by betting, for the mean of values in [0, 1].

Against each candidate mean m, one gambler stakes a share of their capital on the values being
higher (upward) and another on their being lower. If m is the truth, neither expects to gain, so by
Ville's inequality each multiplies their capital by 1 / p, ever, with probability at most p. A mean
that has made one of them that rich is ruled out. docs/theory/unions.md has the whole argument.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats, Ints

# Stakes are planned to reach the tolerance, and say little before that. A run that is cut short,
# or misled, also uses these fixed ones, for which a small share of delta is set aside.
FIXED_STAKES = 0.9 * 0.5 ** np.arange(32)
SET_ASIDE = 0.05

_LARGEST_STAKE = 0.95  # below 1, so that no value takes the whole capital
_LEAST_GROWTH = 0.25  # of the expected winnings; the best stake keeps about half of them
_BACK_OFF = 0.75  # the factor on a stake that keeps less
_UNSEEN_COUNT = 0.25  # plans count the values 0 and 1 this often more than they were seen
_BISECTIONS = 50  # about the bits of a float64


class Stakes(NamedTuple):
    """The shares of their capital that the two gamblers risk on each value."""

    upward: float
    downward: float


def answer_values(cap: int) -> Floats:
    """What the answers 0 to `cap` are worth: 1 / answer, and nothing for 0."""
    return np.concatenate([[0.0], 1 / np.arange(1, cap + 1)])


def log_goal(delta: float) -> float:
    """The logarithm of the capital at which planned stakes rule a mean out.

    The two gamblers each get half of what is not set aside of `delta`.
    """
    return math.log(2 / (1 - SET_ASIDE)) - math.log(delta)


def log_fixed_goal(delta: float, share: float = 1.0) -> float:
    """The same for a fixed stake. All of them together get this `share` of what is set aside."""
    gamblers = 2 * len(FIXED_STAKES)
    return math.log(gamblers / share / SET_ASIDE) - math.log(delta)


def best_stake(shares: Floats, gains: Floats) -> tuple[float, float]:
    """Return a stake near the best for gains that come in these shares, and its growth.

    The growth is what a trial adds to the logarithm of the capital, on average.
    """

    def growth_at(stake: float) -> float:
        return float(shares @ np.log1p(stake * gains))

    weighted = shares * gains
    mean_gain = float(weighted.sum())
    if not mean_gain > 0:
        return 0.0, 0.0
    # Kelly's stake, with ln(1 + x) taken as x - x² / 2.
    mean_square = float(weighted @ gains)
    stake = min(mean_gain / mean_square, _LARGEST_STAKE)
    growth = growth_at(stake)
    # A rare total loss weighs more than its square says.
    while growth < _LEAST_GROWTH * stake * mean_gain:
        stake *= _BACK_OFF
        growth = growth_at(stake)
    return stake, growth


class Betting:
    """Values come as counts of each of `values`, in stages whose stakes are fixed beforehand.

    A run calls `plan_stage` and `add` in turn, until `plan_stage` returns 0.
    """

    def __init__(
        self, values: Floats, tolerance: float, delta: float, pilot: Floats, known: float = 0.0
    ) -> None:
        """`pilot` has counts from other trials. They set stakes, and never enter the result.

        `known` is added to the mean, and `tolerance` is relative to their sum.
        """
        self._values = values
        self._tolerance = tolerance
        self._delta = delta
        self._known = known
        # A value that has not been seen may yet come, so neither extreme counts as impossible.
        self._prior = pilot + _UNSEEN_COUNT * ((values == 0) | (values == 1))
        self._counts = np.zeros(len(values), np.int64)
        self._counts_by_stakes: dict[Stakes, Ints] = {}
        self.stakes = Stakes(0.0, 0.0)  # on the values that come next
        self.trials = 0

    @property
    def mean(self) -> float:
        return self._known + self._mean_of(self._counts, max(self.trials, 1))

    def aim_at(self, tolerance: float) -> None:
        """Plan later stages for another tolerance. Any stakes that are fixed in time are fair."""
        self._tolerance = tolerance

    def ends_to_reach(self, mean: float) -> tuple[float, float]:
        """Return the nearest truths, below and above, for which `mean` is too far off."""
        return mean * (1 / (1 + self._tolerance)), mean * (1 / (1 - self._tolerance))

    def plan_stage(self) -> float:
        """Fix the next stakes. Return the trials that they should need, or 0 at the tolerance.

        It is reached once every truth for which the mean is too far off has been ruled out.
        """
        # Stakes rest on all that was seen, the pilot included.
        seen = self._prior + self._counts
        shares = seen / seen.sum()
        forecast = self._known + self._mean_of(shares, 1)
        too_low, too_high = self.ends_to_reach(forecast)
        upward_stake, upward_growth = self._stake_against(too_low, True, shares, forecast)
        downward_stake, downward_growth = self._stake_against(too_high, False, shares, forecast)
        self.stakes = Stakes(upward_stake, downward_stake)

        # Stopping rests on the run's own trials alone.
        if self._has_estimate():
            too_low, too_high = self.ends_to_reach(self.mean)
        return max(
            self._trials_to_rule_out(too_low, True, upward_growth),
            self._trials_to_rule_out(too_high, False, downward_growth),
            0.0 if self.trials else 1.0,
        )

    def add(self, counts: Ints) -> None:
        """Take in more values. A shallow copy from before stays as it was."""
        at_these_stakes = self._counts_by_stakes.get(self.stakes, 0) + counts
        self._counts_by_stakes = {**self._counts_by_stakes, self.stakes: at_these_stakes}
        self._counts = self._counts + counts
        self.trials += int(counts.sum())

    def bounds(self) -> tuple[float, float]:
        """Return the means that are not yet ruled out. This holds whenever the run is stopped."""
        if not self.trials:
            return self._known, self._known + 1
        return self._known + self._last_ruled_out(True), self._known + self._last_ruled_out(False)

    def log_capital(self, mean: float, upward: bool) -> float:
        """What the planned stakes have won against this mean of the values, without `known`."""
        stakes = np.array([s.upward if upward else s.downward for s in self._counts_by_stakes])
        counts = np.array(list(self._counts_by_stakes.values()))
        log_factors = np.log1p(stakes[:, None] * self._gains(mean, upward))
        return float(np.vdot(counts, log_factors))

    def log_fixed_capitals(self, mean: float, upward: bool) -> Floats:
        """The same for each of the fixed stakes."""
        log_factors: Floats = np.log1p(FIXED_STAKES[:, None] * self._gains(mean, upward))
        return log_factors @ self._counts

    def _gains(self, mean: float, upward: bool) -> Floats:
        """What a unit stake wins on each value. It is never below -1, and monotone in `mean`."""
        return self._values / mean - 1 if upward else (mean - self._values) / (1 - mean)

    def _mean_of(self, shares: Floats | Ints, total: float) -> float:
        return float(shares @ self._values) / total

    def _has_estimate(self) -> bool:
        """A mean of 0 is no estimate where the tolerance is relative: no truth is near enough."""
        return self.trials > 0 and (self.mean != 0 or self.ends_to_reach(0)[1] != 0)

    def _stake_against(
        self, truth: float, upward: bool, shares: Floats, forecast: float
    ) -> tuple[float, float]:
        """Return the stake that should rule `truth` out soonest, and its growth."""
        mean = truth - self._known
        if not 0 < mean < 1:
            # No values have that mean, but the estimate can still move. Aim halfway to the end.
            end = 0 if upward else 1
            mean = (forecast - self._known + end) / 2
        return best_stake(shares, self._gains(mean, upward))

    def _trials_to_rule_out(self, truth: float, upward: bool, growth: float) -> float:
        mean = truth - self._known
        if mean <= 0 or mean >= 1:
            return 0.0
        goal = log_goal(self._delta)
        shortfall = self._shortfall(mean, upward) if self._has_estimate() else goal
        if shortfall > goal:  # stakes that were too bold have lost, perhaps heavily
            shortfall = min(shortfall, self._fixed_shortfall(mean, upward))
        if shortfall <= 0:
            return 0.0
        return shortfall / growth if growth > 0 else math.inf

    def _shortfall(self, mean: float, upward: bool) -> float:
        """How far the logarithm of the capital is from ruling `mean` out."""
        return log_goal(self._delta) - self.log_capital(mean, upward)

    def _fixed_shortfall(self, mean: float, upward: bool) -> float:
        """The same for the best of the fixed stakes."""
        return log_fixed_goal(self._delta) - float(self.log_fixed_capitals(mean, upward).max())

    def _last_ruled_out(self, upward: bool) -> float:
        """Bisect between the sample mean and the end of [0, 1] that this gambler bets against."""
        ruled_out = 0.0 if upward else 1.0
        possible = self._mean_of(self._counts, self.trials)
        for _ in range(_BISECTIONS):
            middle = (ruled_out + possible) / 2
            if not 0 < middle < 1:
                break
            if self._shortfall(middle, upward) <= 0 or self._fixed_shortfall(middle, upward) <= 0:
                ruled_out = middle
            else:
                possible = middle
        return ruled_out


class BettingBetween(Betting):
    """Goes on until the truth lies between the ends that `ends_to_reach` gives the mean."""

    def __init__(
        self,
        values: Floats,
        ends_to_reach: Callable[[float], tuple[float, float]],
        delta: float,
        pilot: Floats,
        weights: Floats | None = None,
    ) -> None:
        """With `weights` in [0, 1], the mean is E[weight × value] / E[weight]."""
        super().__init__(values, 0, delta, pilot)
        self._ends_for = ends_to_reach
        self._weights = np.ones(len(values)) if weights is None else weights

    def ends_to_reach(self, mean: float) -> tuple[float, float]:
        return self._ends_for(mean)

    def _gains(self, mean: float, upward: bool) -> Floats:
        return self._weights * super()._gains(mean, upward)

    def _mean_of(self, shares: Floats | Ints, total: float) -> float:
        weighted = shares * self._weights
        total_weight = float(weighted.sum())
        return float(weighted @ self._values) / total_weight if total_weight else 0.0
