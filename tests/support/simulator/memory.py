"""Device memory and pinned memory, both of which are the host's, and copies between them."""

import ctypes
import mmap
from bisect import bisect
from dataclasses import dataclass, field
from types import SimpleNamespace

from support.simulator.state import Refused, current, machine, runtime_error
from support.simulator.streams import Stream, is_under_way, stream_of, wait_for

RUBBISH = 0xFB  # in fresh memory: a huge negative float, a negative integer, a wild pointer
_MOST_RUBBISH = 2**22
_OUT_OF_MEMORY = 2
_UNREGISTERED, _PINNED, _DEVICE = range(3)  # the runtime's types of memory


@dataclass
class Span:
    start: int
    size: int
    device: int | None  # None for pinned memory
    mapping: object = None  # that keeps it alive
    reused_on: Stream | None = None  # a pool hands it out again on the stream that allocated it
    written: dict = field(default_factory=dict)  # the tick of the last write, by its stream
    used: dict = field(default_factory=dict)  # the tick of each stream's last read or write


# By their starts. A pool cuts the blocks that the runtime hands out into arrays.
blocks, arrays, _pinned = {}, {}, {}


def _holding(spans, address):
    # No lock, as a destructor may come here at any time and in any thread.
    if not (span := spans.get(address)):
        starts = sorted([0, *spans])
        span = spans.get(starts[bisect(starts, address) - 1])
    return span if span and address < span.start + span.size else None


def array_at(address):
    """Return the live array that holds an address, for work on the current device."""
    array = _holding(arrays, address)
    if array is None:
        raise Refused(
            f"{address:#x} points to the host, to freed memory or out of an array's bounds"
        )
    if array.device != current.device:
        raise Refused(f"an array of device {array.device} is used on device {current.device}")
    return array


def _map(size, device):
    mapping = mmap.mmap(-1, size + mmap.PAGESIZE, mmap.MAP_PRIVATE)  # so that none is adjacent
    return Span(ctypes.addressof(ctypes.c_char.from_buffer(mapping)), size, device, mapping)


def _add_array(start, size, device, reused_on=None):
    arrays[start] = Span(start, size, device, reused_on=reused_on)
    ctypes.memset(start, RUBBISH, min(size, _MOST_RUBBISH))


def _malloc(size):
    machine.check()
    if machine.used[current.device] + size > machine.memory:
        machine.refused_allocations += 1
        raise runtime_error(_OUT_OF_MEMORY)
    block = _map(size, current.device)
    blocks[block.start] = block
    machine.used[block.device] += size
    _add_array(block.start, size, block.device)
    return block.start


def _free(start):
    """Unlike a pool, the runtime first waits for the device."""
    arrays.pop(start, None)
    block = blocks.pop(start)
    machine.used[block.device] -= block.size


def _free_and_total():
    machine.check()
    return max(machine.memory - machine.used[current.device], 0), machine.memory


def _allocate_pinned(size, flags):
    machine.check()
    span = _map(size, None)
    _pinned[span.start] = span
    return span.start


def _free_pinned(start):
    """CuPy's pool would hand it out again at once."""
    if is_under_way(_pinned.pop(start).used):
        machine.late_fault = "pinned memory was freed while a queued copy still uses it"


def _after_pool_malloc(*, size, mem_ptr, **_):
    import cupy

    if mem_ptr:
        device = _holding(blocks, mem_ptr).device  # CuPy 14.3 gives hooks 0 for every device
        _add_array(mem_ptr, size, device, stream_of(cupy.cuda.get_current_stream().ptr))


def _before_pool_free(*, mem_ptr, **_):
    array = arrays.pop(mem_ptr, None)
    if array and is_under_way(array.used, array.reused_on):
        machine.late_fault = (
            f"an array of {array.size} bytes was freed while work that is queued on another "
            "stream than its own still uses it"
        )


# One of CuPy's memory hooks, by which every pool tells where its arrays begin and end.
POOL_HOOK = SimpleNamespace(
    **dict.fromkeys(
        ("alloc_preprocess", "alloc_postprocess", "malloc_preprocess", "free_postprocess"),
        lambda **_: None,
    ),
    malloc_postprocess=_after_pool_malloc,
    free_preprocess=_before_pool_free,
)


def _use(stream, address, size, writing):
    """Return whether these bytes are on a device, or else on the host."""
    array = _holding(arrays, address)
    if array is None and _holding(blocks, address) is None:
        return False
    if array is None or address + size > array.start + array.size:
        raise Refused("a copy reaches freed memory, or out of an array's bounds")
    stream.use(array, writing)
    return True


def _copy(to, source, size, kind=None, stream=None):
    queue = stream_of(stream or 0)
    tick = queue.submit()
    from_device, to_device = _use(queue, source, size, False), _use(queue, to, size, True)
    machine.copies += 1
    machine.uploaded += size * (to_device and not from_device)
    machine.downloaded += size * (from_device and not to_device)
    on_host = source if to_device else to
    pinned = _holding(_pinned, on_host)
    if pinned:
        pinned.used[queue] = tick
    if pinned and not to_device and stream is not None:
        queue.deliveries[tick] = _delivery(pinned, to, ctypes.string_at(source, size))
        return
    ctypes.memmove(to, source, size)
    if stream is None or not to_device:
        wait_for(queue.clock)


def _delivery(pinned, to, payload):
    """Pinned memory holds rubbish until the host has waited for the copy."""
    ctypes.memset(to, RUBBISH, len(payload))

    def deliver():
        if _pinned.get(pinned.start) is pinned:
            ctypes.memmove(to, payload, len(payload))

    return deliver


def _copy_between_devices(to, to_device, source, from_device, size, stream=None):
    _copy(to, source, size, stream=stream)


def _fill(start, value, size, stream=0):
    queue = stream_of(stream)
    queue.submit()
    if not _use(queue, start, size, True):
        raise Refused("memset is given memory of the host")
    ctypes.memset(start, value, size)


def _attributes(address):
    from cupy_backends.cuda.api.runtime import PointerAttributes

    if block := _holding(blocks, address):
        return PointerAttributes(block.device, address, 0, _DEVICE)
    return PointerAttributes(
        0, 0, address, _PINNED if _holding(_pinned, address) else _UNREGISTERED
    )


ENTRY_POINTS = {
    "malloc": _malloc,
    "free": _free,
    "memGetInfo": _free_and_total,
    "hostAlloc": _allocate_pinned,
    "freeHost": _free_pinned,
    "memcpy": _copy,
    "memcpyAsync": _copy,
    "memcpyPeer": _copy_between_devices,
    "memcpyPeerAsync": _copy_between_devices,
    "memset": _fill,
    "memsetAsync": _fill,
    "pointerGetAttributes": _attributes,
    "pointerGetMemoryType": lambda address: _attributes(address).type,
}
