"""Affine images, products and co-boxes, against closed forms and brute force."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.problems import lens_share
from support.scenes import FAMILIES, oracle_cube
from support.statistics import LEVEL, covers
from support.uniformity import assert_uniform, samples_of

import gpuvol as gv

SURE = {"delta": 1e-6, "rng": 0, "backend": "cpu"}
SQUARE = gv.Boxes([-1, -1], [1, 1])


def turn(angle):
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def cylinder(order):
    return gv.Product(gv.Balls([0, 0], 1), gv.Boxes([-1], [1]), order=order)


CYLINDERS = [cylinder(order) for order in ([0, 1, 2], [0, 2, 1], [2, 0, 1])]


@pytest.mark.parametrize(
    ("count", "shared", "union"),
    [(2, 16 / 3, 4 * math.pi - 16 / 3), (3, 16 - 8 * 2**0.5, 6 * math.pi - 8 * 2**0.5)],
)
@pytest.mark.parametrize("rotated", [False, True])
def test_steinmetz_solids(count, shared, union, rotated, method):
    bodies = CYLINDERS[:count]
    if rotated:
        bodies = gv.Affine(bodies, stats.ortho_group.rvs(3, random_state=1), [5, 6, 7])
    assert covers(gv.intersection_volume(bodies, eps=0.005, method=method, **SURE), shared)
    assert covers(gv.union_volume(bodies, method=method, **SURE), union)


@pytest.mark.parametrize("count", [2, 3, 20])
def test_rotated_squares(count, method):
    """They share a regular polygon, and their union is a star with as many points."""
    squares = gv.Affine(SQUARE, [turn(math.pi / 2 * i / count) for i in range(count)])
    half = math.pi / 4 / count
    shared, star = 4 * count * math.tan(half), 8 * count * (1 - math.tan(math.pi / 4 - half)) / 2
    assert covers(gv.intersection_volume(squares, eps=0.003, method=method, **SURE), shared)
    assert covers(gv.union_volume(squares, eps=0.02, method=method, **SURE), star)


def test_a_mix_of_every_kind(backend, method):
    """A turned square, a disc inside it, a co-box that sticks out, and a box far away."""
    bodies = [
        gv.Affine(SQUARE, turn(math.pi / 4) / math.sqrt(2)),
        gv.Balls([0, 0], 0.5),
        gv.CoBoxes([0.5, 0.5]),
        gv.Product(gv.Balls([9], 0.5), oracle_cube(1)),
    ]
    estimate = gv.union_volume(bodies, eps=0.15, delta=0.01, method=method, backend=backend, rng=0)
    assert covers(estimate, 2 + 0.5 + 0.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_map_scales_a_union_by_its_determinant(family):
    rng = np.random.default_rng(2)
    bodies, matrix = family(5, 3, rng), rng.normal(size=(3, 3)) * [[1e6], [1], [1e-6]]
    images = gv.Affine(bodies, matrix, [3, 2, 1])
    before, after = (gv.union_volume(b, eps=0.02, **SURE) for b in (bodies, images))
    scale = abs(np.linalg.det(matrix))
    assert max(before.interval[0], after.interval[0] / scale) <= min(
        before.interval[1], after.interval[1] / scale
    )
    points = rng.random((300, 3))
    held = gv.coverage(bodies, points)
    assert held.any()
    np.testing.assert_array_equal(gv.coverage(images, points @ matrix.T + [3, 2, 1]), held)


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 4))
def test_products_and_maps_hold_what_their_definitions_say(seed, left, right):
    rng = np.random.default_rng(seed)
    first, second = (FAMILIES[rng.integers(9)](1, d, rng) for d in (left, right))
    order, matrices = (
        rng.permutation(left + right),
        rng.normal(size=(2, left + right, left + right)),
    )
    product = gv.Product(first, second, order)
    head, tail = (
        samples_of(side, 60) + rng.normal(0, 0.05, (60, side.dim)) for side in (first, second)
    )
    expected = gv.coverage(first, head) * gv.coverage(second, tail)
    points = np.hstack([head, tail])[:, order]
    np.testing.assert_array_equal(gv.coverage(product, points), expected)
    twice = gv.Affine(gv.Affine(product, matrices[0], order), matrices[1])
    images = (points @ matrices[0].T + order) @ matrices[1].T
    np.testing.assert_array_equal(gv.coverage(twice, images), expected)
    log_volume = first.log_volumes + second.log_volumes + np.linalg.slogdet(matrices)[1].sum()
    np.testing.assert_allclose(twice.log_volumes, log_volume, atol=1e-9)


@pytest.mark.parametrize("d", range(2, 19))
def test_kernels_match_the_mirror_in_each_dimension_that_they_unroll(d):
    rng = np.random.default_rng(d)
    by_name = {family.__name__: family for family in FAMILIES}
    sets = [by_name[name](20, d, rng) for name in ("ellipsoids", "rotated", "cylinders")]
    sets.append(
        gv.Product(by_name["boxes"](20, 1 + d // 3, rng), by_name["balls"](20, d // 2, rng))
    )
    for bodies in sets:
        points = samples_of(bodies, 100)
        found, expected = (gv.coverage(bodies, points, backend=name) for name in ("cpu", "numpy"))
        np.testing.assert_array_equal(found, expected)


def test_a_product_pairs_bodies_of_mixed_lists_by_index():
    first = [gv.Balls([[0], [0]], [1, 0]), oracle_cube(1, 0, 3), gv.Boxes([0], [5])]
    second = [oracle_cube(1, 0, 7), gv.CoBoxes([[0.5], [0.75], [0.875]])]
    np.testing.assert_allclose(np.exp(gv.Product(first, second).log_volumes), [14, 0, 0.75, 0.625])


@pytest.mark.parametrize("d", [2, 40])
def test_tiny_far_bodies_keep_their_digits_under_a_map(d, method):
    """Mapped centres fall between float64's numbers, which are a tenth of a radius apart."""
    centers, radius = np.full((2, d), 1e9), 2.0**-20
    centers[1, 0] += radius / 4
    balls = gv.Affine(
        gv.Balls(centers, radius), stats.ortho_group.rvs(d, random_state=0), np.full(d, 0.1)
    )
    one, share = math.exp(balls.log_volumes[0]), lens_share(d, 0.25)
    assert covers(gv.union_volume(balls, eps=0.05, method=method, **SURE), one * (2 - share))
    assert covers(gv.intersection_volume(balls, method=method, **SURE), one * share)


def test_a_tiny_far_body_of_functions_is_refused():
    far = gv.Affine(oracle_cube(3), np.eye(3) * 1e-6, np.full((2, 3), 1e9))
    with pytest.raises(ValueError, match=r"body 0: OracleBody is too small for its distance"):
        gv.union_volume(far, rng=0)


def test_a_singular_map_gives_no_volume():
    with pytest.warns(UserWarning, match=r"matrix\[1\] is singular"):
        images = gv.Affine(SQUARE, [np.eye(2), [[1, 2], [2, 4]]])
    assert gv.union_volume(images).volume == pytest.approx(4)
    assert gv.intersection_volume(images).interval == (0, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gv.Affine(SQUARE, np.eye(3)), r"matrix must have shape .* got \(3, 3\)"),
        (lambda: gv.Affine(SQUARE, np.eye(2), [1, 2, 3]), "offset must have shape"),
        (lambda: gv.Affine(SQUARE, [[1, 0], [np.nan, 1]]), r"matrix\[1, 0\].*finite"),
        (lambda: gv.Affine(gv.Balls([0], 1e200), [[1e200]]), "body 0 too large"),
        (lambda: gv.Affine(gv.Balls([0], 1e-200), [[1e-200]]), "body 0 too thin"),
        (lambda: gv.Affine(gv.Boxes(0, [[1, 1], [1, 1e-15]]), turn(1)), "body 1 too thin"),
        (lambda: gv.Affine(gv.CoBoxes([1, 1 - 1e-15]), turn(1)), "body 0 too thin"),
        (lambda: gv.Product(SQUARE, SQUARE, order=[0, 1, 1, 2]), "order must list each"),
        (lambda: gv.Product([SQUARE] * 2, [SQUARE] * 3), "got 2 and 3"),
        (lambda: gv.CoBoxes([[0.5, 0.5], [0.5, 1.5]]), r"corners\[1, 1\] must lie in \[0, 1\]"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("corner", [[0.5, 0.25, 0.75], [1, 0.25, 1], [0.75, 0, 0.5]])
def test_cobox_samples_are_uniform(corner):
    points = samples_of(gv.CoBoxes(corner), 20_000)
    counts = np.histogramdd(points, bins=4, range=[(0, 1)] * 3)[0]
    cut_out = np.zeros((4, 4, 4), bool)
    cut_out[tuple(slice(int(4 * p)) for p in corner)] = True
    assert not counts[cut_out].any()
    assert stats.chisquare(counts[~cut_out]).pvalue > LEVEL / 3


def test_composite_samples_are_uniform():
    rng = np.random.default_rng(0)
    matrix, order = rng.normal(size=(5, 5)), [3, 0, 4, 2, 1]
    rest = gv.Product(gv.Boxes([1], [3]), gv.CoBoxes([0.75]))
    body = gv.Affine(gv.Product(gv.Balls([0, 0, 0], 2), rest, order), matrix, np.ones(5))
    x = np.linalg.solve(matrix, (samples_of(body, 30_000) - 1).T)[np.argsort(order)]
    radius = np.linalg.norm(x[:3], axis=0)
    in_ball = [(radius / 2) ** 3, (x[0] / radius + 1) / 2, np.arctan2(x[1], x[2]) / math.tau + 0.5]
    assert_uniform(np.transpose([*in_ball, (x[3] - 1) / 2, 4 * x[4] - 3]))


@pytest.mark.parametrize("gap", [2.0**-3, 2.0**-50])
def test_coboxes_however_thin(gap, method):
    """Slabs along the faces: the first two axes, and the last two."""
    corners = 1 - gap * np.array([[1, 1, 0], [0, 1, 1]])
    thickness = Fraction(gap)
    union = float(1 - (1 - thickness) ** 3)
    shared = float(2 * (1 - (1 - thickness) ** 2) - (1 - (1 - thickness) ** 3))
    bodies = gv.CoBoxes(corners)
    exact = gv.union_volume(bodies)
    assert (exact.volume, exact.guarantee) == (pytest.approx(union, rel=1e-12, abs=0), "exact")
    assert covers(gv.intersection_volume(bodies, method=method, **SURE), shared)
    stretched = gv.Affine(bodies, np.diag([3, 1, -1]))
    assert covers(gv.union_volume(stretched, eps=0.02, method=method, **SURE), 3 * union)


@pytest.mark.parametrize("seed", range(3))
def test_both_reductions_from_monotone_cnf(seed, method):
    rng, d = np.random.default_rng(seed), 6
    clauses = np.array([rng.permutation(d) < rng.integers(2, 5) for _ in range(14)])
    assignments = np.array(list(itertools.product([False, True], repeat=d)))
    count = (assignments[:, None] & clauses).any(axis=2).all(axis=1).sum()
    # At this eps the error is below a half, so rounding gives the count itself.
    options = {**SURE, "eps": 0.45 / 2**d, "delta": 1e-4, "method": method}
    union = gv.union_volume(gv.Boxes(0, np.where(clauses, 1, 2)), **options)
    shared = gv.intersection_volume(gv.CoBoxes(np.where(clauses, 0.5, 1)), **options)
    assert 2**d - round(union.volume) == round(2**d * shared.volume) == count
