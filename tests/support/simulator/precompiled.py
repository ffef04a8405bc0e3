"""NumPy in the place of CUB and Thrust, which come with CuPy as machine code.

Each call counts as a launch with no instructions.
"""

import ctypes
import math

import numpy as np

from support.simulator.memory import array_at
from support.simulator.state import machine
from support.simulator.streams import stream_of


def _begin(name, read, written):
    import cupy

    stream = stream_of(cupy.cuda.get_current_stream().ptr)
    stream.submit()
    stream.use(array_at(read), False)
    stream.use(array_at(written), True)
    machine.counts[name].update(launches=1)


def _view(address, shape, dtype, strides=None):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, (ctypes.c_char * size).from_address(address), 0, strides)


def _values(array):
    return _view(array.data.ptr, array.shape, array.dtype, array.strides)


def _name(operation):
    from cupy.cuda import cub

    return cub.cupy_cub_op(operation).name.removeprefix("CUPY_CUB_").lower()


def _reduce(array, operation, axes, kept_axes, out=None, keepdims=False, segment=0):
    import cupy

    if not array.size:
        return None  # CuPy then falls back on a kernel of its own
    name = _name(operation)
    options = {"dtype": array.dtype} if name in ("sum", "prod") else {}
    with np.errstate(all="ignore"):  # a GPU gives no warnings
        reduce = getattr(_values(array), name)
        values = reduce(axis=axes if kept_axes else None, keepdims=keepdims, **options)
    result = cupy.empty(values.shape, values.dtype, "C" if array.flags.c_contiguous else "F")
    _begin(f"cub {name}", array.data.ptr, result.data.ptr)
    _values(result)[...] = values
    if out is not None:
        out[...] = result
    return result if out is None else out


def _scan(array, operation):
    if array.size:
        _begin(f"cub {_name(operation)}", array.data.ptr, array.data.ptr)
        with np.errstate(all="ignore"):
            _values(array)[...] = getattr(_values(array), _name(operation))()
    return array


def _sort(dtype, data, keys, shape, descending=False):
    assert not descending
    _begin("thrust sort", data, data)
    _view(data, shape, dtype).sort()


def _argsort(dtype, order, data, keys, shape, descending=False):
    assert not descending
    _begin("thrust argsort", data, order)
    _view(order, shape, np.int64)[...] = _view(data, shape, dtype).argsort(kind="stable")


def install(cupy):
    from cupy.cuda import cub, thrust

    cub.device_reduce = cub.device_segmented_reduce = _reduce
    cub.device_scan, thrust.sort, thrust.argsort = _scan, _sort, _argsort
