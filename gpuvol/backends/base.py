"""What a job, a backend and a device each promise."""

from __future__ import annotations

import ctypes
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

from gpuvol.arrays import Array
from gpuvol.backends.structs import Struct

Tally: TypeAlias = NDArray[Any]
Pending: TypeAlias = Callable[[], Tally]  # waits for a batch and returns its tally


class Batch(NamedTuple):
    first: int
    size: int
    tally: Tally


class Pieces(NamedTuple):
    """A batch as a worker ran it: cut up, and perhaps only its beginning."""

    batches: list[Batch]
    seconds: float


class Variant(NamedTuple):
    """What a job's kernels will meet. A GPU compiles them for no more than that."""

    dim: int = 0  # 0 for any
    families: frozenset[str] | None = None  # None for all
    steps: bool = False  # whether trials count ApproxUnion's steps, or else bodies
    roles: bool = False  # whether they may ask other scenes about their points
    holders: bool = False  # whether they ask which bodies hold a point, and not how many


class Job(Protocol):
    """Trials that are pure functions of their number. A job can be pickled.

    If it has a true attribute `additive`, neighbouring ranges' tallies add up to that of both.
    If it starts kernels, its attribute `kernels` names one from each of their files, and it may
    have a `variant`.
    """

    @property
    def worst_nanoseconds(self) -> float:
        """A generous guess at one trial's time on one core. No result depends on it."""

    @property
    def bytes_per_trial(self) -> int:
        """The memory that a trial may take while its batch is under way."""

    def mirror(self, first: int, count: int) -> Tally:
        """Run trials `first` to `first + count - 1` in NumPy."""

    def launch(self, device: Device, first: int, count: int) -> Array:
        """Start the same trials in the kernels, and return their tally on the device."""


class Backend(ABC):
    name: str
    width = 1  # batches that run at once
    depth = 1  # batches under way at once
    batch_seconds = 0.1  # short enough for Ctrl-C
    chains_at_once = 32  # of a random walk, to keep it busy: fewer would take just as long
    slowness = 1.0  # against one core in the kernels, roughly
    status = ""  # for the progress bar
    on_wait: Callable[[], None] | None = None  # is called now and then while no batch can start

    def assign(self, job: Job, first: int, count: int) -> Backend:
        """Settle which backend runs the next batch of a range, and take on its attributes."""
        return self

    @abstractmethod
    def start(self, job: Job, first: int, count: int) -> Callable[[], Tally | Pieces]:
        """Start a batch. A MemoryError here makes the runner try a smaller one."""

    def batch_limit(self, job: Job) -> int:
        """The most trials that a batch may have."""
        return max(1, 2**27 // job.bytes_per_trial)

    def abandon(self, pending: object) -> None:  # noqa: B027
        """Drop a batch that has been started and is no longer wanted."""

    def close(self) -> None:  # noqa: B027
        """Drop whatever is still under way at the end of a call."""


class NumpyBackend(Backend):
    name = "numpy"
    slowness, chains_at_once = 30.0, 512

    def start(self, job: Job, first: int, count: int) -> Pending:
        tally = job.mirror(first, count)
        return lambda: tally


class Device(Backend):
    """A backend that runs the kernels."""

    xp: Any  # numpy or cupy
    place: Hashable  # equal for devices that can use each other's tables
    tile: int  # bodies other than boxes that one thread tests at once
    block: int  # bodies that one row of the index stands for

    @abstractmethod
    def upload(self, array: Array) -> Array:
        """Return the array on this device; itself if it is there already."""

    @abstractmethod
    def launch(self, kernel: str, args: Struct, count: int, *, threads_each: int = 1) -> None:
        """Start a kernel on items 0 to `count` - 1. A GPU gives each `threads_each` threads."""

    @abstractmethod
    def run_trials(
        self, trials: Struct, answers: dict[str, Array], count: int, variant: Variant
    ) -> None:
        """Start `count` trials. `answers` has fields of the kernels' struct Answers."""

    def share(self) -> None:
        """Make tables that were just built safe for later calls, whatever stream those use."""


@cache
def _driver_version() -> int | None:
    """As 1000 major + 10 minor. Asking neither initialises CUDA nor imports CuPy, which is slow."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value


def has_driver() -> bool:
    return _driver_version() is not None
