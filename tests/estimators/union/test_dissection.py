"""Fronts that are measured exactly, whole or in part."""

import time

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems
from support.audit import SHORT_PASSES, patched
from support.boxes import fronts, general_boxes
from support.statistics import covers

import gpuvol as gv
from gpuvol.backends.base import NumpyBackend
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.geometry.wide import in_units, wide_logs
from gpuvol.jobs import dissection, dissection_exact
from gpuvol.jobs.dissection import BoxTable, Dissect
from gpuvol.planning.steering import steered


def assert_exact(estimate, truth):
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(truth, rel=1e-12)


def table_of(bodies):
    return BoxTable.of(scene_of(bodies))


def assert_same(found, expected):
    assert (found is None) == (expected is None)
    if found is not None:
        assert found.visits == expected.visits
        assert np.array_equal(found.cells, expected.cells)
        assert found.facts == pytest.approx(expected.facts, rel=1e-12, abs=0)
        assert wide_logs(found.known) == pytest.approx(wide_logs(expected.known), abs=1e-11)
        assert wide_logs(found.room) == pytest.approx(wide_logs(expected.room), abs=1e-11)


@given(
    front=fronts(most=40, axes=st.integers(1, 11) | st.sampled_from([16, 19, 32, 35])),
    threshold=st.sampled_from([1e-5, 1e-3, 1e-2, 2]),
    most_visits=st.sampled_from([50, 20_000, 20_000]),
    most_cells=st.sampled_from([5, 20_000, 20_000]),
    expected_visits=st.sampled_from([0, 1e5]),
    measure=st.sampled_from(["COVERED", "COVERED", "ENCLOSING"]),
)
def test_every_build_dissects_as_the_mirror(
    front, threshold, most_visits, most_cells, expected_visits, measure
):
    scene = scene_of(gv.Boxes(*front))
    unit = round(scene.log_largest / np.log(2))
    limits = {
        "most_visits": most_visits,
        "most_cells": most_cells,
        "expected_visits": expected_visits,
    }
    job = Dissect(
        BoxTable.of(scene), measure, threshold=threshold, unit=unit, for_sampling=True, **limits
    )
    expected = job.mirror()
    for instruction_set in extensions():
        assert_same(job.launch(CpuBackend(1, instruction_set)), expected)


@given(
    corners=fronts(most=14) | general_boxes(most=45, axes=st.integers(1, 3)),
    measure=st.sampled_from(["COVERED", "UNCOVERED", "SHARED"]),
)
def test_every_build_takes_the_mirrors_visits_for_windows(corners, measure):
    windows = np.stack(corners, axis=1)[:3]
    boxes, skipped = table_of(gv.Boxes(*corners)), np.arange(len(windows))
    job = Dissect(boxes, measure, windows, skipped, expected_visits=1e5)
    expected = job.mirror()
    for instruction_set in extensions():
        assert_same(job.launch(CpuBackend(1, instruction_set)), expected)


def test_the_kernel_and_the_mirror_stop_at_one_depth(monkeypatch):
    monkeypatch.setattr(dissection, "_DEEPEST", 3)
    boxes = table_of(gv.Boxes(0, np.random.default_rng(0).random((200, 7)) + 1))
    job = Dissect(boxes, expected_visits=1e5)
    found = job.launch(CpuBackend(), capacity=1)
    assert len(found.cells) > 1
    assert_same(found, job.mirror())


@given(front=fronts(most=60), threshold=st.sampled_from([1e-3, 1e-2, 0.1]))
def test_dissection_loses_and_repeats_nothing(front, threshold):
    lower, upper = front
    scene = scene_of(gv.Boxes(lower, upper))
    unit = round(scene.log_largest / np.log(2))
    remains = Dissect(BoxTable.of(scene), threshold=threshold, unit=unit).run()
    in_cells = 0
    for low, high in remains.cells:
        inside = np.minimum(upper, high) - np.maximum(lower, low)
        in_cells += moocore.hypervolume(-inside[(inside > 0).all(axis=1)], ref=0)
    truth = moocore.hypervolume(lower - upper, ref=0)
    assert in_units(remains.known[0]) + in_cells == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("built", [True, False])
@pytest.mark.parametrize(("n", "d"), [(2000, 3), (500, 4), (100, 5), (20, 8)])
def test_small_fronts_are_exact(n, d, built, monkeypatch):
    if not built:
        monkeypatch.setattr(dissection, "host_backend", NumpyBackend)
        monkeypatch.setattr(dissection_exact, "host_backend", NumpyBackend)
    points = np.random.default_rng(0).dirichlet(np.ones(d), n)
    assert_exact(gv.hypervolume(points, 1.1, eps=0.5), moocore.hypervolume(points, ref=1.1))


@pytest.mark.usefixtures("sampled")
def test_a_large_front_is_dissected():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 30_000)
    estimate = gv.hypervolume(points, 1, eps=1e-5, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=1))


def test_a_time_limit_ends_a_long_pass():
    job = Dissect(table_of(gv.Boxes(0, np.random.default_rng(0).random((1000, 20)))))
    with Deadline(time.perf_counter() + 0.05).in_force(), pytest.raises(OutOfTime):
        job.run()


def test_whole_numbers_give_a_whole_volume():
    points = np.random.default_rng(0).multinomial(300, [0.25] * 4, 100)
    assert gv.hypervolume(points, 301).volume == moocore.hypervolume(points, ref=301)


@pytest.mark.usefixtures("sampled")
def test_a_front_that_is_deeper_than_a_dissection_goes_is_sampled(monkeypatch):
    monkeypatch.setattr(dissection, "_DEEPEST", 2)
    points = np.random.default_rng(0).dirichlet(np.ones(4), 200)
    estimate = gv.hypervolume(points, 1, eps=0.0005, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=1))


@pytest.mark.usefixtures("sampled")
def test_a_front_whose_last_cell_is_split_becomes_exact():
    points = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    assert_exact(gv.hypervolume(points, 1, eps=1e-8, rng=0), moocore.hypervolume(points, ref=1))


@pytest.mark.usefixtures("sampled")
def test_a_tiny_far_front_is_dissected_correctly():
    points = 1e9 - np.round(np.random.default_rng(0).dirichlet(np.ones(7), 150) * 50 + 1) * 2.0**-23
    estimate = gv.hypervolume(points, 1e9, eps=0.006, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points - 1e9, ref=0))


def test_backends_agree_on_cells(backend):
    front = problems.sparse_front(0)[0]
    with patched(SHORT_PASSES), steered(forced=("union", "cells")):
        found = gv.union_volume(front, eps=0.3, backend=backend, rng=0)
        expected = gv.union_volume(front, eps=0.3, backend="cpu", rng=0)
    assert (found.method, found.volume, found.trials) == ("cells", expected.volume, expected.trials)


@pytest.mark.usefixtures("sampled")
def test_a_far_point_does_not_displace_the_cells_of_a_front():
    sphere = abs(np.random.default_rng(0).normal(size=(600, 6)))
    points = -np.vstack([sphere / np.linalg.norm(sphere, axis=1)[:, None], [1e17] + [1e-5] * 5])
    estimate = gv.hypervolume(points, 0, eps=0.002, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=0))
