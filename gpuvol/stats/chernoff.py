"""Bounds on many means of values in [0, 1] at once, at sample sizes that are fixed beforehand.

KL(p, m) = p ln(p / m) + (1 - p) ln((1 - p) / (1 - m)) is the divergence of two chances.
"""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.stats.looks import Schedule

MOST_STEPS = 2**62  # so that counts fit in 64 bits
_LATEST_LOOK = MOST_STEPS / 8  # leaves room for the trials that pay for the other looks
_EARLIEST_LOOK = 16
_DENSE_GROWTH = math.sqrt(2)  # from one look to the next, where a run may end
_SPARSE_GROWTH = 4  # and before that
_NEWTON_STEPS = 6
_TINY = 1e-300  # against division by 0


def chernoff_bounds(means: Floats, exponents: Floats) -> Floats:
    """Return rows (low, mean, high), with all m for which KL(mean, m) <= exponent in between.

    After N independent trials each end fails with probability at most exp(-N exponent), by
    Hoeffding's Theorem 1. Neither is further from the mean than sqrt(exponent / 2).
    """
    means = np.clip(means, 0, 1)
    # A lower bound on a mean is 1 less an upper bound on its complement. One call finds both.
    both = _upper_bounds(np.concatenate([1 - means, means]), np.tile(exponents, 2))
    complement_highs, highs = both.reshape(2, -1)
    lows = 1 - complement_highs
    return np.column_stack([np.minimum(lows, means), means, np.maximum(highs, means)])


def _upper_bounds(means: Floats, exponents: Floats) -> Floats:
    # KL(0, m) is -ln(1 - m), and nothing lies above a mean of 1.
    highs = np.where(means < 1, -np.expm1(-exponents), 1.0)
    inner = (means > 0) & (means < 1)
    highs[inner] = _solve_from_above(means[inner], exponents[inner])
    return highs


def _solve_from_above(p: Floats, exponent: Floats) -> Floats:
    """Return the m above p at which KL(p, m) is `exponent`, or slightly more.

    KL is convex in t = -ln(1 - m), so Newton's steps from above stay above: each is a bound.
    """
    t = _first_bound(p, exponent)
    for _ in range(_NEWTON_STEPS):
        m = -np.expm1(-t)
        divergence = p * np.log1p((p - m) / m) + (1 - p) * (np.log1p(-p) + t)
        excess = np.maximum(divergence - exponent, 0)
        t = t - excess * m / np.maximum(m - p, _TINY)  # the slope is (m - p) / m
    return -np.expm1(-t)


def _first_bound(p: Floats, exponent: Floats) -> Floats:
    """Return a t that is surely above the solution, from three lower bounds on KL."""
    # KL >= (m - p)² / 2v, for any v that is at least x (1 - x) all the way from p to m.
    by_variance = np.sqrt(2 * exponent * np.minimum(1 - p, 0.25))
    # With v = m, which is better for a small p.
    by_mean = exponent + np.sqrt(exponent * (exponent + 2 * p))
    m = np.minimum(p + np.minimum(by_variance, by_mean), 1)
    # KL >= (1 - p) t - entropy, which stays finite where that m is 1.
    entropy = -p * np.log(p) - (1 - p) * np.log1p(-p)
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum((exponent + entropy) / (1 - p), -np.log1p(-m)))


def plan_looks(log_odds: float, tolerance: float, first_hope: float) -> tuple[Ints, float]:
    """Return the numbers of trials at which to look, and `log_odds` raised to pay for all looks.

    A bound at one look may fail with probability exp(-log_odds). At the last, any mean is within
    `tolerance`. Looks are sparse below `first_hope` trials, where they serve only a run cut short.
    """
    surely_enough = log_odds / 2 / tolerance / tolerance  # by Hoeffding's inequality
    looks = [min(surely_enough, _LATEST_LOOK)]
    while looks[-1] > _EARLIEST_LOOK:
        growth = _DENSE_GROWTH if looks[-1] > first_hope else _SPARSE_GROWTH
        looks.append(looks[-1] / growth)
    share_of_a_look = Schedule.even(len(looks)).share(0)
    raised = log_odds - math.log(share_of_a_look)
    # For bounds as narrow as before, the trials rise in step with the odds.
    trials = np.ceil(np.array(looks) * raised / log_odds).astype(np.int64)
    return np.unique(trials), raised


def half_widths(bounds: Floats) -> Floats:
    """How far each row (low, value, high) extends from its value."""
    return np.maximum(bounds[:, 1] - bounds[:, 0], bounds[:, 2] - bounds[:, 1])


def trials_for(means: Floats, tolerances: Floats, log_odds: float | Floats) -> Floats:
    """About the trials that bring such means within their tolerances. No bound rests on it."""
    # As in Bernstein's inequality, and never more than in Hoeffding's.
    twice_the_variance = np.minimum(2 * means * (1 - means) + tolerances, 0.5)
    return np.asarray(log_odds * twice_the_variance / tolerances / tolerances)
