"""The bracket of a sum of integrals, from weights that are dealt in a known order."""

import math

import numpy as np
import pytest
from scipy import stats

from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.integrals import Term
from gpuvol.estimators.unknown_volume.samplers import Draws, Sampler

DELTA = 0.05


class Dealer(Sampler):
    """A walk whose weights repeat a list."""

    def __init__(self, weights, ceiling):
        self.weights = np.array(weights, float)
        self.log_bounds = -math.inf, math.log(ceiling)
        self.dealt = 0

    def draw(self, count, runner, key):
        yield
        self.dealt += count
        return Draws(np.zeros((count, 1)), np.log(np.resize(self.weights, count)))

    def half_width(self, reach):
        """That of docs/theory/walks.md."""
        weights = np.resize(self.weights, self.dealt)
        log_normal_variance = weights.mean() ** 2 * math.expm1(np.log(weights).var(ddof=1))
        standard_error = math.sqrt(max(weights.var(), log_normal_variance) / self.dealt)
        unseen = math.log(2 / DELTA) * weights.mean() / self.dealt
        return math.hypot(reach * standard_error, unseen)


def refined(dealers, tolerance, stages):
    terms = [Term(body, dealer) for body, dealer in enumerate(dealers)]
    integral = integral_of(terms, None, DELTA, 0)
    for _ in range(stages):
        list(integral.refine(math.log(tolerance)))
    return integral


@pytest.mark.parametrize("weights", [[1, 2], [1] * 15 + [3]], ids=["even", "skewed"])
def test_the_bracket_is_students_interval_for_the_sum(weights):
    dealers = [Dealer(weights, 10), Dealer([0.2, 0.3], 5)]
    bracket = refined(dealers, 1e-3, stages=2).bracket
    assert [dealer.dealt for dealer in dealers] == [64, 64]

    reach = 1.25 * stats.t.isf(DELTA / 2, 63)
    mean = np.mean(weights) + 0.25
    error = math.hypot(*(dealer.half_width(reach) for dealer in dealers)) / mean
    assert bracket == pytest.approx(math.log(mean) + np.array([-error, 0, error]))


def test_a_body_too_small_to_measure_counts_by_its_ceiling():
    alone = refined([Dealer([1, 2], 10)], 0.1, stages=3).bracket
    tiny = Dealer([1e-3], 1e-3)
    both = refined([Dealer([1, 2], 10), tiny], 0.1 + 1e-3, stages=3).bracket
    assert not tiny.dealt
    assert both.low == pytest.approx(alone.low)
    assert math.exp(both.high) == pytest.approx(math.exp(alone.high) + 1e-3)


def test_chains_are_shared_in_proportion_to_the_deviations():
    large, small = Dealer([4, 8], 10), Dealer([1, 2], 10)
    integral = refined([large, small], 0.05, stages=5)
    assert large.dealt / small.dealt == pytest.approx(4, rel=0.1)
    assert 0.9 * 0.05 < 7.5 * integral.bracket.relative_error <= 0.05


def test_chains_that_never_agree_leave_only_the_sure_bounds():
    integral = refined([Dealer([1e-3, 1e-2], 10)], 0.1, stages=2)
    assert (integral.disagreeing, integral.has_value) == ([0], False)
    assert (integral.bracket.low, integral.bracket.high) == (-math.inf, math.log(10))
