"""Integers and fractions describe an exact body, which is measured before anything is rounded."""

import math
import pickle
from fractions import Fraction
from io import StringIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.fractions import determinant, volume_of

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.scene.doubt import doubts

THIRD = Fraction(1, 3)
rngs = st.integers(0, 2**32).map(np.random.default_rng)


def text_of(rows, representation="H", kind="rational", options=""):
    lines = "\n".join(" ".join(map(str, row)) for row in rows)
    header = f"{len(rows)} {len(rows[0])} {kind}"
    return f"{representation}-representation\n{options}\nbegin\n{header}\n{lines}\nend\n"


def ine(rows, **options):
    return gv.read_bodies(StringIO(text_of(rows, **options)))


def ext(points, **options):
    return ine([[1, *point] for point in points], representation="V", **options)


def strip(left, right):
    return [[-left, 1, 0], [right, -1, 0], [0, 0, 1], [1, 0, -1]]


def assert_exact(bodies, truth, measure=gv.union_volume):
    estimate = measure(bodies)
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(float(truth), rel=5e-13, abs=0)


def fractions(rng, *shape):
    draw = np.frompyfunc(lambda a, b: Fraction(int(a), int(b)), 2, 1)
    return draw(rng.integers(-99, 100, shape), rng.integers(1, 100, shape))


@pytest.mark.parametrize("kind", ["integer", "rational", "real"])
def test_a_strip_in_the_seventeenth_digit(kind):
    rows = [[-(10**16), 10**16, 0], [10**16 + 1, -(10**16), 0], [0, 0, 1], [1, 0, -1]]
    assert_exact(ine(rows, kind=kind), 1e-16)


def test_fractions_in_a_plane():
    tenths = [Fraction(k, 10) for k in (1, 2, 7)]
    assert_exact(ext([[THIRD] * 3, [1, 0, 0], [0, 1, 0], tenths]), 0)


def test_a_vertex_is_divided_by_its_weight_exactly():
    rows = [[3, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0], [10, 1, 2, 7]]
    assert_exact(ine(rows, representation="V", kind="integer"), 0)


def test_decimals_are_exact_unless_the_type_is_real():
    points = [[0.1, 0.2, 0.7], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    assert_exact(ext(points), 0)
    assert_exact(ext(points, kind="real"), abs(sum(map(Fraction, points[0])) - 1) / 6)


def test_other_spellings_are_exact_too():
    assert_exact(ext([["1D-1", "2d-1", "0,7"], [1, 0, 0], [0, 1, 0], ["–0,3", "0,6", "0,7"]]), 0)


def test_an_equation_is_kept_with_its_negative():
    rows = [*strip(0, 1), [Fraction(1, 7), -THIRD, Fraction(-1, 11)]]
    assert_exact(ine(rows, options="linearity 1 5"), 0)


def test_a_wedge_that_rounding_would_leave_open():
    rows = np.array([[0, 0, 1], [0, 1, 0], [1, -1, 1], [1, 10**20, -(10**20 + 1)]], object)
    truth = volume_of(np.column_stack([-rows[:, 1:], rows[:, 0]]) * Fraction(1))
    assert_exact(ine(rows, kind="integer"), truth)


@settings(max_examples=20)
@given(rngs, st.integers(1, 3), st.sampled_from([0, 3, 9, 17, 40]))
def test_slanted_slabs_against_fractions(rng, d, digits):
    axes = np.eye(d, dtype=object)
    normal = 1 + abs(fractions(rng, d))
    level = normal @ fractions(rng, d) / 100
    normals = np.vstack([axes, -axes, normal, -normal])
    limits = [*[1 + THIRD] * (2 * d), level + Fraction(1, 10**digits), -level]
    truth = volume_of(np.column_stack([normals * Fraction(1), limits]))
    assert_exact(ine(np.column_stack([limits, -normals])), truth)


@settings(max_examples=20)
@given(rngs, st.integers(1, 7), st.sampled_from([0, 3, 9, 17, 40]))
def test_squashed_cross_polytopes_against_their_closed_form(rng, d, digits):
    squash = Fraction(1, 10**digits)
    slant = np.eye(d, dtype=object) + np.triu(fractions(rng, d, d), 1)
    axes = np.diag([squash, *[THIRD] * (d - 1)]) @ slant
    points = np.vstack([axes, -axes, axes / 7]) + fractions(rng, d)
    assert_exact(ext(points), squash * THIRD ** (d - 1) * 2**d / math.factorial(d))


@pytest.mark.parametrize("hair", [0, Fraction(1, 10**30)])
def test_intersections_use_the_exact_numbers(hair):
    square = [[x, y] for x in (THIRD - hair, 1) for y in (0, 1)]
    assert_exact([ine(strip(0, THIRD)), ext(square)], hair, gv.intersection_volume)


@pytest.mark.parametrize("digits", [12, 20])
def test_what_sampling_would_round_away_is_in_doubt(digits):
    # Two slabs along a diagonal share a face. Float64 is off across it by about 2^-53.
    width = Fraction(1, 10**digits)
    sides = [[THIRD + k * width, -1, 1] for k in range(3)]
    slabs = [ine([[-b for b in sides[k]], sides[k + 1], [0, 0, 1], [1, 0, -1]]) for k in range(2)]
    assert_exact(slabs[0], width)
    *_, tightest = doubts(scene_of(slabs))
    assert math.exp(tightest.log_volume) >= min(2.0**-54, width)


def test_intervals_that_are_tiny_and_between_two_floats():
    width = Fraction(1, 10**25)
    ends = [[[THIRD], [THIRD + 2 * width]], [[THIRD + width], [THIRD + 3 * width]]]
    bodies = gv.Polytopes(vertices=ends)
    np.testing.assert_allclose(np.exp(bodies.log_volumes), float(2 * width), rtol=5e-13)
    assert not bodies._pieces  # or their union would be "exact", from ends with eight digits


@pytest.mark.parametrize("form", ["ine", "ext"])
def test_a_body_too_thin_for_float64_has_a_ceiling(form):
    width = Fraction(1, 10**400)
    corners = [[x, y] for x in (THIRD, THIRD + width) for y in (0, 1)]
    estimate = gv.union_volume(ine(strip(THIRD, THIRD + width)) if form == "ine" else ext(corners))
    low, high = estimate.log_interval
    assert estimate.guarantee != "exact"
    assert low < -400 * math.log(10) < high < -396 * math.log(10)


def test_the_constructor_keeps_integers_and_fractions():
    far = 2**60
    triangle = [[far, 0], [far + 1, 0], [far, 1]]
    for points in triangle, np.array(triangle), [[far + 0.0, 0.0], *triangle[1:]]:
        assert_exact(gv.Polytopes(vertices=points), 0.5)
    simplex = fractions(np.random.default_rng(0), 5, 4)
    bodies = pickle.loads(pickle.dumps(gv.Polytopes(vertices=simplex)))
    assert_exact(bodies, abs(determinant(simplex[1:] - simplex[0])) / 24)
    assert_exact(gv.Polytopes(halfspaces=([[1], [-1]], [far + 3, -far])), 3)
