"""The interval for a sum of means of skewed weights. That it holds is measured, not proved."""

from __future__ import annotations

import math

import numpy as np

_MARGIN = 1.25  # on Student's quantile: weights are skewed, and the run stops on what it has seen


def quantile(count: int, delta: float) -> float:
    """How many standard errors the interval reaches, after `count` independent draws."""
    from scipy.special import stdtrit

    return -_MARGIN * float(stdtrit(count - 1, delta / 2))


def log_half_width(
    reach: float, delta: float, count: int, log_variance: float, log_typical: float
) -> float:
    """Return one mean's part of the half-width. Such parts add as squares."""
    # A kind of point that no draw has met yet may still have this many typical weights' worth.
    unseen = math.log(math.log(2 / delta))
    seen = 2 * math.log(reach) + log_variance - math.log(count)
    return float(np.logaddexp(seen, 2 * (unseen + log_typical - math.log(count)))) / 2


def log_interval(log_mean: float, log_error: float) -> tuple[float, float]:
    """It is even on the logarithmic scale: a mean of skewed weights is more often low than high."""
    ratio = math.exp(min(log_error - log_mean, 100))
    high = max(log_mean + min(ratio, 1), float(np.logaddexp(log_mean, log_error)))
    return log_mean - ratio if ratio < 1 else -math.inf, high
