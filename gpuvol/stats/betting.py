"""When to stop: a confidence sequence by betting, for the mean of values in [0, 1].

Against each candidate mean m, one gambler stakes a share of their capital on the values being
higher and another on their being lower. If m is the truth, neither expects to gain, so by Ville's
inequality each multiplies their capital by 1 / p, ever, with probability at most p. A mean that has
made one of them that rich is ruled out. docs/theory/unions.md has the whole argument.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpuvol.arrays import Floats, Ints

_LARGEST_STAKE = 0.95
# Stakes are chosen to reach the tolerance, and say little before that. A run that is cut short,
# or misled, also uses these fixed ones, for which a small share of delta is set aside.
FIXED_STAKES = 0.9 * 0.5 ** np.arange(32)
SET_ASIDE = 0.05


def answer_values(cap: int) -> Floats:
    """What the answers 0 to `cap` are worth: 1 / answer, and nothing for 0."""
    return np.concatenate([[0.0], 1 / np.arange(1, cap + 1)])


def log_goal(delta: float) -> float:
    """The logarithm of the capital that rules a mean out."""
    return math.log(2 / (1 - SET_ASIDE)) - math.log(delta)


def best_stake(shares: Floats, gains: Floats) -> tuple[float, float]:
    """Return a stake near the best for gains that come in these shares, and its growth a trial."""
    weighted = shares * gains
    edge, spread = float(weighted.sum()), float(weighted @ gains)
    stake = min(edge / spread, _LARGEST_STAKE) if edge > 0 else 0.0
    growth = float(shares @ np.log1p(stake * gains))
    while growth < stake * edge / 4:  # a rare total loss weighs more than its square says
        stake *= 0.75
        growth = float(shares @ np.log1p(stake * gains))
    return stake, growth


class Betting:
    """Values come as counts of each of `values`, in stages whose stakes are fixed beforehand."""

    def __init__(
        self, values: Floats, tolerance: float, delta: float, pilot: Floats, known: float = 0.0
    ) -> None:
        """`pilot` has counts from other trials. They set stakes, and never enter the result.

        `known` is added to the mean, and `tolerance` is relative to their sum.
        """
        self._values, self._tolerance, self._delta, self._known = values, tolerance, delta, known
        # A value that has not been seen may yet come, so neither extreme counts as impossible.
        self._prior = pilot + 0.25 * ((values == 0) | (values == 1))
        self._counts = np.zeros(len(values), np.int64)
        self._stages: dict[tuple[float, float], Ints] = {}  # counts, by the stakes on them
        self._stakes = (0.0, 0.0)
        self.trials = 0

    @property
    def mean(self) -> float:
        return self._known + self._mean_of(self._counts, max(self.trials, 1))

    def aim_at(self, tolerance: float) -> None:
        """Plan later stages for another tolerance. Any stakes that are fixed in time are fair."""
        self._tolerance = tolerance

    def rivals(self, mean: float) -> tuple[float, float]:
        """Return the nearest truths, below and above, for which `mean` is too far off."""
        return mean * (1 / (1 + self._tolerance)), mean * (1 / (1 - self._tolerance))

    def _gains(self, mean: float, upward: bool) -> Floats:
        """What a unit stake wins on each value. It is never below -1, and monotone in `mean`."""
        return self._values / mean - 1 if upward else (mean - self._values) / (1 - mean)

    def _mean_of(self, shares: Floats | Ints, total: float) -> float:
        return float(shares @ self._values) / total

    def plan_stage(self) -> float:
        """Fix the next stakes. Return the trials that they should need, or 0 at the tolerance.

        It is reached once both rivals of the mean are ruled out.
        """
        seen = self._prior + self._counts
        shares = seen / seen.sum()
        likely, goal = self._known + self._mean_of(shares, 1), log_goal(self._delta)
        stakes, needed = [], 0.0 if self.trials else 1.0
        decisive = self.trials and (self.mean or self.rivals(0)[1])
        rivals = self.rivals(self.mean if decisive else likely)
        for upward, target, rival in zip((True, False), self.rivals(likely), rivals, strict=True):
            target, rival = target - self._known, rival - self._known
            if not 0 < target < 1:  # there may be nothing to rule out, but the mean can still move
                target = (likely - self._known + (not upward)) / 2
            stake, growth = best_stake(shares, self._gains(target, upward))
            stakes.append(stake)
            if rival <= 0 or rival >= 1:
                continue
            short = self._shortfall(rival, upward) if decisive else goal
            if short > goal:  # stakes that were too bold have lost, perhaps heavily
                short = min(short, self._fixed_shortfall(rival, upward))
            if short > 0:
                needed = max(needed, short / growth if growth > 0 else math.inf)
        self._stakes = (stakes[0], stakes[1])
        return needed

    def add(self, counts: Ints) -> None:
        """Take in more values. A shallow copy from before stays as it was."""
        self._stages = {**self._stages, self._stakes: self._stages.get(self._stakes, 0) + counts}
        self._counts = self._counts + counts
        self.trials += int(counts.sum())

    def _shortfall(self, mean: float, upward: bool) -> float:
        """How far the logarithm of the capital is from ruling `mean` out."""
        stakes = np.array([[stakes[0 if upward else 1]] for stakes in self._stages])
        counts = np.array(list(self._stages.values()))
        won = np.vdot(counts, np.log1p(stakes * self._gains(mean, upward)))
        return log_goal(self._delta) - float(won)

    def _fixed_shortfall(self, mean: float, upward: bool) -> float:
        """The same for the best of the fixed stakes."""
        won = np.log1p(FIXED_STAKES[:, None] * self._gains(mean, upward)) @ self._counts
        goal = math.log(2 * len(FIXED_STAKES) / SET_ASIDE) - math.log(self._delta)
        return goal - float(won.max())

    def bounds(self) -> tuple[float, float]:
        """Return the means that are not yet ruled out. This holds whenever the run is stopped."""

        def ruled_out(mean: float, upward: bool) -> bool:
            return min(self._shortfall(mean, upward), self._fixed_shortfall(mean, upward)) <= 0

        if not self.trials:
            return self._known, self._known + 1
        seen = self._mean_of(self._counts, self.trials)
        return (
            self._known + _last_ruled_out(lambda mean: ruled_out(mean, True), 0.0, seen),
            self._known + _last_ruled_out(lambda mean: ruled_out(mean, False), 1.0, seen),
        )


def _last_ruled_out(ruled_out: Callable[[float], bool], outer: float, inner: float) -> float:
    for _ in range(50):
        middle = (outer + inner) / 2
        if not 0 < middle < 1:
            break
        outer, inner = (middle, inner) if ruled_out(middle) else (outer, middle)
    return outer


class BettingBetween(Betting):
    """Goes on until the truth lies between the ends that `rivals` gives for the mean."""

    def __init__(
        self,
        values: Floats,
        rivals: Callable[[float], tuple[float, float]],
        delta: float,
        pilot: Floats,
        weights: Floats | None = None,
    ) -> None:
        """With `weights` in [0, 1], the mean is E[weight × value] / E[weight]."""
        super().__init__(values, 0, delta, pilot)
        self._rivals, self._weights = rivals, np.ones(len(values)) if weights is None else weights

    def rivals(self, mean: float) -> tuple[float, float]:
        return self._rivals(mean)

    def _gains(self, mean: float, upward: bool) -> Floats:
        return self._weights * super()._gains(mean, upward)

    def _mean_of(self, shares: Floats | Ints, total: float) -> float:
        weighted = shares * self._weights
        return float(weighted @ self._values) / (float(weighted.sum()) or 1)
