"""Fronts that are measured exactly, whole or in part."""

import time

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems
from support.statistics import covers

import gpuvol as gv
from gpuvol import cost_model
from gpuvol.backends.base import NumpyBackend
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.jobs import dissection
from gpuvol.jobs.dissection import Dissect, Dissection
from gpuvol.jobs.trials import Costs, Trials


@st.composite
def sides(draw, most_axes=6):
    n, d = draw(st.integers(1, 40)), draw(st.integers(1, most_axes))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return rng.integers(1, 6, (n, d)) / 5 if draw(st.booleans()) else rng.random((n, d))


def assert_exact(estimate, truth):
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(truth, rel=1e-12)


def assert_same(found, expected):
    assert (found is None) == (expected is None)
    if found is not None:
        assert (found.rows, found.known) == (
            expected.rows,
            pytest.approx(expected.known, rel=1e-12),
        )
        assert np.array_equal(found.cells, expected.cells)


@given(
    sides=sides(most_axes=11),
    threshold=st.sampled_from([0, 1e-6, 1e-4, 1e-2, 2]),
    most_rows=st.sampled_from([50, 20_000]),
    most_cells=st.sampled_from([0, 5, 20_000]),
)
def test_every_build_dissects_as_the_mirror(sides, threshold, most_rows, most_cells):
    job = Dissect(sides, threshold, most_rows, most_cells)
    expected = job.mirror()
    for instruction_set in extensions():
        assert_same(job.launch(CpuBackend(1, instruction_set)), expected)


@pytest.mark.parametrize(("limit", "value"), [("_DEEPEST", 3), ("_SPARE_ROWS", -100)])
def test_the_kernel_and_the_mirror_run_out_of_room_alike(limit, value, monkeypatch):
    monkeypatch.setattr(dissection, limit, value)
    job = Dissect(np.random.default_rng(0).random((60, 32)), 1e-9, 10**6, 10**5)
    found = job.launch(CpuBackend())
    assert_same(found, job.mirror())
    monkeypatch.undo()
    assert 0 < found.rows < job.launch(CpuBackend()).rows


@given(sides=sides(), flips=st.integers(0, 63))
def test_dissection_loses_and_repeats_nothing(sides, flips):
    maximise = flips >> np.arange(sides.shape[1]) & 1 == 1
    points = np.where(maximise, sides, -sides) * 7
    lower, upper = np.minimum(points, 0), np.maximum(points, 0)
    front = Dissection.of(scene_of(gv.Boxes.from_front(points, 0, maximise)))
    truth, unit = moocore.hypervolume(-abs(points), ref=0), np.exp(front.log_unit)
    while front.refine(truth / unit, 1e9):
        in_cells = 0
        for corner, widths in front.cells():
            inside = np.minimum(upper, corner + widths) - np.maximum(lower, corner)
            in_cells += moocore.hypervolume(-inside[(inside > 0).all(axis=1)], ref=0)
        assert front.known * unit + in_cells == pytest.approx(truth, rel=1e-9)
    assert len(front.volumes) == 0


@pytest.mark.parametrize("built", [True, False])
@pytest.mark.parametrize(("n", "d"), [(2000, 3), (500, 4), (100, 5), (20, 8)])
def test_small_fronts_are_exact(n, d, built, monkeypatch):
    if not built:
        monkeypatch.setattr(dissection, "host_backend", NumpyBackend)
    points = np.random.default_rng(0).dirichlet(np.ones(d), n)
    assert_exact(gv.hypervolume(points, 1.1, eps=0.5), moocore.hypervolume(points, ref=1.1))


def test_a_large_front_is_dissected():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 30_000)
    estimate = gv.hypervolume(points, 1, eps=1e-5, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=1))


def test_a_time_limit_ends_a_long_pass():
    job = Dissect(np.random.default_rng(0).random((1000, 20)), 0, 10**10, 0)
    with Deadline(time.perf_counter() + 0.05).in_force(), pytest.raises(OutOfTime):
        job.run()


def test_whole_numbers_give_a_whole_volume():
    points = np.random.default_rng(0).multinomial(300, [0.25] * 4, 100)
    assert gv.hypervolume(points, 301).volume == moocore.hypervolume(points, ref=301)


def test_a_front_that_is_deeper_than_a_dissection_goes_is_sampled(monkeypatch):
    monkeypatch.setattr(dissection, "_DEEPEST", 2)
    points = np.random.default_rng(0).dirichlet(np.ones(4), 200)
    estimate = gv.hypervolume(points, 1, eps=0.0005, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=1))


def test_a_front_whose_last_cell_is_split_becomes_exact(monkeypatch):
    monkeypatch.setattr(cost_model, "SMALL_FRONT_NS", 0)
    points = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    assert_exact(gv.hypervolume(points, 1, eps=1e-8, rng=0), moocore.hypervolume(points, ref=1))


def test_a_tiny_far_front_is_dissected_correctly():
    points = 1e9 - np.round(np.random.default_rng(0).dirichlet(np.ones(7), 150) * 50 + 1) * 2.0**-23
    estimate = gv.hypervolume(points, 1e9, eps=0.006, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points - 1e9, ref=0))


def test_backends_agree_on_cells(backend, monkeypatch):
    monkeypatch.setattr(cost_model, "SHORTEST_DISSECTED_NS", 0)
    monkeypatch.setattr(cost_model, "MOST_DISSECTING_NS", 7e5)
    monkeypatch.setattr(Trials, "costs", lambda scene: Costs(1e5, 1e3, 1e3, 1))
    front = problems.sparse_front(0)[0]
    found, expected = (gv.union_volume(front, eps=0.3, backend=b, rng=0) for b in (backend, "cpu"))
    assert (found.method, found.volume, found.trials) == ("cells", expected.volume, expected.trials)


def test_a_far_point_does_not_displace_the_cells_of_a_front():
    sphere = abs(np.random.default_rng(0).normal(size=(200, 6)))
    points = -np.vstack([sphere / np.linalg.norm(sphere, axis=1)[:, None], [1e17] + [1e-5] * 5])
    estimate = gv.hypervolume(points, 0, eps=0.002, delta=1e-4, rng=0)
    assert estimate.method == "cells"
    assert covers(estimate, moocore.hypervolume(points, ref=0))
