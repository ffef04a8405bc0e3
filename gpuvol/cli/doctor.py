"""Says which backends work on this machine, how fast they are, and what would mend the others."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from gpuvol.backends.base import Backend, NumpyBackend
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.status import brief, device_count
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.ellipsoids import Balls, Ellipsoids
from gpuvol.bodies.product import Product
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime import self_check
from gpuvol.runtime.runner import Runner

_SECONDS = 0.25  # of warming up, and then of measuring
_REBUILD = "install a C++ compiler, then in the clone: pip install --force-reinstall --no-deps ."


@dataclass(frozen=True)
class BackendReport:
    """`detail` describes a backend that works, or gives the reason why it does not."""

    backend: str
    works: bool
    detail: str
    remedy: str | None = None
    trials_per_second: float | None = None


def report() -> list[BackendReport]:
    """Try each backend, in the order in which "auto" prefers them.

    A trial draws a point from a front of 1,000 points in 10 objectives and counts its coverage.
    """
    return [_cuda(), _cpu(), _working(NumpyBackend(), f"NumPy {np.__version__}")]


def _cuda() -> BackendReport:
    try:
        gpu = CudaBackend()
        for job in _jobs().values():
            self_check.check(gpu.device, job)
    except Exception as error:
        failure = self_check.explained(error)
        return BackendReport("cuda", False, failure.reason, failure.remedy)
    name, major, minor = (gpu.properties[key] for key in ("name", "major", "minor"))
    return _working(
        gpu,
        f"{name.decode()}, sm_{major}{minor}, device {gpu.device} of {device_count()}, "
        f"CuPy {gpu.xp.__version__}",
    )


def _cpu() -> BackendReport:
    try:
        cpu = CpuBackend()
    except ImportError as error:
        return BackendReport("cpu", False, f"no C++ extension: {brief(error)}", _REBUILD)
    try:
        problem = _disagreement_with_numpy(cpu)
    except (ValueError, RuntimeError) as error:  # a build left over from other sources
        problem = f"the C++ extension fails: {brief(error)}"
    if problem:
        return BackendReport("cpu", False, problem, _REBUILD)
    threads = "1 thread" if cpu.threads == 1 else f"{cpu.threads} threads"
    return _working(cpu, f"{cpu.instruction_set}, {threads}")


def _disagreement_with_numpy(cpu: CpuBackend) -> str | None:
    first = self_check.FIRST_TRIAL
    count = self_check.THIN_TRIALS
    for name, job in _jobs().items():
        if not self_check.are_equal(cpu.start(job, first, count)(), job.mirror(first, count)):
            return f"its tallies of {name} differ from those of backend 'numpy'"
    return None


def _jobs() -> dict[str, Trials]:
    """The common kinds of trials, on overlapping bodies of four families."""
    count = 40
    dim = 5
    key = 0x9E3779B97F4A7C15  # any that fills 64 bits
    rng = np.random.default_rng(0)
    centers = rng.random((count, dim)) / 4
    scene = scene_of(
        [
            Boxes(centers - 0.5, centers + 0.5),
            Balls(centers, 0.75),
            Ellipsoids(centers, axes=0.75 * np.eye(dim) + rng.normal(0, 0.03, (count, dim, dim))),
            Product(Balls(centers[:, :2], 0.6), Boxes(centers[:, 2:] - 0.5, 0.7)),
        ]
    )
    few = scene.select(np.arange(0, len(scene), 8))
    cells = np.stack([centers[:2] - 0.7, centers[:2] + 0.8], axis=1)
    return {
        "steps": Trials.steps(scene, key),
        "coverage": Trials.coverage(scene, key, cap=len(scene)),
        "thinned coverage": Trials.coverage(scene, key, thinned=True, cap=4, strata_bits=5),
        "the bounding box": Trials.coverage(scene, key, "IN_BOUNDING_BOX", strata_bits=5),
        "cells": Trials.coverage(
            scene, key, "IN_CELLS", cells=cells, cumulative=np.array([0.3, 2])
        ),
        "intersection": Trials(few, key, "LISTED", "IN_ALL", "each", listed=np.array([0])),
    }


def _working(backend: Backend, detail: str) -> BackendReport:
    points = abs(np.random.default_rng(0).normal(size=(1000, 10)))
    front = Boxes.from_front(points / np.linalg.norm(points, axis=1, keepdims=True), 1.1)
    job = Trials.coverage(scene_of(front), 0, thinned=True, cap=16)
    runner = Runner(backend)
    _trials_per_second(runner, job)  # compiles, builds the index and finds a batch size
    return BackendReport(backend.name, True, detail, None, _trials_per_second(runner, job))


def _trials_per_second(runner: Runner, job: Trials) -> float:
    started = time.perf_counter()
    done = 0
    for batch in runner.batches(job, 0, 2**62):
        done += batch.size
        seconds = time.perf_counter() - started
        if seconds >= _SECONDS:
            break
    return done / seconds
