"""A user's function is asked about a point once, however the trials are cut into batches."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support.runs import DISCS_AREA, Disc, bits
from support.statistics import covers

import gpuvol as gv
from gpuvol.backends.base import Backend, NumpyBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.executor import worker
from gpuvol.runtime.executor.backend import ExecutorBackend
from gpuvol.runtime.runner import Runner

POINTS = np.random.default_rng(0).uniform(-1, 2, (5000, 2))
QUESTIONS = {
    "union": lambda b, **o: gv.union_volume(b, eps=0.01, rng=1, **o).volume,
    "klm": lambda b, **o: gv.union_volume(b, eps=0.04, method="klm", rng=1, **o).volume,
    "intersection": lambda b, **o: gv.intersection_volume(b, eps=0.02, rng=1, **o).volume,
    "contributions": lambda b, **o: gv.contributions(b, eps=0.05, rng=1, **o).intervals,
    "profile": lambda b, **o: gv.coverage_profile(b, eps=0.03, rng=1, **o).intervals,
    "sample_union": lambda b, **o: gv.sample_union(b, 3000, rng=1, **o),
    "coverage": lambda b, **o: gv.coverage(b, POINTS, **o),
}


@pytest.fixture
def discs(tmp_path):
    return [Disc(x, tmp_path / f"disc {x}") for x in (0, 1)]


def answer(question, discs, **options):
    bodies = [*(disc.oracle() for disc in discs), gv.Balls([0.5, 0.5], 1.1)]
    found = QUESTIONS[question](bodies, **options)
    for disc in discs:
        disc.assert_asked_once()
    return found


@pytest.mark.parametrize("question", QUESTIONS)
def test_at_any_batch_size(question, discs, monkeypatch):
    expected = answer(question, discs, backend="cpu")
    for backend, limit in [("cpu", 37), ("numpy", 5000)]:
        monkeypatch.setattr(Backend, "batch_limit", lambda self, job, limit=limit: limit)
        np.testing.assert_allclose(answer(question, discs, backend=backend), expected, 0, 1e-14)


@pytest.fixture(scope="module", params=["threads", "processes"])
def pool(request):
    spawn = multiprocessing.get_context("spawn")
    threads = request.param == "threads"
    with ThreadPoolExecutor(3) if threads else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


@pytest.mark.parametrize("question", list(QUESTIONS)[:5])
def test_on_an_executor(question, pool, discs, monkeypatch):
    monkeypatch.setattr(ExecutorBackend, "batch_limit", lambda self, job: 5000)
    np.testing.assert_array_equal(answer(question, discs, executor=pool), answer(question, discs))


def test_when_a_worker_with_a_gpu_returns_only_the_beginning(discs, machine, monkeypatch):
    monkeypatch.setattr(worker, "TASK_SECONDS", 0)
    bodies, options = [disc.oracle() for disc in discs], {"eps": 0.25, "method": "klm", "rng": 0}
    with ThreadPoolExecutor(1) as pool:
        spread = gv.union_volume(bodies, backend="cuda", executor=pool, **options)
    for disc in discs:
        disc.assert_asked_once()
    assert bits(spread) == bits(gv.union_volume(bodies, backend="cpu", **options))


@pytest.mark.parametrize("output", ["sum", "histogram", "each", "points", "accepted"])
def test_ranges_that_end_inside_blocks(output, discs):
    scene, ends = scene_of([disc.oracle() for disc in discs]), [0, 1, 63, 64, 700, 701, 4500, 6000]
    job = Trials(
        scene, 1, "LISTED", "THINNED_COVERAGE", output, listed=np.array([1, 0]), repeats=3000
    )
    runner, ranges = Runner(NumpyBackend()), zip(ends, np.diff(ends).tolist(), strict=False)
    batches = [batch for first, count in ranges for batch in runner.batches(job, first, count)]
    for disc in discs:
        disc.assert_asked_once()
    assert [0, *np.cumsum([b.size for b in batches])] == [*(b.first for b in batches), 6000]
    for first, size, tally in batches:
        np.testing.assert_array_equal(tally, job.mirror(first, size))


def test_when_other_bodies_are_pruned(discs):
    twins = gv.Boxes([0, 0], [[1, 1]] * 8)
    assert covers(gv.union_volume([discs[0].oracle(), twins], eps=0.003, rng=0), 1 + 0.75 * np.pi)
    discs[0].assert_asked_once()


@pytest.mark.parametrize("question", [name for name in QUESTIONS if name != "klm"])
def test_bodies_whose_volume_is_estimated(question, discs):
    radii = {"inner_radius": 0.9, "outer_radius": 1.1}
    bodies = [gv.ConvexBody(disc.contains, center=disc.centre, **radii) for disc in discs]
    for disc in discs:
        disc.path.write_bytes(b"")
    QUESTIONS[question](bodies)
    for disc in discs:
        disc.assert_asked_once()


def test_when_samples_round_to_just_outside(discs):
    def sample(m, rng):
        turns = rng.uniform(0, 2 * np.pi, m)
        return (1 + 1e-9) * np.column_stack([np.cos(turns), np.sin(turns)])

    gv.sample_union(gv.OracleBody(2, contains=discs[0].contains, sample=sample, volume=3), 9, rng=0)
    discs[0].assert_asked_once()


def test_a_slow_function_heeds_the_time_limit(discs, method, monkeypatch):
    """The clock is the test's own: each point takes 10 ms."""
    monkeypatch.setattr(time, "perf_counter", lambda: sum(len(d.asked()) for d in discs) / 100)
    bodies = [disc.oracle() for disc in discs]
    estimate = gv.union_volume(bodies, eps=0.02, method=method, time_limit=6, rng=0)
    assert not estimate.complete
    assert estimate.seconds < 12
    assert estimate.trials
    assert covers(estimate, DISCS_AREA)
