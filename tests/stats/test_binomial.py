import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support.statistics import chance_of_ever

from gpuvol.stats.binomial import (
    anytime_interval,
    binomial_interval,
    stratified_interval,
    trials_at_most,
    trials_needed,
)


def all_intervals(interval, trials, tail):
    return np.transpose([interval(hits, trials, math.log(tail)) for hits in range(trials + 1)])


@pytest.mark.parametrize("interval", [binomial_interval, stratified_interval])
@pytest.mark.parametrize("tail", [0.1, 1e-9])
@pytest.mark.parametrize("trials", [1, 7, 150])
def test_each_end_fails_just_as_often_as_allowed_for_the_worst_truth(trials, tail, interval):
    low, high = all_intervals(interval, trials, tail)
    hits = np.arange(trials + 1)
    # The chance of a miss is greatest for a truth just beyond an end.
    too_low = stats.binom.cdf(hits[:-1], trials, high[:-1])
    too_high = stats.binom.sf(hits[1:] - 1, trials, low[1:])
    misses = np.concatenate([too_low, too_high])
    assert misses.max() <= tail * (1 + 1e-6)
    if interval is binomial_interval and tail > 1e-3:
        assert misses.min() > 0.999 * tail


@given(st.floats(0.01, 0.99), st.sampled_from([(10**15, -3.0), (10**4, -600.0)]))
def test_extreme_intervals_end_where_chernoffs_bound_is_the_tail(share, case):
    trials, log_tail = case
    hits = round(share * trials)
    share = hits / trials
    for end in binomial_interval(hits, trials, log_tail):
        gap = end - share
        if abs(gap) < 1e-6:
            divergence = gap**2 / (2 * share * (1 - share))
        else:
            divergence = special.rel_entr(share, end) + special.rel_entr(1 - share, 1 - end)
        assert trials * divergence == pytest.approx(-log_tail, rel=1e-3)


@pytest.mark.parametrize("trials", [1, 30, 5000])
def test_a_chance_outside_the_anytime_interval_has_made_the_mixture_rich(trials):
    risk = 0.1
    for hits in {0, trials // 3, trials}:
        ends = [end for end in anytime_interval(hits, trials, math.log(risk)) if 0 < end < 1]
        capitals = 1 / ((trials + 1) * stats.binom.pmf(hits, trials, ends))
        assert capitals.min() >= 1 / risk
        if hits in (0, trials):  # the tail is then a single term
            assert capitals.max() == pytest.approx(1 / risk, rel=1e-4)


@pytest.mark.parametrize("chance", [0.05, 0.5])
def test_the_anytime_interval_holds_at_all_times(chance):
    risk = 0.2

    def is_too_high(hits, trials):
        return anytime_interval(hits, trials, math.log(risk))[0] > chance

    def is_too_low(hits, trials):
        return anytime_interval(hits, trials, math.log(risk))[1] < chance

    lost = chance_of_ever(is_too_high, chance, 300, from_above=True)
    lost += chance_of_ever(is_too_low, chance, 300, from_above=False)
    assert risk / 20 < lost <= risk


@pytest.mark.parametrize(("error", "tail"), [(0.3, 0.1), (0.08, 1e-3)])
def test_hoeffdings_trials_are_enough_for_any_hits(error, tail):
    trials = trials_at_most(error, math.log(tail))
    assert trials == pytest.approx(math.log(1 / tail) / (2 * error**2) + 1)
    trials = math.ceil(trials)
    ends = all_intervals(stratified_interval, trials, tail)
    assert abs(ends - np.arange(trials + 1) / trials).max() <= error


@pytest.mark.parametrize("share", [0, 0.1, 0.8])
def test_the_trials_for_a_share_bring_its_interval_just_within_the_error(share):
    error, log_tail = 0.01, math.log(0.02)
    trials = math.ceil(trials_needed(share, error, log_tail))
    hits = round(share * trials)
    reach = abs(np.subtract(binomial_interval(hits, trials, log_tail), hits / trials)).max()
    assert 0.99 * error < reach <= error
