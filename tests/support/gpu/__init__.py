"""Gives tests a GPU: the real one if there is one, and else the simulator.

    with gpu.stand_in() as machine:  # CuPy now finds two simulated devices
        machine.memory = 2**20       # see support.simulator.state for the settings and the records

`backend="auto"` does not see them, unless `auto=True`.

A call compiles `trials` for its own dimension and families, which takes seconds. So tests share
modules that have every family and roles: those for any dimension, and one for counts in SHARED_DIM.
`as_shipped` turns that off.
"""

import contextlib
import ctypes
import importlib.util
import sys
from concurrent.futures import wait
from functools import cache
from unittest import mock

import pytest

from gpuvol.backends import base
from gpuvol.backends.cuda import background, sources
from gpuvol.backends.cuda import device as cuda
from gpuvol.backends.cuda import status as cuda_status
from gpuvol.runtime import handover
from support import simulator

machine = simulator.machine
SHARED_DIM = 3
_own_module = sources.module_of


def _shared_module(kernel, variant):
    dim = SHARED_DIM * (variant.dim == SHARED_DIM and not (variant.steps or variant.holders))
    return _own_module(kernel, variant._replace(dim=dim, families=None, roles=True))


def as_shipped():
    """A context in which each job gets the module that it would get outside the tests."""
    return mock.patch.object(sources, "module_of", _own_module)


@cache
def is_real():
    """Whether this machine has a GPU. It must be known before CuPy is imported."""
    if not base.has_driver():
        return False
    driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    return driver.cuInit(0) == 0


def prepare():
    """Call this before anything imports CuPy."""
    if sys.platform == "linux" and not is_real():
        simulator.install()


def _need_cupy():
    if "cupy" not in sys.modules and not importlib.util.find_spec("cupy"):
        pytest.skip("CuPy is not installed")


@contextlib.contextmanager
def stand_in(auto=False):
    """Switch the simulator on, and yield its Machine."""
    _need_cupy()
    if is_real() or sys.platform != "linux":
        pytest.skip("the simulator needs Linux, and no GPU: hide it with CUDA_VISIBLE_DEVICES=")
    with (
        simulator.running(),
        mock.patch.object(sources, "module_of", _shared_module),
        mock.patch.object(base, "_driver_version", return_value=12000 if auto else None),
        mock.patch.object(cuda_status, "process", cuda_status.Process()),
    ):
        # What an earlier test left in the pool would count as free memory.
        cupy = importlib.import_module("cupy")
        cupy._default_memory_pool = cupy.cuda.MemoryPool()
        cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
        machine.reset()  # as if CUDA had not been initialised
        try:
            yield machine
        finally:
            finish_compiling()


def finish_compiling():
    assert not wait(list(cuda_status.process.tasks.values()), timeout=300).not_done


@contextlib.contextmanager
def eager_handover(waiting=True):
    """Let "auto" find any work long enough for a GPU. If `waiting`, no compile takes any time."""
    start = background.started

    def started(*arguments):
        wait([task := start(*arguments)], timeout=300 * waiting)
        return task

    with (
        mock.patch.multiple(handover, _SHORT_SECONDS=0, _WAKING_SECONDS=0),
        mock.patch.object(background, "started", started),
    ):
        yield


def unload_kernels():
    """Make the next call compile and load what it needs, as a process's first call does."""
    sys.modules["cupy"].clear_memo()
    for member in vars(cuda).values():
        if hasattr(member, "cache_clear"):
            member.cache_clear()


def real_or_stand_in():
    _need_cupy()
    return contextlib.nullcontext() if is_real() else stand_in()
