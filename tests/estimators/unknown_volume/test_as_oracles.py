"""Samples, contributions and profiles of bodies whose volumes are estimated."""

import numpy as np
import pytest
from scipy import stats
from support.polytopes import (
    always_walked,
    box,
    cross_of_boxes,
    cube,
    half_cube,
    l1_ball,
    polytopes,
    simplex,
    walked,
)
from support.statistics import LEVEL

import gpuvol as gv

SHIFTED = gv.Boxes([0.75, 0, 0], [1.25, 1, 1])


def approximate_sample(bodies, size=3000):
    with pytest.warns(UserWarning, match="only approximately uniform"):
        return gv.sample_union(bodies, size, rng=0)


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > LEVEL


def test_samples_of_walked_bodies():
    points = approximate_sample(gv.Affine(walked(simplex(8)), 2 * np.eye(8)))
    assert len(np.unique(points, axis=0)) == len(points)
    assert_uniform((points.sum(axis=1) / 2) ** 8)
    assert_uniform((1 - points[:, 0] / 2) ** 8)

    points = approximate_sample(always_walked(l1_ball(4)[0]))
    assert_uniform(np.abs(points).sum(axis=1) ** 4)
    assert_uniform((1 - np.abs(points[:, 0])) ** 4)

    points = approximate_sample(always_walked(cross_of_boxes(2, 3)[0]), 1000)
    in_kernel = int((np.abs(points).max(axis=1) <= 1).sum())
    assert stats.binomtest(in_kernel, 1000, 1 / 5).pvalue > LEVEL


def test_samples_of_a_union():
    assert_uniform(approximate_sample([walked(cube(3)), SHIFTED])[:, 0] / 1.25)


def test_samples_by_rejection_are_exact_and_unwarned():
    points = gv.sample_union(gv.Product(polytopes(half_cube(12)), gv.Boxes([0], [1])), 3000, rng=0)
    assert_uniform(2 * stats.irwinhall(12).cdf(points[:, :12].sum(axis=1)))


def test_contributions_and_profile(backend):
    bodies = [walked(cube(3), box([9, 9, 9], [0, 0, 0])), SHIFTED]
    options = {"eps": 0.1, "delta": 1e-3, "rng": 0, "backend": backend}
    for result, truth in [
        (gv.contributions(bodies, **options), [0.75, 0, 0.25]),
        (gv.contributions(bodies, kind="shapley", **options), [0.875, 0, 0.375]),
        (gv.coverage_profile(bodies, **options), [0, 1, 0.25, 0]),
    ]:
        assert (result.complete, result.proved) == (True, False)
        assert (result.intervals[:, 0] <= truth).all()
        assert (truth <= result.intervals[:, 1]).all()
        assert np.ptp(result.intervals, axis=1).max() <= 0.25


@pytest.mark.parametrize(("question", "rows"), [(gv.contributions, 2), (gv.coverage_profile, 3)])
def test_cut_short_or_under_klm(question, rows):
    bodies = [walked(cube(3)), SHIFTED]
    result = question(bodies, time_limit=0)
    assert (result.complete, result.intervals.shape) == (False, (rows, 2))
    truth = [0.75, 0.25] if question is gv.contributions else [0, 1, 0.25]
    assert (result.intervals[:, 1] >= truth).all()
    with pytest.raises(ValueError, match="use method='auto'"):
        question(bodies, method="klm")
