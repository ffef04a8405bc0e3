"""What `method="auto"` chooses, and its exact answers."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems, scenes
from support.statistics import covers

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.runner import Runner
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators import plans
from gpuvol.estimators.cells import Dissection
from gpuvol.estimators.pruning import without_redundant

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


@given(n=st.integers(1, 40), d=st.integers(1, 6), seed=seeds, ties=st.booleans())
def test_dissection_loses_and_repeats_nothing(n, d, seed, ties):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], d)
    points = signs * (rng.integers(1, 5, (n, d)) if ties else rng.random((n, d)))
    scene = scene_of(gv.Boxes.from_front(points, 0, signs > 0))
    lower, upper = np.minimum(points, 0), np.maximum(points, 0)
    cells, truth = Dissection.of(scene), moocore.hypervolume(-abs(points), ref=0)
    while cells.refine(1e9):
        in_cells = 0
        for corner, widths in cells.windows():
            sides = np.minimum(upper, corner + widths) - np.maximum(lower, corner)
            in_cells += moocore.hypervolume(-sides[(sides > 0).all(axis=1)], ref=0)
        assert cells.known * scene.frame[1].prod() + in_cells == pytest.approx(truth, rel=1e-9)
    assert len(cells.volumes) == 0


def test_a_small_front_at_a_small_eps_becomes_exact():
    points = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    assert_exact(gv.hypervolume(points, 1, eps=1e-8, rng=0), moocore.hypervolume(points, ref=1))


def test_a_tiny_far_front_is_dissected_correctly():
    points = 1e9 - np.round(np.random.default_rng(0).dirichlet(np.ones(7), 150) * 50 + 1) * 2.0**-23
    estimate = gv.hypervolume(points, 1e9, eps=0.006, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points - 1e9, ref=0))


def test_backends_agree_on_cells(backend, monkeypatch):
    monkeypatch.setattr(plans, "_SHORTEST_DISSECTED_NS", 0)
    monkeypatch.setattr(plans, "_MOST_DISSECTING_NS", 7e5)
    monkeypatch.setattr(plans.Costs, "of", lambda scene: plans.Costs(1e5, 1e3, 1e3, 1))
    front = problems.sparse_front(0)[0]
    found, expected = (gv.union_volume(front, eps=0.3, backend=b, rng=0) for b in (backend, "cpu"))
    assert (found.method, found.volume, found.trials) == ("cells", expected.volume, expected.trials)


@pytest.mark.parametrize(
    ("problem", "chosen"),
    [(problems.uncovered_corner, "bounding-box"), (problems.disjoint, "coverage")],
)
def test_easy_inputs_take_few_trials(problem, chosen):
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


def pruned(bodies):
    return without_redundant(scene_of(bodies), Runner(CpuBackend()), 1e12).indices.tolist()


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


def test_a_far_point_does_not_displace_the_cells_of_a_front():
    sphere = abs(np.random.default_rng(0).normal(size=(200, 6)))
    points = -np.vstack([sphere / np.linalg.norm(sphere, axis=1)[:, None], [1e17] + [1e-5] * 5])
    estimate = gv.hypervolume(points, 0, eps=0.002, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=0))


def test_a_crowd_behind_a_useless_part_goes_to_klm():
    crowd = np.random.default_rng(0).normal(size=(8000, 30)) * 1e-4
    estimate = gv.union_volume(
        [gv.Balls(crowd, 0.6), gv.Balls(crowd, 1)], eps=0.9, delta=0.5, rng=0
    )
    assert estimate.method == "klm"
    assert covers(estimate, problems.ball_volume(30))
