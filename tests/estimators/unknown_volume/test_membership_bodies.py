"""Convex and star-shaped bodies, given by membership functions."""

import math

import numpy as np
import pytest
from support.polytopes import (
    always_walked,
    assert_calibrated,
    assert_near,
    cross_of_boxes,
    in_l1_ball,
    l1_ball,
    rotation,
)

import gpuvol as gv


def in_cube(x):
    return np.abs(x).max(axis=1) <= 1


def convex(contains=in_cube, center=(0, 0, 0), inner_radius=1, outer_radius=2):
    return gv.ConvexBody(
        contains, center=center, inner_radius=inner_radius, outer_radius=outer_radius
    )


def test_l1_ball_in_20_dimensions():
    estimate = assert_near(*l1_ball(20))
    assert (estimate.method, estimate.proved) == ("walk", False)


def test_cross_of_boxes_in_8_dimensions():
    estimate = assert_near(*cross_of_boxes(8, 4), eps=0.2)
    assert (estimate.method, estimate.proved) == ("walk", False)


@pytest.mark.parametrize("make", [l1_ball, lambda d: cross_of_boxes(d, 2)])
def test_few_dimensions_are_proved_and_their_walks_calibrated(make):
    body, volume = make(3)
    assert assert_near(body, volume, eps=0.03).proved
    assert_calibrated(always_walked(body), volume, 6)


def test_one_dimension():
    assert_near(convex(center=[0.5], inner_radius=0.1, outer_radius=1e4), 2)


def test_a_slanted_needle_is_walked_to_its_ends():
    turn = rotation(6, np.random.default_rng(0))
    needle = convex(lambda x: in_cube(x @ turn / [1e5, 1, 1, 1, 1, 1]), np.zeros(6), 1, 2e5)
    assert_near(needle, 64e5)


def test_centre_in_a_corner_and_loose_radii():
    corner = convex(lambda x: (x >= 0).all(axis=1) & in_l1_ball(x), np.full(5, 1e-5), 1e-6, 1e3)
    assert_near(corner, 1 / 120)


def test_star_with_a_tiny_kernel():
    star = gv.StarBody(
        in_cube, lambda x: in_cube(100 * x), center=np.zeros(4), inner_radius=0.01, outer_radius=99
    )
    assert_near(star, 16)


def test_they_mix_with_other_bodies(backend):
    diamond, (cross, _) = always_walked(l1_ball(3)[0]), cross_of_boxes(3, 2)
    assert_near([diamond, gv.Boxes(0, np.ones(3))], 1 + 7 / 6, backend=backend)
    assert_near([always_walked(cross), gv.Boxes(0, np.full(3, 2))], 32 + 4, backend=backend)
    shifted = gv.Affine(diamond, np.eye(3), [2, 0, 0])
    assert_near([cross, shifted], 2 / 3, gv.intersection_volume, backend=backend)
    assert gv.coverage([diamond, cross], np.diag([0.5, 1.5, 2.5]), backend=backend).tolist() == [
        2,
        1,
        0,
    ]


def test_result_is_the_same_on_every_backend(backend):
    body = always_walked(l1_ball(3)[0])
    found, expected = (gv.union_volume(body, eps=0.1, rng=0, backend=b) for b in (backend, "numpy"))
    assert found.volume == expected.volume


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"center": [3, 0, 0]}, ValueError, "center must lie in the body"),
        ({"center": [0.5, 0, 0]}, ValueError, "ball of inner_radius must lie in the body"),
        ({"outer_radius": 1.7}, ValueError, "beyond outer_radius"),
        ({"contains": lambda x: x[:, 0] < 1}, ValueError, "or unbounded"),
        ({"inner_radius": 0}, ValueError, "0 < inner_radius"),
        ({"outer_radius": math.inf}, ValueError, "must be finite"),
        ({"inner_radius": "1"}, TypeError, "inner_radius must be a number"),
        ({"center": [[0, 0]]}, ValueError, r"center must have shape \(d,\)"),
        ({"center": [1e20, 0]}, ValueError, "too small for float64"),
        ({"contains": None}, TypeError, "contains must be a function"),
        ({"contains": lambda x: True}, ValueError, "contains must return shape"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        convex(**arguments)


def test_faults_that_only_a_walk_finds():
    turn = rotation(6, np.random.default_rng(0))
    tube = convex(lambda x: in_cube((x @ turn)[:, 1:]), np.zeros(6), 1, 300)
    with pytest.raises(ValueError, match=r"body 0: .*beyond outer_radius"):
        gv.union_volume(tube, rng=0)
    cross = cross_of_boxes(3, 5)[0]._python_bodies[0].contains
    with pytest.raises(ValueError, match="not convex"):
        gv.union_volume(convex(cross, outer_radius=100), rng=0)
    radii = {"center": np.zeros(3), "inner_radius": 0.5, "outer_radius": 100}
    with pytest.raises(
        ValueError, match="kernel_contains accepts points that its contains rejects"
    ):
        gv.union_volume(gv.StarBody(in_l1_ball, in_cube, **radii), rng=0)
    with pytest.raises(ValueError, match="kernel_contains rejects"):
        gv.StarBody(in_cube, lambda x: x[:, 0] > 0.5, **radii)
