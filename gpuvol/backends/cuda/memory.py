"""The device memory of one call. It comes from a pool of our own, and is given back."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

from gpuvol.backends.cuda import status

_LEAST_OWN_PINNED = 2**20  # bytes; pinning is slow, so small buffers stay with CuPy for reuse
_inherited: list[Any] = []  # a forked child cannot free anything


class Pool:
    """Keeps freed blocks for reuse until it is closed, and none after that.

    A set's tables outlive the call. They keep their pool alive, as CuPy 13 frees whatever a pool
    has handed out when the pool dies.
    """

    def __init__(self, cupy: Any) -> None:
        self._cuda, self._shared = cupy.cuda, cupy.get_default_memory_pool()
        self._devices: set[int] = set()  # bodies are worked on where they were given
        self._blocks, self._pinned = cupy.cuda.MemoryPool(), cupy.cuda.PinnedMemoryPool()
        self.closed = False

    def in_use(self) -> Any:
        """A context in which this thread's arrays come from here."""
        self.closed = False
        return self._cuda.using_allocator(self._allocate)

    def spare_bytes(self) -> int:
        """What this pool and CuPy's hold for reuse."""
        return int(self._blocks.free_bytes() + self._shared.free_bytes())

    def pinned(self, size: int) -> Any:
        own = size >= _LEAST_OWN_PINNED
        return self._pinned.malloc(size) if own else self._cuda.alloc_pinned_memory(size)

    def close(self) -> None:
        self.closed = True
        self.free_blocks()
        self._pinned.free_all_blocks()

    def free_blocks(self) -> None:
        """Safe in a finaliser. Freeing pinned memory is not: CuPy may be holding its lock."""
        for device in list(self._devices):
            with self._cuda.Device(device):
                self._blocks.free_all_blocks()

    def _allocate(self, size: int) -> Any:
        try:
            block = self._blocks.malloc(size)
        except MemoryError:
            if not self._shared.free_bytes():
                raise
            self._shared.free_all_blocks()
            block = self._blocks.malloc(size)
        if not size:
            return block
        self._devices.add(device := self._cuda.runtime.getDevice())
        memory = self._cuda.UnownedMemory(block.ptr, size, _Lease(self, block), device)
        return self._cuda.MemoryPointer(memory, 0)


class _Lease:
    """Lives as long as the arrays in a block."""

    def __init__(self, pool: Pool, block: Any) -> None:
        self._pool, self._block = pool, block

    def __del__(self, is_finalizing: Any = sys.is_finalizing) -> None:
        if not is_finalizing() and status.process.forked:
            _inherited.append((self._pool, self._block))
            return
        del self._block
        if self._pool.closed and not is_finalizing():
            with contextlib.suppress(RuntimeError):  # CUDA has failed, and takes nothing back
                self._pool.free_blocks()
