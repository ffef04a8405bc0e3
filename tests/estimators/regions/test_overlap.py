"""`overlap`, against closed forms, shapely and moocore."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenes
from support.plane import random_shapes

import gpuvol as gv

DISC, NEXT_DISC = gv.Balls([0, 0], 1), gv.Balls([1, 0], 1)
LENS = 2 * math.pi / 3 - math.sqrt(3) / 2
SURE = {"delta": 1e-5, "rng": 0}


def assert_holds(result, first, second, shared, eps=None, slack=1e-12):
    union = first + second - shared
    volumes = result.first, result.second, result.shared, result.union
    for estimate, truth in zip(volumes, (first, second, shared, union), strict=True):
        low, high = estimate.interval
        assert low - slack * union <= truth <= high + slack * union, result
        assert not eps or max(high - estimate.volume, estimate.volume - low) <= 1.2 * eps * union
    low, high = result.jaccard_interval
    assert low - slack <= shared / union <= high + slack, result
    assert not eps or max(high - result.jaccard, result.jaccard - low) <= eps * (1 + 1e-9)
    assert result.complete == bool(eps)


def test_discs_on_every_backend(backend, method):
    result = gv.overlap(DISC, NEXT_DISC, eps=0.05, backend=backend, method=method, **SURE)
    assert_holds(result, math.pi, math.pi, LENS, 0.05)
    same = gv.overlap(DISC, NEXT_DISC, eps=0.05, backend="numpy", method=method, **SURE)
    assert (result.jaccard, result.trials) == (same.jaccard, same.trials)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_bodies(seed):
    rng = np.random.default_rng(seed)
    (first, a), (second, b) = random_shapes(rng), random_shapes(rng)
    result = gv.overlap(first, second, eps=0.05, **SURE)
    assert_holds(result, a.area, b.area, (a & b).area, 0.05, slack=1e-5)


@pytest.mark.parametrize(("n", "d"), [(4, 3), (30, 3), (40, 8)])
def test_two_fronts(n, d):
    fronts = np.random.default_rng(d).random((2, n, d))
    a, b, both = (moocore.hypervolume(p, ref=1) for p in (*fronts, np.vstack(fronts)))
    result = gv.overlap(*(gv.Boxes.from_front(p, 1) for p in fronts), eps=0.03, **SURE)
    assert_holds(result, a, b, a + b - both, 0.03)
    assert d > 3 or (result.eps, result.delta, result.trials) == (0, 0, 0)


def test_crowded_balls_in_many_dimensions():
    ball = math.pi**10 / math.factorial(10)
    first, second = (
        gv.Balls(np.zeros((300, 20)), np.linspace(0.98 * r, r, 300)) for r in (1, 0.97)
    )
    small = 0.97**20 * ball
    result = gv.overlap(first, second, eps=0.05, **SURE)
    assert_holds(result, ball, small, small, 0.05)
    volumes = result.first.volume + result.second.volume - result.shared.volume
    assert volumes == pytest.approx(result.union.volume, rel=1e-9)


def test_equal_apart_and_empty_sets():
    pair, both = gv.Balls([[0, 0], [1, 0]], 1), 2 * math.pi - LENS
    assert gv.overlap(pair, pair, **SURE).jaccard == 1
    apart = gv.overlap(pair, gv.Balls([9, 9], 1), **SURE)
    assert_holds(apart, both, math.pi, 0, 0.01)
    assert (apart.shared.guarantee, apart.jaccard_interval) == ("exact", (0, 0))
    assert_holds(gv.overlap([], pair, **SURE), 0, both, 0, 0.01)
    nothing = gv.overlap([], gv.Balls([0], 0))
    assert (nothing.union.volume, str(nothing).split()[-1]) == (0, "undefined")


def test_unknown_volumes_and_weak_oracles():
    inside = lambda p: np.hypot(*p.T) <= 1  # noqa: E731
    disc = gv.ConvexBody(inside, center=[0, 0], inner_radius=0.5, outer_radius=2)
    assert_holds(gv.overlap(disc, NEXT_DISC, eps=0.1, **SURE), math.pi, math.pi, LENS, 0.1)
    weak = scenes.oracle_cube(2, 0, 1.005, eps_point=0.011, eps_volume=0.011)
    assert_holds(gv.overlap(weak, DISC, eps=0.1, **SURE), 1, math.pi, math.pi / 4, 0.1)
    with pytest.raises(ValueError, match=r"eps must exceed .* for an overlap"):
        gv.overlap(weak, DISC, eps=0.03)


@pytest.mark.parametrize("limit", [0, 0.05])
def test_a_stopped_run_has_true_intervals(limit):
    result = gv.overlap(DISC, NEXT_DISC, eps=1e-8, time_limit=limit, **SURE)
    assert_holds(result, math.pi, math.pi, LENS)
    assert 1e-7 < result.eps <= 1
    assert "stopped early" in repr(result)


def test_it_prints_pickles_and_takes_an_executor():
    result = gv.overlap(DISC, NEXT_DISC, rng=1)
    assert str(result).splitlines()[-1].startswith("jaccard  0.24")
    assert "±1% of the union" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == result
    with ThreadPoolExecutor(2) as pool:
        assert gv.overlap(DISC, NEXT_DISC, rng=1, executor=pool).jaccard == result.jaccard
    with pytest.raises(ValueError, match="second has dimension 1"):
        gv.overlap(DISC, gv.Balls([0], 1))


def test_an_intersection_of_two_large_sets_points_here():
    pair = gv.Balls([[0, 0], [3, 0]], 1)
    with pytest.warns(UserWarning, match="all 4 bodies have in common.*use overlap"):
        assert gv.intersection_volume([pair, pair]).volume == 0


def test_two_molecules_against_voronotalt():
    voronotalt = pytest.importorskip("voronotalt")
    rng = np.random.default_rng(0)
    atoms = np.c_[rng.normal(0, 0.9, (120, 3)).cumsum(axis=0), rng.uniform(1.2, 1.9, 120)]
    moved = atoms + np.array([1.5, 0.5, 0, 0])

    def volume(rows):
        tessellation = voronotalt.RadicalTessellation([voronotalt.Ball(*r) for r in rows], probe=0)
        return sum(cell.volume for cell in tessellation.cells)

    a, b, both = map(volume, (atoms, moved, np.vstack([atoms, moved])))
    first, second = (gv.Balls(rows[:, :3], rows[:, 3]) for rows in (atoms, moved))
    assert_holds(gv.overlap(first, second, eps=0.005, **SURE), a, b, a + b - both, 0.005, 1e-8)
    low, high = gv.union_volume(first, outside=second, **SURE).interval
    assert low < both - b < high
