"""The two halves of Ville's argument, and the chance of a miss, all by exact computation."""

import copy
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support.statistics import chance_of_ever

from gpuvol.stats.betting import (
    FIXED_STAKES,
    Betting,
    BettingBetween,
    answer_values,
    best_stake,
    log_goal,
)

VALUES = np.array([0, 1, 0.25])
ONE_OF = np.eye(3, dtype=np.int64)

chances = st.lists(st.integers(1, 50), min_size=3, max_size=3).map(lambda c: np.divide(c, sum(c)))
pilots = st.lists(st.integers(0, 30), min_size=3, max_size=3).map(lambda c: np.array(c, float))


def capitals(rule, mean):
    """Those of all gamblers: on the planned stakes and on the fixed ones, upward and downward."""
    planned = [rule.log_capital(mean, upward) for upward in (True, False)]
    fixed = [rule.log_fixed_capitals(mean, upward) for upward in (True, False)]
    return np.exp(np.concatenate([planned, *fixed]))


def expected_capitals(rule, mean, strata, rounds):
    """Go through every outcome of rounds with one value from each stratum, planning before each."""
    if not rounds:
        return capitals(rule, mean)
    rule.plan_stage()
    expected = 0
    for outcome in itertools.product(range(3), repeat=len(strata)):
        chance = math.prod(stratum[value] for stratum, value in zip(strata, outcome, strict=True))
        branch = copy.copy(rule)
        branch.add(ONE_OF[list(outcome)].sum(axis=0))
        expected += chance * expected_capitals(branch, mean, strata, rounds - 1)
    return expected


@given(chances, pilots, st.floats(0.01, 0.9), st.sampled_from([0, 0.5]))
def test_no_gambler_expects_to_gain_at_the_true_mean(shares, pilot, tolerance, known):
    rule = Betting(VALUES, tolerance, 0.1, pilot, known)
    expected = expected_capitals(rule, shares @ VALUES, [shares], rounds=3)
    np.testing.assert_allclose(expected, 1, rtol=1e-12)


@given(chances, chances, pilots)
def test_nor_in_rounds_of_unequal_strata(first, second, pilot):
    rule = Betting(VALUES, 0.3, 0.1, pilot)
    expected = expected_capitals(rule, (first + second) @ VALUES / 2, [first, second], rounds=1)
    assert expected.max() <= 1 + 1e-12


@given(chances, pilots)
def test_nor_at_a_true_ratio_of_means(shares, pilot):
    weights = np.array([0.5, 0.125, 1])
    rule = BettingBetween(VALUES, lambda mean: (mean - 0.1, mean + 0.1), 0.1, pilot, weights)
    ratio = shares @ (weights * VALUES) / (shares @ weights)
    np.testing.assert_allclose(expected_capitals(rule, ratio, [shares], rounds=2), 1, rtol=1e-12)


def test_the_goals_spend_just_delta():
    assert 2 * math.exp(-log_goal(0.2)) == pytest.approx(0.95 * 0.2)
    assert len(FIXED_STAKES) == 32
    assert ((FIXED_STAKES > 0) & (FIXED_STAKES < 1)).all()


class Gamblers:
    """The capitals and goals of docs/theory/unions.md, from a record of the stakes and counts."""

    def __init__(self, rule, delta):
        self.rule, self.delta, self.stages = rule, delta, []

    def add(self, counts):
        self.stages.append((self.rule.stakes, counts))
        self.rule.add(counts)

    def excess(self, mean, upward):
        """By how much the logarithms of the planned and the best fixed capital pass their goals."""
        gains = VALUES / mean - 1 if upward else (mean - VALUES) / (1 - mean)
        planned, fixed = 0, np.zeros(32)
        for stakes, counts in self.stages:
            planned += counts @ np.log(1 + (stakes.upward if upward else stakes.downward) * gains)
            fixed += np.log(1 + np.outer(FIXED_STAKES, gains)) @ counts
        planned_goal = 2 / (0.95 * self.delta)
        fixed_goal = 64 / (0.05 * self.delta)
        return planned - math.log(planned_goal), fixed.max() - math.log(fixed_goal)

    def edge(self, upward):
        """The mean at which one of them is just at its goal."""
        seen = sum(counts for _, counts in self.stages)
        far = 1e-9 if upward else 1 - 1e-9
        near = seen @ VALUES / seen.sum()
        return optimize.brentq(lambda mean: max(self.excess(mean, upward)), far, near, xtol=1e-14)


@pytest.mark.parametrize(("delta", "known"), [(0.3, 0), (1e-6, 0.5)])
@pytest.mark.parametrize(("tolerance", "winner"), [(0.025, "planned"), (1e-5, "fixed")])
def test_a_mean_is_ruled_out_just_when_a_capital_reaches_its_goal(tolerance, winner, known, delta):
    rule = Betting(VALUES, tolerance, delta, np.array([40.0, 38, 22]), known)
    gamblers = Gamblers(rule, delta)
    for counts in [700, 800, 500], [1000, 1100, 900], [2000, 1900, 1100]:
        rule.plan_stage()
        gamblers.add(np.array(counts))
    for upward, bound in zip((True, False), rule.bounds(), strict=True):
        assert bound - known == pytest.approx(gamblers.edge(upward), abs=1e-10)
        planned, fixed = gamblers.excess(bound - known, upward)
        assert winner == ("planned" if planned > fixed else "fixed")


@pytest.mark.parametrize("known", [0, 0.25])
@pytest.mark.parametrize("shares", [(0.5, 0.3, 0.2), (0.02, 0.9, 0.08), (0.9, 0.05, 0.05)])
def test_a_run_ends_just_when_all_truths_beyond_the_tolerance_are_ruled_out(shares, known):
    tolerance, delta = 0.08, 0.1
    rule = Betting(VALUES, tolerance, delta, 100 * np.array(shares), known)
    gamblers, rng = Gamblers(rule, delta), np.random.default_rng(0)

    def is_within_tolerance():
        too_low, too_high = rule.mean / (1 + tolerance) - known, rule.mean / (1 - tolerance) - known
        below = too_low <= 0 or gamblers.excess(too_low, True)[0] >= 0
        above = too_high >= 1 or gamblers.excess(too_high, False)[0] >= 0
        return below and above

    while needed := rule.plan_stage():
        assert not (rule.trials and is_within_tolerance())
        gamblers.add(rng.multinomial(int(needed / 3) + 1, shares))
    assert is_within_tolerance()


def test_a_run_between_given_ends_stops_with_its_bounds_there():
    weights, shares = np.array([0.5, 0.125, 1]), np.array([0.3, 0.5, 0.2])
    ends = np.array([-0.01, 0.02])
    rule = BettingBetween(VALUES, lambda mean: mean + ends, 0.1, 100 * shares, weights)
    while needed := rule.plan_stage():
        rule.add(np.round(max(needed, 100) * shares).astype(np.int64))
    assert rule.mean == pytest.approx(shares @ (weights * VALUES) / (shares @ weights), rel=1e-2)
    low, high = np.subtract(rule.bounds(), rule.mean)
    assert -0.01 <= low < -0.0095
    assert 0 < high <= 0.02


@pytest.mark.parametrize("upward", [True, False])
@pytest.mark.parametrize("chance", [0.3, 0.6])
def test_the_truth_is_ever_ruled_out_nearly_as_often_as_allowed(chance, upward):
    delta, trials = 0.2, 400
    rule = Betting(answer_values(1), 0.3, delta, 100 * np.array([1 - chance, chance]))
    rule.plan_stage()

    def is_missed(hits, trials):
        state = copy.copy(rule)
        state.add(np.array([trials - hits, hits]))
        return state.log_capital(chance, upward) >= log_goal(delta)

    # Less than all of it, since the step that reaches the goal overshoots.
    assert delta / 4 < chance_of_ever(is_missed, chance, trials, upward) <= delta / 2


def test_nothing_is_ruled_out_before_a_trial_or_by_the_pilot():
    rule = Betting(VALUES, 0.9, 0.5, np.array([0.0, 0, 1e9]), known=2)
    assert rule.bounds() == (2, 3)
    assert rule.plan_stage() > 0


def test_zeros_alone_never_end_a_run_for_a_relative_error():
    rule = Betting(VALUES, 0.5, 0.1, np.zeros(3))
    for _ in range(5):
        assert rule.plan_stage() > 0
        rule.add(10**6 * ONE_OF[0])
    assert rule.bounds()[0] == 0


def test_bold_stakes_that_have_lost_do_not_keep_a_run_going():
    rule = Betting(VALUES, 0.1, 0.1, 1e6 * ONE_OF[2])
    rule.plan_stage()
    rule.add(np.array([10**5, 10**5, 0]))
    assert rule.log_capital(0.5 / 1.1, upward=True) < -1000
    assert rule.plan_stage() == 0


@given(chances, st.floats(0.01, 0.99), st.booleans())
def test_a_stake_grows_nearly_as_fast_as_the_best(shares, mean, upward):
    gains = VALUES / mean - 1 if upward else (mean - VALUES) / (1 - mean)
    stake, growth = best_stake(shares, gains)
    best = (np.log1p(np.outer(np.linspace(0, 0.95, 2000), gains)) @ shares).max()
    assert 0 <= stake <= 0.95
    assert growth == pytest.approx(shares @ np.log1p(stake * gains), abs=1e-15)
    assert growth >= best / 10
