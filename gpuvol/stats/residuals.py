"""A confidence sequence for a total, from one value in each stratum and how far it is from a guess.

Let X have the mean μ, and differ by D from a guess that was fixed beforehand, with |D| <= 1. For a
stake |b| < 1, exp(b (X - μ) - φ(|b D|)) has a mean of at most 1, where φ(x) = -log(1 - x) - x is
about x² / 2. So only the differences count against the total. docs/theory/lines.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpuvol.stats.betting import FIXED_STAKES, log_fixed_goal, log_goal
from gpuvol.stats.looks import OPEN_ENDED

LARGEST_STAKE = 0.9
_SMALL_STAKE = 1e-3  # below it φ(b) - b² / 2 loses its digits, and b³ bounds it


class Round(NamedTuple):
    """Sums over all strata, in a `unit` that no difference exceeds."""

    unit: float
    values: float
    squares: float  # at least the sum of D²
    cubes: float  # and of |D|³
    bias: float  # the most by which the mean of `values` may be off

    def penalty(self, stake: float) -> float:
        """Bound the sum of φ(|b D|): the terms of its series beyond the second fall as |D|³."""
        if stake > _SMALL_STAKE:
            later_terms = -math.log1p(-stake) - stake - stake * stake / 2
        else:
            later_terms = stake**3
        return stake * (self.bias + stake * self.squares / 2) + later_terms * self.cubes


@dataclass(frozen=True)
class Total:
    """What the rounds so far say. With probability 1 - `delta`, `low` and `high` always hold.

    Against a total T, the logarithms of the two capitals are ±(`weighted` - T `weight`) less the
    `penalty`. The bounds are the totals at which one of them reaches the goal.
    """

    delta: float
    low: float
    high: float
    guess: float = 0.0
    rounds: int = 0
    weight: float = 0.0  # the sum of stake / unit
    weighted: float = 0.0  # the sum of stake × values
    penalty: float = 0.0

    def after(self, new: Round, stake: float) -> Total:
        """Take in a round. Its stake must not depend on it."""
        weight = self.weight + stake / new.unit
        weighted = self.weighted + stake * new.values
        penalty = self.penalty + new.penalty(stake)
        guess = weighted / weight
        error = (log_goal(self.delta) + penalty) / weight

        # Stakes aim at the last round, and say little before it. So each is also judged alone.
        low_alone, high_alone = self._bounds_alone(new)
        low = max(self.low, guess - error, low_alone)
        high = min(self.high, guess + error, high_alone)

        # Bounds cross only if one of them has failed.
        high = max(high, self.low)
        low = min(low, high)
        return Total(self.delta, low, high, guess, self.rounds + 1, weight, weighted, penalty)

    def shortfall(self, error: float) -> float:
        """What rounds must yet gain for the bounds to be within `error` of the guess."""
        return log_goal(self.delta) + self.penalty - error * self.weight

    def _bounds_alone(self, new: Round) -> tuple[float, float]:
        """Bound the total from one round, at the best of the fixed stakes. This is a look."""
        goal = log_fixed_goal(self.delta, OPEN_ENDED.share(self.rounds))
        error = min((goal + new.penalty(stake)) / stake for stake in FIXED_STAKES.tolist())
        return new.unit * (new.values - error), new.unit * (new.values + error)


def best_stake(error: float, squares: float) -> float:
    """Return the stake that gains the most, b * `error` - b² `squares` / 2, in a round's unit."""
    return min(error / squares, LARGEST_STAKE)


def error_for_gain(gain: float, squares: float) -> float:
    """Return the `error`, in a round's unit, at which the best stake gains so much."""
    stake = min(math.sqrt(2 * gain / squares), LARGEST_STAKE)
    return gain / stake + stake * squares / 2
