import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpuvol.stats.student import log_half_width, log_interval, quantile


@given(st.floats(1e-6, 0.99))
def test_the_quantile_is_a_quarter_more_than_students(delta):
    # Student's distribution has closed forms at one and two degrees of freedom.
    assert quantile(2, delta) == pytest.approx(1.25 / math.tan(math.pi * delta / 2))
    assert quantile(3, delta) == pytest.approx(
        1.25 * (1 - delta) * math.sqrt(2 / (delta * (2 - delta)))
    )


@pytest.mark.parametrize("log_unit", [0, -5000])
def test_the_half_width_has_the_standard_errors_and_room_for_what_is_unseen(log_unit):
    found = log_half_width(3, 0.1, 50, math.log(2) + 2 * log_unit, math.log(7) + log_unit)
    expected = math.hypot(3 * math.sqrt(2 / 50), math.log(20) * 7 / 50)
    assert found - log_unit == pytest.approx(math.log(expected))


@given(st.floats(-1000, 1000), st.floats(1e-6, 1e6))
def test_the_interval_is_even_in_logarithms_and_reaches_at_least_the_error_above(log_mean, error):
    low, high = np.subtract(log_interval(log_mean, log_mean + math.log(error)), log_mean)
    assert high >= math.log1p(error) * (1 - 1e-6)
    if error < 0.999:
        assert (low, high) == pytest.approx((-error, error))
    if error > 1.001:
        assert low == -math.inf


@pytest.mark.parametrize("delta", [0.2, 0.01])
@pytest.mark.parametrize("count", [64, 1000])
def test_weights_that_are_one_or_zero_are_covered_whatever_their_chance(count, delta):
    reach, hits = quantile(count, delta), np.arange(1, count)
    ends = []
    for share in hits / count:
        log_error = log_half_width(reach, delta, count, math.log(share * (1 - share)), 0)
        ends.append(log_interval(math.log(share), log_error))
    # With equal weights, only the room for the unseen is left.
    log_unseen = log_half_width(reach, delta, count, -math.inf, 0)
    ends = np.exp([log_interval(-math.inf, log_unseen), *ends, log_interval(0, log_unseen)])

    chances = np.geomspace(1e-4, 0.5, 100)
    chances = np.concatenate([chances, 1 - chances])[:, None]
    missed = (chances < ends[:, 0]) | (chances > ends[:, 1])
    misses = (stats.binom.pmf(np.arange(count + 1), count, chances) * missed).sum(axis=1)
    assert delta / 4 < misses.max() <= delta
