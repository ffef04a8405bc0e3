"""Bounds on many means of values in [0, 1] at once, at sample sizes that are fixed beforehand."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.stats.looks import Schedule

MOST_STEPS = 2**62  # so that counts fit in 64 bits
_FEWEST_TRIALS = 16
_NEWTON_STEPS = 6


def chernoff_bounds(means: Floats, exponents: Floats) -> Floats:
    """Return rows (low, mean, high), with all m for which KL(mean, m) <= exponent in between.

    After N independent trials each end fails with probability at most exp(-N exponent), by
    Hoeffding's Theorem 1. Neither is further from the mean than sqrt(exponent / 2).
    """
    means = np.clip(means, 0, 1)
    highs = _upper_bounds(np.concatenate([1 - means, means]), np.tile(exponents, 2)).reshape(2, -1)
    return np.column_stack([np.minimum(1 - highs[0], means), means, np.maximum(highs[1], means)])


def _upper_bounds(means: Floats, exponents: Floats) -> Floats:
    highs = np.where(means < 1, -np.expm1(-exponents), 1.0)
    inner = (means > 0) & (means < 1)
    p, c = means[inner], exponents[inner]
    entropy = -p * np.log(p) - (1 - p) * np.log1p(-p)
    rough = p + np.minimum(np.sqrt(2 * c * np.minimum(1 - p, 0.25)), c + np.sqrt(c * (c + 2 * p)))
    # KL is convex in t = -ln(1 - m), so Newton's steps from above stay above: each is a bound.
    with np.errstate(divide="ignore"):
        t = np.minimum((c + entropy) / (1 - p), -np.log1p(-np.minimum(rough, 1)))
    for _ in range(_NEWTON_STEPS):
        m = -np.expm1(-t)
        excess = p * np.log1p((p - m) / m) + (1 - p) * (np.log1p(-p) + t) - c
        t = t - np.maximum(excess, 0) * m / np.maximum(m - p, 1e-300)
    highs[inner] = -np.expm1(-t)
    return highs


def plan_looks(log_odds: float, tolerance: float, first_hope: float) -> tuple[Ints, float]:
    """Return the numbers of trials at which to look, and `log_odds` raised to pay for all looks.

    A bound at one look may fail with probability exp(-log_odds). At the last, any mean is within
    `tolerance`. Looks are sparse below `first_hope` trials, where they serve only a run cut short.
    """
    looks = [min(log_odds / 2 / tolerance / tolerance, MOST_STEPS / 8)]
    while looks[-1] > _FEWEST_TRIALS:
        looks.append(looks[-1] / (math.sqrt(2) if looks[-1] > first_hope else 4))
    raised = log_odds - math.log(Schedule.even(len(looks)).share(0))
    return np.unique(np.ceil(np.array(looks) * raised / log_odds).astype(np.int64)), raised


def half_widths(bounds: Floats) -> Floats:
    """How far each row (low, value, high) extends from its value."""
    return np.maximum(bounds[:, 1] - bounds[:, 0], bounds[:, 2] - bounds[:, 1])


def trials_for(means: Floats, tolerances: Floats, log_odds: float | Floats) -> Floats:
    """About the trials that bring such means within their tolerances. Only progress rests on it."""
    spread = np.minimum(2 * means * (1 - means) + tolerances, 0.5)
    return np.asarray(log_odds * spread / tolerances / tolerances)
