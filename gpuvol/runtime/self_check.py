"""Compares a GPU with the CPU on a job that it is about to take over.

A few trials would leave most paths of the kernels untried, since a card spreads them thinly over
its multiprocessors. So the check has three parts:

  thin    a few of the job's trials, as in a pilot;
  wide    enough of them to give every multiprocessor a full pool;
  narrow  its specimens, which meet close calls, on a grid so small that it goes round again.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import closing

import numpy as np

from gpuvol.backends.base import Job, Tally
from gpuvol.backends.cpu import has_extension, host_backend
from gpuvol.backends.cuda.device import THREADS, CudaBackend
from gpuvol.backends.cuda.sources import modules_for
from gpuvol.backends.cuda.status import CudaUnavailable, brief, install_advice

FIRST_TRIAL = 2**32 - 100  # so that trial numbers pass 32 bits
THIN_TRIALS = 300

_RAGGED = 37  # trials of a last pool: a warp, and a part of another
_NARROW_BLOCKS = 2
# In the second round one block has a full pool, and the other a ragged one.
_NARROW_TRIALS = (_NARROW_BLOCKS + 1) * THREADS + _RAGGED
_MOST_TRIALS = 2**16  # more than any card's wide part has
_MOST_NANOSECONDS = 1e9  # of the thin or the wide part on the host, at the worst
_NUMPY_ROUNDING = 1e-12  # its points can differ from the kernels' in the last bits


def kind_of(job: Job) -> Hashable:
    """Equal for jobs that one check does for. A short job's check does not do for a long one."""
    return job.kind, *modules_for(job), min(job.trials, _MOST_TRIALS).bit_length()


def warm_up(ordinal: int, job: Job) -> None:
    """Run a few trials like the job's, which compiles whatever CuPy itself needs for them."""
    stand_in = job.stand_in(THIN_TRIALS)
    with closing(CudaBackend(ordinal)) as gpu:
        count = min(THIN_TRIALS, _affordable(stand_in), stand_in.trials)
        gpu.start(stand_in, 0, count)()


def check(ordinal: int, job: Job) -> None:
    """Raise CudaUnavailable unless that GPU gives the CPU's answer to each trial of the check."""
    with closing(CudaBackend(ordinal)) as gpu:
        wide_trials = gpu.processors * THREADS + _RAGGED
        stand_in = job.stand_in(max(THIN_TRIALS, wide_trials))
        first = FIRST_TRIAL if stand_in.trials >= FIRST_TRIAL + _MOST_TRIALS else 0
        for count in sorted({min(n, _affordable(stand_in)) for n in (THIN_TRIALS, wide_trials)}):
            _compare(gpu, stand_in, first, count)
    with closing(CudaBackend(ordinal, most_blocks=_NARROW_BLOCKS)) as narrow_gpu:
        for specimen in job.specimens(_NARROW_TRIALS):
            _compare(narrow_gpu, specimen, 0, _NARROW_TRIALS)


def _affordable(job: Job) -> int:
    return int(_MOST_NANOSECONDS / (job.worst_nanoseconds * host_backend().slowness)) + 1


def _compare(gpu: CudaBackend, job: Job, first: int, count: int) -> None:
    # Two histograms can be equal by chance, so each trial's own answer is compared too.
    host = host_backend()
    untallied = job.untallied()
    count = min(count, job.trials - first, host.batch_limit(untallied), gpu.batch_limit(untallied))
    rows = host.start(untallied, first, count)()
    expected = {untallied: rows, job: job.tally_of(first, rows)}
    for each, tally in expected.items():
        found = gpu.start(each, first, count)()
        if not are_equal(found, tally):
            raise CudaUnavailable(
                "its tallies differ from those of the CPU",
                "report it with the output of: gpuvol doctor",
            )


def are_equal(found: Tally, expected: Tally) -> bool:
    if found.dtype.kind != "f" or found.shape != expected.shape or has_extension():
        return np.array_equal(found, expected)
    tolerance = _NUMPY_ROUNDING * abs(expected).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=tolerance)


def explained(error: Exception) -> CudaUnavailable:
    """Say why a GPU failed its check. CuPy's errors share no base class."""
    if isinstance(error, CudaUnavailable):
        return error
    if isinstance(error, MemoryError):
        return CudaUnavailable(brief(error))
    return CudaUnavailable(f"the kernels fail to compile or run: {brief(error)}", install_advice())
