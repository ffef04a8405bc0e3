"""Lines keep the promise, on inputs of any scale, and "auto" takes them where they pay."""

import math
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import line_problems, scenes
from support.audit import count_misses, run_many
from support.problems import ball_volume, lens_share
from support.runs import DISCS_AREA, bits, discs
from support.statistics import assert_misses_within, covers, too_many_misses

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.lines import candidate, plan
from gpuvol.estimators.union.question import union_run
from gpuvol.planning import plans
from gpuvol.stats import residuals


@pytest.mark.parametrize("estimator", ["lines", "lines, no pilot"])
@pytest.mark.parametrize("problem", line_problems.HOSTILE)
def test_the_promise_holds_on_hostile_input(problem, estimator):
    slow = problem in (line_problems.slanted_needles, line_problems.hidden_walls_in_space)
    eps, delta, runs = 0.06 if slow else 0.03, 0.1, 8 if slow else 25
    bodies, truth = problem(eps)
    estimates = run_many(bodies, estimator, eps, delta, runs)
    assert {estimate.method for estimate in estimates} == {"lines"}
    assert_misses_within(count_misses(estimates, truth), runs, delta)


def test_the_check_catches_a_rule_that_stops_too_soon(monkeypatch):
    for module in residuals, candidate, plan:
        monkeypatch.setattr(module, "log_goal", lambda delta: 0.02)
    monkeypatch.setattr(residuals.Round, "penalty", lambda *_: 0)
    bodies, truth = line_problems.hidden_slits(0.005)
    estimates = run_many(bodies, "lines, no pilot", 0.005, 0.02, 30)
    assert too_many_misses(count_misses(estimates, truth), 30, 0.02)


def known_unions(d):
    lens = gv.Balls(np.eye(2, d) / np.sqrt(2), 1), ball_volume(d) * (2 - lens_share(d, 1))
    cubes = gv.Boxes(np.outer([0, 0.5, 0.5], np.ones(d)), np.outer([1, 1.5, 1.5], np.ones(d)))
    rods = gv.Product(gv.Balls([[0], [1], [1]], 1), gv.Balls(np.zeros(d - 1), 1))
    known = [([lens[0]], lens[1]), ([cubes], 2 - 0.5**d), ([rods], 3 * ball_volume(d - 1))]
    # A simplex and its mirror image share a face, and a smaller one lies in the first.
    simplex = np.vstack([np.zeros(d), np.eye(d)])
    hulls = gv.Polytopes(vertices=[simplex, simplex / 2, simplex * np.append(-1, np.ones(d - 1))])
    cross = gv.Polytopes(halfspaces=[(np.array(list(product([-1, 1], repeat=d))), np.ones(2**d))])
    known.append(([hulls], 2 / math.factorial(d)))
    known.append(([cross, hulls, cross], 2**d / math.factorial(d)))
    if d == 3:
        triangles = gv.Polytopes(vertices=[[[0, 0], [2, 0], [0, 2]], [[0, 0], [2, 0], [2, 2]]])
        known.append(([gv.Product(triangles, gv.Boxes([0], [2]), order=[2, 0, 1])] * 2, 6))
    return known + [line_problems.crossing_pipes(0)] * (d == 3)


@settings(max_examples=80)
@given(st.sampled_from([2, 3]), st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 1, 1e6]))
def test_any_scales_turns_and_offsets(d, seed, turned, distance):
    rng = np.random.default_rng(seed)
    sets, volume = (unions := known_unions(d))[seed % len(unions)]
    scales = 10 ** rng.uniform(-12, 12, d)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] if turned else np.eye(d)[rng.permutation(d)]
    offset = distance * scales * rng.normal(size=d) * 1e6 ** rng.random()
    moved = [gv.Affine(bodies, scales[:, None] * turn, offset) for bodies in sets]
    (estimate,) = run_many(moved, "lines", 1e-3, 1e-6, 1)
    assert estimate.method == "lines"
    assert covers(estimate, volume * scales.prod())


@pytest.mark.parametrize("apart", [1e12, 1e15, 1e200])
def test_lines_are_declined_where_rounding_could_matter(apart):
    centers = [[0, 0], [0, 1], [apart, 0], [apart, 1]]
    with pytest.raises(LookupError, match="'lines' has no answer"):
        run_many(gv.Balls(centers, 1), "lines", 0.003, 1e-3, 1)
    (estimate,) = run_many(gv.Balls(centers, 1), "auto", 0.003, 1e-3, 1)
    assert covers(estimate, 2 * DISCS_AREA)


def test_auto_takes_lines_only_where_they_apply_and_pay():
    rng = np.random.default_rng(0)
    atoms, crowd = gv.Balls(rng.random((300, 3)), 0.1), gv.Balls(rng.random((20_000, 2)), 9)
    holed = [discs(), gv.CoBoxes([[0.5, 0.5]])]
    calls = (atoms, 1e-3), (discs(), 1e-5), (atoms, 0.1), (crowd, 0.01), (holed, 0.005)
    estimates = [gv.union_volume(bodies, eps=eps, rng=0) for bodies, eps in calls]
    assert [estimate.method == "lines" for estimate in estimates] == [True] * 2 + [False] * 3
    assert estimates[0].trials < 100_000
    assert covers(estimates[1], DISCS_AREA)
    assert gv.union_volume(atoms, eps=0.1, method="klm").method == "klm"


def test_bodies_whose_bounds_are_apart_need_no_line():
    estimate = gv.union_volume(gv.Balls(np.indices([9] * 3).reshape(3, -1).T, 0.1), eps=1e-4)
    assert (estimate.method, estimate.trials, estimate.guarantee) == ("lines", 0, "relative")
    assert covers(estimate, 9**3 * ball_volume(3, 0.1))


def test_every_backend_gives_the_same_result(backend):
    bodies = scenes.mixed(3, 3, np.random.default_rng(0))
    expected = gv.union_volume(bodies, eps=0.002, delta=0.5, rng=1, backend="cpu", threads=1)
    found = gv.union_volume(bodies, eps=0.002, delta=0.5, rng=1, backend=backend)
    assert expected.method == "lines"
    assert bits(found) == bits(expected)


def test_other_processes_give_the_same_result():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = gv.union_volume(discs(), eps=1e-5, rng=1, executor=pool)
    assert found.method == "lines"
    assert bits(found) == bits(gv.union_volume(discs(), eps=1e-5, rng=1))


def test_a_long_run_has_ever_narrower_true_intervals_on_its_way(monkeypatch):
    monkeypatch.setattr(plans, "LONGEST_ROUND_NS", 1e5)
    run = union_run(scene_of(discs()), (call := Call(eps=1e-5, rng=0, backend="cpu")).request)
    pauses = list(run)
    estimates = [call.estimate(pause.so_far()) for pause in pauses]
    assert all(covers(estimate, DISCS_AREA) and not estimate.complete for estimate in estimates)
    widths = [np.ptp(estimate.interval) for estimate in estimates]
    assert widths == sorted(widths, reverse=True)
    assert len(set(widths)) > 2
    assert widths[-1] < 1e-3 * DISCS_AREA
    assert 0 < pauses[-1].done < 1


def test_a_time_limit_ends_a_round():
    estimate = gv.union_volume(discs(), eps=1e-8, time_limit=0.1, rng=0, progress=False)
    assert not estimate.complete
    assert covers(estimate, DISCS_AREA)


def test_polygons_against_shapely():
    shapely, rng = pytest.importorskip("shapely"), np.random.default_rng(0)
    corners = [rng.normal(size=(rng.integers(3, 9), 2)) + 20 * rng.random(2) for _ in range(200)]
    truth = shapely.union_all([shapely.MultiPoint(own).convex_hull for own in corners]).area
    estimate = gv.union_volume(gv.Polytopes(vertices=corners), eps=1e-4, delta=1e-6, rng=0)
    assert estimate.method == "lines"
    assert covers(estimate, truth)
