"""Every printed digit of a polytope is right, and hulls are built wherever Qhull is quick."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from support.fractions import determinant, exactly, rows_of, rows_of_hull, volume_of
from support.polytopes import assert_near, cross_polytope, cube, mapped, rotation, stretch

import gpuvol as gv
from gpuvol.bodies import polytope_batch

TWELVE_DIGITS = 5e-13
rngs = st.integers(0, 2**32).map(np.random.default_rng)
conditions = st.sampled_from([1, 1e2, 1e4, 1e5, 1e6, 1e9])
noises = st.sampled_from([0, 1e-14, 1e-12, 1e-11, 1e-10])


@pytest.fixture
def no_qhull(monkeypatch):
    """Its hulls have no certificate."""
    monkeypatch.setattr(polytope_batch, "triangulate_vertices", lambda points: None)


def assert_volume(truth, **given_as):
    estimate = gv.union_volume(gv.Polytopes(**given_as), method="exact")
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(float(truth), rel=TWELVE_DIGITS, abs=0)


def grid(steps, d):
    return np.array(list(itertools.product(range(steps + 1), repeat=d)), float)


def normal(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


def on_sphere(n, d):
    points = normal(n, d)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@settings(max_examples=40)
@given(rngs, st.integers(2, 3), conditions, noises, st.sampled_from(["box", "simplex", "cloud"]))
def test_twelve_digits_from_vertices(rng, d, condition, noise, kind):
    points = {
        "box": grid(1, d),
        "simplex": np.vstack([np.eye(d), np.zeros(d), np.full(d, 1 / d)]),
        "cloud": rng.normal(size=(d + 4, d)),
    }[kind]
    points = (points + noise * rng.normal(size=points.shape)) @ stretch(d, condition, rng)
    assert_volume(volume_of(rows_of_hull(points)), vertices=points)


@settings(max_examples=40)
@given(rngs, st.integers(2, 3), conditions, noises, st.sampled_from([cube, cross_polytope]))
def test_twelve_digits_from_halfspaces(rng, d, condition, noise, shape):
    normals, limits = shape(d)
    normals = normals + noise * rng.normal(size=normals.shape)
    rows = mapped((normals, limits), stretch(d, condition, rng), rng.normal(size=d))
    assert_volume(volume_of(rows_of(*rows)), halfspaces=rows)


def test_twelve_digits_of_many_thin_simplices():
    rng = np.random.default_rng(0)
    simplices = rng.normal(size=(60, 4, 3)) @ stretch(3, 3e4, rng)
    truths = [float(abs(determinant(own[1:] - own[0])) / 6) for own in exactly(simplices)]
    found = np.exp(gv.Polytopes(vertices=simplices).log_volumes)
    np.testing.assert_allclose(found, truths, rtol=TWELVE_DIGITS)


@pytest.mark.parametrize(
    "points",
    [
        normal(200, 7),
        normal(24, 14),
        normal(33, 30),
        normal(20_000, 3) @ stretch(3, 1e3, np.random.default_rng(0)),
        on_sphere(12_000, 3) + 0.9,
        on_sphere(300, 5),
        np.random.default_rng(0).integers(0, 2, (40, 8)),
    ],
    ids=lambda points: str(points.shape),
)
def test_large_hulls_agree_with_qhull(no_qhull, points):
    assert_volume(ConvexHull(points).volume, vertices=points)


@pytest.mark.parametrize(("steps", "d"), [(20, 3), (3, 5), (2, 6), (2, 7), (1, 10)])
@pytest.mark.parametrize("turned", [False, True])
def test_grids(no_qhull, steps, d, turned):
    turn = rotation(d, np.random.default_rng(0)) if turned else np.eye(d)
    assert_volume(steps**d, vertices=grid(steps, d) @ turn)


def test_degenerate_points_on_a_sphere(no_qhull):
    # Seen along an axis, a permutohedron of order n has a unit for each of the n^(n - 2) trees.
    assert_volume(6**4, vertices=np.array(list(itertools.permutations(range(6))))[:, :5])
    assert_volume(Fraction(2**12, math.factorial(12)), vertices=[*np.eye(12), *-np.eye(12)])
    # A cube in 7 dimensions, less the corner at the origin.
    assert_volume(1 - Fraction(1, math.factorial(7)), vertices=grid(1, 7)[1:])


def test_a_point_beyond_a_wall_is_found_among_many():
    # The hull takes it for level with a side, so only the search of all points can tell.
    bump = 2.0**-47
    angles = np.linspace(0, np.pi, 500)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])[1:-1]
    points = np.vstack([arc, [[1, 0], [-1, 0], [0.25, -bump]]]) + np.array([0, 0.5])
    assert gv.coverage(gv.Polytopes(vertices=points), points).all()


def test_a_hull_of_many_walls_meets_other_bodies():
    points = on_sphere(11_000, 3)
    hull = gv.Polytopes(vertices=[points, points / 2 + 5, grid(1, 3).repeat(1375, axis=0) + 9])
    volume = ConvexHull(points).volume
    np.testing.assert_allclose(np.exp(hull.log_volumes), [volume, volume / 8, 1])
    assert gv.coverage(hull, np.vstack([points[:200], points[:200] / 2 + 5])).all()
    assert not gv.coverage(hull, points[:200] * (1 + 1e-9)).any()
    # The box holds all of the first hull above a plane through its centre.
    bodies = [hull, gv.Boxes([-1, -1, 0], [1, 1, 1])]
    assert assert_near(bodies, 4 + volume * (1 / 2 + 1 / 8) + 1, eps=0.05).proved


def test_a_hull_of_too_many_facets_is_left_to_a_walk(monkeypatch):
    monkeypatch.delattr(polytope_batch, "triangulate_vertices")  # no second attempt
    assert np.isnan(gv.Polytopes(vertices=normal(60, 20)).log_volumes).all()
