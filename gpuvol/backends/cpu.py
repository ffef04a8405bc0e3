"""The kernels as a C++ extension, with threads and the best vector instructions at hand."""

from __future__ import annotations

import importlib
from functools import cache
from types import ModuleType

import numpy as np

from gpuvol.arrays import Array, to_host
from gpuvol.backends.base import Device, Job, Pending
from gpuvol.backends.cores import default_threads
from gpuvol.backends.structs import Struct
from gpuvol.deadline import check_deadline

_MOST_THREADS = 4096
_NANOSECONDS_BETWEEN_LOOKS = 1e7  # at the clock, if every item takes as long as it can


@cache
def extensions() -> dict[str, ModuleType]:
    """Return the builds that this processor can run, best first. Raises ImportError if none."""
    baseline = importlib.import_module("gpuvol._cpu_baseline")
    builds = {}
    for name in baseline.instruction_sets():
        try:
            builds[name] = importlib.import_module(f"gpuvol._cpu_{name}")
        except ModuleNotFoundError:
            continue  # left out of this build
    return builds


class CpuBackend(Device):
    name = "cpu"
    xp = np
    box_tile = 1
    _items_between_looks = 1024

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or next(iter(extensions()))
        self._extension = extensions()[self.instruction_set]
        self.threads = min(threads or default_threads(), _MOST_THREADS)
        self.place = ("cpu", self.instruction_set)
        self.tile, self.block = self._extension.TILE, self._extension.BLOCK

    def start(self, job: Job, first: int, count: int) -> Pending:
        self._items_between_looks = int(_NANOSECONDS_BETWEEN_LOOKS / job.worst_nanoseconds)
        tally = job.launch(self, first, count)
        return lambda: tally

    def upload(self, array: Array) -> Array:
        return to_host(array)

    def launch(self, kernel: str, args: Struct, count: int, *, threads_each: int = 1) -> None:
        check_deadline()
        self._extension.launch(
            kernel, args.bytes, count, self.threads, self._items_between_looks, check_deadline
        )

    def run_trials(self, trials: Struct, answers: dict[str, Array], count: int) -> None:
        args = Struct("TrialArgs", trials=trials, answers=Struct("Answers", **answers))
        self.launch("trials", args, count)
