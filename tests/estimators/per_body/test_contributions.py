import dataclasses
import math
import pickle

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import scenes
from support.grids import Grid, all_hold, random_corners
from support.statistics import assert_misses_within, too_many_misses

import gpuvol as gv
from gpuvol.estimators.per_body import contributions as estimator
from gpuvol.estimators.per_body import shares

pytestmark = pytest.mark.usefixtures("sampled")

KINDS = pytest.mark.parametrize("kind", ["exclusive", "shapley"])
LENS = 2 * math.pi / 3 - math.sqrt(3) / 2  # of two unit discs whose centres are 1 apart


def sphere_front(n, d, seed=0):
    points = abs(np.random.default_rng(seed).normal(size=(n, d)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@KINDS
def test_the_only_point(kind, backend, method):
    front = gv.Boxes.from_front([[1, 1]], 2)
    result = gv.contributions(front, kind=kind, backend=backend, method=method)
    assert result.values.tolist() == [1]
    assert result.intervals.tolist() == [[1, 1]]
    assert (result.eps, result.delta, result.trials) == (0, 0, 0)


@pytest.mark.parametrize(
    ("points", "ref", "value"),
    [
        ([[1, 2, 3], [2, 3, 1], [3, 1, 2]], 4, 3),
        ([[i, 29 - i] for i in range(30)], 30, 1),
        ([[1, 2, 3]] * 20, 4, 0),
    ],
)
def test_points_that_tie_exactly(points, ref, value, backend, method):
    front = gv.Boxes.from_front(points, ref)
    result = gv.contributions(front, eps=0.3, backend=backend, method=method, rng=1)
    assert all_hold(result, value)
    assert method == "klm" or result.values.tolist() == [value] * len(points)


def test_ties_that_must_be_sampled_end():
    points = 1 - np.eye(14)
    result = gv.contributions(gv.Boxes.from_front(points, 2), eps=0.05, rng=1)
    assert result.complete
    assert all_hold(result, 1)


def test_equal_bodies_get_equal_shares():
    discs = gv.Balls([[0, 0], [1, 0], [0, 0]], 1)
    shares = gv.contributions(discs, kind="shapley", rng=1)
    assert shares.values[0] == shares.values[2]
    assert all_hold(shares, np.array([1, 2, 1]) * (math.pi - LENS) / 2 + LENS / 3)
    assert gv.contributions(discs, rng=1).intervals[::2].tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize(("n", "d"), [(300, 2), (60, 3), (40, 5), (20, 8)])
@pytest.mark.parametrize("maximise", [False, True])
def test_agrees_with_moocore(n, d, maximise):
    points = sphere_front(n, d)
    points = np.vstack([points, points[:2], points[2:5] + 0.01, np.full(d, 2.0)])
    truth = moocore.hv_contributions(points, 1.1, ignore_dominated=False)
    sign = -1 if maximise else 1
    front = gv.Boxes.from_front(sign * points, sign * 1.1, maximise)
    result = gv.contributions(front, eps=0.03, delta=1e-4, rng=1)
    # moocore subtracts two hypervolumes, which leaves their rounding.
    assert (result.intervals[:, 0] - 1e-13 <= truth).all()
    assert (result.intervals[:, 1] + 1e-13 >= truth).all()
    reach = abs(result.intervals - result.values[:, None]).max(axis=1)
    assert (reach <= 0.03 * np.exp(front.log_volumes)).all()


def test_windows_tighten_the_intervals():
    front = gv.Boxes.from_front(sphere_front(100, 3), 1.1)
    tight, plain = (gv.contributions(front, eps=0.05, method=m, rng=1) for m in ("auto", "klm"))
    assert np.median(np.diff(tight.intervals) / np.diff(plain.intervals)) < 0.05


def test_candidates_for_the_least_are_sampled_further(monkeypatch):
    front = gv.Boxes.from_front(sphere_front(40, 9), 1.1)
    raced = gv.contributions(front, eps=0.03, rng=1)
    monkeypatch.setattr(estimator, "_FINER_FOR_LEAST", 0)
    assert (
        raced.intervals[:, 1].min() < gv.contributions(front, eps=0.03, rng=1).intervals[:, 1].min()
    )


@KINDS
@given(n=st.integers(1, 7), d=st.integers(1, 3), seed=st.integers(0, 1000))
def test_a_few_boxes_are_exact(kind, n, d, seed):
    corners = random_corners(n, d, seed)
    result = gv.contributions(gv.Boxes(*corners), kind=kind)
    assert result.delta == 0
    np.testing.assert_allclose(result.values, Grid(*corners).contributions(kind), rtol=1e-12)
    np.testing.assert_allclose(np.exp(result.log_values), result.values, rtol=1e-12)


def count_misses(kind, method, runs):
    corners = random_corners(14, 3, 0)
    boxes, truth = gv.Boxes(*corners), Grid(*corners).contributions(kind)
    options = {"kind": kind, "method": method, "eps": 0.1, "delta": 0.2, "backend": "cpu"}
    return sum(not all_hold(gv.contributions(boxes, rng=s, **options), truth) for s in range(runs))


@KINDS
def test_all_intervals_hold_at_once(kind, method):
    assert_misses_within(count_misses(kind, method, 60), 60, 0.2)


def test_that_check_sees_a_planted_bias(monkeypatch):
    honest = shares.chernoff_bounds
    monkeypatch.setattr(shares, "chernoff_bounds", lambda m, e: honest(1.2 * m, e))
    assert too_many_misses(count_misses("shapley", "auto", 20), 20, 0.2)


@pytest.mark.parametrize("scale", [1, 3])
def test_slivers_at_the_far_end_of_large_boxes(scale):
    """Each exclusive part is some 1e-16 of its box's width on every axis."""
    steps = np.random.default_rng(0).permuted(np.tile(np.arange(14), (3, 1)), axis=1).T
    steps = np.vstack([steps, 13 * np.eye(3)]) * scale
    truth = Grid(0, steps).contributions("exclusive")
    inner = (steps > 0).all(axis=1) & (steps < 13 * scale).all(axis=1) & (truth > 0)
    # Three more boxes cover everything but the cube in which the points differ.
    points = np.vstack([steps, 14 * scale * (1 - np.eye(3))]) * 2.0**-40
    result = gv.contributions(gv.Boxes.from_front(points, -1e4, True), eps=0.02, rng=1)
    low, high = result.intervals[: len(steps)][inner].T * 2.0**120
    assert inner.sum() > 2
    assert (
        (low <= truth[inner]) & (truth[inner] <= high) & (high - low < 0.5 * truth[inner])
    ).all()


@KINDS
def test_backends_agree(kind, backend):
    bodies = scenes.mixed(6, 3, np.random.default_rng(0))
    found, expected = (
        gv.contributions(bodies, kind=kind, eps=0.3, rng=5, backend=name)
        for name in (backend, "numpy")
    )
    np.testing.assert_array_equal(found.intervals, expected.intervals)
    assert (found.backend, found.trials) == (backend, expected.trials)


@pytest.mark.parametrize("family", scenes.FAMILIES)
def test_shapley_shares_match_plain_sampling_for_every_family(family):
    rng = np.random.default_rng(3)
    sets = family(4, 2, rng)
    sets = sets if isinstance(sets, list) else [sets]
    points = rng.uniform(-1.5, 2.5, (100_000, 2))
    total = gv.coverage(sets, points)
    truth = [16 * np.mean(gv.coverage(s, points) / np.maximum(total, 1)) for s in sets]
    result = gv.contributions(sets, kind="shapley", eps=0.02, rng=1)
    found = np.add.reduceat(result.values, np.cumsum([0] + [len(s) for s in sets[:-1]]))
    np.testing.assert_allclose(found, truth, atol=0.09)  # four standard errors of the truth


@KINDS
def test_flat_bodies_keep_their_index(kind):
    flat = gv.Boxes([0, 0], [1, 0])
    bodies = [flat, gv.Balls([[0, 0], [5, 5], [1, 0]], [1, 0, 1]), gv.Boxes([7, 7], [8, 9])]
    result = gv.contributions(bodies, kind=kind, rng=1)
    disc = math.pi - (LENS if kind == "exclusive" else LENS / 2)
    assert all_hold(result, [0, disc, 0, disc, 2])
    assert result.intervals[[0, 2]].tolist() == [[0, 0], [0, 0]]
    assert gv.contributions(flat, kind=kind).values.tolist() == [0]
    assert gv.contributions([], kind=kind).intervals.shape == (0, 2)


def test_a_body_that_meets_no_other_is_within_its_interval_to_the_last_bit():
    radii = np.linspace(0.1, 0.4, 20)
    result = gv.contributions(gv.Balls(np.arange(40).reshape(20, 2), radii), eps=0.1, rng=1)
    assert all_hold(result, math.pi * radii**2, slack=0)


def test_values_beyond_float64():
    shell = gv.contributions(gv.Balls(np.zeros((2, 1000)), [1, 1.001]), eps=0.1, rng=1)
    low, high = shell.log_intervals[1]
    assert shell.values[1] == 0
    assert low < -2038.96552 + math.log(1.001**1000 - 1) < high
    assert "e-886" in repr(shell)
    huge = gv.contributions(gv.Boxes(0, [[1e200, 2e200], [2e200, 1e200]]))
    assert huge.values.tolist() == [math.inf] * 2
    assert huge.log_values == pytest.approx([400 * math.log(10)] * 2)
    assert "1e+400" in repr(huge)


def test_seed_repeats_a_run_with_any_threads():
    balls = scenes.balls(9, 3, np.random.default_rng(0))
    first = gv.contributions(balls, eps=0.05, threads=1)
    again = gv.contributions(balls, eps=0.05, threads=2, rng=first.seed)
    np.testing.assert_array_equal(first.intervals, again.intervals)


def test_the_result_is_frozen_and_prints():
    result = gv.contributions(gv.Balls(np.arange(30)[:, None], 0.75), eps=0.05, rng=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.eps = 0
    with pytest.raises(ValueError, match="read-only"):
        result.values[0] = 0
    lines = repr(result).splitlines()
    assert lines[0].startswith("<Contributions: 30 bodies (±5% of each body, all at once with")
    assert [line.split()[0] for line in lines[6:9]] == ["4", "...", "25"]
    assert result._repr_html_().count("<tr>") == len(lines) - 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).values, result.values)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kind": "least"}, ValueError, "kind must be one of 'exclusive', 'shapley'"),
        ({"eps": 1e-12}, ValueError, "choose a larger eps"),
        ({"epsilon": 0.1}, TypeError, "epsilon"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        gv.contributions(gv.Balls([[0, 0], [1, 0]], 1), **options)
