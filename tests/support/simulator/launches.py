"""The driver's modules and launches. It checks what CuPy and the driver take on trust."""

import ctypes
import itertools
import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from support.simulator import compiler, devices
from support.simulator.memory import array_at
from support.simulator.program import Program
from support.simulator.state import Launch, Refused, current, machine
from support.simulator.streams import stream_of

_MOST_THREADS, _MOST_DYNAMIC_BYTES = 0, 8  # in CUfunction_attribute
_handles = itertools.count(1)
_modules, _functions = {}, {}


@dataclass
class _Function:
    compiled: bytes
    device: int
    name: str
    requested_bytes: int = 0  # of dynamic shared memory


def _load(compiled):
    machine.check()
    _modules[handle := next(_handles)] = compiled, current.device
    return handle


def _get_function(module, name):
    _functions[handle := next(_handles)] = _Function(*_modules[module], name)
    return handle


def _get_attribute(attribute, function):
    requested = _functions[function].requested_bytes
    return {_MOST_THREADS: devices.MOST_THREADS, _MOST_DYNAMIC_BYTES: requested}[attribute]


def _set_attribute(function, attribute, value):
    if attribute != _MOST_DYNAMIC_BYTES or value > devices.SHARED_BYTES_ON_REQUEST:
        raise Refused(f"attribute {attribute} of a kernel cannot be set to {value}")
    _functions[function].requested_bytes = value


@cache
def _program(compiled, edit, name):
    return Program(compiler.ptx_of(compiled, edit), name)


def _as_sent(argument):
    """Its size, and whether it is a float."""
    if hasattr(argument, "__cuda_array_interface__") or argument is None:
        return 8, False
    return np.asarray(argument).nbytes, np.asarray(argument).dtype.kind == "f"


def _check_arguments(program, arguments):
    sent = [_as_sent(argument) for argument in arguments]
    taken = [(parameter.size, parameter.is_float) for parameter in program.parameters]
    if sent != taken:
        sent, taken = (
            ", ".join(f"{size} bytes{' of a float' * is_float}" for size, is_float in each)
            for each in (sent, taken)
        )
        raise Refused(f"{program.name} takes ({taken}), got ({sent})")


def _check_shape(program, function, grid, block, dynamic_bytes):
    threads = math.prod(block)
    if not 0 < threads <= (program.most_threads or devices.MOST_THREADS) or not all(grid):
        raise Refused(f"{program.name} is launched as {grid} blocks of {block} threads")
    if dynamic_bytes > (function.requested_bytes or devices.SHARED_BYTES - program.shared_bytes):
        raise Refused(f"{program.name} has no room for {dynamic_bytes} bytes of shared memory")


def _launch(handle, *sizes_and_places):
    grid, block = sizes_and_places[:3], sizes_and_places[3:6]
    dynamic_bytes, stream, pointers = sizes_and_places[6:9]
    function, queue, began = _functions[handle], stream_of(stream), time.monotonic()
    queue.submit()
    if function.device != current.device:
        raise Refused(f"{function.name} was loaded on another device")

    module = compiler.module_of(function.compiled)
    if module.ours and machine.engine:
        program = machine.engine(module, function.name)
    else:
        program = _program(function.compiled, machine.edit if module.ours else None, function.name)
    _check_shape(program, function, grid, block, dynamic_bytes)
    if current.arguments is not None:
        _check_arguments(program, current.arguments)
    if module.ours:
        sizes = math.prod(grid), math.prod(block)
        machine.launches.append(Launch(function.name, module.options, queue.device, stream, *sizes))

    def use_array(address, writing):
        queue.use(array := array_at(address), writing)
        return array

    places = (ctypes.c_void_p * len(program.parameters)).from_address(pointers)
    arguments = [
        ctypes.string_at(at, p.size) for at, p in zip(places, program.parameters, strict=True)
    ]
    counts = program.run(arguments, grid, block, dynamic_bytes, machine.reverse, use_array)
    machine.counts[function.name].update(counts, launches=1)
    machine.busy_seconds += time.monotonic() - began


class _WatchedKernel:
    """A RawKernel that notes its arguments, of which the driver sees only the addresses."""

    def __init__(self, kernel):
        vars(self)["_kernel"] = kernel

    def __getattr__(self, name):
        return getattr(self._kernel, name)

    def __setattr__(self, name, value):
        setattr(self._kernel, name, value)

    def __call__(self, grid, block, args, **options):
        current.arguments = args
        try:
            self._kernel(grid, block, args, **options)
        finally:
            current.arguments = None


def install(cupy):
    class RawModule(cupy.RawModule):
        def get_function(self, name):
            return _WatchedKernel(super().get_function(name))

    cupy.RawModule = RawModule


ENTRY_POINTS = {
    "moduleLoadData": _load,
    "moduleUnload": _modules.pop,
    "moduleGetFunction": _get_function,
    "funcGetAttribute": _get_attribute,
    "funcSetAttribute": _set_attribute,
    "launchKernel": _launch,
}
