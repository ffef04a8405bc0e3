"""A matrix that bodies share is kept once, and maps compose to any depth."""

import math
import pickle
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import scenes
from support.statistics import covers
from support.uniformity import samples_of

import gpuvol as gv
from gpuvol.bodies import factoring

SURE = {"delta": 1e-6, "rng": 0, "backend": "cpu"}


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
    n, d, factored, factor = 400, 128, [], factoring._factors
    monkeypatch.setattr(
        factoring, "_factors", lambda how, m, s: factored.append(len(m)) or factor(how, m, s)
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


def in_unit_square(x):
    return ((x >= 0) & (x <= 1)).all(axis=1)


def from_unit_cube(dim, count, rng):
    return rng.random((count, dim))


def picklable_cube(dim):
    return gv.OracleBody(
        dim, contains=in_unit_square, sample=partial(from_unit_cube, dim), volume=1
    )


def test_host_bodies_under_1500_maps():
    """The maps turn unit squares by a right angle in all, about the centre of a disc."""
    angle, centre = math.pi / 2 / 1500, np.array([1.0, 1.0])
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    disc = gv.Balls(centre, 1)
    square = [
        gv.SchlichtDomain([(0, 1), (0, 1)]),
        gv.Polytopes(vertices=[[[0, 0], [0, 1], [1, 0], [1, 1]]]),
        gv.ConvexBody(in_unit_square, center=[0.5, 0.5], inner_radius=0.5, outer_radius=0.8),
    ]
    for _ in range(1500):
        square = gv.Affine(square, turn, centre - turn @ centre)
    square = pickle.loads(pickle.dumps(square))
    assert gv.coverage(square, [[0.5, 0.5], [1.99, 0.01], [2.01, 0.5]]).tolist() == [0, 3, 0]
    assert covers(gv.union_volume([square, disc], eps=0.05, **SURE), 1 + 3 * math.pi / 4)
    assert covers(gv.intersection_volume([square, disc], eps=0.05, **SURE), math.pi / 4)


def test_composed_offsets_keep_their_digits():
    """At 1e17 the numbers are 16 apart, but the square comes back from there to (0.25, 0.25)."""
    square = picklable_cube(2)
    for scale, offset in [(1, 0.25), (1, 1e17), (3, 0), (1, -3e17), (1 / 3, 0)]:
        square = gv.Affine(square, scale * np.eye(2), [offset, offset])
    assert covers(gv.union_volume([square, gv.Boxes([0, 0], [1, 1])], **SURE), 2 - 0.75**2)


def test_host_bodies_share_a_composed_matrix():
    twice = gv.Affine(gv.Affine(picklable_cube(40), skew(40), np.eye(40)), skew(40))
    assert len({id(body.whole.matrix) for body in twice._python_bodies.values()}) == 1


@pytest.mark.parametrize(("scale", "problem"), [(1e200, "large"), (1e-200, "thin")])
def test_a_composed_map_beyond_float64_is_refused(scale, problem):
    with pytest.raises(ValueError, match=f"body 0 too {problem}"):
        gv.Affine(gv.Affine(picklable_cube(1), [[scale]]), [[scale]])


def test_deep_products_work_up_to_a_clear_error():
    side = cube = picklable_cube(1)
    most = sys.getrecursionlimit() - 200
    for _ in range(30):
        cube = gv.Affine(gv.Product(cube, side), np.eye(cube.dim + 1)[::-1])
    for _ in range(most - 60):
        cube = gv.Product(side, cube)
    points = np.full((2, cube.dim), 0.5)
    points[1, -1] = 2
    assert gv.coverage(pickle.loads(pickle.dumps(cube)), points).tolist() == [1, 0]
    with pytest.raises(ValueError, match=f"at most {most} products and maps"):
        gv.Product(cube, side)
