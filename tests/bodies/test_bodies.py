"""Boxes, balls and ellipsoids, and `coverage`, against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.problems import ball_volume

import gpuvol as gv

sizes = {"n": st.integers(1, 80), "d": st.integers(1, 9), "seed": st.integers(0, 2**32)}


@given(**sizes)
def test_coverage_of_boxes_includes_their_faces(n, d, seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 2, (n, d)) / 10
    upper, points = lower + rng.integers(1, 9, (n, d)) / 10, rng.integers(0, 4, (50, 1, d)) / 10
    expected = ((lower <= points) & (points <= upper)).all(axis=2).sum(axis=1)
    assert gv.coverage(gv.Boxes(lower, upper), points[:, 0]).tolist() == expected.tolist()


@given(**sizes, form=st.sampled_from(["covariances", "precisions", "axes"]))
def test_ellipsoids_in_every_form(n, d, seed, form):
    rng = np.random.default_rng(seed)
    centers, axes = rng.normal(size=(n, d)) / d, rng.normal(size=(n, d, d)) / d + 2 * np.eye(d)
    covariances = axes @ axes.swapaxes(1, 2)
    matrices = {"covariances": covariances, "precisions": np.linalg.inv(covariances), "axes": axes}
    bodies = gv.Ellipsoids(centers, **{form: matrices[form]})
    expected_volumes = np.linalg.slogdet(axes)[1] + math.log(ball_volume(d))
    np.testing.assert_allclose(bodies.log_volumes, expected_volumes, atol=1e-7)

    points = rng.normal(size=(50, d)) * 2 / math.sqrt(d)
    unit = np.linalg.solve(axes, (points[:, None] - centers)[..., None])
    assert gv.coverage(bodies, points).tolist() == ((unit**2).sum(axis=(2, 3)) <= 1).sum(1).tolist()


def test_coverage_on_every_backend(backend):
    bodies = [gv.Balls([[0, 0], [1, 0]], [1, 0]), gv.Boxes([0, 0], [2, 2])]
    points = [[0.5, 0.5], [1, 0], [-1, 0], [2, 2.000000001], [1e300, -1e300]]
    assert gv.coverage(bodies, points, backend=backend).tolist() == [2, 2, 1, 0, 0]
    assert gv.coverage(bodies, [0, 0], backend=backend) == 2
    assert gv.coverage(bodies, np.empty((0, 2)), backend=backend).shape == (0,)
    assert gv.coverage([], points, backend=backend).tolist() == [0] * 5


def test_a_front_keeps_a_body_for_every_point():
    boxes = gv.Boxes.from_front([[1, 1], [5, 0], [0, 1]], 2)
    assert (len(boxes), boxes.dim) == (3, 2)
    assert np.exp(boxes.log_volumes) == pytest.approx([1, 0, 2])


def test_a_set_is_not_changed_through_the_callers_arrays():
    centers, radii = np.zeros((1, 2)), np.ones(1)
    disc = gv.Balls(centers, radii)
    centers += 10
    disc.log_volumes[0] = 0
    assert gv.coverage(disc, [0, 0]) == 1
    assert gv.union_volume(disc).volume == pytest.approx(math.pi)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_covariance_of_too_few_points_is_flat_and_not_invalid(dtype):
    points = np.random.default_rng(1).normal(size=(3, 8)) * 10.0 ** np.arange(8)
    with pytest.warns(UserWarning, match="singular") as caught:
        flat = gv.Ellipsoids(np.zeros(8), covariances=np.cov(points.T).astype(dtype))
    assert flat.log_volumes[0] == -math.inf
    assert caught[0].filename == __file__


def test_singular_axes_are_flat():
    with pytest.warns(UserWarning, match=r"axes\[0\], axes\[2\] are singular"):
        bodies = gv.Ellipsoids(
            np.zeros((3, 2)), axes=[[[1, 2], [2, 4]], np.eye(2), np.zeros((2, 2))]
        )
    assert np.exp(bodies.log_volumes) == pytest.approx([0, math.pi, 0])


def test_a_list_that_changes_is_measured_anew():
    first, second, third = (gv.Boxes([k, 0], [k + 2, 1]) for k in (0, 1, 5))
    bodies = [first, second]
    assert gv.union_volume(bodies).volume == 3
    bodies[1] = third
    assert gv.union_volume(bodies).volume == 4


def test_a_nearly_singular_covariance_warns_of_its_rounding():
    with pytest.warns(UserWarning, match=r"covariances\[0\] is nearly singular"):
        gv.Ellipsoids([0, 0], covariances=[[1, 1 - 1e-13], [1 - 1e-13, 1]])


def test_an_image_that_its_anchors_rounding_would_swallow_is_refused():
    with pytest.raises(ValueError, match="body 0 too small for its distance"):
        gv.Affine(gv.Balls([1 / 3], 1e-40), [[3]])
