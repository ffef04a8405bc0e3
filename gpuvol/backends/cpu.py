"""The kernels as a C++ extension, with threads and the best vector instructions at hand."""

from __future__ import annotations

import importlib
import math
import os
import time
from functools import cache, cached_property, lru_cache
from pathlib import Path, PurePosixPath
from types import ModuleType

import numpy as np

from gpuvol.arrays import Array, to_host, warn
from gpuvol.backends.base import ENDLESS, Device, Job, NumpyBackend, Pending, Variant
from gpuvol.backends.structs import Struct
from gpuvol.deadline import check_deadline, seconds_left

NO_EXTENSION = "the C++ extension is not built; install a C++ compiler and reinstall gpuvol"
_QUOTA_KEPT_SECONDS = 60  # reading it takes longer than a small call, and it seldom changes
_MOST_THREADS = 4096
_LONGEST_BATCH_SECONDS = 0.5
_BATCHES_IN_SPAN = 5  # at the least, in the time so far and in the time that is left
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
    _items_between_looks = 1024  # until a job says how long its items take
    _seconds = 0.0  # of all batches so far

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or next(iter(extensions()))
        self._extension = extensions()[self.instruction_set]
        self._threads = threads
        self.place = ("cpu", self.instruction_set)
        self.tile = self._extension.TILE
        self.block = self._extension.BLOCK

    @cached_property
    def threads(self) -> int:
        """Asking the system costs a tenth of a small exact call, which needs no answer."""
        return min(self._threads or default_threads(), _MOST_THREADS)

    @cached_property
    def chains_at_once(self) -> int:  # type: ignore[override]
        return Device.chains_at_once * self.threads

    def start(self, job: Job, first: int, count: int) -> Pending:
        self._items_between_looks = int(_NANOSECONDS_BETWEEN_LOOKS / job.worst_nanoseconds)
        began = time.perf_counter()
        tally = job.launch(self, first, count)
        # The kernels heed Ctrl-C by themselves. A batch that is stopped is lost, though, so it
        # stays short against the time so far and the time that is left.
        self._seconds += time.perf_counter() - began
        longer = min(min(self._seconds, seconds_left()) / _BATCHES_IN_SPAN, _LONGEST_BATCH_SECONDS)
        self.batch_seconds = max(Device.batch_seconds, longer)
        return lambda: tally

    def batch_limit(self, job: Job) -> int:
        return ENDLESS if job.keeps_nothing else super().batch_limit(job)

    def upload(self, array: Array) -> Array:
        return to_host(array)

    def launch(self, kernel: str, args: Struct, count: int, *, threads_each: int = 1) -> None:
        check_deadline()
        self._extension.launch(
            kernel, args.bytes, count, self.threads, self._items_between_looks, check_deadline
        )

    def run_trials(
        self, trials: Struct, answers: dict[str, Array], count: int, variant: Variant
    ) -> None:
        args = Struct("TrialArgs", trials=trials, answers=Struct("Answers", **answers))
        self.launch("trials", args, count)


def default_threads() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _recent_quota(time.monotonic() // _QUOTA_KEPT_SECONDS)
    return math.ceil(min(allowed or 1, quota))


@lru_cache(maxsize=1)
def _recent_quota(_minute: float) -> float:
    return cpu_quota(Path("/"))


def cpu_quota(root: Path) -> float:
    """Return the cores' worth of time that control groups allow, of either version, or inf."""
    groups = {}  # this process's, by the type of their file system
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    quota = math.inf
    for line in _lines(root / "proc/self/mountinfo"):
        # Its fields: two numbers, the device, the root, the mount point, ... - the type, ...
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in groups:
            continue
        own = groups[system[0]]
        shown = mount[3]  # in a container the mount shows only a part of the hierarchy
        top = root / mount[4].lstrip("/")
        below = own.relative_to(shown) if own.is_relative_to(shown) else PurePosixPath()
        quota = min(quota, *(_limit(top / folder) for folder in (below, *below.parents)))
    return quota


def _limit(group: Path) -> float:
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # version 2, then version 1
    words = [word for name in names for line in _lines(group / name) for word in line.split()]
    # No limit is written as "max" or -1.
    if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
        return int(words[0]) / int(words[1])
    return math.inf


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []


def has_extension() -> bool:
    try:
        extensions()
    except ImportError:
        return False
    return True


@cache
def best_on_host() -> str:
    if has_extension():
        return "cpu"
    warn(f"using the slow numpy backend: {NO_EXTENSION}", RuntimeWarning)
    return "numpy"


def host_backend() -> CpuBackend | NumpyBackend:
    """Return the best backend for work inside a batch, which has one thread and no GPU."""
    return CpuBackend(threads=1) if has_extension() else NumpyBackend()
