"""Compares a backend with the CPU on small batches that use every family and every question."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import warn
from gpuvol.backends.base import Backend, Job, NumpyBackend
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.cuda import status
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.status import CudaUnavailable, brief, import_cupy, install_command
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.ellipsoids import Balls, Ellipsoids
from gpuvol.bodies.product import Product
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials

_FIRST, _COUNT = 2**32 - 100, 300  # several blocks, and trial numbers of more than 32 bits


def _jobs() -> dict[str, Job]:
    count, dim, key = 40, 5, 0x9E3779B97F4A7C15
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
    few = scene.select(np.arange(0, len(scene), 8))  # a GPU has another kernel for those
    return {
        "steps": Trials(scene, key, "BY_VOLUME", "STEPS", "sum"),
        "coverage": Trials(scene, key, "BY_VOLUME", "COVERAGE", "histogram", len(scene)),
        "intersection": Trials(few, key, "LISTED", "IN_ALL", "each", listed=np.array([0])),
    }


def disagreement(backend: Backend, reference: Backend) -> str | None:
    """Say in what the two differ, if they do."""
    for name, job in _jobs().items():
        found, expected = (np.asarray(b.start(job, _FIRST, _COUNT)()) for b in (backend, reference))
        if not np.array_equal(found, expected):
            return f"its tallies of {name} differ from those of backend {reference.name!r}"
    return None


def check_gpu(gpu: Backend, reference: Backend) -> None:
    """Raise CudaUnavailable unless the kernels compile, run and agree with `reference`."""
    try:
        problem = disagreement(gpu, reference)
    except MemoryError as error:
        raise CudaUnavailable(brief(error)) from error
    except Exception as error:  # CuPy's compile, driver and runtime errors share no base class
        reason = f"the kernels fail to compile or run: {brief(error)}"
        raise CudaUnavailable(reason, install_command(import_cupy())) from error
    if problem:
        raise CudaUnavailable(problem, "report it with the output of: gpuvol doctor")


def checked_gpu() -> CudaBackend:
    """Return the current GPU if it gives the CPU's tallies, or raise CudaUnavailable."""
    gpu = CudaBackend()
    check_gpu(gpu, CpuBackend(1) if has_extension() else NumpyBackend())
    return gpu


def gpu_is_trusted() -> bool:
    """Check it, once per process."""
    process = status.process
    if process.forked:
        return False
    with process.lock:
        if process.trusted is None:
            try:
                checked_gpu()
                process.trusted = True
            except CudaUnavailable as error:
                process.trusted = False
                if not error.expected:
                    warn(f"using the CPU, not the GPU: {error}", RuntimeWarning)
        return process.trusted
