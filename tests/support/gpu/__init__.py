"""A strict stand-in for CuPy, whose kernels run on the CPU.

    with gpu.stand_in() as machine:  # `import cupy` now gives the stand-in, with two devices
        machine.memory = 2**20       # see Machine for the settings and the records

`backend="auto"` does not see it, unless `auto=True`.
"""

import contextlib
import sys
from functools import cache
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np

from gpuvol.backends import cuda_status
from support.gpu import arrays, launches
from support.gpu import machine as hardware

machine = hardware.machine


def _checked(answer):
    def call():
        machine.check()
        return answer()

    return call


def _nvrtc_version():
    if isinstance(machine.compile_error, RuntimeError):
        raise machine.compile_error
    return 12, 9


_ARRAY_NAMES = (
    *("ndarray", "empty", "zeros", "ones", "asarray", "ascontiguousarray", "broadcast_to"),
    "from_dlpack",
)
_PROPERTIES = {"name": b"stand-in", "major": 8, "minor": 0, "multiProcessorCount": 1}

cupy = ModuleType("cupy")
vars(cupy).update(
    {name: getattr(arrays, name) for name in _ARRAY_NAMES},
    **{name: arrays.computing(getattr(np, name)) for name in arrays.FUNCTIONS},
    __version__="14.0.0",
    RawModule=launches.RawModule,
    get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
    cuda=SimpleNamespace(
        Device=hardware.Device,
        Event=hardware.Event,
        Stream=hardware.Stream,
        alloc_pinned_memory=hardware.alloc_pinned_memory,
        get_current_stream=hardware.get_current_stream,
        driver=SimpleNamespace(get_build_version=lambda: 12090),
        memory=SimpleNamespace(OutOfMemoryError=hardware.OutOfMemoryError),
        nvrtc=SimpleNamespace(getVersion=_nvrtc_version),
        runtime=SimpleNamespace(
            CUDARuntimeError=hardware.CUDARuntimeError,
            getDevice=_checked(lambda: hardware.current.devices[-1]),
            getDeviceCount=_checked(lambda: machine.devices),
            getDeviceProperties=lambda device: _PROPERTIES,
            memGetInfo=hardware.free_and_total,
        ),
    ),
)


@cache
def is_real():
    """Whether this machine has a GPU that CuPy can use."""
    if not cuda_status.has_driver():
        return False
    try:
        return cuda_status.device_count() > 0
    except cuda_status.CudaUnavailable:
        return False


@contextlib.contextmanager
def stand_in(auto=False):
    """Put the stand-in in CuPy's place, and yield its Machine."""
    with contextlib.ExitStack() as stack:
        if (real := sys.modules.get("cupy")) is None:
            stack.callback(sys.modules.pop, "cupy")
        else:
            stack.callback(sys.modules.__setitem__, "cupy", real)
        sys.modules["cupy"] = cupy
        stack.enter_context(mock.patch.object(cuda_status, "has_driver", return_value=auto))
        stack.enter_context(mock.patch.object(cuda_status, "process", cuda_status.Process()))
        machine.reset()
        yield machine


def real_or_stand_in():
    return contextlib.nullcontext() if is_real() else stand_in()
