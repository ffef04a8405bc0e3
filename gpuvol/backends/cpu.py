"""The kernels as a C++ extension, with threads and the best vector instructions at hand."""

from __future__ import annotations

import importlib
import os
from functools import cache
from types import ModuleType

import numpy as np

from gpuvol.arrays import Array, to_host
from gpuvol.backends.base import Device, Job, Pending
from gpuvol.backends.structs import Struct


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


def default_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class CpuBackend(Device):
    name = "cpu"
    xp = np
    box_tile = 1

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or next(iter(extensions()))
        self._extension = extensions()[self.instruction_set]
        self.threads = threads or default_threads()
        self.place = ("cpu", self.instruction_set)
        self.tile, self.block = self._extension.TILE, self._extension.BLOCK

    def start(self, job: Job, first: int, count: int) -> Pending:
        tally = job.launch(self, first, count)
        return lambda: tally

    def upload(self, array: Array) -> Array:
        return to_host(array)

    def launch(self, kernel: str, args: Struct, count: int, *, threads_each: int = 1) -> None:
        self._extension.launch(kernel, args.bytes, count, self.threads)

    def run_trials(self, trials: Struct, answers: dict[str, Array], count: int) -> None:
        args = Struct("TrialArgs", trials=trials, answers=Struct("Answers", **answers))
        self.launch("trials", args, count)
