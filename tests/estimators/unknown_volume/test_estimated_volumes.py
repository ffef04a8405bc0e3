"""Rejection and walks, alone and among other bodies."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from support.polytopes import (
    BIRKHOFF_VOLUMES,
    always_walked,
    assert_calibrated,
    assert_near,
    birkhoff,
    box,
    cube,
    half_cube,
    l1_ball,
    mapped,
    polytopes,
    rotation,
    simplex,
    stretch,
    walked,
)
from support.scenes import oracle_cube

import gpuvol as gv
from gpuvol.estimators.unknown_volume import gaussian_cooling as cooling
from gpuvol.estimators.unknown_volume import samplers as samplers


def shifted_cube(d, shift, width=1.0):
    return box(np.eye(d)[0] * shift, np.eye(d)[0] * shift + width)


def test_walk_is_calibrated():
    rows = mapped(birkhoff(5), stretch(16, 1e4, np.random.default_rng(0)), 3.0)
    estimates = assert_calibrated(polytopes(rows), BIRKHOFF_VOLUMES[5], 20)
    assert {(e.method, e.proved, e.guarantee) for e in estimates} == {("walk", False, "relative")}


def test_walk_is_calibrated_where_corners_are_sharp():
    assert_calibrated(walked(simplex(10)), 1 / math.factorial(10), 100)


def test_calibration_check_sees_a_planted_bias():
    with pytest.raises(AssertionError, match="misses"):
        assert_calibrated(walked(cube(6)), 1.1, 20)


def test_rejection_is_proved():
    estimates = assert_calibrated(polytopes(half_cube(20)), 0.5, 20, eps=0.05)
    assert {(e.method, e.proved) for e in estimates} == {("rejection", True)}


def test_rejection_from_a_bounding_box():
    # A product of four hexagons: no row closes off a cone of the others.
    angles = np.arange(6) * np.pi / 3
    normals = np.kron(np.eye(4), np.column_stack([np.cos(angles), np.sin(angles)]))
    assert assert_near(polytopes((normals, np.ones(24))), 12**2, eps=0.03).proved


def test_every_backend_walks_and_repeats_itself(backend):
    body = walked(simplex(6))
    first = assert_near(body, 1 / 720, backend=backend, threads=1)
    again = assert_near(body, 1 / 720, backend=backend, threads=3)
    assert (first.volume, first.trials, first.backend) == (again.volume, again.trials, backend)
    assert (
        gv.union_volume(body, eps=0.15, delta=0.001, rng=1, backend=backend).volume != first.volume
    )


def test_an_executor_changes_nothing():
    bodies = [
        walked(cube(12)),
        polytopes(half_cube(12, 0.5)),
        gv.Affine(l1_ball(12)[0], 3 * np.eye(12)),
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        shared = gv.union_volume(bodies, eps=0.1, rng=0, executor=pool)
    assert shared.volume == gv.union_volume(bodies, eps=0.1, rng=0).volume


def test_vertices_without_a_hull():
    small = always_walked(gv.Polytopes(vertices=np.vstack([np.eye(6), -np.eye(6)])))
    assert not assert_near(small, 2**6 / 720).proved
    body = gv.Polytopes(vertices=[np.vstack([np.eye(24), -np.eye(24), np.full(24, 0.01)])])
    assert np.isnan(body.log_volumes[0])
    assert gv.coverage(body, np.outer([0, 0.99, 1.01, 9], np.full(24, 1 / 24))).tolist() == [
        1,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize("form", [polytopes, walked])
def test_rotated_boxes_agree_with_boxes(form):
    rng = np.random.default_rng(0)
    lower = rng.uniform(0, 0.15, (20, 20))
    upper, turn = lower + rng.uniform(0.9, 1.1, (20, 20)), rotation(20, rng)
    expected = gv.union_volume(gv.Boxes(lower, upper), eps=0.004, delta=1e-4, rng=0)
    rotated = form(*(mapped(box(*corners), turn) for corners in zip(lower, upper, strict=True)))
    found = gv.union_volume(rotated, eps=0.04, delta=1e-3, rng=0)
    assert found.volume == pytest.approx(expected.volume, rel=0.045)
    assert expected.volume < 0.7 * (upper - lower).prod(axis=1).sum()
    assert found.proved == (form is polytopes)


def test_union_of_every_kind(backend):
    d, axis = 5, np.eye(5)[0]
    bodies = [
        walked(shifted_cube(d, 0), shifted_cube(d, 0.5)),
        gv.Boxes([axis, 1.5 * axis], [axis + 1, 1.5 * axis + 1]),
        polytopes(shifted_cube(d, -0.25), box(np.ones(d), np.zeros(d))),
        gv.Balls(np.full(d, 0.5), 0.4),
    ]
    assert not assert_near(bodies, 2.75, eps=0.05, backend=backend).proved


def test_mixed_unions_are_calibrated():
    d = 12
    upper = np.ones(d)
    slabs = gv.Boxes(np.zeros((2, d)), [upper - 0.5 * np.eye(d)[0], upper - 0.75 * np.eye(d)[1]])
    normals, limits = half_cube(d)
    halves = polytopes((normals, limits), mapped((normals, limits), -np.eye(d), 1.0))
    assert all(e.proved for e in assert_calibrated([slabs, halves], 1, 10))
    assert not any(e.proved for e in assert_calibrated([slabs, always_walked(halves)], 1, 10))


@pytest.mark.parametrize("form", [polytopes, walked])
def test_a_body_that_adds_nothing_ends_the_run(form):
    assert_near([form(half_cube(12)), gv.Boxes(0, np.ones(12))], 1, eps=0.01)


def test_a_body_that_hardly_matters_gets_little_work():
    normals, limits = birkhoff(6)
    large = walked(box(np.zeros(25), np.full(25, 0.9)))
    small = gv.union_volume(polytopes((normals, limits)), eps=0.05, rng=0)
    alone = gv.union_volume(large, eps=0.05, rng=0)
    both = assert_near([large, polytopes((normals, limits))], 0.9**25, eps=0.085)
    assert both.steps < 1.5 * alone.steps < small.steps

    specks = gv.Balls(np.random.default_rng(0).random((50, 25)), 0.1)
    assert gv.union_volume([large, specks], eps=0.05, rng=0).trials < 1.5 * alone.trials


def test_images_and_products():
    rng = np.random.default_rng(0)
    triangle, disc = walked(simplex(4)), gv.Balls([0, 0], 1)
    images = gv.Affine(triangle, 2 * stretch(4, 100, rng), [[0] * 4, [0] * 4, [1e3] * 4])
    assert_near(images, 2 * 16 / 24, eps=0.05)
    prisms = gv.Product(triangle, gv.Balls([[0, 0], [1, 0]], 1), order=[5, 0, 1, 4, 2, 3])
    assert_near(prisms, 5.054816 / 24, eps=0.05)
    assert_near(gv.Product(triangle, polytopes(half_cube(12))), 0.5 / 24, eps=0.05)
    halves = gv.Product(polytopes(half_cube(12)), polytopes(half_cube(12)))
    assert assert_near(gv.Product(halves, disc), math.pi / 4, eps=0.05).proved
    assert np.isnan(prisms.log_volumes).all()


def test_weak_oracles_spend_part_of_eps():
    bodies = [walked(shifted_cube(4, 0.5)), oracle_cube(4, 0, 1, eps_volume=0.02, eps_point=0.005)]
    assert_near(bodies, 1.5, eps=0.08)
    assert_near(bodies, 0.5, gv.intersection_volume, eps=0.1)
    for measure in gv.union_volume, gv.intersection_volume:
        with pytest.raises(ValueError, match="more than the oracles can support"):
            measure(bodies, eps=0.01)


def test_intersection_of_polytopes_has_a_relative_error():
    normals, limits = birkhoff(5)
    wide = box(np.zeros(16), np.full(16, 9))
    sides = [
        (np.vstack([wide[0], normals[rows]]), np.append(wide[1], limits[rows]))
        for rows in (slice(16, 20), slice(20, None))
    ]
    estimate = assert_near(polytopes(*sides), BIRKHOFF_VOLUMES[5], gv.intersection_volume)
    assert estimate.guarantee == "relative"


@pytest.mark.parametrize(("radius", "volume"), [(0.5, math.pi**2 / 512), (5, 1)])
def test_intersection_with_a_ball_samples_the_smaller(radius, volume):
    bodies = [walked(cube(4)), gv.Balls(np.zeros(4), radius)]
    estimates = assert_calibrated(bodies, volume, 15, gv.intersection_volume, eps=0.05)
    smallest = min(1, math.pi**2 / 2 * radius**4)
    assert all(np.ptp(e.interval) <= 0.1 * smallest for e in estimates)
    assert {e.guarantee for e in estimates} == {"additive"}


def test_intersections_that_are_empty_proved_or_single():
    half = polytopes(half_cube(12))
    assert assert_near([half, gv.Balls(np.full(12, 9), 1)], 0, gv.intersection_volume).volume == 0
    assert assert_near([half, gv.Balls(np.zeros(12), 4)], 0.5, gv.intersection_volume).proved
    assert assert_near(half, 0.5, gv.intersection_volume).guarantee == "relative"


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
def test_klm_refuses_estimated_bodies(measure):
    with pytest.raises(ValueError, match=r"body 1 \(polytope\).*use method='auto'"):
        measure([gv.Balls(np.zeros(3), 1), walked(cube(3))], method="klm")


def test_klm_takes_exact_polytopes(backend):
    assert_near(polytopes(cube(3), shifted_cube(3, 0.5)), 1.5, method="klm", backend=backend)


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
@pytest.mark.parametrize("time_limit", [0, 0.05])
def test_a_run_that_is_cut_short_says_what_it_knows(measure, time_limit):
    bodies = [polytopes(birkhoff(5)), gv.Balls(np.full(16, 0.2), 0.01)]
    estimate = measure(bodies, eps=1e-5, delta=1e-3, time_limit=time_limit, rng=0)
    truth = (
        BIRKHOFF_VOLUMES[5] if measure is gv.union_volume else math.exp(bodies[1].log_volumes[0])
    )
    assert not estimate.complete
    assert estimate.interval[0] <= truth * (1 + 1e-9)
    assert truth * (1 - 1e-9) <= estimate.interval[1] < math.inf
    assert "stopped early" in str(estimate)


def test_chains_that_disagree_run_longer_or_say_so(monkeypatch):
    body = polytopes(birkhoff(5))
    usual = assert_near(body, BIRKHOFF_VOLUMES[5])
    # From a far narrower start the first lengths are much too short.
    monkeypatch.setattr(cooling, "_first_precision", lambda distances: 1e4)
    harder = assert_near(body, BIRKHOFF_VOLUMES[5])
    assert harder.steps > 2 * usual.steps

    monkeypatch.setattr(samplers.WalkSampler, "lengthen", lambda self, factor: False)
    with pytest.warns(RuntimeWarning, match="chains in body 0 disagree"):
        stuck = gv.union_volume(body, rng=0)
    assert not stuck.complete
    assert stuck.interval[0] < BIRKHOFF_VOLUMES[5] < stuck.interval[1]
