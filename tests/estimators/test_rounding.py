"""Thin and distant bodies that share a face, or nearly so, against rational arithmetic."""

import math
import re
import warnings
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.rational_checks import (
    OPTIONS,
    assert_all_right,
    assert_parts_right,
    assert_right,
    combined,
    sign,
)
from support.rational_scenes import Factor, overlaps_of, rational
from support.scenes import FAMILIES

import gpuvol as gv

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
_TURNS = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)


def _straight(body, *polygons):
    return Factor(body, *[[rational(polygon) for polygon in polygons]] * 2)


def _strip(place, low, high):
    """The corners of the points with place <= x <= place + 1 and low <= y - x <= high."""
    left, right, low, high = rational([place, place + 1, low, high])
    corners = [[left, left + low], [right, right + low], [right, right + high], [left, left + high]]
    return [np.array(corners)]


def _on_strip(figure, place, low, high):
    """Map a figure from the unit square onto the strip."""
    return figure.mapped(np.array([[1, 0], [1, high - low]]), np.array([place, place + low]))


# Each maker lays a body along the diagonal from (place, place), from `low` to `high` above it.


def vertices(place, low, high):
    corners = place + np.array([[0, low], [1, 1 + low], [0, high]])
    return _straight(gv.Polytopes(vertices=corners), corners)


def halfspaces(place, low, high):
    rows = [[-1, 0], [1, 0], [1, -1], [-1, 1]], [-place, place + 1, -low, high]
    return Factor(gv.Polytopes(halfspaces=rows), *[_strip(place, low, high)] * 2)


def mapped_box(*strip):
    return _on_strip(_straight(gv.Boxes([0, 0], [1, 1]), SQUARE), *strip)


def mapped_simplex(*strip):
    return _on_strip(_straight(gv.Polytopes(vertices=SQUARE[:3]), SQUARE[:3]), *strip)


def mapped_cobox(*strip):
    pieces = [[0.5, 0], [1, 0], [1, 1], [0.5, 1]], [[0, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]]
    return _on_strip(_straight(gv.CoBoxes([0.5, 0.5]), *pieces), *strip)


def _between_polygons(body, centre, axes):
    inner, outer = (
        [rational(centre) + rational(radius * _TURNS) @ rational(axes).T]
        for radius in (1 - 1e-9, (1 + 1e-9) / math.cos(math.pi / len(_TURNS)))
    )
    return Factor(body, inner, outer)


def ellipse(place, low, high):
    centre = place + np.array([0.5, 0.5 + (low + high) / 2])
    axes = np.array([[0.5, 0], [0.5, (high - low) / 2]])
    return _between_polygons(gv.Ellipsoids(centre, axes=axes), centre, axes)


def small_disc(place, low, high):
    centre, radius = place + np.array([0.5, 0.5 + low]), (high - low) / 2
    return _between_polygons(gv.Balls(centre, radius), centre, radius * np.eye(2))


def small_box(place, low, high):
    lower = place + np.array([0.5, 0.5 + low])
    (left, bottom), (right, top) = lower, lower + (high - low)
    corners = [[left, bottom], [right, bottom], [right, top], [left, top]]
    return _straight(gv.Boxes(lower, [right, top]), corners)


def oracle(place, low, high):
    def contains(points):
        x, y = points.T
        return (place <= x) & (x <= place + 1) & (x + low <= y) & (y <= x + high)

    def sample(count, rng):
        x = place + rng.random(count)
        return np.column_stack([x, x + rng.uniform(low, high, count)])

    body = gv.OracleBody(2, contains=contains, sample=sample, volume=high - low)
    return Factor(body, *[_strip(place, low, high)] * 2)


def mapped_oracle(*strip):
    square = gv.OracleBody(
        2,
        contains=lambda points: ((points >= 0) & (points <= 1)).all(axis=1),
        sample=lambda count, rng: rng.random((count, 2)),
        volume=1,
    )
    return _on_strip(_straight(square, SQUARE), *strip)


def mapped_schlicht(*strip):
    triangle = gv.SchlichtDomain([(0, 1), (0, lambda x: x[:, 0])])
    return _on_strip(_straight(triangle, SQUARE[:3]), *strip)


MAKERS = [vertices, halfspaces, mapped_box, mapped_simplex, mapped_cobox, ellipse]
MAKERS += [small_disc, small_box, oracle, mapped_oracle, mapped_schlicht]


@contextmanager
def _unless_refused():
    """Warnings about float64 excuse nothing. Only what it cannot hold at all may be refused."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(for its distance from the origin|is singular)")
            yield
    except ValueError as error:
        if not re.search("too (thin|small)|more than the oracles can support", str(error)):
            raise


def check_pair(maker, partner, thinness, distance, seed):
    rng = np.random.default_rng(seed)
    width, place = 2.0**-thinness, 2.0**distance - 1
    # Below the face, beside it or on it: as thin, or as wide as it is long.
    gap = width * rng.choice([0, 0, 0, 2**-10, -(2**-10), -0.5, -1])
    partner_width = rng.choice([width, width, 1])
    with _unless_refused():
        columns = [[maker(place, 0, width), partner(place, -gap - partner_width, -gap)]]
        bodies = [factor.body for factor in columns[0]]
        if rng.random() < 0.25:
            side = _straight(gv.Boxes([0], [1]), SQUARE)
            columns.append([side, side])
            bodies = [gv.Product(body, side.body, order=[2, 0, 1]) for body in bodies]
        overlaps = overlaps_of(columns)
        options = {"eps": 0.1}
        if rng.random() < 0.5:
            assert_all_right(bodies, overlaps, seed, **options)
        else:
            assert_parts_right(bodies, overlaps, seed, **options)
            chosen = gv.select(bodies, 2, **{**OPTIONS, "rng": seed})
            assert_right(chosen.union, [combined(overlaps, sign)])


@st.composite
def thinness_and_distance(draw):
    """Rounding is a share of about 2^(thinness + distance - 53), so many pairs are near that."""
    thinness = draw(st.integers(20, 50))
    critical = st.integers(40, 56).map(lambda bits: max(bits - thinness, 0))
    return thinness, draw(critical | st.integers(0, 50))


@settings(max_examples=10, phases=[Phase.generate])
@given(st.sampled_from(MAKERS), thinness_and_distance(), st.integers(0, 2**32))
@pytest.mark.parametrize("maker", MAKERS)
def test_every_interval_holds_the_truth(maker, partner, sizes, seed):
    check_pair(maker, partner, *sizes, seed)


@pytest.mark.parametrize("thinness", [42, 44, 46])
def test_a_thin_triangle_on_the_face_of_another(thinness, method):
    width = 2.0**-thinness
    thin = gv.Polytopes(vertices=[[0, 0], [1, 1], [0, width]])
    wide = gv.Polytopes(vertices=[[0, 0], [1, 1], [1, 0]])
    as_thin = gv.Polytopes(vertices=[[0, 0], [1, 1], [width, 0]])
    options = {"eps": 0.02, "method": method, "rng": 0}
    with _unless_refused():
        part = gv.union_volume(thin, outside=wide, **options)
        union = gv.union_volume([thin, as_thin], **options)
    for found, truth in ((part, width / 2), (union, width)):
        assert_right(found, [(truth, truth)])
        assert abs(found.volume - truth) <= found.eps * truth
    # Beside a wide body, its share of the union is next to nothing.
    assert gv.union_volume([thin, wide], **options).eps == 0.02


def _listed(bodies):
    return bodies if isinstance(bodies, list) else [bodies]


def _every_answer(bodies, others, **options):
    overlap = gv.overlap(bodies, others, **options)
    return [
        gv.union_volume(bodies, **options),
        gv.union_volume(bodies, within=others, **options),
        gv.union_volume(bodies, outside=others, **options),
        gv.intersection_volume([*bodies, *others], **options),
        overlap,
        overlap.shared,
        gv.contributions(bodies, **options),
        gv.coverage_profile(bodies, **options),
        gv.cumulative_volumes(bodies, **options),
        gv.improvements(bodies, others, **options),
        gv.least_contributor(bodies, **options),
        gv.select(bodies, 2, **options),
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_ordinary_bodies_keep_the_eps_that_was_asked_for(family, method):
    rng = np.random.default_rng(0)
    bodies, others = (_listed(family(count, 4, rng)) for count in (6, 3))
    answers = _every_answer(bodies, others, eps=0.2, method=method, rng=0)
    assert {answer.eps for answer in answers} <= {0, 0.2}


def test_every_question_states_a_larger_eps_where_rounding_matters():
    bodies = [mapped_box(0, low, low + 2.0**-40).body for low in (0, 2.0**-41, 2.0**-42)]
    others = mapped_box(0, -(2.0**-42), 2.0**-40).body
    needle = gv.Affine(gv.Balls([0.5, 0.5], 0.5), [[1, 0], [1, 2.0**-40]])  # it has no rows
    answers = _every_answer(bodies, [others, needle], eps=0.2, rng=0)
    del answers[-2]  # the race for the least has ended with more to spare than that
    assert [answer.eps > 0.201 for answer in answers] == [True] * len(answers)


def test_a_thin_body_that_meets_no_wall_keeps_its_eps():
    needle = mapped_box(0, 0, 2.0**-40).body
    found = gv.union_volume(needle, within=gv.Balls([0, 0], 9), eps=0.1, rng=0)
    assert found.eps == 0.1
    assert_right(found, [(Fraction(2.0**-40),) * 2])


def test_a_convex_body_whose_own_points_are_rounded():
    centre = np.full(2, 2.0**41)
    square = gv.ConvexBody(
        lambda points: (abs(points - centre) <= 1).all(axis=1),
        center=centre,
        inner_radius=1,
        outer_radius=1.5,
    )
    assert gv.union_volume(square, eps=0.1, rng=0).eps > 0.101
