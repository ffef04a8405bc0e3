"""The interval for a sum of means of skewed weights. That it holds is measured, not proved.

Weights can lie beyond the range of float64, so means and errors are logarithms.
"""

from __future__ import annotations

import math

import numpy as np

_MARGIN = 1.25  # on Student's quantile: weights are skewed, and the run stops on what it has seen
_LARGEST_LOG_RATIO = 100  # against overflow


def quantile(count: int, delta: float) -> float:
    """How many standard errors the interval reaches, after `count` independent draws."""
    from scipy.special import stdtrit

    return -_MARGIN * float(stdtrit(count - 1, delta / 2))


def log_half_width(
    reach: float, delta: float, count: int, log_variance: float, log_typical: float
) -> float:
    """Return one mean's part of the half-width. Such parts add as squares.

    It has `reach` standard errors, and room for a kind of point that no draw has met yet.
    """
    log_seen_square = 2 * math.log(reach) + log_variance - math.log(count)
    # All draws miss a kind that is due this many times with probability delta / 2.
    unseen_draws = math.log(2 / delta)
    log_unseen = math.log(unseen_draws) + log_typical - math.log(count)
    return float(np.logaddexp(log_seen_square, 2 * log_unseen)) / 2


def log_interval(log_mean: float, log_error: float) -> tuple[float, float]:
    """It is even on the logarithmic scale: a mean of skewed weights is more often low than high."""
    relative_error = math.exp(min(log_error - log_mean, _LARGEST_LOG_RATIO))
    low = log_mean - relative_error if relative_error < 1 else -math.inf
    even_high = log_mean + min(relative_error, 1)
    plain_high = float(np.logaddexp(log_mean, log_error))
    return low, max(even_high, plain_high)
