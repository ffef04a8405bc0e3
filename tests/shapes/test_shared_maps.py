"""A matrix that bodies share is kept once."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import scenes
from support.uniformity import samples_of

import gpuvol as gv
from gpuvol.bodies import matrices


def skew(d):
    return np.eye(d) + np.random.default_rng(d).normal(size=(d, d)) / (4 * d**0.5)


def sharing(n, d, rng):
    """Ways to make n bodies with one matrix."""
    matrix, centers, half = skew(d), rng.random((n, d)) / d, d // 2
    stack, cube = np.broadcast_to(matrix, (n, d, d)), gv.Boxes(0, np.ones(d))

    def mapped(family, count=n, dim=d):
        return gv.Affine(family(count, dim, rng), skew(dim), np.ones(dim))

    return {
        "boxes": lambda: mapped(scenes.boxes),
        "balls": lambda: mapped(scenes.balls),
        "aligned": lambda: mapped(scenes.aligned),
        "coboxes": lambda: mapped(scenes.coboxes),
        "cylinders": lambda: mapped(scenes.cylinders),
        "twice": lambda: gv.Affine(mapped(scenes.boxes), matrix, centers),
        "offsets": lambda: gv.Affine(cube, matrix, centers),
        "stack": lambda: gv.Affine(scenes.boxes(n, d, rng), stack),
        "singles": lambda: gv.Affine([scenes.boxes(1, d, rng) for _ in range(n)], matrix),
        "halves": lambda: [mapped(scenes.boxes, n // 2) for _ in range(2)],
        "some flat": lambda: gv.Affine(gv.Balls(centers, np.arange(n) % 3), matrix),
        "product": lambda: gv.Product(mapped(scenes.boxes, n, half), scenes.balls(n, half, rng)),
        "covariance": lambda: gv.Ellipsoids(centers, covariances=matrix @ matrix.T),
        "axes": lambda: gv.Ellipsoids(centers, axes=stack),
    }


WAYS = list(sharing(1, 2, np.random.default_rng(0)))


@pytest.mark.parametrize("way", WAYS)
def test_a_shared_matrix_is_factored_and_stored_once(way, monkeypatch):
    n, d, factored, invert = 400, 128, [], matrices._invert_triangular
    monkeypatch.setattr(
        matrices, "_invert_triangular", lambda m: factored.append(len(m)) or invert(m)
    )
    make = sharing(n, d, np.random.default_rng(0))[way]
    tracemalloc.start()
    try:
        gv.coverage(make(), np.ones(d), backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert set(factored) == {1}
    assert peak < n * d * d * 2  # half a float32 for each entry of each body's matrix


@pytest.mark.parametrize("way", WAYS)
def test_kernels_match_the_mirror_under_a_shared_matrix(way, cupy):
    bodies = sharing(60, 18, np.random.default_rng(1))[way]()
    for method in ("auto", "klm"):
        found = [
            gv.union_volume(bodies, eps=0.7, delta=0.5, method=method, backend=name, rng=0)
            for name in ("numpy", "cpu", "cuda")[: 3 if way in ("cylinders", "axes") else 2]
        ]
        assert len({(estimate.volume, estimate.trials) for estimate in found}) == 1


@pytest.mark.parametrize("d", [3, 17])
@pytest.mark.parametrize("family", ["boxes", "ellipsoids"])
def test_points_beside_the_boundary_under_a_shared_matrix(d, family, backend):
    """Each point is a share of 1e-9 to 0.1 inside or outside a body, where filters are in doubt."""
    rng, matrix = np.random.default_rng(d), skew(d) * np.logspace(-6, 6, d)[:, None]
    centers, norm = rng.normal(size=(40, d)) / d, np.inf if family == "boxes" else 2
    if family == "boxes":
        sizes = rng.uniform(0.5, 2, (40, d)) * 10.0 ** rng.integers(-3, 2, (40, 1))
        bodies = gv.Affine(gv.Boxes(centers - sizes, centers + sizes), matrix)
    else:
        sizes, bodies = np.ones((40, d)), gv.Ellipsoids(centers @ matrix.T, axes=matrix)
    unit = rng.normal(size=(5, 40, d))
    unit /= np.linalg.norm(unit, norm, axis=2, keepdims=True)
    unit *= 1 + rng.choice([-1, 1], (5, 40, 1)) * 10 ** rng.uniform(-9, -1, (5, 40, 1))
    points = (centers + unit * sizes).reshape(-1, d)
    expected = (np.linalg.norm((points[:, None] - centers) / sizes, norm, axis=2) <= 1).sum(axis=1)
    np.testing.assert_array_equal(gv.coverage(bodies, points @ matrix.T, backend=backend), expected)


def test_boxes_of_any_sizes_share_a_matrix():
    upper = np.array([[1e-250, 1e-250], [1e250, 1e250], [1, 2]])
    images = gv.Affine(gv.Boxes(0, upper), [[3, 1], [1, 2]])
    np.testing.assert_allclose(images.log_volumes, np.log(upper).sum(axis=1) + math.log(5))
    points = np.array([[2e-250, 1.5e-250], [2, 1.5], [2e250, 1.5e250], [-1e-50, 0]])
    assert gv.coverage(images, points).tolist() == [3, 2, 1, 0]


def test_samples_follow_each_bodys_own_widths():
    images = gv.Affine(gv.Boxes([[0, 0], [2, 0]], [[1, 3], [6, 1]]), skew(2))
    x, y = np.linalg.solve(skew(2), samples_of(images, 7000).T)
    along = np.where(x < 1.5, y, x + 1)  # the boxes laid end to end, each one unit across
    assert stats.kstest(along / 7, "uniform").pvalue > 0.001


def test_a_stack_of_one_singular_matrix_names_its_entries():
    with pytest.warns(UserWarning, match=r"matrix\[0\], matrix\[1\] are singular"):
        gv.Affine(gv.Balls([0, 0], 1), np.ones((2, 2, 2)))
