"""The job of running a Python function on the host, in blocks with a Generator each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import Array, Floats
from gpuvol.backends.base import Device, Job, Tally
from gpuvol.deadline import check_deadline


@dataclass(frozen=True, eq=False)
class Blocks(Job):
    """`draw(size, rng)` for `total` items, `size` at a time. A trial is a block.

    Blocks have a fixed size and are keyed by their number, so batches change nothing.
    """

    draw: Callable[[int, np.random.Generator], Floats]
    key: int
    total: int
    size: int
    worst_nanoseconds: float = 1e8  # guesses, for a whole block
    bytes_per_trial: int = 2**22

    asks_functions = True

    @property
    def trials(self) -> int:
        return -(-self.total // self.size)

    def mirror(self, first: int, count: int) -> Tally:
        return np.concatenate([self._block(block) for block in range(first, first + count)])

    def launch(self, device: Device, first: int, count: int) -> Array:
        return device.upload(self.mirror(first, count))

    def _block(self, block: int) -> Floats:
        check_deadline()
        size = min(self.size, self.total - block * self.size)
        return self.draw(size, np.random.default_rng([self.key, block]))
