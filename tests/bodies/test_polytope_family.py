"""Polytopes of known volume run in the kernels, however they are mixed, mapped and multiplied."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from support import gpu, scenes
from support.fractions import exactly, rows_of_hull
from support.jobs import assert_same_tally, trial_jobs
from support.polytopes import box, polytopes, simplex, stretch
from support.statistics import covers
from support.uniformity import assert_uniform, samples_of

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.runtime.runner import choose_backend

TRIANGLE = np.array([[0.0, 0], [1, 0], [0, 1]])
SURE = {"delta": 1e-4, "rng": 0}


def ragged_clouds(d, rng):
    """Small hulls, and a few with more walls than the filter takes."""
    clouds = [rng.normal(size=(k, d)) for k in rng.integers(d + 1, d + 5, 30)]
    round_ones = rng.normal(size=(2, 70, d))
    return [*clouds, *(round_ones / np.linalg.norm(round_ones, axis=2, keepdims=True))]


def medley(d, rng):
    hulls, flat = gv.Polytopes(vertices=ragged_clouds(d, rng)), scenes.polytopes(5, 2, rng)
    sides = [make(5, d - 2, rng) for make in (scenes.balls, scenes.coboxes, scenes.polytopes)]
    products = [gv.Product(flat, side, rng.permutation(d)) for side in sides]
    turned = gv.Affine([hulls, gv.Product(sides[0], flat)], stretch(d, 3, rng), np.ones(d) / 4)
    return [hulls, scenes.polytopes(3, d, rng), *products, turned]


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_every_job_matches_the_mirror(request, name):
    if name == "cuda":
        request.getfixturevalue("cupy")
    bodies = medley(gpu.SHARED_DIM if name == "cuda" else 4, np.random.default_rng(0))
    assert not scene_of(bodies).python_bodies
    for label, job in trial_jobs(bodies, 60).items():
        assert_same_tally(choose_backend(name, 1).start(job, 3, 50)(), job.mirror(3, 50), label)


@pytest.mark.parametrize("d", [2, 3, 5])
def test_coverage_agrees_with_qhull(d):
    rng = np.random.default_rng(d)
    clouds, points = ragged_clouds(d, rng), rng.normal(size=(300, d)) / 2
    lifted = np.column_stack([points, np.ones(300)])
    truth = sum((lifted @ ConvexHull(cloud).equations.T <= 0).all(axis=1) for cloud in clouds)
    singles = [gv.Polytopes(vertices=cloud) for cloud in clouds]
    assert len(scene_of(singles).parts) == 1
    for bodies in gv.Polytopes(vertices=clouds), singles:
        np.testing.assert_array_equal(gv.coverage(bodies, points), truth)
    assert all(gv.coverage(*pair).all() for pair in zip(singles, clouds, strict=True))


@pytest.mark.parametrize("d", [2, 3, 5, 8])
def test_samples_of_a_cube_are_uniform_however_it_is_cut(d):
    matrix = stretch(d, 5, np.random.default_rng(d))
    normals, limits = box(np.zeros(d), np.ones(d))
    assert_uniform(samples_of(polytopes((normals @ matrix, limits)), 4000) @ matrix.T)


def test_polygons_against_shapely(method):
    shapely = pytest.importorskip("shapely")
    rng = np.random.default_rng(0)
    clouds = [rng.normal(size=(k, 2)) + rng.uniform(0, 15, 2) for k in rng.integers(3, 9, 100)]
    shapes = [shapely.MultiPoint(cloud).convex_hull for cloud in clouds]
    bodies = gv.Polytopes(vertices=clouds)
    estimate = gv.union_volume(bodies, eps=0.03, method=method, **SURE)
    assert covers(estimate, shapely.union_all(shapes).area)


def test_tiny_bodies_in_distant_places_keep_their_digits():
    side = 2.0**-21
    pair = np.array([TRIANGLE, [[0, 0], [1, 0], [1, 1]]]) * side  # they cover 3/4 of a square
    bodies = gv.Polytopes(vertices=[*(pair + 2.0**30), *(pair - 2.0**30)])
    assert covers(gv.union_volume(bodies, eps=0.02, **SURE), 1.5 * side**2)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(2, 3), st.integers(0, 18), st.integers(1, 3))
def test_small_points_at_the_boundary_of_a_huge_hull(seed, d, power, face):
    rng = np.random.default_rng(seed)
    cloud = rng.integers(-99, 99, (d + 1, d)) + 500 * np.eye(d + 1, d)
    cloud = (cloud * face - cloud[:face].sum(axis=0)) * 10.0**power  # 0 is the middle of a face
    points, rows = rng.normal(size=(40, d)), rows_of_hull(cloud)
    truth = (exactly(points) @ rows[:, :-1].T <= rows[:, -1]).all(axis=1)
    for body in (
        gv.Polytopes(vertices=cloud),
        gv.Affine(gv.Polytopes(vertices=cloud / 2), 2 * np.eye(d)),
    ):
        np.testing.assert_array_equal(gv.coverage(body, points), truth)


def test_images_share_their_polytope_and_keep_its_exact_rows():
    body = gv.Polytopes(vertices=TRIANGLE)
    images = gv.Affine(body, np.eye(2), np.arange(2000).reshape(-1, 2))
    assert images._pieces[0][1].shapes[0].table is body._pieces[0][1].shapes[0].table
    for _ in range(401):
        body = gv.Affine(body, [[0, 1], [-1, 0]])
    prism = pickle.loads(pickle.dumps(gv.Product(body, polytopes(simplex(1)))))
    shared = gv.intersection_volume([prism, gv.Boxes([0, -1, 0], [0.5, 0, 2.0**-60])])
    assert shared.guarantee == "exact"
    assert shared.volume / float(Fraction(3, 8) / 2**60) == pytest.approx(1)


def test_intervals_are_united_exactly():
    estimate = gv.union_volume(gv.Polytopes(vertices=[[[1], [4]], [[3], [5], [4]], [[9], [7]]]))
    assert (estimate.volume, estimate.guarantee) == (6, "exact")


def test_only_polytopes_with_the_same_numbers_are_twins():
    mirrored = TRIANGLE * [-1, 1] + [1, 0]  # with the same box and the same volume
    bodies = gv.Polytopes(vertices=[TRIANGLE, mirrored, TRIANGLE + 5, TRIANGLE])
    assert scene_of(bodies).first_equal().tolist() == [0, 1, 2, 0]
    assert gv.contributions(bodies, eps=0.1, rng=0).intervals[[0, 3]].tolist() == [[0, 0], [0, 0]]
