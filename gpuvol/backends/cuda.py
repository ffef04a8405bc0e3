"""The kernels on a GPU, through CuPy."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuvol.arrays import Array
from gpuvol.backends import cuda_sources
from gpuvol.backends.base import Device, Job, Pending
from gpuvol.backends.structs import Struct

THREADS, WARP = 128, 32
_MOST_BLOCKS = 4096
_ASKING_KERNELS = {
    "STEPS": "count_steps",
    "COVERAGE": "count_coverage",
    "THINNED_COVERAGE": "count_coverage",
    "IN_ALL": "test_in_all",
}


@cache
def _module(cupy: Any, path: Path, variant: int) -> Any:
    source = cuda_sources.source_of(path)
    return cupy.RawModule(code=source, options=cuda_sources.compile_options(variant))


class CudaBackend(Device):
    name = "cuda"
    depth = 2
    tile = box_tile = WARP
    block = 32 * WARP

    def __init__(self) -> None:
        import cupy

        self.xp = cupy
        self.place = ("cuda", cupy.cuda.runtime.getDevice())

    def start(self, job: Job, first: int, count: int) -> Pending:
        tally: Pending = job.launch(self, first, count).get
        return tally

    def upload(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def share(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def launch(
        self, kernel: str, args: Struct, count: int, *, dim: int = 0, threads_each: int = 1
    ) -> None:
        path = cuda_sources.kernel_files()[kernel]
        function = _module(self.xp, path, cuda_sources.variant_for(path, dim)).get_function(kernel)
        by_value = np.dtype([("words", np.uint64, (len(args.bytes) // 8,))], align=True)
        blocks = min(-(-count * threads_each // THREADS), _MOST_BLOCKS)
        function((blocks,), (THREADS,), (np.frombuffer(args.bytes, by_value), np.int64(count)))

    def run_trials(self, trials: Struct, answers: dict[str, Array], count: int) -> None:
        xp, dim = self.xp, trials.fields["scene"].fields["dim"]
        batch = Struct(
            "Batch",
            capacity=count,
            offset=xp.empty((dim, count), np.float64),
            scratch=xp.empty((dim, count), np.float64),
            framed=xp.empty((count, dim), np.float32),
            anchor=xp.empty(count, np.uint64),
            body=xp.empty(count, np.int64),
            limit=xp.empty(count, np.int64),
        )
        if "each" not in answers:
            answers = {**answers, "each": xp.empty(count, np.int64)}
        args = Struct("TrialArgs", trials=trials, batch=batch, answers=Struct("Answers", **answers))
        self.launch("draw_points", args, count)
        if kernel := _ASKING_KERNELS.get(trials.fields["question"]):
            self.launch(kernel, args, count, dim=dim, threads_each=WARP)
        if "sum" in answers:
            self.launch("sum_answers", args, count)
        if "histogram" in answers:
            self.launch("bin_answers", args, count)
