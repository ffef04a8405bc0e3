"""A confidence sequence for a total, from one value in each stratum and how far it is from a guess.

Let X have the mean μ, and differ by D from a guess that was fixed beforehand, with |D| <= 1. For a
stake |b| < 1, exp(b (X - μ) - φ(|b D|)) has a mean of at most 1, where φ(x) = -log(1 - x) - x is
about x² / 2. So only the differences count against the total. docs/theory/lines.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpuvol.stats.betting import FIXED_STAKES, SET_ASIDE, log_goal
from gpuvol.stats.looks import OPEN_ENDED

LARGEST_STAKE = 0.9


class Round(NamedTuple):
    """Sums over all strata, in a `unit` that no difference exceeds."""

    unit: float
    values: float
    squares: float  # at least the sum of D²
    cubes: float  # and of |D|³
    bias: float  # the most by which the mean of `values` may be off

    def penalty(self, stake: float) -> float:
        """Bound the sum of φ(|b D|): the terms of its series beyond the second fall as |D|³."""
        beyond = -math.log1p(-stake) - stake - stake * stake / 2 if stake > 1e-3 else stake**3
        return stake * (self.bias + stake * self.squares / 2) + beyond * self.cubes


@dataclass(frozen=True)
class Total:
    """What the rounds so far say. With probability 1 - `delta`, `low` and `high` always hold."""

    delta: float
    low: float
    high: float
    guess: float = 0.0
    rounds: int = 0
    weight: float = 0.0  # the stakes for each unit of the total
    weighted: float = 0.0
    penalty: float = 0.0

    def after(self, new: Round, stake: float) -> Total:
        """Take in a round. Its stake must not depend on it."""
        rounds, weight = self.rounds + 1, self.weight + stake / new.unit
        weighted, penalty = self.weighted + stake * new.values, self.penalty + new.penalty(stake)
        guess, error = weighted / weight, (log_goal(self.delta) + penalty) / weight
        # Stakes aim at the last round, and say little before it. So each is also judged alone.
        chances = 2 * len(FIXED_STAKES) / OPEN_ENDED.share(self.rounds) / SET_ASIDE
        goal = math.log(chances) - math.log(self.delta)
        alone = min((goal + new.penalty(fixed)) / fixed for fixed in FIXED_STAKES.tolist())
        low = max(self.low, guess - error, new.unit * (new.values - alone))
        high = min(self.high, guess + error, new.unit * (new.values + alone))
        high = max(high, self.low)  # bounds cross only if one of them has failed
        return Total(self.delta, min(low, high), high, guess, rounds, weight, weighted, penalty)

    def shortfall(self, error: float) -> float:
        """What rounds must yet gain for the bounds to be within `error` of the guess."""
        return log_goal(self.delta) + self.penalty - error * self.weight


def best_stake(error: float, squares: float) -> float:
    """Return the stake that gains the most, b * `error` - b² `squares` / 2, in a round's unit."""
    return min(error / squares, LARGEST_STAKE)


def error_for_gain(gain: float, squares: float) -> float:
    """Return the `error`, in a round's unit, at which the best stake gains so much."""
    stake = min(math.sqrt(2 * gain / squares), LARGEST_STAKE)
    return gain / stake + stake * squares / 2
