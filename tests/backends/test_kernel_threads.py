"""The extension's threads: shared sets, and launches that are stopped. Sanitizers run this too."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from support import scenes
from support.formulas import dnf_jobs
from support.jobs import KEY, trial_jobs
from support.runs import bits

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.jobs import device_scene as tables
from gpuvol.jobs.trials import Trials


def test_threads_share_one_new_set(method):
    def measure(bodies, seed):
        return bits(gv.union_volume(bodies, eps=0.25, method=method, rng=seed, threads=2))

    def measure_together(seed):
        ready.wait()
        return measure(shared, seed)

    shared, own = (scenes.mixed(200, 4, np.random.default_rng(0)) for _ in range(2))
    ready = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(measure_together, range(4))) == [measure(own, s) for s in range(4)]


def test_batches_and_threads_change_no_answer():
    bodies = scenes.mixed(60, 5, np.random.default_rng(0))
    for job in (*dnf_jobs(300, 14, 6, weighted=True).values(), *trial_jobs(bodies, 1500).values()):
        whole = CpuBackend(3).start(job, 0, 1500)()
        cuts = pairwise([0, 1, 127, 128, 300, 1500])
        pieces = [CpuBackend(1).start(job, first, end - first)() for first, end in cuts]
        if job.additive:
            np.testing.assert_array_equal(sum(pieces), whole)
        elif job.output != "histogram":
            np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_threads_build_a_table_once():
    scene, built = scene_of(gv.Balls([0, 0], 1)), []

    def build():
        built.append(None)
        time.sleep(0.05)
        return object()

    with ThreadPoolExecutor(4) as pool:
        found = set(
            pool.map(lambda _: tables.cached(scene.cache, CpuBackend(), "t", build), range(4))
        )
    assert len(found) == len(built) == 1


@pytest.mark.parametrize("threads", [1, 3])
def test_a_launch_that_would_take_days_stops_at_the_deadline(threads):
    scene = scene_of(scenes.balls(50, 3, np.random.default_rng(0)))
    job, backend = Trials(scene, KEY, "BY_VOLUME", "STEPS", "sum"), CpuBackend(threads)
    before = backend.start(job, 0, 500)()
    with pytest.raises(OutOfTime), Deadline(time.perf_counter() + 0.05).in_force():
        backend.start(job, 0, 2**44)
    assert backend.start(job, 0, 500)() == before


@pytest.mark.parametrize("name", ["steps", "coverage"])
def test_so_does_a_launch_on_a_formula(name):
    job = dnf_jobs(500, 40, 30, weighted=True)[name]
    with pytest.raises(OutOfTime), Deadline(time.perf_counter() + 0.05).in_force():
        CpuBackend(2).start(job, 0, 2**24)
