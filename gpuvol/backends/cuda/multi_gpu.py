"""Several GPUs in one process. Launches do not wait, so one thread keeps them all busy."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

from gpuvol.backends.base import Backend, Job, Pending
from gpuvol.backends.cuda.device import CudaBackend


class SeveralGpus(Backend):
    """Deals batches out in turn."""

    chains_at_once = CudaBackend.chains_at_once

    def __init__(self, ordinals: Sequence[int]) -> None:
        self._gpus = [CudaBackend(device=ordinal) for ordinal in ordinals]
        self._turns = cycle(self._gpus)
        self.name = f"cuda:{','.join(map(str, ordinals))}"
        self.width = len(ordinals)
        self.depth = self.width * CudaBackend.depth

    def start(self, job: Job, first: int, count: int) -> Pending:
        return next(self._turns).start(job, first, count)

    def batch_limit(self, job: Job) -> int:
        return min(gpu.batch_limit(job) for gpu in self._gpus)

    def close(self) -> None:
        for gpu in self._gpus:
            gpu.close()
