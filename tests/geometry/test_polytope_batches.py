"""The native batch is right wherever it answers, and answers for all that is ordinary."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from support.fractions import rows_of, rows_of_hull, volume_of
from support.polytopes import box, cross_polytope, cube, mapped, rotation, stretch

import gpuvol as gv
from gpuvol.bodies import polytope_batch
from gpuvol.bodies.polytopes import Given

rngs = st.integers(0, 2**32).map(np.random.default_rng)
noises = st.sampled_from([0, 1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-9])


@pytest.fixture
def batch_only(monkeypatch):
    """A body that the batch declines gets volume 0."""
    monkeypatch.setattr(Given, "rounded", lambda self, body: None)


def volumes(**given_as):
    return np.exp(gv.Polytopes(**given_as).log_volumes)


def corners(d):
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


@settings(max_examples=25)
@given(rngs, st.integers(1, 3), noises)
def test_points_of_a_grid_against_fractions(batch_only, rng, d, noise):
    points = rng.integers(-1, 2, (d + 4, d)) + noise * rng.normal(size=(d + 4, d))
    found = volumes(vertices=[points])[0]
    assume(found > 0)  # hypothesis fails a test that it cannot find enough examples for
    assert found == pytest.approx(float(volume_of(rows_of_hull(points))), rel=5e-13)


@settings(max_examples=25)
@given(rngs, st.integers(1, 3), noises)
def test_rows_that_meet_in_few_points_against_fractions(batch_only, rng, d, noise):
    normals, limits = box(-np.ones(d), np.ones(d))
    normals = np.vstack([rng.integers(-1, 2, (4, d)), normals])
    rows = (
        normals + noise * rng.normal(size=normals.shape),
        np.append(rng.integers(0, 3, 4), limits),
    )
    found = volumes(halfspaces=[rows])[0]
    assume(found > 0)
    assert found == pytest.approx(float(volume_of(rows_of(*rows))), rel=5e-13)


@pytest.mark.parametrize("d", [2, 3, 4, 5])
@pytest.mark.parametrize("noise", [0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11])
def test_nearly_coplanar_faces_are_right_or_declined(batch_only, d, noise):
    rng = np.random.default_rng(d)
    grid = np.array(list(itertools.product([1, 1.5, 2], repeat=d)))
    clouds = [np.vstack([1 + corners(d), rng.choice(grid, 12)]) for _ in range(10)]
    found = volumes(vertices=[cloud + noise * rng.normal(size=cloud.shape) for cloud in clouds])
    normals, limits = cross_polytope(d)
    rows = [(normals + noise * rng.normal(size=normals.shape), limits) for _ in range(10)]
    found = np.append(found, volumes(halfspaces=rows) * math.factorial(d) / 2**d)
    assert (found > 0).mean() >= (0.5 if noise else 1)
    np.testing.assert_allclose(found[found > 0], 1, rtol=1e-9)


@pytest.mark.parametrize(("d", "most"), [(2, 40), (3, 300), (4, 30), (6, 12), (12, 14)])
def test_ragged_clouds_agree_with_qhull_in_both_forms(batch_only, d, most):
    rng = np.random.default_rng(d)
    clouds = [rng.normal(size=(k, d)) for k in rng.integers(d + 1, most, 8)]
    hulls = [ConvexHull(cloud) for cloud in clouds]
    truth = [hull.volume for hull in hulls]
    np.testing.assert_allclose(volumes(vertices=clouds), truth, rtol=1e-10)
    if d <= 4:
        rows = [(hull.equations[:, :-1], -hull.equations[:, -1]) for hull in hulls]
        np.testing.assert_allclose(volumes(halfspaces=rows), truth, rtol=1e-9)


def test_ordinary_bodies_are_not_declined(batch_only):
    rng = np.random.default_rng(0)
    cells = corners(3) + np.array(list(itertools.product(range(-2, 3), repeat=3)))[:, None]
    np.testing.assert_allclose(volumes(vertices=cells), 1)
    np.testing.assert_allclose(volumes(vertices=cells @ rotation(3, rng) + 0.3), 1)
    rim = np.exp(2j * np.pi * (np.arange(51) + 0.3) / 50).view(float).reshape(-1, 2)
    fan = np.stack([0 * rim[1:], rim[1:], rim[:-1]], axis=1)
    np.testing.assert_allclose(volumes(vertices=fan), math.sin(2 * math.pi / 50) / 2)
    plots = [mapped(cube(2), 10 * stretch(2, 3, rng), [4e5, 5e6]) for _ in range(20)]
    np.testing.assert_allclose(volumes(halfspaces=plots), 100, rtol=1e-8)


def test_a_table_that_outgrows_its_first_room(batch_only):
    rng, (normals, limits) = np.random.default_rng(0), cube(6)
    sizes = rng.uniform(1, 2, 60)
    bodies = gv.Polytopes(halfspaces=[(normals, size * limits) for size in sizes])
    assert bodies._pieces[0][1].shapes[0].table.size > 2**17
    np.testing.assert_allclose(bodies.log_volumes, 6 * np.log(sizes), atol=1e-12)
    points = rng.uniform(0, 2, (50, 6))
    expected = (points.max(axis=1)[:, None] <= sizes).sum(axis=1)
    np.testing.assert_array_equal(gv.coverage(bodies, points), expected)


@pytest.mark.parametrize(("d", "count"), [(1, 3), (2, 5), (3, 60), (6, 9)])
def test_without_the_extension_the_bodies_are_the_same(monkeypatch, d, count):
    rng = np.random.default_rng(d)
    clouds = rng.normal(size=(2, count, d)) + np.array([0, 9])[:, None, None]
    rows = mapped(cube(d), 3 * stretch(d, 4 if d > 1 else 1, rng), -1.0)
    points = np.vstack([*clouds, *(rng.dirichlet(np.full(count, 0.1), 50) @ clouds * 1.02)])
    sets = []
    for has_extension in True, False:
        monkeypatch.setattr(polytope_batch, "has_extension", lambda answer=has_extension: answer)
        sets.append([gv.Polytopes(vertices=clouds), gv.Polytopes(halfspaces=rows)])
    for quick, careful in zip(*sets, strict=True):
        assert not careful._python_bodies
        np.testing.assert_allclose(careful.log_volumes, quick.log_volumes, atol=1e-9)
        np.testing.assert_array_equal(gv.coverage(careful, points), gv.coverage(quick, points))
        assert gv.coverage(quick, gv.sample_union(careful, 200, rng=0)).all()
