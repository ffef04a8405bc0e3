"""Every build of the CPU kernels gives the NumPy mirror's tallies."""

import itertools
import time

import numpy as np
import pytest
from support import scenes
from support.jobs import KEY, assert_same_tally, trial_jobs
from support.runs import Numbers

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.deadline import Deadline
from gpuvol.jobs.trials import Trials


def assert_builds_match_mirror(job, first, count, name=""):
    expected = job.mirror(first, count)
    for threads, instruction_set in enumerate(extensions(), start=1):
        found = CpuBackend(threads, instruction_set).start(job, first, count)()
        assert_same_tally(found, expected, f"{name} on {instruction_set}")


@pytest.mark.parametrize("family", scenes.FAMILIES)
@pytest.mark.parametrize(
    ("n", "d"), [(1, 3), (2, 1), (16, 2), (17, 8), (65, 9), (513, 4), (20, 35)]
)
def test_every_job_matches_the_mirror(family, n, d):
    for name, job in trial_jobs(family(n, d, np.random.default_rng(n)), 110).items():
        assert_builds_match_mirror(job, 5, 99, name)


@pytest.mark.parametrize(
    ("make", "d"),
    [
        (lambda c, r: gv.Balls(c, r), 3),
        (lambda c, r: gv.Boxes(c, c + 8 * r[:, None]), 6),
        (lambda c, r: gv.Boxes.from_front(c, 1), 5),
        (lambda c, r: gv.Balls(c, 0.6 + r), 7),
    ],
)
def test_the_summary_level_of_the_index_loses_no_body(make, d):
    rng = np.random.default_rng(0)
    scene = scene_of(make(rng.random((20_000, d)), rng.uniform(0.01, 0.05, 20_000)))
    job = Trials(scene, KEY, "BY_VOLUME", "COVERAGE", "each", len(scene))
    assert job.mirror(0, 60).max() > 2
    assert_builds_match_mirror(job, 0, 60)


@pytest.mark.parametrize("size", [1e-4, 1e-7, 1e-10, 1e-200])
@pytest.mark.parametrize(
    "family", [scenes.boxes, scenes.balls, scenes.ellipsoids, scenes.cylinders]
)
def test_bodies_too_small_for_float32_are_decided_in_float64(family, size):
    rng = np.random.default_rng(0)
    far = gv.Balls(np.ones(3), size / 2)
    shrunk = {
        scenes.boxes: gv.Boxes(rng.random((30, 3)) * size, 1.5 * size),
        scenes.balls: gv.Balls(rng.random((30, 3)) * size, size),
        scenes.ellipsoids: gv.Ellipsoids(rng.random((30, 3)) * size, axes=np.tri(3) * size),
        scenes.cylinders: gv.Affine(scenes.cylinders(30, 3, rng), np.tri(3) * size),
    }[family]
    for name, job in trial_jobs([shrunk, far], 200).items():
        assert_builds_match_mirror(job, 0, 200, name)


def test_trial_numbers_use_all_64_bits():
    jobs = trial_jobs(scenes.mixed(20, 3, np.random.default_rng(0)), 1)
    for name in ("steps", "thinned", "bounding_box"):
        assert_builds_match_mirror(jobs[name], 2**32 - 20, 40, name)
        assert_builds_match_mirror(jobs[name], 2**61 + 3, 40, name)
    assert jobs["steps"].mirror(2**32, 40).tolist() != jobs["steps"].mirror(0, 40).tolist()


def test_words_that_would_bias_the_choice_of_a_body_are_no_step():
    # 2^32 mod n is large here, so several of these steps' words are passed over.
    n = 600_024
    scene = scene_of(gv.Balls(np.arange(n, dtype=float)[:, None] / 30, 1))
    job = Trials(scene, KEY, "BY_VOLUME", "STEPS", "each")
    assert job.mirror(0, 40).sum() * (2**32 % n) / 2**32 > 10
    assert_builds_match_mirror(job, 0, 40)


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_change_no_tally(threads):
    for name, job in trial_jobs(scenes.mixed(200, 5, np.random.default_rng(0)), 20_000).items():
        alone = CpuBackend(1).start(job, 0, 20_000)()
        np.testing.assert_array_equal(CpuBackend(threads).start(job, 0, 20_000)(), alone, name)


def test_batches_grow_with_a_run_and_shrink_before_its_time_limit(monkeypatch):
    clock = itertools.count(step=0.25)  # so every batch takes that long
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    backend, lengths = CpuBackend(), []
    for _ in range(20):
        backend.start(Numbers(), 0, 1)
        lengths.append(backend.batch_seconds)
    assert (lengths[0], lengths[3], lengths[-1]) == (0.1, 0.2, 0.5)
    with Deadline(next(clock) + 1.5).in_force():
        backend.start(Numbers(), 0, 1)
    assert backend.batch_seconds == 0.15
