"""Exact volumes, and input that is degenerate, badly scaled or wrong."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import ConvexHull
from support.polytopes import (
    BIRKHOFF_VOLUMES,
    assert_near,
    birkhoff,
    box,
    cross_polytope,
    cube,
    mapped,
    polytopes,
    simplex,
    stretch,
    walked,
)
from support.statistics import LEVEL

import gpuvol as gv
from gpuvol.geometry import hulls
from gpuvol.geometry.gauges import _least_weights, hull_radii

TRIANGLES = [[[2, 3], [-1, 7], [0, 0]], [[1, 5], [-6, 8], [2, 5]]]
seeds = st.integers(0, 2**32)


def exact_volume(bodies, measure=gv.union_volume):
    estimate = measure(bodies)
    assert (estimate.guarantee, estimate.proved) == ("exact", True)
    return estimate.volume


def two_simplices(d):
    normals, limits = simplex(d)
    return np.kron(np.eye(2), normals), np.tile(limits, 2)


@pytest.mark.parametrize(
    ("rows", "volume"),
    [
        (cube(1), 1),
        (cube(60), 1),
        (simplex(40), 1 / math.factorial(40)),
        (two_simplices(12), math.factorial(12) ** -2),
        (cross_polytope(5), 2**5 / 120),
        (birkhoff(3), BIRKHOFF_VOLUMES[3]),
        (birkhoff(4), BIRKHOFF_VOLUMES[4]),
    ],
)
def test_exact_from_halfspaces_however_slanted(rows, volume):
    d, rng = rows[0].shape[1], np.random.default_rng(0)
    assert exact_volume(polytopes(rows)) == pytest.approx(volume, rel=1e-11, abs=0)
    slanted = mapped(rows, stretch(d, 1e4 if d > 1 else 1, rng), rng.normal(size=d))
    assert exact_volume(polytopes(slanted)) == pytest.approx(volume, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("points", "volume"),
    [
        ([[3], [1], [2]], 2),
        (list(itertools.product([0, 1, 2], repeat=4)), 16),
        (np.vstack([np.eye(8), -np.eye(8), np.zeros(8)]), 2**8 / math.factorial(8)),
        (np.vstack([np.eye(100), np.zeros(100)]), 1 / math.factorial(100)),
        (np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * [1e-20, 1e12], 1e-8),
        (TRIANGLES[0] * 3, 8.5),
    ],
)
def test_exact_from_vertices(points, volume):
    assert exact_volume(gv.Polytopes(vertices=[points])) == pytest.approx(volume, rel=1e-10, abs=0)


@settings(max_examples=20)
@given(seeds, st.integers(2, 4), st.integers(5, 30))
def test_both_forms_agree_with_qhull(seed, d, count):
    points = np.random.default_rng(seed).normal(size=(count, d))
    hull = ConvexHull(points)
    rows = hull.equations[:, :-1], -hull.equations[:, -1]
    for body in gv.Polytopes(vertices=[points]), polytopes(rows):
        assert exact_volume(body) == pytest.approx(hull.volume, rel=1e-7)
        assert gv.coverage(body, 0.999 * points + 0.001 * points.mean(axis=0)).all()
    assert gv.coverage(gv.Polytopes(vertices=[points]), points).all()


@settings(max_examples=20)
@given(seeds, st.sampled_from([cube, simplex, cross_polytope]), st.integers(2, 4))
def test_redundant_rows_and_bad_scales_change_nothing(seed, shape, d):
    rng = np.random.default_rng(seed)
    volume = {cube: 1, simplex: 1 / math.factorial(d), cross_polytope: 2**d / math.factorial(d)}
    normals, limits = shape(d)
    mixes = rng.random((4, len(limits))) * (rng.random((4, len(limits))) < 0.4)
    normals = np.vstack([normals, mixes @ normals, normals[:2]])
    limits = np.concatenate([limits, mixes @ limits + [0, 1e-3, 1, 1e20], limits[:2]])
    normals, limits = mapped((normals, limits), stretch(d, 1e7, rng))
    rows, columns = 10 ** rng.uniform(-10, 10, len(limits)), 10 ** rng.uniform(-12, 12, d)
    body = polytopes((rows[:, None] * normals * columns, rows * limits))
    assert exact_volume(body) * columns.prod() == pytest.approx(volume[shape], rel=1e-6)


@pytest.mark.parametrize("digits", [6, 9, 10, 11, 13])
def test_rows_that_were_rounded_when_saved(digits):
    normals, limits = mapped(cross_polytope(4), stretch(4, 2, np.random.default_rng(digits)))
    body = polytopes((normals.round(digits), limits))
    assert exact_volume(body) == pytest.approx(2 / 3, rel=1e-5)


@pytest.mark.parametrize("height", [1e-2, 1e-3, 1e-6])
def test_a_shallow_vertex_is_not_lost(height):
    # A simplex with a low pyramid on one facet.
    d = 7
    points = np.vstack([np.zeros(d), np.eye(d), np.full(d, (1 + height) / d)])
    roof = np.ones((d, d)) - np.eye(d) * d * height / (1 + height)
    rows = np.vstack([-np.eye(d), roof]), np.repeat([0, 1], d)
    for body in gv.Polytopes(vertices=points), polytopes(rows):
        assert exact_volume(body) * math.factorial(d) == pytest.approx(1 + height, rel=1e-8)


def test_thin_and_distant_bodies():
    assert exact_volume(polytopes(box([0, 0], [1e-30, 1]))) * 1e30 == pytest.approx(1)
    assert exact_volume(polytopes(box([2.0**30] * 3, [2.0**30 + 2.0**-19] * 3))) * 2**57 == (
        pytest.approx(1)
    )
    wedge = np.array([[-1e-10, 1], [-1e-10, -1], [1, 0]]), np.array([0, 0, 1])
    slanted = mapped(wedge, np.array([[0.6, -0.8], [0.8, 0.6]]))
    assert exact_volume(polytopes(slanted)) * 1e10 == pytest.approx(1, rel=1e-4)


def test_tiny_distant_twins_are_counted_once():
    twin = box([2.0**30] * 12, [2.0**30 + 2.0**-19] * 12)
    twin = np.vstack([twin[0], np.eye(12)[0] - np.eye(12)[1]]), np.append(twin[1], 0)
    assert_near(polytopes(twin, twin), 2.0 ** (-19 * 12) / 2, eps=0.02)
    ball = gv.Balls(np.zeros(12), 1e-6)
    truth = 2.0 ** (-19 * 12) / 2 + math.exp(ball.log_volumes[0])
    assert_near([polytopes(twin, twin), ball], truth, eps=0.02)
    # A body that is walked exchanges whole points, so it and its neighbours have to be moved.
    assert_near([walked(twin), polytopes(twin)], 2.0 ** (-19 * 12) / 2)
    with (
        pytest.warns(UserWarning, match="body 0 is so thin.*move the origin"),
        pytest.raises(ValueError, match="body 0: it is too small for its distance"),
    ):
        gv.union_volume([walked(twin), gv.Balls(np.zeros(12), 1e-6)], eps=0.5)


@pytest.mark.parametrize(
    "given_as",
    [
        {"halfspaces": [box([0, 0, 1], [1, 1, 1])]},
        {"halfspaces": [box([0, 2], [1, 1])]},
        {"halfspaces": [([[0.1, 0.2], [-1, -2], [-1, 0], [0, -1]], [0.3, -3, 0, 0])]},
        {"halfspaces": [(simplex(6)[0], np.zeros(7))]},
        {"halfspaces": [([[1, 0], [-1, 0]], [0, -1])]},
        {"halfspaces": [([[0, 0]], [-1])]},
        {"vertices": [np.eye(5)]},
        {"vertices": [np.random.default_rng(0).multinomial(64, [0.25] * 4, 50) / 64]},
        {"vertices": [[[1, 1]] * 4]},
        {"vertices": [np.zeros((0, 3))]},
        {"vertices": []},
    ],
)
def test_empty_and_flat_polytopes_have_volume_zero(given_as, method):
    estimate = gv.union_volume(gv.Polytopes(**given_as), method=method)
    assert (estimate.volume, estimate.guarantee) == (0, "exact")


@pytest.mark.parametrize("condition", [1, 1e4])
@pytest.mark.parametrize(
    "kept", [[], [0], [0, 1, 3, 4], [3, 4, 5], [0, 1, 3, 4, 5], [0, 0, 1, 1, 3, 4]]
)
def test_unbounded_polyhedra_are_refused(kept, condition):
    normals, limits = mapped(cube(3), stretch(3, condition, np.random.default_rng(1)), 5.0)
    with pytest.raises(ValueError, match=r"halfspaces\[1\] is unbounded: .* direction \["):
        polytopes(cube(3), (normals[kept], limits[kept]))


def test_thin_overlap_of_triangles(method, backend):
    triangles = gv.Polytopes(vertices=TRIANGLES)
    estimate = gv.intersection_volume(triangles, method=method, backend=backend, delta=1e-3, rng=0)
    if method == "auto":
        assert (round(estimate.volume, 6), estimate.guarantee) == (0.280752, "exact")
    else:
        assert estimate.interval[0] <= 0.280752 <= estimate.interval[1]


def test_polytopes_that_touch_share_nothing():
    halves = gv.Polytopes(vertices=[[[0, 0], [1, 0], [0, 1]], [[1, 1], [1, 0], [0, 1]]])
    assert exact_volume(halves, gv.intersection_volume) == 0
    assert exact_volume(polytopes(cube(2), box([1, 0], [2, 1])), gv.intersection_volume) == 0


def test_intersection_takes_in_boxes_images_and_products():
    square = gv.Boxes([-1, -1], [1, 1])
    turn = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
    octagon = 8 * math.tan(math.pi / 8)
    corner = polytopes(box([0, 0], [5, 5]))
    for bodies, volume in [
        ([square, gv.Affine(polytopes(box([1, 0], [3, 2])), turn, -turn @ [2, 1])], octagon),
        ([square, gv.Affine(square, turn), corner], octagon / 4),
        (
            [
                gv.Product(polytopes(simplex(2)), gv.Boxes([0], [4]), order=[2, 0, 1]),
                gv.Boxes([1, 0, 0], [9, 0.5, 1]),
            ],
            3 * 3 / 8,
        ),
    ]:
        assert exact_volume(bodies, gv.intersection_volume) == pytest.approx(volume)


@pytest.mark.parametrize("rows", [cross_polytope(3), simplex(9), cube(9)])
def test_exact_samples_are_uniform(rows):
    # The part of a convex body that is a copy at scale t, about any inner point, has volume t^d.
    normals, limits = rows
    d = normals.shape[1]
    centre = np.linspace(0.01, 0.1, d)
    points = gv.sample_union(polytopes(rows), 20_000, rng=1)
    scales = ((points - centre) @ normals.T / (limits - normals @ centre)).max(axis=1)
    assert stats.kstest(scales**d, "uniform").pvalue > LEVEL


def test_costly_hulls_are_given_up_early(monkeypatch):
    sizes = []

    def counted(points, **options):
        hull = ConvexHull(points, **options)
        sizes.append(len(hull.simplices))
        return hull

    monkeypatch.setattr("scipy.spatial.ConvexHull", counted)
    for shape in (200, 8), (60, 20):
        assert hulls.triangulate_vertices(np.random.default_rng(0).normal(size=shape), 3000) is None
    assert 0 < max(sizes) <= 3000


def test_upper_bound_theorem_is_met_by_cyclic_polytopes():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None] * [1, 2]
    assert hulls.most_facets(12, 4) == len(
        ConvexHull(np.hstack([np.cos(angles), np.sin(angles)])).simplices
    )


def test_reaches_without_a_hull():
    points = np.vstack([np.eye(15), -np.eye(15)])
    directions = np.random.default_rng(0).normal(size=(20, 15))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    norms = np.abs(directions).sum(axis=1)
    np.testing.assert_allclose(hull_radii(points, directions), 1 / norms, rtol=1e-6)
    assert _least_weights(points, directions[0]) == pytest.approx(norms[0])


def test_ways_to_write_a_polytope():
    normals, limits = simplex(2)
    corners = [[0, 0], [1, 0], [0, 1]]
    for body in [
        gv.Polytopes(halfspaces=(normals, limits)),
        gv.Polytopes(halfspaces=[[normals.astype(int).tolist(), limits[:, None]]]),
        gv.Polytopes(halfspaces=zip([normals], [limits], strict=True)),
        gv.Polytopes(vertices=corners),
        gv.Polytopes(vertices=np.array([corners], np.float32)),
        gv.Polytopes(vertices=pd.DataFrame(corners)),
        gv.Polytopes(vertices=[pd.DataFrame(corners, columns=["x", "y"])]),
        gv.Polytopes(vertices=[pd.DataFrame(corners)]),
        pickle.loads(pickle.dumps(polytopes(simplex(2)))),
    ]:
        assert (len(body), body.dim, exact_volume(body)) == (1, 2, pytest.approx(0.5))
    body = polytopes((normals, limits))
    normals[:] = 0
    assert gv.coverage(body, [[0.2, 0.2], [0, 1], [1, 1]]).tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("given_as", "error", "message"),
    [
        ({}, TypeError, "exactly one of"),
        ({"halfspaces": [], "vertices": []}, TypeError, "exactly one of"),
        ({"halfspaces": 3}, TypeError, "must be a list"),
        ({"halfspaces": [np.eye(3)]}, TypeError, r"halfspaces\[0\] must be a pair"),
        ({"halfspaces": [(np.eye(2), [1])]}, ValueError, r"b must have shape \(2,\)"),
        ({"halfspaces": [cube(2), cube(3)]}, ValueError, r"halfspaces\[1\] has dimension 3"),
        ({"halfspaces": [(np.eye(2), [1, np.inf])]}, ValueError, r"b\[1\] must be finite"),
        ({"vertices": [[[0, 0], [1, np.nan]]]}, ValueError, r"vertices\[0\].*row 1"),
        ({"vertices": [[[0, 0], [1]]]}, ValueError, "rectangular"),
        ({"vertices": [1, 2]}, ValueError, r"vertices\[0\] must have shape"),
    ],
)
def test_bad_input(given_as, error, message):
    with pytest.raises(error, match=message):
        gv.Polytopes(**given_as)
