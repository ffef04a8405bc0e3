"""Whatever is called exact equals the answer in fractions, however the polytope is written."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.fractions import determinant, exactly, rows_of, rows_of_hull, volume_of
from support.polytopes import box, cube, mapped, polytopes, rotation, simplex, stretch

import gpuvol as gv

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
rngs = st.integers(0, 2**32).map(np.random.default_rng)
dims = st.integers(2, 3)
powers = st.integers(-12, 12).map(lambda power: 10.0**power)
quick = settings(max_examples=20)
quicker = settings(max_examples=8)


def assert_exact(bodies, truth, measure=gv.union_volume):
    estimate = measure(bodies)
    assert (estimate.guarantee, estimate.proved) == ("exact", True)
    assert estimate.volume == pytest.approx(float(truth), rel=1e-9, abs=0)


def assert_shared(bodies, truth):
    assert_exact(bodies, truth, gv.intersection_volume)


def hull(*clouds):
    return gv.Polytopes(vertices=clouds)


def cut_cube(d, rng):
    normals, limits = box(-np.ones(d), np.ones(d))
    return np.vstack([normals, rng.normal(size=(2, d))]), np.append(limits, rng.random(2))


def cube_corners(d):
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


@quick
@given(rngs, dims, powers, powers, st.sampled_from([1, 1e4, 1e8, 1e12]))
def test_halfspaces_at_any_scale_offset_and_slant(rng, d, scale, offset, condition):
    matrix = scale * stretch(d, condition, rng)
    rows = mapped(cut_cube(d, rng), matrix, offset * rng.normal(size=d))
    assert_exact(polytopes(rows), volume_of(rows_of(*rows)))


@quick
@given(rngs, dims, powers, powers, st.sampled_from([1, 1e4, 1e8, 1e12, 1e20]))
def test_vertices_at_any_scale_offset_and_slant(rng, d, scale, offset, condition):
    points = rng.normal(size=(d + 3, d)) @ stretch(d, condition, rng) * scale + offset
    assert_exact(hull(points), volume_of(rows_of_hull(points)))


@quick
@given(rngs, dims, powers, st.integers(0, 30))
def test_thin_slabs_with_huge_and_redundant_rows(rng, d, width, power):
    normals, limits = box(np.full(d, -(10.0**power)), np.full(d, 10.0**power))
    slab, far = rng.integers(1, 9, d), rng.normal(size=(2, d))
    normals = np.vstack([normals, slab, -slab, 3 * slab, far])
    limits = np.concatenate([limits, [width, 0, 4 * width, 1e40, 1e300]])
    assert_exact(polytopes((normals, limits)), volume_of(rows_of(normals, limits)))


@quicker
@given(rngs, dims, powers, powers, powers)
def test_intersections_of_all_forms_and_sizes(rng, d, large, small, offset):
    points = rng.normal(size=(d + 2, d))
    points = (points - points[0]) * large + offset
    rows = mapped(cut_cube(d, rng), small * rotation(d, rng), points[0])
    lower, upper = points[0] - small * rng.random(d), points[0] + large * rng.random(d)
    everything = np.vstack([rows_of_hull(points), rows_of(*rows), rows_of(*box(lower, upper))])
    assert_shared([hull(points), polytopes(rows), gv.Boxes(lower, upper)], volume_of(everything))


@quick
@given(rngs, dims, powers, st.sampled_from([-1e-14, 0, 1e-14, 1e-9]), st.booleans())
def test_hulls_that_touch_or_overlap_by_a_hair(rng, d, scale, hair, as_images):
    wall, apex = rng.normal(size=(d, d)) * scale, rng.normal(size=d) * scale
    first, second = np.vstack([wall, apex]), np.vstack([wall, 2 * wall.mean(axis=0) - apex])
    second += hair * (apex - wall.mean(axis=0))
    truth = volume_of(np.vstack([rows_of_hull(first), rows_of_hull(second)]))
    assert (truth > 0) == (hair > 0)
    bodies = hull(first, second)
    if as_images:
        matrix = stretch(d, 100, rng)
        bodies = gv.Affine(bodies, matrix, rng.normal(size=d))
        truth *= abs(determinant(exactly(matrix)))
    assert_shared(bodies, truth)


@quicker
@given(rngs, dims, st.integers(3, 15))
def test_bodies_that_are_nearly_a_box_or_a_simplex(rng, d, digits):
    noise = 10.0**-digits
    for normals, limits in cube(d), simplex(d):
        rows = np.vstack([normals, normals[:1]]), np.append(limits, limits[0])
        rows = rows[0] + noise * rng.normal(size=rows[0].shape), rows[1]
        assert_exact(polytopes(rows), volume_of(rows_of(*rows)))
    for points in cube_corners(d), np.vstack([np.zeros(d), np.eye(d), np.full(d, 1 / d)]):
        points = points + noise * rng.normal(size=points.shape)
        assert_exact(hull(points), volume_of(rows_of_hull(points)))


@quick
@given(rngs, st.integers(1, 11), powers, st.booleans())
def test_closed_forms_from_vertices(rng, d, scale, is_simplex):
    corners = np.vstack([np.zeros(d), np.eye(d)]) if is_simplex else cube_corners(d)
    inner = rng.dirichlet(np.full(len(corners), 1 / len(corners)), 30) @ corners
    points = rng.permutation(np.vstack([corners, inner, corners[:3]]))
    matrix = scale * stretch(d, 10, rng)
    truth = abs(np.linalg.det(matrix)) / (math.factorial(d) if is_simplex else 1)
    body = hull(points @ matrix.T + scale)
    assert_exact(body, truth)
    half = gv.Affine(hull(corners), matrix / 2, scale + matrix @ corners.mean(axis=0) / 2)
    assert_shared([body, half], truth / 2**d)


def test_a_cube_by_its_vertices():
    corners = 2 * cube_corners(10) - 1
    assert_exact(hull(corners), 1024)
    assert_shared([hull(corners), gv.Boxes(np.zeros(10), np.full(10, 5))], 1)
    assert_shared(hull(corners, corners + 2 * np.eye(10)[3]), 0)
    assert np.isnan(hull(corners[1:]).log_volumes[0])


def test_a_simplex_with_inner_points_in_many_dimensions():
    corners = np.vstack([np.zeros(40), np.eye(40)])
    inner = np.random.default_rng(0).dirichlet(np.ones(41), 100) @ corners
    assert_exact(hull(np.vstack([inner, corners])), Fraction(1, math.factorial(40)))


@pytest.mark.parametrize("bound", [1e15, 1e100, 1e290])
def test_a_huge_bound_does_not_flatten(bound):
    strip = polytopes(([[1, -1], [-1, 1], [1, 0], [-1, 0]], [1, 1, bound, bound]))
    assert_exact(strip, 4 * bound)
    assert_shared([strip, gv.Boxes([0, 0], [2, 2])], 3)
    assert gv.coverage(strip, [[0, 0.99], [0, 1.01], [7, 6], [7, 5.99]]).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("side", [1e9, 1e12, 1e18])
@pytest.mark.parametrize("by_vertices", [True, False])
def test_a_disc_at_the_corner_of_a_huge_triangle(side, by_vertices):
    body = hull(CORNERS * side) if by_vertices else polytopes((simplex(2)[0], [0, 0, side]))
    estimate = gv.intersection_volume([body, gv.Balls([0, 0], 1)], eps=0.01, delta=1e-3, rng=0)
    assert estimate.interval[0] <= math.pi / 4 <= estimate.interval[1]


def test_small_points_beside_a_huge_hull_that_is_never_built():
    d = 14
    points = np.vstack([np.zeros(d), np.eye(d), np.random.default_rng(0).random((40, d))])
    queries = np.ones((3, d))
    queries[:, 0] = 1, 0, -1e-3
    assert gv.coverage(hull(1e12 * points), queries).tolist() == [1, 1, 0]


@pytest.mark.parametrize("side", [2.0**-19, 2.0**-21, 2.0**-22])
def test_a_small_triangle_far_away(side):
    at = 2.0**30
    rows = [[-1, 0], [0, 1], [1, -1]], [-at, at + side, 0]
    for body in polytopes(rows), hull(CORNERS * side + at):
        assert_exact(body, side**2 / 2)
    assert_shared([polytopes(rows), hull(CORNERS * side + at)], side**2 / 4)


def test_flat_or_unbounded_is_decided_exactly():
    normals = np.array([[0.1, 0.7, 0.3], [-0.1, -0.7, -0.3]])
    assert_exact(polytopes((normals, [0.9, -0.9])), 0)
    with pytest.raises(ValueError, match="unbounded"):
        polytopes((normals, [np.nextafter(0.9, 1), -0.9]))
    with pytest.raises(ValueError, match="unbounded"):
        polytopes(([[1, 1], [-1, -1 - 2.0**-52]], [1, -2]))


def test_full_matrices_in_many_dimensions():
    d, rng = 30, np.random.default_rng(0)
    turn = rotation(d, rng)
    inner = gv.Affine(polytopes(box(np.full(d, 0.5), np.full(d, 2))), turn, 1.0 + np.zeros(d))
    assert_shared([inner, gv.Affine(polytopes(cube(d)), turn, np.ones(d))], 0.5**d)
    normals, limits = mapped(simplex(d), turn, 1.0)
    assert_exact(polytopes((normals, limits - 0.1)), 0)
    with pytest.raises(ValueError, match="unbounded"):
        polytopes((normals[1:], limits[1:]))


def test_points_meant_to_be_coplanar_add_nothing_to_a_union():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.random((6, 2)), np.zeros(6)]) @ rotation(3, rng) + 0.1
    truth = volume_of(rows_of_hull(points))
    assert 0 < truth < 1e-15
    assert_exact(hull(points), truth)
    estimate = gv.union_volume([hull(points), gv.Boxes([0, 0, 0], [1, 1, 1])], rng=0)
    assert estimate.volume == pytest.approx(1, rel=0.01)


def test_a_sliver_that_may_be_only_rounding_is_not_called_exact():
    square = gv.Affine(gv.Boxes([0.1, 0], [0.3, 1]), TURN)
    beside = gv.Affine(polytopes(box([0.3, 0], [1, 1])), TURN)
    estimate = gv.intersection_volume([square, beside], rng=0)
    assert estimate.interval[0] == 0 == estimate.volume


def test_what_float64_cannot_hold_is_refused():
    with pytest.raises(ValueError, match=r"halfspaces\[0\] is too thin or too long for float64"):
        polytopes(([[1e-200], [-1]], [1e200, 0]))
