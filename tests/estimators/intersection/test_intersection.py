"""Intersections against closed forms, and the guarantee of their intervals."""

import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats
from support.problems import ball_volume, lens_share
from support.scenes import FAMILIES, oracle_cube
from support.statistics import assert_misses_within, covers

import gpuvol as gv
from gpuvol.backends.base import Backend
from gpuvol.estimators.intersection import sampled
from gpuvol.stats.binomial import (
    anytime_interval,
    binomial_interval,
    stratified_interval,
    trials_needed,
)

SURE = {"delta": 1e-6, "rng": 0, "backend": "cpu"}


def lens(d, distance):
    return gv.Balls([np.zeros(d), np.full(d, distance / math.sqrt(d))], 1)


def assert_within(estimate, truth, smallest):
    assert estimate.guarantee == "additive"
    assert covers(estimate, truth)
    for end in estimate.interval:
        assert abs(estimate.volume - end) <= estimate.eps * smallest * (1 + 1e-9)


@pytest.mark.parametrize("d", [2, 3, 5, 10, 20, 50])
def test_lenses(d, method):
    distance = 1.2 / math.sqrt(d)
    estimate = gv.intersection_volume(lens(d, distance), eps=0.005, method=method, **SURE)
    assert_within(estimate, ball_volume(d) * lens_share(d, distance), ball_volume(d))
    assert estimate.proved
    assert estimate.complete


def test_a_lens_below_the_range_of_float64():
    estimate = gv.intersection_volume(lens(1000, 0.04), eps=0.05, **SURE)
    low, high = estimate.log_interval
    assert low < -2038.96552 + math.log(lens_share(1000, 0.04)) < high < low + 0.3


@pytest.mark.parametrize("family", FAMILIES)
def test_backends_agree(family):
    bodies = family(3, 4, np.random.default_rng(0))
    first, second = (
        gv.intersection_volume(bodies, eps=0.03, rng=1, backend=name) for name in ("numpy", "cpu")
    )
    assert (first.volume, first.interval) == (second.volume, second.interval)


def test_a_quarter_disc_on_every_backend(backend):
    bodies = [gv.Balls([0, 0], 1), gv.Boxes([0, 0], [1, 1]), oracle_cube(2, -3, 3)]
    estimate = gv.intersection_volume(bodies, eps=0.1, delta=0.001, rng=0, backend=backend)
    assert_within(estimate, math.pi / 4, 1)


@pytest.mark.parametrize("distance", [0.05, 0.8, 1.7])
def test_the_guarantee_holds(distance, method):
    bodies, truth, runs = lens(2, distance), math.pi * lens_share(2, distance), 150
    options = {"eps": 0.02, "delta": 0.2, "method": method, "backend": "cpu"}
    estimates = [gv.intersection_volume(bodies, rng=seed, **options) for seed in range(runs)]
    assert_misses_within(sum(not covers(e, truth) for e in estimates), runs, 0.2)
    assert all(abs(e.volume - end) <= 0.02 * math.pi for e in estimates for end in e.interval)


def test_a_misleading_pilot_costs_trials_and_not_accuracy(monkeypatch):
    monkeypatch.setattr(sampled._Counter, "hardest", 0.0)
    estimate = gv.intersection_volume(lens(2, 0.8), **SURE)
    assert_within(estimate, math.pi * lens_share(2, 0.8), math.pi)


def test_auto_stops_early_where_little_or_nearly_all_is_shared():
    def trials(distance, method):
        return gv.intersection_volume(lens(2, distance), eps=0.002, method=method, rng=0).trials

    fixed = trials(0.8, "klm")
    assert fixed < 1.06 * (1.96 / 2 / 0.002) ** 2
    assert trials(0.8, "auto") < 1.07 * fixed  # a round of strata more
    assert max(trials(0.01, "auto"), trials(1.95, "auto")) < fixed / 10


def test_no_hits_give_a_bound_and_not_a_claim_of_zero(method):
    slanted = gv.Ellipsoids([[0, 0], [0.5, -0.5]], covariances=[[1, 0.99], [0.99, 1]])
    estimate = gv.intersection_volume(slanted, method=method, rng=0)
    assert (estimate.volume, estimate.interval[0], estimate.guarantee) == (0, 0, "additive")
    assert 0 < estimate.interval[1] <= 0.01 * math.pi * math.sqrt(1 - 0.99**2)
    assert "of the smallest body" in str(estimate)


def test_batch_sizes_change_nothing(monkeypatch):
    bodies = [oracle_cube(2), gv.Balls([0, 0], 0.6)]
    usual = gv.intersection_volume(bodies, eps=0.03, rng=5)
    monkeypatch.setattr(Backend, "batch_limit", lambda self, job: 97)
    assert gv.intersection_volume(bodies, eps=0.03, rng=usual.seed).interval == usual.interval


def test_no_time_at_all_leaves_the_smallest_volume_as_a_bound():
    estimate = gv.intersection_volume(lens(2, 1), time_limit=0)
    assert estimate.interval == pytest.approx((0, math.pi))
    assert (estimate.complete, estimate.trials, estimate.eps) == (False, 0, 1)
    assert math.isnan(estimate.volume)


def test_ctrl_c_leaves_an_interval():
    calls = []

    def contains(x):
        calls.append(len(x))
        if sum(calls) > 200_000:
            raise KeyboardInterrupt
        return ((x >= 0) & (x <= 2)).all(axis=1)

    square = gv.OracleBody(2, contains=contains, sample=lambda m, r: 2 * r.random((m, 2)), volume=4)
    with pytest.raises(KeyboardInterrupt) as caught:
        gv.intersection_volume([square, gv.Balls([0, 0], 1)], eps=1e-5, **SURE)
    estimate = caught.value.estimate
    assert not estimate.complete
    assert 1e-5 < estimate.eps < 0.1
    assert_within(estimate, math.pi / 4, math.pi)


def test_a_stop_at_the_worst_moment_is_covered():
    """Sum the chance of ever leaving the interval, over all paths of 120 trials."""
    chance, risk, paths, lost = 0.3, 0.1, np.ones(1), 0.0
    for trials in range(1, 121):
        paths = np.convolve(paths, [1 - chance, chance])
        for hits in np.flatnonzero(paths):
            if anytime_interval(int(hits), trials, math.log(risk))[0] > chance:
                lost, paths[hits] = lost + paths[hits], 0
    assert 0 < lost <= risk


@given(st.integers(1, 10**6), st.floats(0, 1), st.floats(1e-12, 0.4))
def test_the_interval_is_clopper_and_pearsons(trials, share, tail):
    hits = round(share * trials)
    low, high = binomial_interval(hits, trials, math.log(tail))
    assert low == pytest.approx(
        stats.beta.ppf(tail, hits, trials - hits + 1) if hits else 0, abs=1e-6
    )
    misses = trials - hits
    assert high == pytest.approx(stats.beta.isf(tail, hits + 1, misses) if misses else 1, abs=1e-6)


@given(
    st.lists(st.sampled_from([0, 0.03, 0.1, 0.5, 0.9, 0.97, 1]), min_size=1, max_size=12),
    st.floats(0.01, 0.49),
)
@example([0.9, 1, 1, 1, 1, 1], 0.097)  # Clopper and Pearson's own end fails here
def test_each_end_of_the_interval_holds_for_unequal_chances(chances, tail):
    weights = reduce(np.convolve, [[1 - chance, chance] for chance in chances], [1])
    trials, mean = len(chances), np.mean(chances)
    low, high = np.transpose(
        [stratified_interval(hits, trials, math.log(tail)) for hits in range(trials + 1)]
    )
    assert max(weights @ (low > mean), weights @ (high < mean)) <= tail + 1e-9


def test_strata_shrink_the_error_within_the_same_interval():
    estimates = [gv.intersection_volume(lens(2, 1), eps=0.003, rng=seed) for seed in range(30)]
    errors = np.array([e.volume for e in estimates]) - (2 * math.pi / 3 - math.sqrt(3) / 2)
    assert np.sqrt(np.mean(errors**2)) < 0.003 * math.pi / 5  # independent trials give half of it


@pytest.mark.parametrize(("trials", "log_tail"), [(10**15, -3.0), (10**4, -600.0)])
def test_extreme_intervals_are_a_little_wider(trials, log_tail):
    low, high = binomial_interval(trials // 2, trials, log_tail)
    normal = stats.norm.isf(math.exp(log_tail)) / 2 / math.sqrt(trials)
    assert 0.95 * normal < 0.5 - low < 1.6 * normal
    assert high == pytest.approx(1 - low)


@pytest.mark.parametrize(("error", "tail"), [(0.3, 0.1), (0.05, 0.02), (0.03, 1e-6)])
def test_the_planned_trials_are_enough_for_any_hits_and_no_more(error, tail):
    def longest_reach(trials):
        hits = np.arange(trials)
        return (stats.beta.isf(tail, hits + 1, trials - hits) - hits / trials).max()

    trials = math.ceil(trials_needed(0.5, error, math.log(tail)))
    assert longest_reach(trials) <= error < longest_reach(int(0.99 * trials) - 1)


def test_boxes_are_exact(backend, method):
    boxes = [
        gv.Boxes([[0, 0, 0], [1, -1, 0.5]], [4, 3, 2]),
        gv.Product(gv.Boxes([0], [1.75]), gv.Boxes([-5, -5], [3, 5]), order=[1, 2, 0]),
    ]
    estimate = gv.intersection_volume(boxes, backend=backend, method=method)
    assert (estimate.volume, estimate.guarantee, estimate.trials) == (2 * 3 * 1.25, "exact", 0)


def test_boxes_beyond_the_range_of_float64():
    estimate = gv.intersection_volume(gv.Boxes(0, np.repeat([[1e-3], [1]], 500, axis=1)))
    assert estimate.log_volume == pytest.approx(500 * math.log(1e-3))


@pytest.mark.parametrize(
    "bodies",
    [
        gv.Boxes([[0, 0], [1, 0]], [[1, 1], [2, 1]]),
        gv.Balls([[0, 0], [1.5, 1.5], [1, 1]], [1, 1, 5]),
        gv.Balls([np.zeros(50), np.full(50, 0.3)], 1),
        gv.Balls([[0, 0], [0, 0]], [1, 0]),
        gv.Ellipsoids([[0, 0], [5, 0]], covariances=[[2, 1], [1, 2]]),
        [gv.CoBoxes([1, 1]), gv.Balls([0, 0], 1)],
        [oracle_cube(2), gv.Balls([0, 0], 1), gv.Boxes([2, 0], [3, 1])],
    ],
    ids=["touching", "balls", "balls in 50", "flat", "ellipses", "empty co-box", "with an oracle"],
)
def test_what_is_plainly_empty_is_exact(bodies, method):
    estimate = gv.intersection_volume(bodies, method=method)
    assert (estimate.interval, estimate.guarantee) == ((0, 0), "exact")


def test_one_body_is_exact():
    estimate = gv.intersection_volume(gv.Balls([0, 0, 0], 1.7))
    assert (estimate.volume, estimate.guarantee) == (pytest.approx(20.579526), "exact")


@pytest.mark.parametrize("nothing", [[], gv.Balls(np.empty((0, 3)), 1)])
def test_no_body_is_an_error(nothing):
    with pytest.raises(ValueError, match="at least one body"):
        gv.intersection_volume(nothing)


def test_an_eps_beyond_counting_is_refused():
    with pytest.raises(ValueError, match="choose a larger eps"):
        gv.intersection_volume(lens(2, 1), eps=1e-200)
