"""The promise itself. benchmarks/audit.py is the long version."""

import math

import numpy as np
import pytest
from scipy import stats
from support import problems
from support.audit import count_misses, run_many
from support.statistics import LEVEL, assert_misses_within, too_many_misses

from gpuvol.estimators.union import klm
from gpuvol.stats import betting
from gpuvol.stats.betting import Betting


@pytest.mark.parametrize("problem", problems.ORDINARY)
def test_klm_keeps_its_promise_and_has_no_bias(problem):
    eps, delta, runs = 0.2, 0.1, 1000
    bodies, truth = problem(eps)
    estimates = run_many(bodies, "klm", eps, delta, runs)
    assert_misses_within(count_misses(estimates, truth), runs, delta)

    trials = np.array([estimate.trials for estimate in estimates])
    summed = np.exp(bodies.log_volumes).sum()
    unclamped = estimates[0].steps * summed / (len(bodies) * trials) / truth
    noise = stats.norm.isf(LEVEL / 2) * unclamped.std() / math.sqrt(runs)
    assert abs(unclamped.mean() - 1) <= noise + 2 / trials.mean()


@pytest.mark.parametrize("estimator", ["auto", "coverage", "thinned to 1", "lying pilot"])
@pytest.mark.parametrize("problem", problems.HOSTILE)
def test_adaptive_estimators_keep_the_promise_on_hostile_input(problem, estimator):
    eps, delta, runs = 0.1, 0.1, 80
    bodies, truth = problem(eps)
    assert_misses_within(
        count_misses(run_many(bodies, estimator, eps, delta, runs), truth), runs, delta
    )


@pytest.mark.parametrize(
    ("estimator", "problem"),
    [
        ("bounding-box", problems.uncovered_corner),
        ("bounding-box", problems.misleading_pilot),
        ("cells", problems.sparse_front),
    ],
)
def test_hit_or_miss_estimators_keep_the_promise(estimator, problem):
    eps, delta, runs = 0.05, 0.1, 200
    bodies, truth = problem(eps)
    estimates = run_many(bodies, estimator, eps, delta, runs)
    assert {estimate.method for estimate in estimates} == {estimator}
    assert_misses_within(count_misses(estimates, truth), runs, delta)
    ratios = [estimate.volume / truth for estimate in estimates]
    assert abs(np.mean(ratios) - 1) < eps / 5


def test_the_check_catches_a_budget_that_is_too_small(monkeypatch):
    monkeypatch.setattr(klm, "step_budget", lambda n, *_: 20 * n)
    bodies, truth = problems.sparse_front(0.05)
    assert too_many_misses(count_misses(run_many(bodies, "klm", 0.05, 0.1, 100), truth), 100, 0.1)


def test_the_check_catches_a_rule_that_stops_too_soon(monkeypatch):
    monkeypatch.setattr(betting, "log_goal", lambda delta: 0.02)
    bodies, truth = problems.sparse_front(0.05)
    estimates = run_many(bodies, "thinned to 1", 0.05, 0.1, 100)
    assert too_many_misses(count_misses(estimates, truth), 100, 0.1)


@pytest.mark.parametrize("known", [0, 3])
@pytest.mark.parametrize("shares", [(0.5, 0.5, 0), (0.02, 0.98, 0), (0, 0.01, 0.99)])
def test_betting_holds_however_often_it_is_looked_at(shares, known):
    values, delta, runs = np.array([0, 1, 0.02]), 0.2, 150
    truth, rng, misses = known + values @ shares, np.random.default_rng(0), 0
    for _ in range(runs):
        rule = Betting(values, 0.05, delta, rng.multinomial(8, shares).astype(float), known)
        while needed := rule.plan_stage():
            rule.add(rng.multinomial(min(int(needed / 2), rule.trials) + 5, shares))
        low, high = rule.bounds()
        misses += not (low <= truth <= high and abs(rule.mean / truth - 1) <= 0.05)
    assert_misses_within(misses, runs, delta)
