"""The simulated machine's settings, which a test may change, and its records."""

import os
import threading
from collections import Counter, defaultdict
from typing import NamedTuple

NO_DRIVER, NOT_INITIALISED = 35, 3  # statuses of the CUDA runtime


class Refused(AssertionError):
    """A GPU would fail at this, or go wrong, or work only by luck."""


class Module(NamedTuple):
    source: str
    options: tuple  # as the caller gave them to CuPy
    ours: bool  # or else one of CuPy's own


class Compilation(NamedTuple):
    module: Module
    kernels: tuple
    seconds: float  # of processor time, when NVRTC compiled it
    thread: threading.Thread


class Launch(NamedTuple):
    kernel: str
    options: tuple
    device: int
    stream: int  # its `ptr`
    blocks: int
    threads: int  # of a block


class Machine:
    def __init__(self):
        self.on = False  # while it is off, CuPy finds no driver
        self.used = Counter()  # bytes on each device, with what pools hold for reuse
        self.busy_seconds = 0.0  # spent on interpreting, which says nothing about a GPU
        # CuPy asks for these once, so set them before its first use.
        self.architecture = 80
        self.processors = 1
        self.reset()

    def reset(self):
        self.owner = None  # the process that initialised CUDA
        self.devices = 2
        self.memory = 2**32  # of each device
        self.status = 0  # what the runtime fails with: 35 for no driver, 100 for no device
        self.compile_error = None  # to raise; a RuntimeError stands for a missing NVRTC
        self.while_compiling = None  # is called with each Module in the compiling thread
        self.full_compiles = False  # as for a GPU: down to machine code, and with no cache
        self.edit = None  # changes the PTX of our kernels before they run
        self.engine = None  # makes our kernels from (module, name), in the interpreter's place
        self.reverse = False  # the order of blocks and warps
        self.late_fault = None  # found in a destructor, which cannot raise it
        self.clear_records()

    def clear_records(self):
        self.compiled = []
        self.launches = []  # of our kernels
        self.counts = defaultdict(Counter)  # by kernel, with CuPy's own; see Program.run
        self.copies = self.waits = self.refused_allocations = 0
        self.uploaded = self.downloaded = 0  # bytes

    def total_counts(self):
        return sum(self.counts.values(), Counter())

    def raise_late_fault(self):
        fault = self.late_fault
        if fault:
            self.late_fault = None
            raise Refused(fault)

    def check(self):
        """Fail as a call of the runtime would."""
        if not self.on:
            raise runtime_error(NO_DRIVER)
        self.owner = self.owner or os.getpid()
        if self.status or self.owner != os.getpid():
            raise runtime_error(self.status or NOT_INITIALISED)


def runtime_error(status):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    return CUDARuntimeError(status)


class _Current(threading.local):
    device = 0
    arguments = None  # of the launch that CuPy is preparing, if the kernel is ours


machine, current = Machine(), _Current()
