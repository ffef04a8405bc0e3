"""Puts Python functions in the place of CuPy's calls of the CUDA runtime and driver.

CuPy's compiled modules take those from each other's `__pyx_capi__` as they load, so each table is
changed as soon as its module has loaded.
"""

import ctypes
import importlib.machinery
import os
import re
import sys
from functools import partial

from support.simulator import compiler, devices, launches, memory, precompiled, streams
from support.simulator.builds import native
from support.simulator.state import machine

_ENTRY_POINTS = (
    devices.ENTRY_POINTS | memory.ENTRY_POINTS | streams.ENTRY_POINTS | launches.ENTRY_POINTS
)
_ENTRY_POINT_ARGUMENTS = 10  # as in native/entry_points.cpp
_kept = []  # what C code points to

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_set_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def _code(c_type):
    """As Py_BuildValue has it."""
    if c_type.startswith(("PyObject", "struct __pyx_obj")):
        return "O"
    return "n" if c_type.endswith(("size_t", "intptr_t")) else "i"


def _redirect(capsule, function):
    result, parameters = _capsule_name(capsule).decode().rstrip(")").split("(", 1)
    # What follows the real parameters is Cython's own.
    parameters = re.sub(r"(, )?int __pyx_skip_dispatch.*|^void$", "", parameters)
    codes = [_code(c_type) for c_type in parameters.split(", ") if c_type]
    layout = f"({''.join(codes[:_ENTRY_POINT_ARGUMENTS])})".encode()
    entry_point = native("entry_points").entry_point
    entry_point.restype = ctypes.c_void_p
    returned = _code(result.strip())
    on_error = ctypes.c_long(-1 if returned == "i" else 0)
    _kept.append((function, layout))
    address = entry_point(ctypes.py_object(function), layout, returned == "O", on_error)
    _set_capsule_pointer(capsule, address)


def _replace(functions, module):
    for name, function in functions.items():
        if name in module.__pyx_capi__:
            _redirect(module.__pyx_capi__[name], function)
            setattr(module, name, function)


def _watch_pools(module):
    """CuPy's memory hooks belong to a thread. Ours is in all."""
    of_this_thread = module.get_memory_hooks

    def hooks():
        (found := of_this_thread()).setdefault("simulator", memory.POOL_HOOK)
        return found

    _replace({"_has_memory_hooks": lambda: 1, "get_memory_hooks": hooks}, module)


def _finish(cupy):
    for part in compiler, launches, precompiled:
        part.install(cupy)
    cupy.cuda.set_pinned_memory_allocator(None)  # a pool would hide when pinned memory is freed
    if not machine.full_compiles:  # its reductions with CUB's templates take seconds to compile
        cupy._core.set_reduction_accelerators([])


_AFTER_LOADING = {
    "cupy_backends.cuda.api.runtime": partial(_replace, _ENTRY_POINTS),
    "cupy_backends.cuda.api.driver": partial(_replace, _ENTRY_POINTS),
    "cupy.cuda.memory_hook": _watch_pools,
    "cupy": _finish,
}


class _Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        spec = name in _AFTER_LOADING and importlib.machinery.PathFinder.find_spec(name, path)
        if not spec:
            return None
        load = spec.loader.exec_module

        def exec_module(module):
            load(module)
            _AFTER_LOADING[name](module)

        spec.loader.exec_module = exec_module
        return spec


def install():
    """Make CuPy run on the simulator, whenever it is imported. This costs nothing until then."""
    if _Finder not in sys.meta_path:
        assert "cupy" not in sys.modules, "CuPy was imported before the simulator was installed"
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # or it would keep handles as if they were code
        sys.meta_path.insert(0, _Finder)
