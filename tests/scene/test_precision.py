"""What each family says about its rounding, against the same bodies in rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.rational_scenes import rational
from support.scenes import FAMILIES
from support.thin_figures import MAKERS, SQUARE, by_covariance, thin_matrix

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.philox import POINT_STREAM, Uniforms
from gpuvol.scene.doubt import doubts

CASES = given(st.integers(2, 36), st.integers(0, 50), st.integers(0, 2**32))


def _holds(part, points):
    """Each point is given with twice the digits of float64, as an anchor and an offset."""
    anchors = points.astype(float)
    offsets = (points - rational(anchors)).astype(float)
    return part.contains(np.zeros(len(points), np.int64), anchors, offsets)


@pytest.mark.filterwarnings("ignore:.* is nearly singular")
@pytest.mark.parametrize("maker", MAKERS)
@settings(max_examples=12)
@CASES
def test_a_body_accepts_itself_shrunk_by_its_blur_and_nothing_beyond_it_swollen(
    maker, thinness, distance, seed
):
    rng = np.random.default_rng(seed)
    body, centre, rim = maker(2.0**-thinness, 2.0**distance * rng.uniform(-1, 1, 2), rng)
    (part,) = scene_of(body).parts
    blur = Fraction(part.precision.worst.blur)
    assert blur < 2.0**thinness * 2.0**-41  # a bound of no use would pass too
    assert _holds(part, centre + (1 - blur) * (rim - centre)).all()
    assert not _holds(part, centre + (1 + blur) * (rim - centre)).any()


@CASES
def test_a_drawn_point_is_within_its_error_of_the_exact_one(thinness, distance, seed):
    rng = np.random.default_rng(seed)
    lower, upper = -rng.random(2), rng.random(2)
    matrix, offset = thin_matrix(2.0**-thinness, rng), 2.0**distance * rng.uniform(-1, 1, 2)
    box = gv.Boxes(lower, upper)
    trials = np.arange(16)
    shares = rational(Uniforms(seed, trials, POINT_STREAM).take(2))
    in_box = rational(lower) + shares * (rational(upper) - rational(lower))
    in_image = in_box @ rational(matrix).T + rational(offset)
    for body, exact in ((box, in_box), (gv.Affine(box, matrix, offset), in_image)):
        (part,) = scene_of(body).parts
        offsets = part.sample(np.zeros(16, np.int64), Uniforms(seed, trials, POINT_STREAM))
        errors = abs(rational(part.anchor) + rational(offsets) - exact).astype(float)
        assert (errors <= part.precision.point_error * part.precision.reach).all()


@pytest.mark.parametrize("dim", [1, 2, 3, 10, 200])
def test_a_balls_surface_is_at_least_twice_its_shadow(dim):
    (ball,) = scene_of(gv.Balls(np.zeros(dim), 0.5)).parts
    log_shadow = (dim - 1) / 2 * math.log(math.pi / 4) - math.lgamma((dim + 1) / 2)
    twice = 2 * math.exp(log_shadow - ball.log_volumes[0])
    assert twice <= ball.precision.surface.item() <= 1.5 * twice


@pytest.mark.filterwarnings("ignore:.* is nearly singular")
@pytest.mark.parametrize("maker", MAKERS)
def test_a_figures_surface_is_at_least_twice_its_shadow(maker):
    body, _, rim = maker(2.0**-20, np.ones(2), np.random.default_rng(0))
    (part,) = scene_of(body).parts
    shadows = np.ptp(rim, axis=0).astype(float)[::-1]
    twice = 2 * shadows / math.exp(part.log_volumes[0])
    assert (twice <= part.precision.surface * (1 + 1e-9)).all()
    assert (part.precision.surface <= 16 * twice).all()


@pytest.mark.filterwarnings("ignore:.* is nearly singular")
def test_a_misfit_stays_with_its_body():
    rng = np.random.default_rng(0)
    rough, fine = (by_covariance(width, np.zeros(2), rng) for width in (2.0**-40, 0.25))
    side = gv.Boxes([0], [1])
    scene = scene_of(gv.Affine(gv.Product([fine.body, rough.body], side), 2 * np.eye(3)))
    blurs = [scene.select(np.array([body])).parts[0].precision.worst.blur for body in (0, 1)]
    assert blurs[0] < 1e-11 < 2.0**-14 < blurs[1]


@pytest.mark.parametrize("family", FAMILIES)
def test_ordinary_bodies_leave_next_to_nothing_in_doubt(family):
    scene = scene_of(family(30, 3, np.random.default_rng(0)))
    *_, doubt = doubts(scene)
    assert 0 < doubt.shares.max() < 1e-6
    assert doubt.log_volume < scene.log_largest + math.log(1e-6)


NEEDLE = gv.Affine(gv.Boxes([0, 0], [1, 1]), [[1, 0], [1, 2.0**-40]])


@pytest.mark.parametrize(
    ("other", "meets"),
    [
        (gv.Balls([9, 0], 1), False),
        (gv.Balls([0, 0], 9), False),
        (gv.Balls([9, 9], 9.5), False),  # though its bounds hold the needle
        (gv.Balls([1, 1], 1), True),
        (gv.Boxes([-2, -2], [2, 2]), False),
        (gv.Boxes([-2, -2], [2, 0.5]), True),
        (gv.Polytopes(vertices=[[-9, -9], [9, -9], [0, 20]]), False),
        (gv.Polytopes(vertices=[[-9, 20], [20, 20], [20, -9]]), False),
        (gv.Polytopes(vertices=[[-9, -9], [9, -9], [9, 9]]), True),
        (gv.Affine(gv.CoBoxes([0.75, 0.75]), 20 * np.eye(2), [-8, -8]), False),
        (gv.Affine(gv.CoBoxes([0.4, 0.4]), 20 * np.eye(2), [-7.5, -7.5]), True),
        (gv.Polytopes(vertices=[[5, 5], [6, 6], [5, 5 + 2.0**-40]]), False),
        (gv.Polytopes(vertices=[[0, 0], [1, 1], [2.0**-40, 0]]), True),
    ],
)
def test_a_thin_body_is_doubted_only_if_another_wall_may_meet_it(other, meets):
    *_, doubt = doubts(scene_of(NEEDLE), [scene_of(other)])
    assert doubt.shares[0] > 2.0**-13 if meets else doubt.shares[0] == 0


def test_bodies_on_a_gpu_are_as_precise_as_on_the_host(cupy):
    rng = np.random.default_rng(0)
    centres, matrices = rng.normal(size=(3, 2)), rng.normal(size=(3, 2, 2))
    matrices[0] = thin_matrix(2.0**-20, rng)

    def bodies(xp):
        at, linear = xp.asarray(centres), xp.asarray(matrices)
        balls, coboxes = gv.Balls(at, 1), gv.CoBoxes(xp.asarray(np.full((3, 2), 0.5)))
        ellipses = gv.Ellipsoids(at, axes=linear)
        return scene_of([gv.Boxes(at, at + 1), balls, coboxes, ellipses, gv.Affine(balls, linear)])

    (*_, on_host), (*_, on_gpu) = (doubts(bodies(xp)) for xp in (np, cupy))
    assert on_gpu.shares == pytest.approx(on_host.shares, rel=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_the_body_that_was_given(seed):
    rng = np.random.default_rng(seed)
    squash = thin_matrix(2.0**-36, rng)
    back = np.linalg.inv(squash)
    square = gv.Affine(gv.Affine(gv.Boxes([0, 0], [1, 1]), squash), back)
    corners = SQUARE @ rational(squash).T @ rational(back).T
    low, high = map(rational, scene_of(square).corners)
    assert ((low <= corners) & (corners <= high)).all()
