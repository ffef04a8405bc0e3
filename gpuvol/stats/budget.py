"""The fixed budget of the paper's Theorem 2, and bounds for a run that ends sooner."""

from __future__ import annotations

import math

import numpy as np


def paper_budget(n: int, eps_tilde: float, c_tilde: float, delta: float) -> float:
    """Return the paper's T, with its 24 ln 2 = 8 ln(2 / (1/4)) taken to any delta."""
    room = eps_tilde**2 - 8 * (c_tilde - 1) * n
    return 8 * (math.log(2) - math.log(delta)) * (1 + eps_tilde) * n / max(room, 1e-290)


def mean_length_bounds(trials: int, length_sum: float, delta: float) -> tuple[float, float]:
    """Bound E[t / n] from the sum of t / n over `trials`, for all numbers of trials at once.

    By the paper's Lemma 4 and Ville's inequality, at each of a fixed list of rates.
    """
    rates = 0.5 ** np.arange(1, 33)
    slack = math.log(2 * len(rates)) - math.log(max(delta, 5e-324))
    low = (rates * length_sum - slack) / (trials * (rates + 2 * rates**2))
    high = (rates * length_sum + slack) / (trials * (rates - rates**2))
    return max(float(low.max()), 0.0), min(float(high.min()), 1.0)
