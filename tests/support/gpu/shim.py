"""Runs the unchanged CUDA sources as C++ under shim.h, ASan and UBSan, in the interpreter's place.

That finds what PTX no longer shows: undefined behaviour, an index past an array in a struct or in
registers, and lanes that rely on running in step.
"""

import ctypes
import os
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from support.simulator import memory
from support.simulator.builds import COMPILER, shared_library
from support.simulator.ptx import Variable
from support.simulator.state import Refused, machine

HERE = Path(__file__).parent
_FLAGS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-w")
_KERNEL = re.compile(r"^GPUVOL_KERNEL (\w+)\(", re.M)
_DYNAMIC_SHARED = re.compile(r"extern (__shared__ [^;\[]+) (\w+)\[\]")


def run_sanitized(script):
    """Run Python code in a process in which our kernels run on the shim, and return its outcome."""

    def runtime(name):
        return subprocess.check_output([COMPILER, f"-print-file-name={name}"], text=True).strip()

    if not os.path.isabs(runtime("libasan.so")):
        pytest.skip("the compiler has no libasan")
    # ASan's dlopen does not look beside NVRTC for the rest of it.
    sys.modules["cupy"].cuda.nvrtc.getVersion()
    nvrtc = re.search(r"(/.*)/libnvrtc", Path("/proc/self/maps").read_text())[1]
    variables = {
        "LD_LIBRARY_PATH": os.pathsep.join(filter(None, [nvrtc, os.getenv("LD_LIBRARY_PATH")])),
        # ASan must be loaded first, and must find the C++ library's exceptions when it is.
        "LD_PRELOAD": f"{runtime('libasan.so')} {runtime('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:symbolize=0:"
        "malloc_context_size=0:quarantine_size_mb=16",
        "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),
    }
    prelude = "from support import gpu\nfrom support.gpu import shim\nwith gpu.stand_in():\n"
    command = [sys.executable, "-c", f"{prelude}    shim.take_over()\n    exec({script!r})"]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def take_over():
    import cupy

    class NoPool(cupy.cuda.MemoryPool):
        """Arrays of a pool may touch, and then ASan cannot see where one ends."""

        def malloc(self, size):
            return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)

    cupy.cuda.MemoryPool = NoPool
    cupy.cuda.set_allocator(None)
    machine.engine = Kernel


@cache
def _library(module):
    exports = "".join(f"SHIM_EXPORT({name})\n" for name in _KERNEL.findall(module.source))
    # The interpreter holds shared memory that a launch sizes to that size. Here it is ample.
    source = _DYNAMIC_SHARED.sub(r"\1 \2[65536]", module.source)
    text = f'#include "shim.h"\nnamespace {{\n{source}\n}}\n{exports}'
    defines = [option for option in module.options if option.startswith("-D")]
    return ctypes.PyDLL(shared_library(text, (*_FLAGS, *defines), HERE))


def _mark_ends(function):
    mark = ctypes.CDLL(None)[function]
    for block in list(memory.blocks.values()):
        mark(ctypes.c_size_t(block.start + block.size), len(block.mapping) - block.size)


class Kernel:
    """Has what the simulator asks of a Program."""

    most_threads, shared_bytes = 256, 0  # as in fibers.h

    def __init__(self, module, name):
        library = _library(module)
        sizes = (library[f"size_of_{name}"](parameter) for parameter in range(2))
        self.parameters = [Variable("param", "", size, False, b"") for size in sizes]
        self.name, self._launch = name, library[f"launch_{name}"]
        self._launch.restype = ctypes.c_char_p

    def run(self, arguments, grid, block, dynamic_bytes, reverse, use_array):
        pointers = (ctypes.c_char_p * len(arguments))(*arguments)
        _mark_ends("__asan_poison_memory_region")
        failure = self._launch(pointers, grid[0], block[0], reverse)
        _mark_ends("__asan_unpoison_memory_region")
        if failure:
            raise Refused(f"{self.name}: {failure.decode()}")
        return Counter()
