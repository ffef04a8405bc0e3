"""Holds the kernels to the counts that they were tuned to. A new kernel adds a row to TUNED."""

import runpy
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from support import gpu
from support.examples.lines import line_job
from support.formulas import dnf_jobs
from support.jobs import KEY, assert_same_tally

import gpuvol as gv
from gpuvol.backends.cpu import host_backend
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.sources import modules_for
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials

SCRIPT = Path(__file__).parents[3] / "benchmarks" / "cuda_counts.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
TRIALS = 1024
LEEWAY = 1.15  # for other versions of NVRTC


class Counts(NamedTuple):
    """For one trial. A failure prints the counts that it found, in this form."""

    instructions: float  # of warps
    float64: float
    bytes: float  # asked of global memory
    lanes: float  # active, on average


def scene(make, n, d):
    return scene_of(make(gv, n, d, np.random.default_rng(0)))


def in_box(*bodies):
    return Trials.coverage(scene(*bodies), KEY, "IN_BOUNDING_BOX", strata_bits=10)


def thinned(*bodies):
    return Trials.coverage(scene(*bodies), KEY, thinned=True, cap=2, strata_bits=10)


def steps(*bodies):
    return Trials.steps(scene(*bodies), KEY)


def first_body(*bodies):
    return Trials.first_body(scene(*bodies), KEY, "IN_BOUNDING_BOX")


def lines(make, n, d):
    """A trial is a patch of 64 lines."""
    return line_job(make(gv, n, d, np.random.default_rng(0)), squares=12, tiles=32 * TRIALS)


TUNED = {
    "front": (lambda: in_box(script.front, 1000, 10), Counts(65, 0.1, 686, 28.3)),
    "ellipsoids": (lambda: thinned(script.ellipsoids, 100, 10), Counts(269, 6.0, 620, 29.0)),
    "atoms": (lambda: thinned(script.atoms, 5000, 3), Counts(81, 0.9, 808, 25.8)),
    "polytopes": (lambda: thinned(script.hulls, 1000, 3), Counts(223, 4.5, 6560, 20.4)),
    "steps": (lambda: steps(script.atoms, 50, 3), Counts(388, 3.3, 2569, 30.5)),
    "history": (lambda: first_body(script.front, 1000, 10), Counts(81, 0.9, 988, 28.4)),
    "lines": (lambda: lines(script.atoms, 50, 3), Counts(1402, 467, 21684, 31.5)),
    "formula": (lambda: dnf_jobs(140, 50, 6, False)["thinned"], Counts(218, 0.5, 819, 15.6)),
}


@pytest.mark.parametrize("name", TUNED)
def test_counts_are_as_tuned(machine, name):
    make_job, tuned = TUNED[name]
    job, backend = make_job(), CudaBackend()
    with gpu.as_shipped():
        backend.start(job, 0, 1)()  # builds the tables
        machine.clear_records()
        tally = backend.start(job, 0, TRIALS)()
    assert_same_tally(tally, host_backend().start(job, 0, TRIALS)())
    counts = machine.total_counts()
    totals = counts["instructions"], counts["float64"], script.SECTOR_BYTES * counts["sectors"]
    lanes = counts["active_lanes"] / counts["instructions"]
    found = Counts(*(round(total / TRIALS, 1) for total in totals), round(lanes, 1))
    assert all(np.array(found[:3]) <= LEEWAY * np.array(tuned[:3])), found
    assert found.lanes >= tuned.lanes - 1.5, found


@pytest.mark.parametrize("name", TUNED)
def test_a_job_compiles_the_modules_that_it_names_and_none_of_cupy(machine, name):
    job = TUNED[name][0]()
    gpu.unload_kernels()
    with gpu.as_shipped():
        for module in modules_for(job):
            CudaBackend().load(module)
        assert not machine.launches
        loaded = {kernel for compiled in machine.compiled for kernel in compiled.kernels}
        machine.clear_records()
        CudaBackend().start(job, 0, 8)()
    assert not machine.compiled
    assert set() < set(machine.counts) <= loaded
