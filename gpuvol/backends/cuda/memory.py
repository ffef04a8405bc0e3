"""The device memory of one call. It comes from pools of our own, and is given back."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from gpuvol.backends.cuda import status

# The driver is slow to allocate and to free, so small arrays are cut from a slab.
_BATCH_SLAB_BYTES = 2**22  # holds all the batches of a short call
_TABLE_SLAB_BYTES = 2**16  # what it has to spare stays taken for as long as the set lives
_SLABS_IN_FREE_MEMORY = 8  # a slab is made smaller if fewer would fit
_LEAST_OWN_PINNED_BYTES = 2**20  # pinning is slow, so small buffers stay with CuPy for reuse

_inherited: list[Any] = []  # a forked child cannot free anything


class Memory:
    """Tables outlive the call. They have a pool of their own, so that they hold no batch's slab."""

    def __init__(self, cupy: Any) -> None:
        self._cuda = cupy.cuda
        self._cupys = cupy.get_default_memory_pool()
        self._batches = _Pool(cupy, _BATCH_SLAB_BYTES)
        self._tables = _Pool(cupy, _TABLE_SLAB_BYTES)
        self._pinned = cupy.cuda.PinnedMemoryPool()

    def for_a_batch(self) -> Any:
        """A context in which this thread's arrays come from the pool for batches."""
        return self._cuda.using_allocator(lambda size: self._allocate(self._batches, size))

    @contextlib.contextmanager
    def for_tables(self) -> Iterator[None]:
        """The same for tables. At its end they have been written, so any stream may read them."""
        made_any = False

        def allocate(size: int) -> Any:
            nonlocal made_any
            made_any = True
            return self._allocate(self._tables, size)

        with self._cuda.using_allocator(allocate):
            yield
        if made_any:
            self._cuda.get_current_stream().synchronize()

    def pinned(self, size: int) -> Any:
        if size >= _LEAST_OWN_PINNED_BYTES:
            return self._pinned.malloc(size)
        return self._cuda.alloc_pinned_memory(size)

    def free_and_total(self) -> tuple[int, int]:
        """In bytes, of the current device. What pools hold for reuse counts as free."""
        free, total = self._cuda.runtime.memGetInfo()
        return free + self._spare_bytes(), total

    def close(self) -> None:
        self._batches.close()
        self._tables.close()
        self._pinned.free_all_blocks()

    def _allocate(self, pool: _Pool, size: int) -> Any:
        try:
            return pool.allocate(size)
        except MemoryError:
            if not self._spare_bytes():
                raise
        for blocks in self._all_blocks():
            blocks.free_all_blocks()
        return pool.allocate(size)

    def _spare_bytes(self) -> int:
        return sum(blocks.free_bytes() for blocks in self._all_blocks())

    def _all_blocks(self) -> list[Any]:
        return [self._cupys, self._batches.blocks, self._tables.blocks]


class _Pool:
    """Keeps freed blocks for reuse until it is closed, and none after that.

    Arrays keep their pool alive, as CuPy 13 frees whatever a pool has handed out when it dies.
    """

    def __init__(self, cupy: Any, slab_bytes: int) -> None:
        self._cuda = cupy.cuda
        self._slab_bytes = slab_bytes
        self._devices: set[int] = set()  # bodies are worked on where they were given
        self.blocks = cupy.cuda.MemoryPool()
        self.closed = False

    def allocate(self, size: int) -> Any:
        if not size:
            return self.blocks.malloc(0)
        self.closed = False
        device = self._cuda.runtime.getDevice()
        self._devices.add(device)
        if self.blocks.free_bytes() < size < self._slab_bytes:
            free, _ = self._cuda.runtime.memGetInfo()
            slab_bytes = min(self._slab_bytes, free // _SLABS_IN_FREE_MEMORY)
            self.blocks.malloc(max(slab_bytes, size))  # dropped at once, for the pool to cut up
        block = self.blocks.malloc(size)
        memory = self._cuda.UnownedMemory(block.ptr, size, _Lease(self, block), device)
        return self._cuda.MemoryPointer(memory, 0)

    def close(self) -> None:
        self.closed = True
        self.free_blocks()

    def free_blocks(self) -> None:
        """Safe in a finaliser. Freeing pinned memory is not: CuPy may be holding its lock."""
        for device in list(self._devices):
            with self._cuda.Device(device):
                self.blocks.free_all_blocks()

    def __del__(self, is_finalizing: Any = sys.is_finalizing) -> None:
        # CuPy 14.3 does not free the spare blocks of a pool that dies.
        if not is_finalizing() and not status.process.forked:
            with contextlib.suppress(RuntimeError):  # CUDA has failed, and takes nothing back
                self.close()


class _Lease:
    """Lives as long as the arrays in a block."""

    def __init__(self, pool: _Pool, block: Any) -> None:
        self._pool = pool
        self._block = block

    def __del__(self, is_finalizing: Any = sys.is_finalizing) -> None:
        if not is_finalizing() and status.process.forked:
            _inherited.append((self._pool, self._block))
            return
        del self._block
        if self._pool.closed and not is_finalizing():
            with contextlib.suppress(RuntimeError):  # CUDA has failed, and takes nothing back
                self._pool.free_blocks()
