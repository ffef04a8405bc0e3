import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import scenes
from support.grids import Grid, all_hold, random_corners
from support.statistics import assert_misses_within

import gpuvol as gv


def test_two_discs(backend, method):
    discs, lens = gv.Balls([[0, 0], [1, 0]], 1), 2 * math.pi / 3 - math.sqrt(3) / 2
    profile = gv.coverage_profile(discs, eps=0.15, backend=backend, method=method, rng=1)
    assert all_hold(profile, [0, 2 * (math.pi - lens), lens])
    mirrored = gv.coverage_profile(discs, eps=0.15, backend="numpy", method=method, rng=1)
    np.testing.assert_array_equal(profile.intervals, mirrored.intervals)


@given(st.integers(1, 7), st.integers(1, 3), st.integers(0, 1000))
def test_a_few_boxes_are_exact(n, d, seed):
    corners = random_corners(n, d, seed)
    profile = gv.coverage_profile(gv.Boxes(*corners))
    assert (profile.eps, profile.delta) == (0, 0)
    np.testing.assert_allclose(profile.volumes, Grid(*corners).profile(), rtol=1e-12)


@pytest.mark.parametrize(("n", "d"), [(12, 3), (40, 2)], ids=["sparse", "crowded"])
def test_all_intervals_hold_and_are_within_eps_of_the_union(n, d, method):
    corners = random_corners(n, d, 1)
    boxes, truth, misses = gv.Boxes(*corners), Grid(*corners).profile(), 0
    for seed in range(40):
        profile = gv.coverage_profile(boxes, eps=0.05, delta=0.2, method=method, rng=seed)
        reach = abs(profile.intervals - profile.volumes[:, None]).max()
        misses += not all_hold(profile, truth) or reach > 0.05 * truth.sum()
    assert_misses_within(misses, 40, 0.2)


def test_a_rare_fringe_around_a_crowded_core():
    radii = np.concatenate([np.ones(300), [1.02]])
    profile = gv.coverage_profile(gv.Balls(np.zeros((301, 10)), radii), eps=0.05, rng=1)
    truth = np.zeros(302)
    truth[[1, 301]] = math.pi**5 / 120 * np.array([1.02**10 - 1, 1])
    assert all_hold(profile, truth)
    assert abs(profile.volumes - truth).max() <= 0.05 * truth.sum()


def test_flat_bodies_and_none():
    profile = gv.coverage_profile(gv.Balls(np.zeros((3, 3)), [0, 1.7, 0]))
    assert profile.volumes == pytest.approx([0, 20.579526, 0, 0])
    assert profile.delta == 0
    assert gv.coverage_profile([]).volumes.tolist() == [0]
    assert "exact" in repr(gv.coverage_profile([]))


def test_volumes_beyond_float64():
    profile = gv.coverage_profile(gv.Balls(np.zeros((2, 1000)), [1, 1.001]), eps=0.1, rng=1)
    assert profile.log_intervals[2, 0] < -2038.96552 < profile.log_intervals[2, 1]


def test_it_prints_the_coverages_that_were_seen():
    profile = gv.coverage_profile([scenes.oracle_cube(2), gv.Balls([[5, 5], [9, 9]], 1)], rng=1)
    assert [line.split()[0] for line in repr(profile).splitlines()[1:]] == ["coverage", "1"]
    assert "±1% of the union" in profile._repr_html_()
