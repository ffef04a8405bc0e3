"""The kernels on a GPU, through CuPy."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np

from gpuvol.arrays import Array, in_bytes, to_current_device
from gpuvol.backends.base import ENDLESS, Device, Job, Pending, Tally, Variant
from gpuvol.backends.cuda import sources, status
from gpuvol.backends.cuda.memory import Memory
from gpuvol.backends.cuda.sources import Module
from gpuvol.backends.cuda.status import CudaUnavailable
from gpuvol.backends.structs import Struct

THREADS = 128  # of a block, as in kernels/cuda/warp.h
WARP = 32
# Up to these dimensions a pool keeps its scratch, and its float32 points, in shared memory.
MOST_DIM_SHARED_SCRATCH = 12  # as in kernels/cuda/pool.h
MOST_DIM_SHARED_POINTS = 20

# Several times the three or four that fit at once, so that blocks which finish early are replaced.
_BLOCKS_PER_PROCESSOR = 12
_MOST_BATCH_BYTES = 2**29


class CudaBackend(Device):
    """One GPU, by default the current one. Any thread may use it.

    A batch goes on the stream that is current for that GPU in the thread that starts it.
    `most_blocks` makes it work as if it had only so many multiprocessors, with one block each.
    """

    name = "cuda"
    depth = 2
    chains_at_once = 8192
    batch_seconds = 0.05  # so that even a bad guess stays under a watchdog's 2 s
    tile = 1
    block = 256  # as in kernels/cuda/warp.h

    def __init__(self, device: int | None = None, most_blocks: int | None = None) -> None:
        count = status.device_count()
        status.check_compiler()
        self.xp = status.import_cupy()
        runtime = self.xp.cuda.runtime
        try:
            self.device = int(runtime.getDevice() if device is None else device)
            if not 0 <= self.device < count:
                raise CudaUnavailable(f"there is no GPU {self.device}: the last is {count - 1}")
            self.properties = _properties(self.xp, self.device)
        except runtime.CUDARuntimeError as error:
            raise status.explain(error) from error
        status.check_architecture(self.properties["major"], self.properties["minor"])
        self.place = ("cuda", self.device)
        self.processors: int = most_blocks or self.properties["multiProcessorCount"]
        self._most_blocks = most_blocks or _BLOCKS_PER_PROCESSOR * self.processors
        self.most_threads = self._most_blocks * THREADS
        self._memory = Memory(self.xp)

    def current(self) -> Any:
        """A context in which this GPU is the current one. Threads must not share one."""
        return self.xp.cuda.Device(self.device)

    def start(self, job: Job, first: int, count: int) -> Pending:
        with self.current(), self._memory.for_a_batch():
            try:
                return _Download(self.xp, self._memory, job.launch(self, first, count))
            except MemoryError as error:
                reason = str(error)
            # Raised out here, so that no traceback keeps the arrays of the attempt alive.
            free, total = self._memory.free_and_total()
        raise MemoryError(
            f"GPU {self.device} has {in_bytes(free)} free of {in_bytes(total)}: {reason}. "
            'Free some of its memory, or pass backend="cpu"'
        )

    def batch_limit(self, job: Job) -> int:
        with self.current():
            free, _ = self._memory.free_and_total()
        room = min(free // (2 * self.depth), _MOST_BATCH_BYTES)  # half is left to others
        fitting = room // job.bytes_per_trial
        # Beyond one round of the grid, such trials take the memory of those that have ended.
        return ENDLESS if job.keeps_nothing and fitting >= self.most_threads else max(fitting, 1)

    def close(self) -> None:
        self._memory.close()

    def upload(self, array: Array) -> Array:
        return to_current_device(self.xp, array)

    def building_tables(self) -> AbstractContextManager[None]:
        return self._memory.for_tables()

    def load(self, module: Module) -> dict[str, Any]:
        """Return a module's kernels, compiled unless CuPy has them on disk. Nothing is launched."""
        return _loaded(self.xp, self.device, module)

    def launch(self, kernel: str, args: Struct, count: int, *, threads_each: int = 1) -> None:
        module = sources.module_of(kernel, Variant())
        self._launch(module, kernel, args, count, self._blocks_for(count * threads_each, THREADS))

    def run_trials(
        self, trials: Struct, answers: dict[str, Array], count: int, variant: Variant
    ) -> None:
        module = sources.module_of("trials", variant)
        pool = _pool_size(count, self.processors)
        blocks = self._blocks_for(count, pool)
        args = Struct(
            "TrialArgs",
            trials=trials,
            batch=self._workspace(module, blocks, variant.dim, pool),
            answers=Struct("Answers", **answers),
        )
        self._launch(module, "trials", args, count, blocks)

    def _blocks_for(self, items: int, items_each: int) -> int:
        return min(-(-items // items_each), self._most_blocks)

    def _workspace(self, module: Module, blocks: int, dim: int, pool: int) -> Struct:
        """Return room for the points of each block's pool, as far as shared memory has none.

        It is freed as soon as the kernel is queued, and reused only later on the same stream.
        """
        shape = (blocks, dim, THREADS if module.dim else pool)
        tables = {"offset": self.xp.empty(shape, np.float64)}
        if not 0 < module.dim <= MOST_DIM_SHARED_SCRATCH:
            tables["scratch"] = self.xp.empty(shape, np.float64)
        if not 0 < module.dim <= MOST_DIM_SHARED_POINTS:
            tables["normalised"] = self.xp.empty(shape, np.float32)
        return Struct("Batch", capacity=pool, **tables)

    def _launch(self, module: Module, kernel: str, args: Struct, count: int, blocks: int) -> None:
        if count:
            function = self.load(module)[kernel]
            function((blocks,), (THREADS,), kernel_arguments(args, count))


def _pool_size(count: int, processors: int) -> int:
    """The trials that a block takes at once: fewer than its threads only to use every processor."""
    share = max(-(-count // processors), 1)
    if share < WARP:
        return share
    whole_warps = -(-share // WARP)
    return min(whole_warps * WARP, THREADS)


class _Download:
    """A tally on its way to the host. Waiting for it does not wait for later batches."""

    _arrived: Any = None

    def __init__(self, cupy: Any, memory: Memory, tally: Array) -> None:
        stream = cupy.cuda.get_current_stream()
        tally = cupy.ascontiguousarray(tally)
        if not tally.size:
            self._host = np.empty(tally.shape, tally.dtype)
            return
        pinned = memory.pinned(tally.nbytes)
        self._host = np.frombuffer(pinned, tally.dtype, tally.size).reshape(tally.shape)
        tally.get(stream=stream, out=self._host, blocking=False)
        self._arrived = stream.record(cupy.cuda.Event(disable_timing=True))

    def __call__(self) -> Tally:
        if self._arrived is not None:
            self._arrived.synchronize()
            self._arrived = None
        return self._host.copy()  # pinned memory is scarce

    def __del__(self, status: Any = status) -> None:
        # An abandoned copy would land in whatever the pinned memory is used for next.
        if self._arrived is not None and not status.process.forked:
            self._arrived.synchronize()


def kernel_arguments(args: Struct, count: int) -> tuple[Any, np.int64]:
    """CuPy passes a NumPy array of size 1 by value."""
    return np.frombuffer(args.bytes, _words(len(args.bytes) // 8)), np.int64(count)


@cache
def _words(count: int) -> np.dtype[Any]:
    return np.dtype([("words", np.uint64, (count,))], align=True)


@cache
def _properties(cupy: Any, device: int) -> dict[str, Any]:
    properties: dict[str, Any] = cupy.cuda.runtime.getDeviceProperties(device)
    return properties


@cache
def _loaded(cupy: Any, device: int, module: Module) -> dict[str, Any]:
    names = [name for name, path in sources.kernel_files().items() if path == module.path]
    with cupy.cuda.Device(device):
        loaded = cupy.RawModule(code=module.source, options=module.options)
        return {name: loaded.get_function(name) for name in names}
