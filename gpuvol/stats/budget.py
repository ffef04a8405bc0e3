"""The fixed budget of the paper's Theorem 2, and bounds for a run that ends sooner."""

from __future__ import annotations

import math

import numpy as np

_RATES = 0.5 ** np.arange(1, 33)  # the λ of Lemma 4. Each suits runs of another length
_LEAST_DELTA = math.ulp(0.0)  # a share of a tiny delta can underflow
_LEAST_ROOM = 1e-290  # keeps the budget finite, so that the caller can refuse it


def paper_budget(n: int, eps_tilde: float, c_tilde: float, delta: float) -> float:
    """Return the paper's T, with its 24 ln 2 = 8 ln(2 / (1/4)) taken to any delta."""
    log_odds = math.log(2) - math.log(delta)
    room = eps_tilde**2 - 8 * (c_tilde - 1) * n  # what the oracles' errors leave of ε̃²
    return 8 * log_odds * (1 + eps_tilde) * n / max(room, _LEAST_ROOM)


def mean_length_bounds(trials: int, length_sum: float, delta: float) -> tuple[float, float]:
    """Bound μ = E[t / n] from the sum S of t / n over `trials`, for all numbers of trials at once.

    Here t is a trial's number of steps and n the number of bodies, so μ = U / V' is at most 1.
    By the paper's Lemma 4, exp(λ S - (λ + 2λ²) μ trials) and exp((λ - λ²) μ trials - λ S) are
    supermartingales. By Ville's inequality none reaches their number over `delta`, which is the
    goal. Each bound solves that for μ.
    """
    supermartingales = 2 * len(_RATES)
    log_goal = math.log(supermartingales) - math.log(max(delta, _LEAST_DELTA))
    lows = (_RATES * length_sum - log_goal) / (trials * (_RATES + 2 * _RATES**2))
    highs = (_RATES * length_sum + log_goal) / (trials * (_RATES - _RATES**2))
    return max(float(lows.max()), 0.0), min(float(highs.min()), 1.0)
