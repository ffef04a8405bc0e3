"""Every shortcut against rational arithmetic: "exact" is the truth, and other intervals hold it."""

import itertools
import math
import re
import warnings
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from support.audit import pruned
from support.rational_checks import (
    OPTIONS,
    assert_all_right,
    assert_parts_right,
    assert_right,
    sign,
)
from support.rational_scenes import (
    FLAT_SIDED,
    MAKERS,
    box_overlaps,
    determinant,
    overlaps_of,
    random_matrix,
    random_place,
    random_scene,
    rational,
    schlicht,
    subsets,
    vast_slab,
    vast_triangle,
)

import gpuvol as gv

# At a small eps, "auto" prefers whatever exact method it has.
UNION_OPTIONS = [OPTIONS, {**OPTIONS, "eps": 0.02}, {**OPTIONS, "method": "exact"}]
SEEDS = st.integers(0, 2**32)
BEYOND_FLOAT64 = r"float64|for its distance from the origin"
PAIRS = list(itertools.combinations_with_replacement(MAKERS, 2))


def name_of(maker):
    return maker.__name__


@contextmanager
def unless_beyond_float64():
    """Leave the block if gpuvol says that float64 cannot resolve a body."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", f".*({BEYOND_FLOAT64})")
            yield
    except (ValueError, UserWarning) as error:
        if not re.search(BEYOND_FLOAT64, str(error)):
            raise


def check_scene(makers, seed):
    """Return whether the scene was measured, and not refused as beyond float64."""
    rng = np.random.default_rng([seed, *map(MAKERS.index, makers)])
    with unless_beyond_float64():
        bodies, overlaps = random_scene(makers, rng)
        assert_right(gv.union_volume(bodies[0], rng=seed, **OPTIONS), [overlaps[0,]])
        assert_all_right(bodies, overlaps, seed, tables=(share := rng.random()) < 0.3)
        if share > 0.7:
            assert_parts_right(bodies, overlaps, seed)
        return True
    return False


@settings(max_examples=1, phases=[Phase.generate])
@given(SEEDS)
@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "-".join(map(name_of, pair)))
def test_every_pair_of_families(pair, seed):
    assert any(check_scene(pair, seed + attempt) for attempt in range(4))


@settings(max_examples=15, phases=[Phase.generate])
@given(SEEDS, st.lists(st.sampled_from(FLAT_SIDED), min_size=3, max_size=3))
def test_three_bodies_with_flat_sides(seed, makers):
    assume(check_scene(makers, seed))


@settings(max_examples=2, phases=[Phase.generate])
@given(SEEDS)
@pytest.mark.parametrize("maker", [m for m in MAKERS if m is not schlicht], ids=name_of)
@pytest.mark.parametrize("vast", [vast_triangle, vast_slab], ids=name_of)
def test_a_small_body_at_the_edge_of_a_vast_one(vast, maker, seed):
    rng = np.random.default_rng([seed, MAKERS.index(maker)])
    factors = [
        vast(10.0 ** rng.integers(9, 16)),
        maker(*rng.uniform(0.5, 2, (2, 2)) * [[-1], [1]], rng),
    ]
    assert_all_right(
        [f.body for f in factors], overlaps_of([factors]), seed, tables=False, eps=0.05
    )


def grid_points(count, dim, rng):
    """Coordinates that often tie or nearly tie, at any scale and offset."""
    origin, units = random_place(dim, rng)
    nudges = 10.0 ** rng.integers(-12, 0, (count, dim)) * (rng.random((count, dim)) < 0.2)
    return origin + units * (rng.integers(0, 4, (count, dim)) + nudges)


@given(SEEDS, st.integers(1, 5), st.integers(1, 4))
def test_a_few_boxes(seed, count, dim):
    rng = np.random.default_rng(seed)
    lower, upper = np.sort(grid_points(2 * count, dim, rng).reshape(2, count, dim), axis=0)
    bodies, overlaps = list(map(gv.Boxes, lower, upper)), box_overlaps(lower, upper)
    assert_all_right(bodies, overlaps, seed)
    if count > 1:
        assert_parts_right(bodies, overlaps, seed)


def covered_cells(lower, upper):
    """Return the volume of each cell of the boxes' grid, and which boxes hold it."""
    volumes, held = np.ones(1, object), np.ones((len(lower), 1), bool)
    for low, high in zip(lower.T, upper.T, strict=True):
        cuts = np.unique([low, high])
        along = (low[:, None] <= cuts[:-1]) & (cuts[1:] <= high[:, None])
        volumes = np.outer(volumes, np.diff(rational(cuts))).ravel()
        held = (held[:, :, None] & along[:, None]).reshape(len(lower), -1)
    return volumes, held


@settings(max_examples=20)
@given(SEEDS, st.integers(1, 4))
def test_more_boxes_than_inclusion_and_exclusion_takes(seed, dim):
    rng = np.random.default_rng(seed)
    lower, upper = np.sort(grid_points(40, dim, rng).reshape(2, 20, dim), axis=0)
    volumes, held = covered_cells(lower, upper)
    union = volumes[held.any(axis=0)].sum()
    for options in UNION_OPTIONS:
        assert_right(gv.union_volume(gv.Boxes(lower, upper), rng=seed, **options), [(union, union)])


@given(SEEDS, st.integers(1, 4))
def test_fronts_with_twins_and_dominated_points(seed, dim):
    """The reference may be so far that its difference from a point loses that point's digits."""
    rng = np.random.default_rng(seed)
    points, maximise = grid_points(17, dim, rng), rng.random(dim) < 0.3
    reach = np.ptp(points, axis=0) * 10.0 ** rng.choice([-0.5, 0, 0, 8, 17], dim)
    ref = np.where(maximise, points.max(axis=0) - reach, points.min(axis=0) + reach)
    ends = np.where(maximise, np.maximum(points, ref), np.minimum(points, ref))
    volumes, held = covered_cells(np.minimum(ends, ref), np.maximum(ends, ref))
    covers, union = held.sum(axis=0), volumes[held.any(axis=0)].sum()
    front, options = gv.Boxes.from_front(points, ref, maximise), {**OPTIONS, "rng": seed}
    for each in UNION_OPTIONS:
        found = gv.hypervolume(points, ref, maximise=maximise, rng=seed, **each)
        assert_right(found, [(union, union)])
    alone = [(volumes[own & (covers == 1)].sum(),) * 2 for own in held]
    assert_right(gv.contributions(front, **options), alone)
    kept = pruned(front)
    assert volumes[held[kept].any(axis=0)].sum() == union


@given(SEEDS, st.integers(1, 3))
def test_pruning_drops_only_twins_under_a_map(seed, dim):
    rng = np.random.default_rng(seed)
    lower, upper = rng.integers(0, 2, (12, dim)), rng.integers(2, 4, (12, dim))
    offsets = rng.integers(0, 2, (12, 1)) * np.full(dim, 1e-12) + 10.0 ** rng.integers(-12, 3)
    bodies = gv.Affine(gv.Boxes(lower, upper), random_matrix(dim, rng), offsets)
    kept = pruned(bodies)
    rows = np.hstack([lower, upper, offsets])
    assert len(np.unique(rows[kept], axis=0)) == len(np.unique(rows, axis=0))


@given(SEEDS, st.integers(1, 3), st.integers(1, 4))
def test_coboxes_however_thin(seed, count, dim):
    rng = np.random.default_rng(seed)
    # 1 - p is what is stored, so two corners that it rounds together would count as twins.
    least = rng.choice([0, 1e-300, 1e-17])
    corners = rng.choice([least, 1e-12, 0.5, 1 - 1e-12, 1 - 2.0**-53, 1, 1], (count, dim))
    # Every subset's union is the cube without the box that all of them cut out.
    unions = {m: 1 - rational(corners[list(m)].min(axis=0)).prod() for m in subsets(count)}
    shared = {m: sum(sign(s) * unions[s] for s in unions if set(s) <= set(m)) for m in unions}
    assert_all_right(gv.CoBoxes(corners), {m: (v, v) for m, v in shared.items()}, seed)


@given(SEEDS, st.integers(1, 5))
def test_balls_that_nearly_touch_are_apart_only_if_they_are(seed, dim):
    rng = np.random.default_rng(seed)
    origin, units = random_place(dim, rng)
    radii = units.max() * 10.0 ** rng.uniform(0, rng.choice([1, 12]), 2)
    direction = np.eye(dim)[0] + rng.integers(2) * rng.normal(size=dim)
    gap = rng.choice([-1, 1]) * 10.0 ** rng.integers(-17, -8)
    other = origin + direction / np.linalg.norm(direction) * radii.sum() * (1 + gap)
    assume(((rational(other) - rational(origin)) ** 2).sum() < rational(radii).sum() ** 2)
    shared = gv.intersection_volume(gv.Balls([origin, other], radii), rng=seed, **OPTIONS)
    assert shared.log_interval[1] > -math.inf


def body_of_matrix(form, matrix):
    """Return the body, its true volume, and whether a warning called it singular."""
    dim, size = len(matrix), determinant(rational(matrix))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if form == "matrix":
            body, volume = gv.Affine(gv.Boxes(0, np.ones(dim)), matrix), abs(size)
        else:
            body = gv.Ellipsoids(np.zeros(dim), **{form: matrix})
            power = {"covariances": 0.5, "precisions": -0.5}.get(form)
            volume = float(max(size, 0)) ** power if power else abs(size)
            volume *= math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)
    return body, volume, any("is singular" in str(warning.message) for warning in caught)


@given(SEEDS, st.integers(2, 5), st.sampled_from(["axes", "covariances", "precisions", "matrix"]))
def test_ill_conditioned_matrices_keep_their_digits(seed, dim, form):
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, dim, dim)))[0]
    sizes, units = 10 ** -rng.uniform(0, 12, dim), 10 ** rng.uniform(-12, 12, dim)
    sizes[:2] = 1, 10 ** -rng.uniform(4, 12)
    if form in ("axes", "matrix"):
        matrix = units[:, None] * (left * sizes @ right)
    else:
        matrix = np.outer(units, units) * (left * sizes @ left.T)
        matrix = (matrix + matrix.T) / 2
    body, volume, is_singular = body_of_matrix(form, matrix)
    alone = gv.union_volume(body)
    assert_right(alone, [(volume, volume)])
    assert is_singular or alone.guarantee == "exact"


@settings(max_examples=20)
@given(SEEDS, st.integers(2, 4), st.sampled_from(["axes", "covariances", "matrix"]))
def test_matrices_that_are_singular_or_nearly_so(seed, dim, form):
    rng = np.random.default_rng(seed)
    columns = rng.integers(-3, 4, (dim, dim - 1)) / rng.choice([1, 10])
    matrix = columns @ (columns.T if form == "covariances" else rng.integers(-3, 4, (dim - 1, dim)))
    matrix += np.eye(dim) * rng.choice([0, 1e-16, 1e-15])
    units = 2.0 ** rng.integers(-40, 40, dim)
    matrix *= np.outer(units, units)
    is_singular = False
    with unless_beyond_float64():
        body, volume, is_singular = body_of_matrix(form, matrix)
    assume(is_singular)
    assert body.log_volumes[0] == -math.inf
    alone = gv.union_volume(body)
    assert_right(alone, [(volume, volume)])
    assert determinant(rational(matrix)) != 0 or alone.guarantee == "exact"
    # It lies within a vast box, also after a product and a map.
    around = gv.Boxes(-1e30 * np.ones(dim), 1e30 * np.ones(dim))
    taller = gv.Affine(gv.Product([body, around], gv.Boxes([0], [3])), 2 * np.eye(dim + 1))
    own, vast = (Fraction(v) * 3 * 2 ** (dim + 1) for v in (volume, 2e30**dim))
    assert_all_right(taller, {(0,): (own, own), (1,): (vast, vast), (0, 1): (own, own)}, seed)
