import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpuvol.stats.residuals import LARGEST_STAKE, Round, Total, best_stake, error_for_gain

shares = st.floats(0, 1)


@given(st.floats(1e-9, LARGEST_STAKE), shares, shares, shares, shares, st.sampled_from([-1, 1]))
def test_no_bet_expects_to_gain(stake, first, second, chance, guess, direction):
    mean, expected = chance * first + (1 - chance) * second, 0
    for value, weight in (first, chance), (second, 1 - chance):
        size = abs(value - guess)
        penalty = Round(1, value, size**2, size**3, 0).penalty(stake)
        expected += weight * math.exp(direction * stake * (value - mean) - penalty)
    assert expected <= 1 + 1e-15


@given(st.floats(1e-9, LARGEST_STAKE), st.floats(0, 1e3))
def test_a_bias_costs_what_it_could_win(stake, bias):
    assert Round(1, 0, 0, 0, bias).penalty(stake) == pytest.approx(stake * bias)


@pytest.mark.parametrize("delta", [0.3, 1e-6])
def test_a_total_is_ruled_out_just_when_the_capital_reaches_its_goal(delta):
    bets = [(Round(1e-2, 41, 9, 4, 0.01), 0.3), (Round(1e-3, 395, 30, 11, 0.02), 0.6)]
    total = Total(delta, 0, 1)
    for new, stake in bets:
        total = total.after(new, stake)

    def log_capital(truth, sign):
        return sum(sign * b * (r.values - truth / r.unit) - r.penalty(b) for r, b in bets)

    log_goal = math.log(2 / (0.95 * delta))
    assert log_capital(total.low, 1) == pytest.approx(log_goal)
    assert log_capital(total.high, -1) == pytest.approx(log_goal)
    assert total.shortfall(total.high - total.guess) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("earlier", [0, 1, 9])
def test_a_round_with_a_useless_stake_is_judged_alone_for_its_share_of_delta(earlier):
    delta, total = 0.1, Total(0.1, 0, 1)
    for _ in range(earlier):
        total = total.after(Round(1, 0.5, 1, 1, 0), 1e-9)  # these rule nothing out
    new = Round(1e-4, 4000, 300, 100, 0)
    total = total.after(new, 1e-9)

    # Two gamblers at each of 32 stakes share a twentieth of delta, and rounds share that.
    risk = 0.05 * delta / 64 / ((earlier + 1) * (earlier + 2))
    for end in total.low, total.high:
        gap = abs(new.values - end / new.unit)
        best = max(stake * gap - new.penalty(stake) for stake in 0.9 * 0.5 ** np.arange(32))
        assert best == pytest.approx(-math.log(risk))


@pytest.mark.parametrize("chance", [0.02, 0.3])
def test_bounds_hold_after_every_round(chance):
    """Exactly, for hits with a guess of 0. The second stake depends on the first round."""
    delta, strata, lost = 0.3, (40, 100), 0.0
    first, second = (stats.binom.pmf(np.arange(n + 1), n, chance) for n in strata)
    for path in itertools.product(np.flatnonzero(first > 1e-9), np.flatnonzero(second > 1e-9)):
        total, stake = Total(delta, 0, 1), 0.5
        for hits, count in zip(map(int, path), strata, strict=True):
            total = total.after(Round(1 / count, hits, hits, hits, 0), stake)
            stake = min(2 / math.sqrt(2.5 * hits + 1), LARGEST_STAKE)
        if not total.low <= chance <= total.high:
            lost += first[path[0]] * second[path[1]]
    assert delta / 40 < lost <= delta


@given(st.floats(1e-3, 1e3), st.floats(1, 1e6))
def test_the_error_for_a_gain_gains_that_at_the_best_stake(gain, squares):
    error = error_for_gain(gain, squares)
    stakes = np.append(np.linspace(0, LARGEST_STAKE, 100), best_stake(error, squares))
    gains = stakes * error - stakes**2 * squares / 2
    assert (gains[-1], gains.max()) == pytest.approx((gain, gain))
