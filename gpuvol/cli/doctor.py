"""Says which backends work on this machine, how fast they are, and what would mend the others."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from gpuvol.backends.base import Backend, NumpyBackend
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.cuda.status import CudaUnavailable, brief, device_count
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.runtime.self_check import checked_gpu, disagreement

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
        gpu = checked_gpu()
    except CudaUnavailable as error:
        return BackendReport("cuda", False, error.reason, error.remedy)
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
        problem = disagreement(cpu, NumpyBackend())
    except (ValueError, RuntimeError) as error:  # a build left over from other sources
        problem = f"the C++ extension fails: {brief(error)}"
    if problem:
        return BackendReport("cpu", False, problem, _REBUILD)
    threads = "1 thread" if cpu.threads == 1 else f"{cpu.threads} threads"
    return _working(cpu, f"{cpu.instruction_set}, {threads}")


def _working(backend: Backend, detail: str) -> BackendReport:
    points = abs(np.random.default_rng(0).normal(size=(1000, 10)))
    front = Boxes.from_front(points / np.linalg.norm(points, axis=1, keepdims=True), 1.1)
    job = Trials.coverage(scene_of(front), 0, thinned=True, cap=16)
    runner = Runner(backend)
    _trials_per_second(runner, job)  # compiles, builds the index and finds a batch size
    return BackendReport(backend.name, True, detail, None, _trials_per_second(runner, job))


def _trials_per_second(runner: Runner, job: Trials) -> float:
    started = time.perf_counter()
    for batch in runner.batches(job, 0, 2**62):
        rate = (batch.first + batch.size) / (seconds := time.perf_counter() - started)
        if seconds >= _SECONDS:
            break
    return rate
