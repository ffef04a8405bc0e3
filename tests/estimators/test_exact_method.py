"""`method="exact"`, against rational arithmetic and moocore."""

import contextlib
import os
import signal
import threading
from fractions import Fraction
from unittest import mock

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.boxes import HOSTILE, fronts, general_boxes, log_of, volumes_by_holders

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.backends.base import NumpyBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.per_body.dissected import exact_parts
from gpuvol.exact import boxes as exact_boxes
from gpuvol.jobs import dissection, dissection_exact
from gpuvol.planning import choose
from gpuvol.planning.runs import Overrun, relay

# More boxes than inclusion and exclusion takes.
ANY_BOXES = fronts(18, st.integers(1, 5), HOSTILE, 13) | general_boxes(
    15, st.integers(1, 4), HOSTILE, 13
)


@contextlib.contextmanager
def running(way):
    """In the kernels, in them with rounds that leave most cells open, or with no extension."""
    with contextlib.ExitStack() as stack:
        if way == "numpy":
            for module in (dissection, dissection_exact):
                stack.enter_context(mock.patch.object(module, "host_backend", NumpyBackend))
        if way == "rounds":
            short = {"_VISITS_EACH": 1, "_VISITS_EACH_PER_BOX": 0, "_MANY_CELLS": 4}
            stack.enter_context(mock.patch.multiple(dissection_exact, **short))
            stack.enter_context(mock.patch.object(dissection, "_DEEPEST", 2))
            stack.enter_context(mock.patch.object(exact_boxes, "_UNPAUSED_NS", 0))
        yield


WAYS = ("kernels", "rounds", "numpy")


def assert_equal(values, logs, truths):
    """Each relative to itself."""
    assert list(logs) == pytest.approx([log_of(truth) for truth in truths], rel=0, abs=1e-11)
    for value, truth in zip(values, truths, strict=True):
        if truth == 0 or 1e-290 < truth < 1e290:
            assert value == pytest.approx(float(truth), rel=1e-12, abs=0)


def sphere(n, d):
    points = abs(np.random.default_rng(0).normal(size=(n, d)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@settings(max_examples=30)
@given(corners=ANY_BOXES)
def test_unions_and_exclusive_volumes_equal_the_rational_ones(corners):
    volumes, boxes = volumes_by_holders(*corners), gv.Boxes(*corners)
    exclusive = [volumes.get(1 << box, Fraction()) for box in range(len(boxes))]
    for way in WAYS:
        with running(way):
            union = gv.union_volume(boxes, method="exact")
            each = gv.contributions(boxes, method="exact")
        assert (union.guarantee, union.trials, each.delta, each.trials) == ("exact", 0, 0, 0)
        assert_equal([union.volume], [union.log_volume], [sum(volumes.values())])
        assert_equal(each.values, each.log_values, exclusive)


@settings(max_examples=12)
@given(corners=fronts(13, st.integers(1, 3), HOSTILE, 11) | general_boxes(12, st.just(2), least=11))
def test_shapley_shares_equal_the_rational_ones(corners):
    volumes, boxes = volumes_by_holders(*corners), gv.Boxes(*corners)
    shares = [
        sum(volume / holders.bit_count() for holders, volume in volumes.items() if holders >> i & 1)
        for i in range(len(boxes))
    ]
    for way in WAYS:
        with running(way):
            each = gv.contributions(boxes, kind="shapley", method="exact")
        assert_equal(each.values, each.log_values, shares)


@settings(max_examples=20)
@given(corners=fronts(12, st.integers(1, 5), HOSTILE, 4), moved=st.booleans())
def test_each_candidate_stands_alone_against_the_scene(corners, moved):
    lower, upper = corners
    if moved:  # past the corner that the others share
        lower[0], upper[0] = lower[0] - abs(upper[1]), upper[0] + abs(lower[1])
    volumes, listed = volumes_by_holders(lower, upper), [2, 0]
    truths = [sum(v for held, v in volumes.items() if held < 8 and held >> i & 1) for i in listed]
    candidates, scene = (scene_of(gv.Boxes(lower[s], upper[s])) for s in np.s_[:3, 3:])
    run = exact_parts(candidates, scene, np.array(listed), None, np.inf)
    rows = Call().drive(run, lambda rows: rows)
    assert_equal(rows.value, rows.log_value, truths)


@pytest.mark.parametrize("way", ["kernels", "numpy"])
@pytest.mark.parametrize("d", [20, 33, 1500])
def test_any_dimension_is_served(d, way):
    rng = np.random.default_rng(d)
    upper, own = np.full((13, d), 0.375), rng.random((13, 4))
    upper[:, rng.choice(d, 4, replace=False)] = own
    boxes, rest = gv.Boxes(0, upper), Fraction(3, 8) ** (d - 4)
    volumes = {held: volume * rest for held, volume in volumes_by_holders(0 * own, own).items()}
    with running(way):
        union = gv.union_volume(boxes, method="exact")
        each = gv.contributions(boxes, method="exact") if d < 100 else None
    assert_equal([union.volume], [union.log_volume], [sum(volumes.values())])
    if each:
        assert_equal(each.values, each.log_values, [volumes.get(1 << i, 0) for i in range(13)])


@pytest.mark.parametrize(
    ("n", "d"), [(20_000, 3), (3000, 4), (500, 5), (100, 6), (40, 8), (15, 13)]
)
def test_hypervolumes_equal_moocores_on_any_number_of_threads(n, d):
    maximise = np.arange(d) % 3 == 0
    signs = np.where(maximise, -1, 1)
    points, options = sphere(n, d) * signs, {"ref": 1.1 * signs, "maximise": maximise}
    volumes = {gv.hypervolume(points, method="exact", threads=t, **options).volume for t in (1, 3)}
    assert list(volumes) == [pytest.approx(moocore.hypervolume(points, **options), rel=1e-12)]


@pytest.mark.parametrize(("n", "d"), [(5000, 3), (100, 4), (30, 6)])
def test_contributions_equal_moocores_on_any_number_of_threads(n, d):
    points = sphere(n, d)
    boxes = gv.Boxes.from_front(points, 1.1)
    one, three = (gv.contributions(boxes, method="exact", threads=t).values for t in (1, 3))
    assert np.array_equal(one, three)
    assert one == pytest.approx(moocore.hv_contributions(points, ref=1.1), rel=0, abs=1e-13)


def test_auto_is_exact_where_that_is_cheaper():
    small, large = sphere(60, 4), sphere(3000, 5)
    each = gv.contributions(gv.Boxes.from_front(small, 1.1), rng=0)
    assert (each.delta, each.trials) == (0, 0)
    assert each.values == pytest.approx(moocore.hv_contributions(small, ref=1.1), abs=1e-13)
    assert gv.hypervolume(large, 1.1, eps=0.05, rng=0).method != "exact"
    fine = gv.hypervolume(large, 1.1, eps=1e-6, rng=0)
    assert (fine.guarantee, fine.trials) == ("exact", 0)
    assert fine.volume == pytest.approx(moocore.hypervolume(large, ref=1.1), rel=1e-12)
    stairs = np.arange(30.0)[:, None] * [1, 1, 1, 1]
    assert gv.union_volume(gv.Boxes(stairs, stairs + 2), eps=1e-4, rng=0).volume == 451


@pytest.mark.parametrize("overruns", [True, False])
def test_a_head_start_for_sampling_changes_no_result(overruns, monkeypatch):
    """An exact answer that overruns is given up, and sampling begins again."""
    if overruns:
        monkeypatch.setattr(exact_boxes, "union", mock.Mock(side_effect=Overrun))
    stairs = np.arange(30.0)[:, None] * [1, 1, 1, 1]
    boxes, results = gv.Boxes(stairs, stairs + 2), []
    for long_exact in (0, np.inf):
        monkeypatch.setattr(choose, "LONG_EXACT_NS", long_exact)
        results.append(gv.union_volume(boxes, eps=0.001, delta=1e-4, rng=0))
    assert len({(result.volume, result.trials) for result in results}) == 1
    assert (results[0].guarantee == "exact") != overruns
    assert results[0].interval[0] <= 451 <= results[0].interval[1]


def test_many_boxes_in_a_row_take_few_visits_each():
    starts = np.arange(20_000.0)[:, None] * [1, 0, 0]
    assert gv.union_volume(gv.Boxes(starts, starts + 2), method="exact").volume == 4 * 20_001


def product_front():
    """It would take years, and its hypervolume is the product of its factors'."""
    factor = sphere(12, 5)
    rows = np.indices((12, 12, 12)).reshape(3, -1)
    return np.hstack([factor[own] for own in rows]), factor


def test_every_pause_has_true_bounds():
    points = sphere(30, 5)
    boxes, whole = gv.Boxes.from_front(points, 1.1), moocore.hypervolume(points, ref=1.1)
    own, drive, stops = moocore.hv_contributions(points, ref=1.1), Call.drive, []

    def watched(call, run, finish):
        def noted(progress):
            stops.append(finish(progress.so_far()))
            return progress

        return drive(call, relay(run, noted), finish)

    with running("rounds"), mock.patch.object(Call, "drive", watched):
        gv.union_volume(boxes, method="exact")
        unions, stops = stops, []
        gv.contributions(boxes, method="exact")
    assert min(len(unions), len(stops)) > 2
    assert all(u.interval[0] <= whole <= u.interval[1] and not u.complete for u in unions)
    assert unions[-1].eps < unions[0].eps / 10
    for stop in stops:
        assert not stop.complete
        assert (stop.intervals[:, 0] - 1e-14 <= own).all()
        assert (own <= stop.intervals[:, 1] + 1e-14).all()
        assert not (abs(stop.values - own) > stop.eps * np.exp(boxes.log_volumes) + 1e-14).any()


@pytest.mark.parametrize("stop", ["time_limit", "ctrl-c"])
def test_an_endless_run_can_be_stopped(stop):
    points, factor = product_front()
    if stop == "time_limit":
        estimate = gv.hypervolume(points, 1.1, method="exact", time_limit=0.1, threads=2)
    else:
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt) as caught:
            gv.hypervolume(points, 1.1, method="exact", threads=2)
        estimate = caught.value.estimate
    low, high = estimate.interval
    assert low < moocore.hypervolume(factor, ref=1.1) ** 3 < high
    assert (estimate.complete, estimate.trials, estimate.guarantee) == (False, 0, "relative")


DISCS = gv.Balls([[0, 0], [1, 0]], 1)
SQUARES = gv.Boxes(np.arange(22).reshape(11, 2), 30)


@pytest.mark.parametrize(
    "ask",
    [
        lambda **o: gv.union_volume(DISCS, **o),
        lambda **o: gv.union_volume([DISCS, SQUARES], **o),
        lambda **o: gv.intersection_volume(DISCS, **o),
        lambda **o: gv.contributions([DISCS, SQUARES], **o),
        lambda **o: gv.coverage_profile(SQUARES, **o),
        lambda **o: gv.count_dnf([[i, i + 1] for i in range(1, 13)], **o),
    ],
)
def test_what_has_no_exact_answer_is_refused(ask):
    with pytest.raises(ValueError, match="exact answers for hypervolumes"):
        ask(method="exact")


def test_what_has_an_exact_answer_anyway_is_served():
    exact = {"method": "exact"}
    assert gv.union_volume(gv.Balls([[0], [1]], 1), **exact).volume == 3
    assert gv.union_volume(gv.Balls([0, 0], 1), **exact).volume == pytest.approx(np.pi)
    assert gv.intersection_volume(SQUARES, **exact).volume == 90
    assert gv.count_dnf([[1, -2], [3]], **exact).volume == 5
    assert gv.coverage_profile(gv.Boxes([[0], [1]], 3), **exact).volumes.tolist() == [0, 1, 2]
    assert gv.contributions(gv.Boxes.from_front(np.ones((20, 3)), 0), **exact).values.max() == 0
