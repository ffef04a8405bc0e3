"""A run ends when its stopping rule has proved the eps that was asked for, and not much later.

A relative result reports the interval that eps gives, so there the rule's own bounds are checked.
"""

import math
from functools import partial

import numpy as np
import pytest
from support.ledger import Ledger, recorded, relative_error
from support.problems import ball_volume
from support.sampled_problems import balls, diamond, formula, front, ring, walked_diamond

import gpuvol as gv
from gpuvol.planning.request import HAIR
from gpuvol.stats.residuals import Total

OPTIONS = {"rng": 0, "backend": "cpu", "threads": 1}
BALL = ball_volume(4)


def assert_reaches(error_at, eps, tries=2):
    """Try several eps. All must be reached, and one so narrowly that a fifth more would show."""
    reached = [error_at(each) / each for each in (eps * 1.06 ** np.arange(tries)).tolist()]
    assert 1 / 1.2 < max(reached) <= 1 + 1e-9


def reach(values, intervals):
    """How far each interval extends from its value."""
    return abs(np.asarray(intervals) - np.asarray(values)[..., None]).max(axis=-1)


def error_of_a_sequence(question, eps):
    """What the last confidence sequence of the call has proved. The result must claim `eps`."""
    estimate, ledger = recorded(lambda: question(eps=eps, **OPTIONS))
    estimate = getattr(estimate, "union", estimate)
    low, high = estimate.interval
    assert estimate.eps == eps
    assert (low * (1 + eps), high * (1 - eps)) == pytest.approx((estimate.volume,) * 2)
    return relative_error(ledger.last_bounds())


@pytest.mark.parametrize(
    ("question", "eps"),
    [
        pytest.param(partial(gv.union_volume, balls(30)), 0.005, id="union"),
        pytest.param(partial(gv.hypervolume, front(), ref=1), 0.003, id="hypervolume"),
        pytest.param(partial(gv.count_dnf, formula()), 0.005, id="formula"),
        pytest.param(partial(gv.union_volume, balls(9), outside=balls(3, seed=1)), 0.01, id="part"),
        pytest.param(partial(gv.select, balls(30), 5), 0.01, id="selection"),
        pytest.param(partial(gv.union_volume, diamond()), 0.03, id="rejection"),
        pytest.param(partial(gv.union_volume, walked_diamond()), 0.02, id="walk"),
    ],
)
def test_a_relative_error(question, eps):
    assert_reaches(partial(error_of_a_sequence, question), eps)


@pytest.mark.parametrize(
    "question",
    [
        partial(gv.union_volume, balls(30, 2)),
        partial(gv.union_volume, balls(30, 2), within=balls(9, 2, seed=1)),
        partial(gv.overlap, balls(9, 2), gv.Balls([0.3, 0.3], 0.01)),
    ],
    ids=["union", "part", "overlap"],
)
def test_lines_go_on_until_their_bounds_are_within_eps(question, monkeypatch):
    # One round usually overshoots. With smaller stakes the bounds close in slowly.
    after = Total.after
    monkeypatch.setattr(Total, "after", lambda total, new, stake: after(total, new, stake / 8))
    assert_reaches(partial(error_of_a_sequence, question), 1e-3)


def test_an_estimated_volume_is_as_close_as_later_steps_take_it_to_be():
    def share_proved(eps):
        found, ledger = recorded(lambda: gv.contributions(diamond(), eps=eps, **OPTIONS))
        return relative_error(ledger.last_bounds()) / relative_error(found.intervals[0])

    assert_reaches(lambda eps: eps * share_proved(eps), 0.06)


@pytest.mark.parametrize("delta", [0.25, 0.01])
def test_klm_takes_the_budget_for_eps(delta):
    estimate = gv.union_volume(balls(7), eps=0.1, delta=delta, method="klm", **OPTIONS)
    aim = 0.1 * (1 - HAIR)
    assert estimate.steps == math.ceil(8 * math.log(2 / delta) * (1 + aim) * 7 / aim**2)


def test_an_intersection(method):
    def error_at(eps):
        estimate = gv.intersection_volume(ring(2, 0.6), eps=eps, method=method, **OPTIONS)
        return reach(estimate.volume, estimate.interval) / BALL

    assert_reaches(error_at, 0.01)


def test_an_intersection_with_an_unknown_volume():
    def error_at(eps):
        bodies = [diamond(), gv.Balls([0.4, 0, 0, 0], 0.45)]
        estimate = gv.intersection_volume(bodies, eps=eps, **OPTIONS)
        return reach(estimate.volume, estimate.interval) / ball_volume(4, 0.45)

    assert_reaches(error_at, 0.01)


@pytest.mark.parametrize("second", [balls(9, seed=1), balls(9)], ids=["some shared", "all shared"])
def test_an_overlap(second):
    def error_at(eps):
        found, ledger = recorded(lambda: gv.overlap(balls(9), second, eps=eps, **OPTIONS))
        parts = found.first, found.second, found.shared
        for part in parts:
            assert reach(part.volume, part.interval) <= eps * found.union.interval[0] * (1 + 1e-9)
        assert reach(found.jaccard, found.jaccard_interval) <= eps * (1 + 1e-9)
        # How much of each reported interval the bounds of its bet take up.
        reported = [np.divide(each.interval, each.volume) for each in (*parts, found.union)]
        reported.append(np.divide(found.jaccard_interval, found.jaccard))
        used = []
        for bet, ends in zip(ledger.sequences, reported, strict=True):
            proved = np.divide(bet.bounds(), bet.mean)
            used.append(max(abs(proved - 1) / np.maximum(abs(ends - 1), 1e-12)))
        return eps * max(used)

    assert_reaches(error_at, 0.01)


@pytest.mark.parametrize("kind", ["exclusive", "shapley"])
def test_contributions(kind):
    def error_at(eps):
        found = gv.contributions(ring(6), kind=kind, eps=eps, **OPTIONS)
        return reach(found.values, found.intervals).max() / BALL

    assert_reaches(error_at, 0.03)


def test_a_profile():
    def error_at(eps):
        found = gv.coverage_profile(ring(12), eps=eps, **OPTIONS)
        return reach(found.volumes, found.intervals).max() / found.volumes.sum()

    assert_reaches(error_at, 0.02)


@pytest.mark.parametrize("widening", [1, 1.15], ids=["as planned", "a look falls short"])
def test_a_history(widening):
    def error_at(eps):
        ask = partial(gv.cumulative_volumes, ring(12), eps=eps, **OPTIONS)
        found, _ = recorded(ask, alter=lambda _, width: widening * width)
        return reach(found.volumes, found.intervals).max() / found.intervals[-1, 0]

    assert_reaches(error_at, 0.02)


def test_improvements():
    def error_at(eps):
        found = gv.improvements(ring(6), ring(6, 1.5), eps=eps, **OPTIONS)
        return reach(found.values, found.intervals).max() / found.intervals[:, 0].max()

    assert_reaches(error_at, 0.04, tries=5)  # a race's looks are far apart


@pytest.mark.parametrize(("excess", "is_proved"), [(0.9, True), (1.1, False)])
def test_a_race_for_the_least_ends_at_the_first_bounds_that_prove_it(excess, is_proved):
    eps = 0.05

    def alter(look, bounds):
        if look == 1:
            bounds[:] = 0.7 * np.array([1, 1 + eps / 2, 1 + excess * eps])
        return bounds

    with Ledger(alter=alter) as ledger:
        gv.least_contributor(ring(2), eps=eps, **OPTIONS)
    assert (len(ledger.chernoff_looks) == 1) == is_proved


@pytest.mark.parametrize(("shortfall", "looks"), [(0.9, 1), (1.1, 2)])
def test_a_selection_ends_at_the_first_bounds_that_prove_it(shortfall, looks):
    eps = 0.1

    def alter(look, bounds):
        if look == 1:
            # Above what the union's own interval says, and below what the bodies' volumes do.
            low = 1.2 * bounds[0, 1]
            bounds[:, 0] = low
            bounds[:, 2] = low / (1 - 1 / math.e - shortfall * eps)
        return bounds

    with Ledger(alter=alter) as ledger:
        gv.select(ring(30, 0.002), 5, eps=eps, **OPTIONS)
    assert len(ledger.chernoff_looks) == looks
