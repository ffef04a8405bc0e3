"""If k of n bodies hold every point, a step ends its trial with the chance k / n, independently."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.statistics import chance_of_ever

from gpuvol.stats.budget import mean_length_bounds, paper_budget

RATES = 0.5 ** np.arange(1, 33)
# What the two gamblers at each rate pay for a trial, in units of the mean length. From Lemma 4.
UPWARD_PRICES = RATES + 2 * RATES**2
DOWNWARD_PRICES = RATES - RATES**2


def test_the_budget_is_the_papers_at_a_quarter_and_grows_with_the_logarithm_of_the_odds():
    papers = 24 * math.log(2) * 1.1 * 7 / (0.1**2 - 8 * 1e-4 * 7)
    assert paper_budget(7, 0.1, 1 + 1e-4, 1 / 4) == pytest.approx(papers)
    assert paper_budget(7, 0.1, 1 + 1e-4, 2 / 8**5) == pytest.approx(5 * papers)


@pytest.mark.parametrize("delta", [0.9, 0.05, 1e-6])
@pytest.mark.parametrize("eps", [0.9, 0.1])
@pytest.mark.parametrize(("n", "coverage"), [(2, 1), (1000, 1), (1000, 300)])
def test_the_budget_leaves_a_quarter_of_delta_to_a_run_that_is_stopped(n, coverage, eps, delta):
    steps = math.ceil(paper_budget(n, eps, 1, delta))
    trials = stats.binom(steps, coverage / n)
    # The estimate over the truth is the mean of the trials over their number.
    too_high = trials.cdf(math.ceil(trials.mean() / (1 + eps)) - 1)
    too_low = trials.sf(trials.mean() / (1 - eps))
    assert too_high <= delta / 2
    assert too_low <= (delta / 2) ** 2


@given(st.integers(1, 1000), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_neither_gambler_on_the_lengths_expects_to_gain(n, first, second, mixture):
    ending = np.ceil(np.maximum([first, second], 1e-9) * n) / n  # for two kinds of point
    shares = np.array([mixture, 1 - mixture])
    mean = shares @ (1 / ending) / n

    def log_expected(rate):
        """Of exp(`rate` t / n), for geometric t."""
        return math.log1p(shares @ (math.expm1(rate / n) / (1 - (1 - ending) * math.exp(rate / n))))

    for rate, upward, downward in zip(RATES, UPWARD_PRICES, DOWNWARD_PRICES, strict=True):
        assert log_expected(rate) <= upward * mean * (1 + 1e-9)
        assert log_expected(-rate) <= -downward * mean * (1 - 1e-9)


@given(st.integers(10**4, 10**9), st.floats(0.05, 0.6), st.floats(1e-9, 0.9))
def test_a_mean_length_is_ruled_out_just_when_a_capital_reaches_its_goal(trials, seen, delta):
    low, high = mean_length_bounds(trials, seen * trials, delta)
    upward = trials * (RATES * seen - UPWARD_PRICES * low)
    downward = trials * (DOWNWARD_PRICES * high - RATES * seen)
    log_goal = math.log(2 * len(RATES) / delta)
    assert (upward.max(), downward.max()) == pytest.approx((log_goal, log_goal))


def test_the_bounds_on_the_mean_length_hold_after_every_step():
    n, coverage, delta = 4, 2, 0.9

    def is_too_low(trials, steps):
        return mean_length_bounds(trials, steps / n, delta)[1] < 1 / coverage

    assert 0 < chance_of_ever(is_too_low, coverage / n, 600, from_above=True) <= delta / 2
