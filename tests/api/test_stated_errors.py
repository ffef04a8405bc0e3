"""What a result says of its own error is true, also if it was stopped or is about slivers."""

import math
from functools import partial

import moocore
import numpy as np
import pytest
from support.questions import check_volumes
from support.scenes import oracle_cube
from support.stops import out_of_time

import gpuvol as gv
from gpuvol import bounds
from gpuvol.estimators.doubt import with_misjudged
from gpuvol.estimators.regions.overlap_bounds import OverlapBounds
from gpuvol.logs import log

SQUARE = gv.Boxes([-2, -2], [-1, -1])
ONE_THREAD = {"rng": 0, "delta": 1e-4, "backend": "cpu", "threads": 1}


def sliver(volume):
    """It lies along the diagonal, clear of SQUARE, and counts as empty."""
    side = math.sqrt(volume) * 2.0**26
    with pytest.warns(UserWarning, match="singular"):
        return gv.Affine(gv.Boxes([0, 0], [side, side]), [[1, 1], [1, 1 + 2.0**-52]])


@pytest.mark.parametrize("method", ["auto", "klm", "exact"])
@pytest.mark.parametrize("question", ["improvements", "contributions"])
def test_a_stopped_front_has_only_the_values_that_it_has_estimated(question, method):
    points = abs(np.random.default_rng(0).normal(size=(25, 7)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    whole = moocore.hypervolume(points, ref=1.1)
    rests = [moocore.hypervolume(np.delete(points, i, axis=0), ref=1.1) for i in range(25)]
    truths = whole - np.array(rests)
    front = partial(gv.Boxes.from_front, ref=1.1)
    if question == "improvements":
        ask = partial(gv.improvements, front(points[:-1]), front(points[-1:]))
        truths = scales = truths[-1:]
    else:
        ask = partial(gv.contributions, front(points))
        scales = (1.1 - points).prod(axis=1)
    ask = partial(ask, method=method, eps=0.05, **ONE_THREAD)
    results = [out_of_time(ask, checks) for checks in (0, 1, 2, 4, 7, 12)]
    assert np.isnan(results[0].values).all()
    for result in results:
        check_volumes(result, result.values, result.intervals, truths, scales)


@pytest.mark.parametrize("method", ["auto", "klm", "exact"])
@pytest.mark.parametrize("limit", [0, None])
@pytest.mark.parametrize("volume", [1e-30, 1.0, 1e30])
def test_the_jaccard_index_of_slivers_is_within_0_and_1(volume, limit, method):
    thin = sliver(volume)
    pairs = [
        (thin, thin, 1),
        (thin, [], 0),
        (SQUARE, thin, 0),
        ([thin, SQUARE], thin, volume / (1 + volume)),
        ([thin, SQUARE], [thin, SQUARE], 1),
    ]
    for first, second, truth in pairs:
        found = gv.overlap(first, second, method=method, time_limit=limit, eps=0.2, **ONE_THREAD)
        low, high = found.jaccard_interval
        assert 0 <= low <= truth <= high <= 1
        assert not abs(found.jaccard - truth) > found.eps  # it may be NaN


@pytest.mark.parametrize("volume", [1e-9, 1e-3, 0.6, 1e3])
def test_eps_allows_for_a_sliver_or_else_is_1(volume):
    bodies = [SQUARE, sliver(volume)]
    union = gv.union_volume(bodies)
    low, high = union.interval
    assert low <= 1 + volume <= high
    if low > 0.5:
        assert 1 - union.eps <= 1 / high < 1 / low <= 1 + union.eps < 2
    else:
        assert union.eps == 1
        assert "±" not in str(union)

    own = gv.contributions(bodies)
    assert (abs(own.values - [1, volume]) <= own.eps * np.array([1, volume])).all()


@pytest.mark.parametrize("question", [gv.coverage_profile, gv.cumulative_volumes])
def test_a_lone_sliver_is_all_of_its_union(question):
    found = question(sliver(1.0))
    assert found.intervals[-1, 0] <= 1 <= found.intervals[-1, 1]
    assert abs(found.volumes[-1] - 1) <= found.eps


def stopped(low, guess, high):
    return bounds.stopped(*map(log, (low, guess, high)), bounds.Source("coverage", 9, 9))


@pytest.mark.parametrize("low", [0.6, 2e-9])
def test_rounding_raises_the_eps_of_a_stopped_run_however_large_that_is(low):
    volume = with_misjudged(stopped(low, 1, 2), math.log(low / 2))
    assert volume.interval[0] == pytest.approx(low / 2)
    assert volume.eps == pytest.approx(2 / low - 1)


@pytest.mark.parametrize("doubt", [0, 1e-6])
@pytest.mark.parametrize("least_union", [0, 1])
def test_a_stopped_volume_that_may_be_0_has_no_value(least_union, doubt):
    """After a first few hits, a bet rules out only volumes that rounding may well outweigh."""
    union = stopped(least_union, 1.1, 1.2)
    volumes = [union, union, stopped(doubt / 2, 0.1, 0.2), union]
    overlap = OverlapBounds.sampled([None] * 4, volumes, 0.1, (0.0, 0.2)).with_misjudged(log(doubt))
    assert math.isnan(overlap.shared.value)
    assert overlap.eps == 1
    assert 0 <= overlap.jaccard_interval[0] < overlap.jaccard_interval[1] <= 1


def test_a_refused_part_names_the_error_that_is_to_blame():
    hole = gv.Balls([0, 0], 0.5)
    with pytest.raises(ValueError, match=r"eps_volume=0\.1 .* too little of eps") as refusal:
        gv.union_volume(oracle_cube(2, 0, 1, eps_volume=0.1), outside=hole, eps=0.12, rng=0)
    assert "eps_point" not in str(refusal.value)
    with pytest.raises(ValueError, match=r"eps_point, membership may be wrong on 0\.1;"):
        gv.union_volume(oracle_cube(2, 0, 1, eps_point=0.1), outside=hole, eps=0.12, rng=0)


def test_the_profile_of_one_weak_body_takes_no_trials_under_any_method():
    found = gv.coverage_profile(oracle_cube(2, 0, 1, eps_volume=0.1), eps=0.12, method="exact")
    assert found.trials == 0
    assert found.intervals[1] == pytest.approx([1 / 1.1, 1 / 0.9])


@pytest.mark.parametrize("question", [gv.contributions, gv.coverage_profile, gv.cumulative_volumes])
def test_too_fine_an_eps_is_refused_with_no_overflow(question):
    with pytest.raises(ValueError, match="choose a larger eps"):
        question(gv.Balls([[0, 0], [1, 0]], 1), eps=1e-300)
