"""What `method="auto"` chooses, and its exact answers."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems, scenes
from support.audit import pruned
from support.statistics import covers

import gpuvol as gv

seeds = st.integers(0, 2**32)


def assert_exact(estimate, truth):
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(truth, rel=1e-12)


@given(n=st.integers(1, 10), d=st.integers(1, 4), seed=seeds)
def test_a_handful_of_boxes_is_exact(n, d, seed):
    lower, upper = np.sort(np.random.default_rng(seed).integers(0, 9, (2, n, d)) / 7, axis=0)
    assert_exact(gv.union_volume(gv.Boxes(lower, upper)), problems.grid_volume(lower, upper))


@given(n=st.integers(13, 300), seed=seeds, maximise=st.lists(st.booleans(), min_size=2, max_size=2))
def test_two_objectives_are_exact(n, seed, maximise):
    points = np.random.default_rng(seed).integers(-9, 40, (n, 2)) / 3 * np.where(maximise, 1, -1)
    truth = moocore.hypervolume(points, ref=0, maximise=maximise)
    assert_exact(gv.hypervolume(points, 0, maximise=maximise), truth)


@given(n=st.integers(13, 100), seed=seeds)
def test_one_dimension_is_exact(n, seed):
    rng = np.random.default_rng(seed)
    centers, radii = rng.uniform(0, 50, (2 * n, 1)), rng.random((2 * n, 1))
    bodies = [
        gv.Balls(centers[:n], radii[:n, 0]),
        gv.Boxes((centers - radii)[n:], (centers + radii)[n:]),
    ]
    assert_exact(gv.union_volume(bodies), problems.grid_volume(centers - radii, centers + radii))


def test_tiny_far_intervals_are_exact():
    assert_exact(gv.union_volume(gv.Balls([[1e9], [1e9], [-1e9]], [1e-12, 2e-12, 1e-12])), 6e-12)


@pytest.mark.parametrize(
    ("problem", "chosen"),
    [(problems.uncovered_corner, "bounding-box"), (problems.disjoint, "coverage")],
)
def test_easy_inputs_take_few_trials(problem, chosen, sampled):
    estimate = gv.union_volume(problem(0.01)[0], rng=0)
    assert estimate.method == chosen
    assert estimate.trials < 10_000  # "klm" takes about 300,000 or more


@pytest.mark.parametrize("family", [scenes.boxes, scenes.front, scenes.ellipsoids])
def test_units_change_nothing(family):
    def measure(units):
        rng = np.random.default_rng(0)
        centers, axes = rng.random((200, 6)), rng.normal(size=(200, 6, 6)) / 4
        bodies = {
            scenes.boxes: lambda: gv.Boxes(centers * units, (centers + 0.5) * units),
            scenes.front: lambda: gv.Boxes.from_front(centers**0.2 * units, units),
            scenes.ellipsoids: lambda: gv.Ellipsoids(centers * units, axes=axes * units[:, None]),
        }[family]()
        return gv.union_volume(bodies, eps=0.005, rng=1)

    units = np.array([1e-30, 3, 1e12, 0.7, 1e-5, 1e40])
    plain, scaled = measure(np.ones(6)), measure(units)
    assert (scaled.method, scaled.trials) == (plain.method, plain.trials)
    assert scaled.volume / units.prod() == pytest.approx(plain.volume, rel=1e-9)


def test_repeated_bodies_are_dropped():
    centers = np.tile(np.eye(3), (5, 1))
    assert pruned(gv.Balls(centers, [1] * 14 + [1.0000001])) == [0, 1, 2, 14]


def test_dominated_points_are_dropped_and_one_of_each_twin_stays():
    points = np.random.default_rng(0).integers(0, 12, (400, 4))
    points = points[points.sum(axis=1) > 15]
    kept = points[pruned(gv.Boxes.from_front(points, 12))]
    assert sorted(kept.tolist()) == sorted(moocore.filter_dominated(points).tolist())


def test_many_copies_of_one_body_are_exact():
    copies = gv.Balls(np.zeros((5000, 20)), 1)
    assert_exact(gv.union_volume(copies, rng=0), problems.ball_volume(20))


def test_a_crowd_behind_a_useless_part_goes_to_klm():
    crowd = np.random.default_rng(0).normal(size=(8000, 30)) * 1e-4
    estimate = gv.union_volume(
        [gv.Balls(crowd, 0.6), gv.Balls(crowd, 1)], eps=0.9, delta=0.5, rng=0
    )
    assert estimate.method == "klm"
    assert covers(estimate, problems.ball_volume(30))
