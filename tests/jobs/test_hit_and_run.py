"""The walk's kernel against its mirror, and both against what they should draw."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from support.polytopes import birkhoff, cube, simplex, walked
from support.statistics import LEVEL

from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.jobs import hit_and_run as walks
from gpuvol.jobs.hit_and_run import SparseRows, Walks
from gpuvol.runtime.runner import choose_backend


def job_in(rows, precisions, chains, **fields):
    body = SparseRows(walked(rows)._python_bodies[0].rows)
    return Walks(body, 7, np.array(precisions, float), chains, **{"group": 1, "tries": 5, **fields})


def run(job, backend, first=0):
    return backend.start(job, first, job.trials - first)()


@pytest.mark.parametrize("rows", [cube(1), simplex(5), birkhoff(5)])
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_kernel_follows_the_mirror(rows, backend, monkeypatch):
    # Too few sweeps for a last bit to grow, in launches of one sweep each.
    monkeypatch.setattr(walks, "_WORK_PER_LAUNCH", 1)
    started = job_in(rows, [2, 1, 0.3, 0], 141, group=5)
    expected = started.mirror(0, started.trials)
    assert 0 < expected[:, -1].mean() < 5
    resumed = dataclasses.replace(started, tries=0, starts=expected[:, :-2])
    for job in started, resumed:
        found = run(job, choose_backend(backend), first=1)
        np.testing.assert_allclose(found, job.mirror(0, job.trials)[5:], atol=1e-7)


def test_every_build_batch_and_thread_count_gives_the_same_bits():
    job = job_in(birkhoff(4), np.linspace(3, 0, 60), 50)
    expected = run(job, CpuBackend(1))
    for threads, instruction_set in enumerate(extensions(), start=2):
        found = run(job, CpuBackend(threads, instruction_set), first=3)
        np.testing.assert_array_equal(found, expected[3:])


def test_chains_end_uniform():
    job = job_in(simplex(6), np.zeros(40), 5000, tries=0, starts=np.zeros((5000, 6)))
    ends = run(job, CpuBackend(1))[:, :-2]
    scales = (ends @ job.body.normals.T / job.body.limits).max(axis=1)
    assert stats.kstest(scales**6, "uniform").pvalue > LEVEL


def test_weights_are_unbiased_even_after_one_sweep():
    job = job_in(cube(3), [1.5, 0.7, 0], 40_000)
    *_, log_weights, hits = run(job, CpuBackend(1)).T
    volumes = (2 * np.pi / 1.5) ** 1.5 * hits / 5 * np.exp(log_weights)
    truth = np.exp(-walked(cube(3))._python_bodies[0].frame.log_det)
    assert stats.ttest_1samp(volumes, truth).pvalue > LEVEL
