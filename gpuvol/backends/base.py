"""What a job, a backend and a device each promise."""

from __future__ import annotations

import ctypes
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

from gpuvol.arrays import Array
from gpuvol.backends.structs import Struct

Tally: TypeAlias = NDArray[Any]
Pending: TypeAlias = Callable[[], Tally]  # waits for a batch and returns its tally

ENDLESS = 2**63  # the trials of a job that has no last one
_MOST_BATCH_BYTES = 2**27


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
    """Numbered trials, each a pure function of its number. A job can be pickled.

    This is all that backends and the runtime know of a job. A job subclasses it, writes the four
    abstract members, and overrides those of the others whose default is not true of it.
    """

    # Running it.

    @abstractmethod
    def mirror(self, first: int, count: int) -> Tally:
        """Run trials `first` to `first + count - 1` in NumPy."""

    @abstractmethod
    def launch(self, device: Device, first: int, count: int) -> Array:
        """Start the same trials in the kernels, and return their tally on the device."""

    @property
    def kernels(self) -> tuple[str, ...]:
        """One kernel from each file that `launch` needs. With none, a GPU is of no use."""
        return ()

    @property
    def variant(self) -> Variant:
        return Variant()

    # Cutting it into batches.

    @property
    @abstractmethod
    def worst_nanoseconds(self) -> float:
        """A generous guess at one trial's time on one core. No result depends on it."""

    @property
    @abstractmethod
    def bytes_per_trial(self) -> int:
        """The memory that a trial may take while its batch is under way."""

    @property
    def keeps_nothing(self) -> bool:
        """Whether the kernels reuse that memory as soon as the trial has ended."""
        return False

    @property
    def trials(self) -> int:
        """How many there are."""
        return ENDLESS

    @property
    def additive(self) -> bool:
        """Whether the tallies of neighbouring ranges add up to that of both."""
        return False

    @property
    def strata_bits(self) -> int:
        """Trials are of use only in whole rounds of 2^strata_bits."""
        return 0

    @property
    def timed_as(self) -> object:
        """The same object for jobs whose trials take equally long, so that one batch size does."""
        return self

    @property
    def asks_functions(self) -> bool:
        """Whether it calls a user's functions. Then no trial may run twice, or in vain."""
        return False

    def block_around(self, trial: int) -> range:
        """Return the trials that can only run together with this one."""
        return range(trial, trial + 1)

    def untallied(self) -> Job:
        """Return the same trials with a row of output for each, if they can give that."""
        return self

    def tally_of(self, first: int, rows: Tally) -> Tally:
        """Turn the rows that `untallied()` gives for a range into this job's own tally."""
        return rows

    # Handing it over to a GPU.

    @property
    def same_bits_everywhere(self) -> bool:
        """Whether all backends give equal tallies, so that one may take over from another."""
        return True

    @property
    def suits_a_gpu(self) -> bool:
        """Whether the kernels take most of its time."""
        return bool(self.kernels)

    @property
    def home(self) -> int | None:
        """The GPU that its bodies or points were given on, if any."""
        return None

    @property
    def kind(self) -> Hashable:
        """Equal for jobs that take the same paths through the kernels, so that one check does."""
        return type(self)

    def stand_in(self, count: int) -> Job:
        """Return the job itself if a check may run it on the host, or else `count` such trials.

        A check may not ask a user's function, nor copy a whole set from its GPU.
        """
        return self

    def specimens(self, count: int) -> list[Job]:
        """Return jobs of this kind whose first `count` trials take the kernels' rare paths too."""
        return [self]


class Backend(ABC):
    name: str
    width = 1  # batches that run at once
    depth = 1  # batches under way at once
    batch_seconds = 0.1  # short enough for Ctrl-C
    chains_at_once = 32  # of a random walk, to keep it busy: fewer would take just as long
    slowness = 1.0  # against one core in the kernels, roughly
    status = ""  # for the progress bar
    on_wait: Callable[[], None] | None = None  # is called now and then while no batch can start

    def assign(self, job: Job) -> Backend:
        """Settle which backend runs the job's next batch, and take on its attributes."""
        return self

    @abstractmethod
    def start(self, job: Job, first: int, count: int) -> Callable[[], Tally | Pieces]:
        """Start a batch. A MemoryError here makes the runner try a smaller one."""

    def batch_limit(self, job: Job) -> int:
        """The most trials that a batch may have."""
        return max(1, _MOST_BATCH_BYTES // job.bytes_per_trial)

    def abandon(self, pending: object) -> None:  # noqa: B027
        """Drop a batch that has been started and is no longer wanted."""

    def close(self) -> None:  # noqa: B027
        """Drop whatever is still under way at the end of a call."""


class NumpyBackend(Backend):
    name = "numpy"
    slowness = 30.0
    chains_at_once = 512

    def start(self, job: Job, first: int, count: int) -> Pending:
        tally = job.mirror(first, count)
        return lambda: tally


class Device(Backend):
    """A backend that runs the kernels."""

    xp: Any  # numpy or cupy
    place: Hashable  # equal for devices that can use each other's tables
    tile: int  # bodies other than boxes that one thread tests at once
    block: int  # bodies that one row of the index stands for
    most_threads: int  # of a launch on a GPU. Each of them takes items in turn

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

    def building_tables(self) -> AbstractContextManager[None]:
        """A context for making what outlasts a batch. After it, any stream may read that."""
        return nullcontext()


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


def driver_cuda() -> int | None:
    """Return the newest major version of CUDA that the driver runs, or None without a driver."""
    version = _driver_version()
    return None if version is None else version // 1000
