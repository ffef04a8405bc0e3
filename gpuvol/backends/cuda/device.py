"""The kernels on a GPU, through CuPy."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from gpuvol.arrays import Array, in_bytes, to_current_device
from gpuvol.backends.base import Device, Job, Pending, Tally
from gpuvol.backends.cuda import sources, status
from gpuvol.backends.cuda.status import CudaUnavailable
from gpuvol.backends.structs import Struct

THREADS, WARP = 128, 32  # as in kernels/cuda/warp.h
# Several times what fits at once, so that blocks which finish early are replaced.
_BLOCKS_PER_PROCESSOR = 32
_MOST_BATCH_BYTES = 2**29
_FEW_BODIES = 128  # up to here, a thread for each trial takes fewer instructions than a warp


class CudaBackend(Device):
    """One GPU, by default the current one. Any thread may use it.

    A batch goes on the stream that is current for that GPU in the thread that starts it.
    """

    name = "cuda"
    depth, chains_at_once = 2, 8192
    batch_seconds = 0.05  # so that even a bad guess stays under a watchdog's 2 s
    tile = box_tile = WARP
    block = 32 * WARP

    def __init__(self, device: int | None = None) -> None:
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
        self.place = ("cuda", self.device)

    def current(self) -> Any:
        """A context in which this GPU is the current one. Threads must not share one."""
        return self.xp.cuda.Device(self.device)

    def start(self, job: Job, first: int, count: int) -> Pending:
        with self.current():
            try:
                return _Download(self.xp, job.launch(self, first, count))
            except MemoryError as error:
                reason = str(error)
            # Raised out here, so that no traceback keeps the arrays of the attempt alive.
            free, total = self._memory()
        raise MemoryError(
            f"GPU {self.device} has {in_bytes(free)} free of {in_bytes(total)}: {reason}. "
            'Free some of its memory, or pass backend="cpu"'
        )

    def batch_limit(self, job: Job) -> int:
        with self.current():
            room = min(self._memory()[0] // (2 * self.depth), _MOST_BATCH_BYTES)
        return max(1, room // job.bytes_per_trial)

    def _memory(self) -> tuple[int, int]:
        """Free and total bytes. What CuPy's pool holds for reuse counts as free."""
        free, total = self.xp.cuda.runtime.memGetInfo()
        return free + self.xp.get_default_memory_pool().free_bytes(), total

    def upload(self, array: Array) -> Array:
        return to_current_device(self.xp, array)

    def share(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def launch(
        self, kernel: str, args: Struct, count: int, *, dim: int = 0, threads_each: int = 1
    ) -> None:
        """`dim` chooses among a kernel's variants, and `threads_each` is for one item."""
        if not count:
            return
        variant = sources.variant_for(sources.kernel_files()[kernel], dim)
        most = _BLOCKS_PER_PROCESSOR * self.properties["multiProcessorCount"]
        blocks = min(-(-count * threads_each // THREADS), most)
        function = _function(self.xp, self.device, kernel, variant)
        function((blocks,), (THREADS,), kernel_arguments(args, count))

    def run_trials(self, trials: Struct, answers: dict[str, Array], count: int) -> None:
        if trials.fields.get("n_asked"):
            raise RuntimeError("the CUDA kernels take no roles; pass backend='cpu'")
        xp, scene = self.xp, trials.fields["scene"].fields
        dim = scene["dim"]
        capacity = math.ceil(count / WARP) * WARP  # so that every row starts on a cache line
        # These go back to CuPy's pool on return, which reuses them only later on the same stream.
        batch = Struct(
            "Batch",
            capacity=capacity,
            offset=xp.empty((dim, capacity), np.float64),
            scratch=xp.empty((dim, capacity), np.float64),
            normalised=xp.empty((dim, capacity), np.float32),
            anchor=xp.empty(count, np.uint64),
            body=xp.empty(count, np.int64),
            limit=xp.empty(count, np.int64),
        )
        if "each" not in answers:
            answers = {**answers, "each": xp.empty(count, np.int64)}
        args = Struct("TrialArgs", trials=trials, batch=batch, answers=Struct("Answers", **answers))
        self.launch("draw_points", args, count)
        if (question := trials.fields["question"]) == "STEPS":
            self.launch("count_steps", args, count, dim=dim, threads_each=WARP)
        elif question != "WHICH_BODY" and scene["in_parts"] <= _FEW_BODIES:
            self.launch("count_among_few", args, count, dim=dim)
        elif question != "WHICH_BODY":
            self.launch("count_coverage", args, count, dim=dim, threads_each=WARP)
        if "sum" in answers:
            self.launch("sum_answers", args, count)
        if "histogram" in answers:
            self.launch("bin_answers", args, count)


class _Download:
    """A tally on its way to the host. Waiting for it does not wait for later batches."""

    _arrived: Any = None

    def __init__(self, cupy: Any, tally: Array) -> None:
        stream, tally = cupy.cuda.get_current_stream(), cupy.ascontiguousarray(tally)
        if not tally.size:
            self._host = np.empty(tally.shape, tally.dtype)
            return
        pinned = cupy.cuda.alloc_pinned_memory(tally.nbytes)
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
def _function(cupy: Any, device: int, kernel: str, variant: int) -> Any:
    """Modules are loaded for each device. CuPy keeps what it has compiled on disk."""
    source = sources.source_of(sources.kernel_files()[kernel])
    module = cupy.RawModule(code=source, options=sources.compile_options(variant))
    return module.get_function(kernel)
