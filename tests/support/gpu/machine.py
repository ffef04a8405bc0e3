"""The stand-in's devices, memory, streams and events.

Work is done at once, but counts as under way until the host has waited for it. Vector clocks say
what is known to come before what, and any access that relies on more than that is refused.
"""

import bisect
import itertools
import os
import threading
import weakref
from collections import Counter
from typing import NamedTuple

import numpy as np

RUBBISH = 0xFB  # in fresh memory: a huge negative float, a negative integer, a wild pointer
LOCK = threading.RLock()


class Refused(AssertionError):
    """CuPy would refuse this, or go wrong, or work only by luck."""


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes (allocated so far: {total:,})")


class Launch(NamedTuple):
    kernel: str
    options: tuple
    device: int
    stream: object
    sizes: tuple  # of the arguments


class Machine:
    """Settings that a test may change, and records that it may read."""

    def __init__(self):
        self.used = Counter()  # bytes on each device
        self.reset()

    def reset(self):
        self.owner = None  # the process that initialised CUDA
        self.devices = 2
        self.memory = 2**32  # of each device
        self.status = 0  # what the runtime fails with: 35 for no driver, 100 for no device
        self.compile_error = None
        self.reverse = False  # the order of blocks, warps and lanes
        self.sanitize = False
        self.edit = None  # changes a source before it is compiled
        self.launches = []
        self.uploaded = self.downloaded = 0  # bytes
        self.refused_allocations = 0

    def check(self):
        self.owner = self.owner or os.getpid()
        if self.status or self.owner != os.getpid():
            raise CUDARuntimeError(self.status or 3)


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [0], []


machine, current = Machine(), _Current()
_finished = {}  # the last tick of each stream that the host has waited for
_copies = []  # to the host, under way: (stream, tick, deliver)
_exposed, _addresses = weakref.WeakValueDictionary(), []


def _merge(clock, other):
    for stream, tick in other.items():
        if tick > clock.get(stream, 0):
            clock[stream] = tick


def _wait_for(clock):
    with LOCK:
        machine.check()
        _merge(_finished, clock)
        for copy in [c for c in _copies if c[1] <= _finished.get(c[0], 0)]:
            _copies.remove(copy)
            copy[2]()


def copies_under_way():
    return len(_copies)


class Device:
    def __init__(self, device=None):
        self.id = current.devices[-1] if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __enter__(self):
        machine.check()
        if not 0 <= self.id < machine.devices:
            raise CUDARuntimeError(101)
        current.devices.append(self.id)
        return self

    def __exit__(self, *exception):
        current.devices.pop()


class Stream:
    """No stream waits for another unless it is told to, not even the default one."""

    _numbers = itertools.count(1)

    def __init__(self, null=False, non_blocking=False):
        self.device_id, self.ptr = current.devices[-1], next(self._numbers)
        self._clock = {self.ptr: 0}

    def __enter__(self):
        self._on_its_device()
        current.streams.append(self)
        return self

    def __exit__(self, *exception):
        current.streams.pop()

    def _on_its_device(self):
        machine.check()
        if self.device_id != current.devices[-1]:
            raise Refused(f"a stream of device {self.device_id} is used on another")

    def synchronize(self):
        self._on_its_device()
        _wait_for(self._clock)

    def record(self, event=None):
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event):
        with LOCK:
            _merge(self._clock, event._clock)

    def _submit(self, reads=(), writes=(), peer=False):
        """Add one operation on these allocations."""
        with LOCK:
            self._on_its_device()
            tick = self._clock[self.ptr] = self._clock[self.ptr] + 1
            for memory in (*reads, *writes):
                if memory.device != self.device_id and not peer:
                    raise Refused(
                        f"an array of device {memory.device} is used on device {self.device_id}"
                    )
                stream, written = memory.written
                if written > max(self._clock.get(stream, 0), _finished.get(stream, 0)):
                    raise Refused("an array is used while another stream may still be writing it")
            for memory in writes:
                memory.written = (self.ptr, tick)

    def _then(self, deliver):
        with LOCK:
            _copies.append((self.ptr, self._clock[self.ptr], deliver))


_DEFAULT_STREAMS = {}


def get_current_stream(device_id=-1):
    device = current.devices[-1] if device_id == -1 else device_id
    for stream in reversed(current.streams):
        if stream.device_id == device:
            return stream
    with LOCK:
        if device not in _DEFAULT_STREAMS:
            with Device(device):
                _DEFAULT_STREAMS[device] = Stream()
        return _DEFAULT_STREAMS[device]


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._device, self._clock = current.devices[-1], {}

    def record(self, stream=None):
        stream = stream or get_current_stream()
        stream._on_its_device()
        if stream.device_id != self._device:
            raise Refused("an event is recorded on another device than its own")
        with LOCK:
            self._clock = dict(stream._clock)

    def synchronize(self):
        _wait_for(self._clock)


class Allocation:
    """The memory of `data`, on the current device."""

    size = device = 0

    def __init__(self, data):
        machine.check()
        device, size = current.devices[-1], -(-data.nbytes // 512) * 512
        with LOCK:
            if size and machine.used[device] + size > machine.memory:
                machine.refused_allocations += 1
                raise OutOfMemoryError(size, machine.used[device])
            machine.used[device] += size
        self.data, self.device, self.size, self.written = data, device, size, (0, 0)

    def __del__(self, lock=LOCK, used=machine.used):
        with lock:
            used[self.device] -= self.size

    def expose(self):
        """Note that a pointer into it has been taken."""
        self.start = self.data.ctypes.data
        with LOCK:
            if _exposed.get(self.start) is not self:
                # Addresses within it are those of allocations that have been freed.
                first = bisect.bisect_left(_addresses, self.start)
                last = bisect.bisect_left(_addresses, self.start + self.data.nbytes)
                _addresses[first:last] = [self.start]
                _exposed[self.start] = self


def allocation_at(address):
    """Return the live allocation that holds an address, or None."""
    with LOCK:
        place = bisect.bisect_right(_addresses, address)
        memory = _exposed.get(_addresses[place - 1]) if place else None
    return memory if memory and address < memory.start + memory.data.nbytes else None


class PinnedMemory(bytearray):
    """Host memory that a device may write while the host goes on."""

    def receive(self, stream, values):
        """It holds rubbish until the host has waited for the stream."""
        alive, payload = weakref.ref(self), values.tobytes()
        np.frombuffer(self, np.uint8).fill(RUBBISH)

        def deliver():
            if (memory := alive()) is None:
                raise Refused("pinned memory was freed while a copy to it was under way")
            memory[: len(payload)] = payload

        stream._then(deliver)


def alloc_pinned_memory(size):
    machine.check()
    return PinnedMemory(-(-size // 512) * 512)  # the pool rounds sizes up


def free_and_total():
    machine.check()
    return max(machine.memory - machine.used[current.devices[-1]], 0), machine.memory
