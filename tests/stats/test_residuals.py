import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.statistics import assert_misses_within

from gpuvol.stats.residuals import LARGEST_STAKE, Round, Total

shares = st.floats(0, 1)


@given(st.floats(1e-9, LARGEST_STAKE), shares, shares, shares, shares, st.sampled_from([-1, 1]))
def test_no_bet_expects_to_gain(stake, first, second, chance, guess, direction):
    mean, expected = chance * first + (1 - chance) * second, 0
    for value, weight in (first, chance), (second, 1 - chance):
        size = abs(value - guess)
        penalty = Round(1, value, size**2, size**3, 0).penalty(stake)
        expected += weight * math.exp(direction * stake * (value - mean) - penalty)
    assert expected <= 1 + 1e-15


@pytest.mark.parametrize("chance", [0.002, 0.3])
def test_bounds_hold_after_every_round(chance):
    rng, delta, runs, misses = np.random.default_rng(0), 0.3, 300, 0
    for _ in range(runs):
        total = Total(delta, 0, 1)
        for strata, stake in (200, 0.9), (1000, 0.1), (1000, 0.9):
            hits = rng.binomial(strata, chance)
            total = total.after(Round(1 / strata, hits, hits, hits, 0), stake)
        misses += not total.low <= chance <= total.high
        assert total.high - total.low < 0.25
    assert_misses_within(misses, runs, delta)
