"""Kinds of input that have tripped other tools, under every method and backend."""

import math

import numpy as np
import pytest
from support.problems import ball_volume
from support.statistics import covers

import gpuvol as gv


@pytest.fixture
def options(method, backend):
    """With this delta, a miss is a bug."""
    eps = 0.1 if backend == "cpu" else 0.4
    return {"eps": eps, "delta": 1e-4, "method": method, "backend": backend, "rng": 0}


def array_kinds(rows):
    plain = np.array(rows, float)
    read_only = plain.copy()
    read_only.flags.writeable = False
    strided = np.repeat(np.repeat(plain[::-1], 2, axis=0), 3, axis=1)[::-2, ::3]
    typed = [plain.astype(dtype) for dtype in (int, np.uint8, np.float32, ">f8", object)]
    return [rows, tuple(map(tuple, rows)), np.asfortranarray(plain), strided, read_only, *typed]


def test_any_kind_of_array(options):
    first, *others = (
        gv.hypervolume(kind, 4.5, **options) for kind in array_kinds([[1, 2, 3], [3, 2, 1]])
    )
    assert covers(first, 20.625)
    assert {other.volume for other in others} == {first.volume}


@pytest.mark.parametrize(
    ("points", "ref", "maximise", "truth"),
    [
        ([[-1, -2, -3], [-3, -2, -1]], 0, False, 10),
        ([[1, 2, 3], [3, 2, 1]], 0, True, 10),
        (np.repeat(np.arange(1, 101)[:, None] / 100, 3, axis=1), 2, False, 7.880599),
        ([[1, 1, 1]] * 30 + [[5, 0, 0]], 2, False, 1),
        ([[2], [3]], 5, False, 3),
        ([[2, 1]], (0, 3), (True, False), 4),
        ([[2, 1], [3, 2], [-1, 0]], (0, 3), (True, False), 5),
    ],
)
def test_fronts(points, ref, maximise, truth, options):
    assert covers(gv.hypervolume(points, ref, maximise=maximise, **options), truth)


@pytest.mark.parametrize("points", [[[3, 1], [2, 2], [1, 2]], [], np.empty((0, 2))])
def test_a_front_with_nothing_to_measure(points, options):
    estimate = gv.hypervolume(points, 2, **options)
    assert (estimate.volume, estimate.interval, estimate.guarantee) == (0, (0, 0), "exact")


@pytest.mark.parametrize(
    "bodies", [[], gv.Balls(np.empty((0, 3)), 1), gv.Balls([[1, 2]], 0), gv.Boxes([0, 0], [1, 0])]
)
def test_sets_with_nothing_to_measure(bodies, options):
    assert gv.union_volume(bodies, **options).log_volume == -math.inf


@pytest.mark.parametrize("bad", [math.nan, -math.inf])
def test_a_coordinate_that_is_not_finite(bad, options):
    with pytest.raises(ValueError, match=r"points\[1, 0\] \(row 1\) must be finite"):
        gv.hypervolume([[1, 1], [bad, 0]], 2, **options)


def test_two_discs(options):
    assert covers(gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1), **options), 5.054816)


def test_one_ball(options):
    estimate = gv.union_volume(gv.Balls([0, 0, 0], 1.7), **options)
    assert (estimate.volume, estimate.guarantee) == (pytest.approx(20.579526), "exact")


def test_the_unit_ball_in_1000_dimensions(options):
    estimate = gv.union_volume(gv.Balls(np.zeros(1000), 1), **options)
    assert (estimate.volume, estimate.log_volume) == (0, pytest.approx(-2038.96552, abs=1e-5))
    assert str(estimate).startswith("3.079")
    assert "e-886" in str(estimate)


@pytest.mark.parametrize("side", [1e-3, 1e3])
@pytest.mark.usefixtures("sampled")
def test_volumes_beyond_float64(side, method):
    d = 3000
    lower = np.zeros((14, d))
    lower[:, 0] = np.linspace(0, side, 14)
    estimate = gv.union_volume(gv.Boxes(lower, lower + side), eps=0.2, method=method, rng=0)
    assert estimate.volume == (0 if side < 1 else math.inf)
    assert estimate.log_interval[0] < d * math.log(side) + math.log(2) < estimate.log_interval[1]


def test_a_singular_covariance_among_good_ones(options):
    covariances = [np.eye(2), [[1, 1], [1, 1]], np.eye(2)]
    with pytest.warns(UserWarning, match=r"covariances\[1\] is singular"):
        bodies = gv.Ellipsoids([[0, 0], [5, 5], [1, 0]], covariances=covariances)
    assert bodies.log_volumes[1] == -math.inf
    assert covers(gv.union_volume(bodies, **options), 5.054816)


def test_one_seed_gives_the_same_bits(options):
    first, second = (gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1), **options) for _ in range(2))
    assert (first.volume, first.trials) == (second.volume, second.trials)


@pytest.mark.parametrize("radius", [1e-6, 1e-12])
@pytest.mark.parametrize("form", ["radii", "covariances"])
def test_tiny_twins_far_from_the_origin(radius, form, method):
    centers = np.full((2, 100), 1e9)
    twins = gv.Balls(centers, radius)
    if form == "covariances":
        twins = gv.Ellipsoids(centers, covariances=np.eye(100) * radius**2)
    estimate = gv.union_volume(twins, eps=0.1, method=method, rng=0)
    assert estimate.log_volume == pytest.approx(math.log(ball_volume(100)) + 100 * math.log(radius))


@pytest.mark.parametrize("form", ["covariances", "precisions", "axes"])
def test_axes_that_differ_in_scale_by_10_to_the_12(form, options):
    scale = np.array([1e-6, 1e6])
    axes = scale[:, None] * np.array([[1, 0], [0.9, 0.1]])
    inverse = np.linalg.inv(axes)
    matrix = {"covariances": axes @ axes.T, "precisions": inverse.T @ inverse, "axes": axes}[form]
    bodies = gv.Ellipsoids([[0, 0], axes[:, 0]], **{form: matrix})
    assert covers(gv.union_volume(bodies, **options), 0.5054816)
