"""Compares a backend with the CPU, on a job that it is about to take over or on fixed ones."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import closing
from typing import Any

import numpy as np

from gpuvol.backends.base import Backend, Job
from gpuvol.backends.cpu import has_extension, host_backend
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.sources import modules_for
from gpuvol.backends.cuda.status import CudaUnavailable, brief, import_cupy, install_command
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.ellipsoids import Balls, Ellipsoids
from gpuvol.bodies.product import Product
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials

_FIRST, _COUNT = 2**32 - 100, 300  # several blocks, and trial numbers of more than 32 bits
_MOST_NANOSECONDS = 1e9  # of a check on the host, at the worst


def kind_of(job: Job, count: int) -> Hashable:
    return job.kind, *modules_for(job), count >= _COUNT


def rehearse(gpu: Backend, job: Job, first: int, count: int, compare: bool) -> None:
    """Run the beginning of a range, which compiles all that it needs, and compare with the host."""
    count = min(count, _COUNT, int(_MOST_NANOSECONDS / job.worst_nanoseconds) + 1)
    if job.asks_functions or job.home is not None:
        job = job.specimen()
        if job.asks_functions:
            return
    # Two short histograms can be equal by chance, so each trial's answer is compared too.
    jobs = dict.fromkeys([job, job.untallied()] if compare else [job])
    with closing(gpu):
        for each in jobs:
            found = gpu.start(each, first, count)()
            if compare and not _are_equal(found, host_backend().start(each, first, count)()):
                raise _differing("its tallies differ from those of the CPU")


def _are_equal(found: Any, expected: Any) -> bool:
    if found.dtype.kind != "f" or found.shape != expected.shape or has_extension():
        return np.array_equal(found, expected)
    # NumPy's points can differ from the kernels' in the last bit.
    return np.allclose(found, expected, rtol=0, atol=1e-12 * abs(expected).max(initial=0))


def _differing(reason: str) -> CudaUnavailable:
    return CudaUnavailable(reason, "report it with the output of: gpuvol doctor")


def explained(error: Exception) -> CudaUnavailable:
    """Say why a GPU failed its check. CuPy's errors share no base class."""
    if isinstance(error, CudaUnavailable):
        return error
    if isinstance(error, MemoryError):
        return CudaUnavailable(brief(error))
    reason = f"the kernels fail to compile or run: {brief(error)}"
    return CudaUnavailable(reason, install_command(import_cupy()))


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
    few = scene.select(np.arange(0, len(scene), 8))
    cells = np.stack([centers[:2] - 0.7, centers[:2] + 0.8], axis=1)
    return {
        "steps": Trials(scene, key, "BY_VOLUME", "STEPS", "sum"),
        "coverage": Trials(scene, key, "BY_VOLUME", "COVERAGE", "histogram", len(scene)),
        "thinned coverage": Trials.coverage(scene, key, thinned=True, cap=4, strata_bits=5),
        "the bounding box": Trials.coverage(scene, key, "IN_BOUNDING_BOX", strata_bits=5),
        "cells": Trials.coverage(
            scene, key, "IN_CELLS", cells=cells, cumulative=np.array([0.3, 2])
        ),
        "intersection": Trials(few, key, "LISTED", "IN_ALL", "each", listed=np.array([0])),
    }


def disagreement(backend: Backend, reference: Backend) -> str | None:
    """Say in what the two differ, if they do."""
    for name, job in _jobs().items():
        if not _are_equal(*(b.start(job, _FIRST, _COUNT)() for b in (backend, reference))):
            return f"its tallies of {name} differ from those of backend {reference.name!r}"
    return None


def checked_gpu() -> CudaBackend:
    """Return the current GPU if it gives the CPU's tallies, or raise CudaUnavailable."""
    gpu = CudaBackend()
    try:
        problem = disagreement(gpu, host_backend())
    except Exception as error:
        raise explained(error) from error
    if problem:
        raise _differing(problem)
    return gpu
