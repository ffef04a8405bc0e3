import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gpuvol.stats.chernoff import chernoff_bounds, half_widths, plan_looks


@pytest.mark.parametrize("trials", [1, 7, 200, 5000])
def test_each_end_fails_as_seldom_as_promised(trials):
    hits = np.arange(trials + 1)
    low, _, high = chernoff_bounds(hits / trials, np.full(trials + 1, 4 / trials)).T
    # The chance of a miss is greatest for a truth just beyond an end.
    assert stats.binom.cdf(hits[:-1], trials, high[:-1]).max() <= np.exp(-4) * (1 + 1e-9)
    assert stats.binom.sf(hits[1:] - 1, trials, low[1:]).max() <= np.exp(-4) * (1 + 1e-9)


@given(st.integers(0, 10**6), st.floats(-9, 0))
def test_bounds_solve_the_equation(millionths, log_exponent):
    mean, exponent = millionths / 1e6, 10**log_exponent
    bounds = chernoff_bounds(np.array([mean]), np.array([exponent]))
    assert half_widths(bounds)[0] <= np.sqrt(exponent / 2) * (1 + 1e-9)
    for end in bounds[0, ::2]:
        if 1e-9 < end < 1 - 1e-9:
            divergence = special.rel_entr(mean, end) + special.rel_entr(1 - mean, 1 - end)
            assert divergence == pytest.approx(exponent, rel=1e-3)


@given(st.floats(0.7, 700), st.floats(1e-6, 0.99))
def test_the_last_look_is_enough_and_all_are_paid_for(log_odds, tolerance):
    looks, raised = plan_looks(log_odds, tolerance, log_odds / tolerance)
    assert len(looks) * np.exp(log_odds - raised) <= 1 + 1e-9
    assert raised / (2 * looks[-1]) <= tolerance**2 * (1 + 1e-12)


@pytest.mark.parametrize("chance", [0.03, 0.5])
def test_the_planned_looks_all_hold_at_once(chance):
    risk, tolerance = 0.1, 0.05
    looks, log_odds = plan_looks(-math.log(risk), tolerance, first_hope=20)
    paths, before = np.ones(1), 0  # the chance of each number of hits, with no miss so far
    for look in looks:
        new = look - before
        paths = np.convolve(paths, stats.binom.pmf(np.arange(new + 1), new, chance))
        bounds = chernoff_bounds(np.arange(look + 1) / look, np.full(look + 1, log_odds / look))
        paths[bounds[:, 0] > chance] = 0
        before = look
    assert risk / 20 < 1 - paths.sum() <= risk
    assert 0.99 * tolerance < half_widths(bounds).max() <= tolerance
