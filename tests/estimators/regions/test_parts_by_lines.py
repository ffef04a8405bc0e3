"""Parts of a union and overlaps by lines, against shapely and closed forms."""

import math

import numpy as np
import pytest
from support import line_problems
from support.plane import random_shapes
from support.problems import ball_volume, lens_share
from support.runs import bits
from support.statistics import assert_misses_within, covers

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.lines.candidate import ByLines
from gpuvol.estimators.regions.overlap import overlap_run
from gpuvol.planning import plans

BALL, NEXT_BALL = gv.Balls([0, 0, 0], 1), gv.Balls([1, 0, 0], 1)
WHOLE, LENS = ball_volume(3), ball_volume(3) * lens_share(3, 1)
SURE = {"delta": 1e-5, "rng": 0}


@pytest.fixture
def eager(monkeypatch):
    """Lines are taken wherever they apply."""
    prepare = ByLines.prepare
    monkeypatch.setattr(ByLines, "price", lambda _: 0.0)
    monkeypatch.setattr(ByLines, "prepare", lambda lines, _: prepare(lines, math.inf))


def assert_within(estimate, truth, slack):
    assert estimate.interval[0] - slack <= truth <= estimate.interval[1] + slack


def test_every_kind_of_part_against_shapely():
    rng, methods, eps = np.random.default_rng(0), [], 0.003
    for _ in range(12):
        (a, first), (b, second), (c, third) = (random_shapes(rng) for _ in range(3))
        if any(scene_of(sets).python_bodies for sets in (a, b, c)):
            continue
        parts = [
            ({"within": b}, first & second),
            ({"outside": c}, first - third),
            ({"within": b, "outside": c}, (first & second) - third),
        ]
        for region, shape in parts:
            estimate = gv.union_volume(a, **region, eps=eps, **SURE)
            assert_within(estimate, shape.area, 1e-6)  # shapely's discs are polygons
            methods.append(estimate.method)
        result = gv.overlap(a, b, eps=5e-4, **SURE)
        shapes = first, second, first & second, first | second
        volumes = result.first, result.second, result.shared, result.union
        for estimate, shape in zip(volumes, shapes, strict=True):
            assert_within(estimate, shape.area, 1e-6)
            assert abs(estimate.volume - shape.area) <= 5e-4 * shapes[3].area
        low, high = result.jaccard_interval
        assert low - 1e-5 <= shapes[2].area / shapes[3].area <= high + 1e-5
        assert max(high - result.jaccard, result.jaccard - low) <= 5e-4 * (1 + 1e-9)
        methods.append(result.union.method)
    assert methods.count("lines") > len(methods) / 2 > 5


def test_balls_on_every_backend(backend, eager):
    options = {"eps": 0.02, "backend": backend, **SURE}
    hole = gv.Balls([0.5, 0, 0], 0.4)
    part = gv.union_volume(BALL, within=NEXT_BALL, outside=hole, **options)
    result = gv.overlap(BALL, NEXT_BALL, **options)
    assert part.method == result.shared.method == "lines"
    assert covers(part, LENS - ball_volume(3, 0.4))
    assert covers(result.shared, LENS)
    options["backend"] = "cpu"
    assert bits(part) == bits(gv.union_volume(BALL, within=NEXT_BALL, outside=hole, **options))
    assert result.jaccard == gv.overlap(BALL, NEXT_BALL, **options).jaccard


def test_a_small_ball_in_a_huge_one_and_an_empty_part(eager):
    huge = gv.Balls([500, 0, 0], 500)
    half = gv.union_volume(BALL, within=huge, eps=1e-4, **SURE)
    assert (half.method, half.guarantee) == ("lines", "relative")
    assert covers(half, WHOLE / 2 - math.pi / 2000)
    nothing = gv.union_volume(BALL, outside=gv.Balls([0, 0, 0], 1.01), eps=0.02, **SURE)
    assert (nothing.method, nothing.guarantee, nothing.volume) == ("lines", "additive", 0)
    assert nothing.interval[1] <= 0.02**2 * WHOLE * (1 + 1e-9)


def test_slits_that_are_thinner_than_a_tile_are_the_whole_part(eager):
    (slit, covered), runs, delta = line_problems.hidden_slits(0.02), 20, 0.1
    frame, options = gv.Affine(gv.Boxes([0, 0], [2, 1]), np.eye(2)), {"eps": 0.05, "delta": delta}
    parts = [gv.union_volume(frame, outside=slit, rng=s, **options) for s in range(runs)]
    assert {part.method for part in parts} == {"lines"}
    assert_misses_within(sum(not covers(part, 2 - covered) for part in parts), runs, delta)


def test_an_overlap_holds_wherever_it_is_stopped(monkeypatch):
    monkeypatch.setattr(plans, "LONGEST_ROUND_NS", 1e5)
    request = Call(eps=1e-4, backend="cpu", **SURE).request
    found = [p.so_far() for p in overlap_run(scene_of(BALL), scene_of(NEXT_BALL), request)]
    for state in found:
        for estimate, truth in zip(state, (WHOLE, WHOLE, LENS, 2 * WHOLE - LENS), strict=False):
            assert estimate.log_low - 1e-12 <= math.log(truth)
            assert math.log(truth) <= estimate.log_high + 1e-12
        assert state.jaccard_interval[0] <= LENS / (2 * WHOLE - LENS) <= state.jaccard_interval[1]
    assert found[-1].shared.source.method == "lines"
    assert found[-1].eps < 0.02
