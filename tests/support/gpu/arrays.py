"""The stand-in's arrays. They have only what gpuvol needs, and never mix with NumPy's."""

import operator
from types import SimpleNamespace

import numpy as np

from support.gpu.machine import (
    RUBBISH,
    Allocation,
    Device,
    PinnedMemory,
    Refused,
    current,
    get_current_stream,
    machine,
)

# Each runs on CuPy's own kernels. Products and factorisations need cuBLAS or cuSOLVER, which the
# extras leave out, so they are not here.
FUNCTIONS = (
    *("abs", "concatenate", "exp", "expm1", "isfinite", "log", "log1p", "maximum", "minimum"),
    *("sqrt", "where"),
)
_REDUCTIONS = ("all", "any", "argmax", "argmin", "cumsum", "max", "mean", "min", "sum")
_ARITHMETIC = (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"),
    *("and", "or", "xor", "lshift", "rshift"),
)
_OTHER_OPERATORS = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert")


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values, memory=None):
        """A view into `memory`, or else a new array on the current device."""
        if values.dtype.kind not in "biuf":
            raise Refused(f"a device array cannot have dtype {values.dtype}")
        self._values, self._memory = values, memory or Allocation(values)
        if memory is None:
            get_current_stream()._submit(writes=[self._memory])

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    strides = property(lambda self: self._values.strides)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._values.flags.c_contiguous))
    device = property(lambda self: Device(self._memory.device))
    T = property(lambda self: ndarray(self._values.T, self._memory))

    @property
    def data(self):
        if not self.size:
            return SimpleNamespace(ptr=0)
        self._memory.expose()
        return SimpleNamespace(ptr=self._values.ctypes.data)

    def __len__(self):
        return len(self._values)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __iter__(self):
        raise Refused("a loop over a device array would launch a kernel for each element")

    def __reduce__(self):
        raise Refused("a device array is pickled, though the receiver may have no GPU")

    def __matmul__(self, other):
        raise Refused("a matrix product needs cuBLAS")

    def __dlpack_device__(self):
        return 2, self._memory.device

    def __dlpack__(self, *, stream=None):
        """Stands in for a capsule. As the protocol asks, the consumer's stream waits for ours."""
        stream.wait_event(get_current_stream().record())
        return self

    def get(self, stream=None, order="C", out=None, blocking=True):
        stream = stream or get_current_stream()
        stream._submit(reads=[self._memory])
        machine.downloaded += self.nbytes
        if blocking:
            stream.synchronize()
            return self._values.copy()
        pinned = out
        while isinstance(pinned, np.ndarray | memoryview):
            pinned = pinned.base if isinstance(pinned, np.ndarray) else pinned.obj
        if not isinstance(pinned, PinnedMemory):
            raise Refused("a copy to the host is asynchronous only into pinned memory")
        if (out.shape, out.dtype) != (self.shape, self.dtype):
            raise Refused("`out` differs from the array in shape or dtype")
        pinned.receive(stream, self._values)
        return out

    def _scalar(self):
        if self.ndim:
            raise Refused(f"an array of shape {self.shape} is used as one number")
        return self.get()

    def __bool__(self):
        return bool(self._scalar())

    def __int__(self):
        return int(self._scalar())

    def __float__(self):
        return float(self._scalar())

    def __getitem__(self, index):
        items = index if isinstance(index, tuple) else (index,)
        if any(isinstance(item, ndarray | np.ndarray | list | tuple) for item in items):
            if any(isinstance(item, list | tuple) for item in items):
                raise Refused("a list indexes a device array")
            return compute(operator.getitem, self, items)
        return ndarray(self._values[items if ... in items else (*items, ...)], self._memory)

    def __setitem__(self, index, value):
        _update(operator.setitem, self, index, value)

    def reshape(self, *shape):
        values = self._values.reshape(*shape)
        if self.size and not np.may_share_memory(values, self._values):
            return compute(np.ndarray.reshape, self, *shape)
        return ndarray(values, self._memory)

    def swapaxes(self, axis1, axis2):
        return ndarray(self._values.swapaxes(axis1, axis2), self._memory)

    def view(self, dtype):
        if np.dtype(dtype).itemsize != self.dtype.itemsize:
            raise Refused("a view changes the size of the elements")
        return ndarray(self._values.view(dtype), self._memory)

    def astype(self, dtype, order="K", copy=True):
        return compute(np.ndarray.astype, self, dtype, order=order)

    def copy(self, order="C"):
        return compute(np.ndarray.copy, self, order)

    def sort(self):
        if self.ndim != 1 or not self.flags.c_contiguous:
            raise Refused("only a contiguous vector can be sorted in place")
        _update(np.ndarray.sort, self)


def _unwrapped(value, reads):
    if isinstance(value, ndarray):
        reads.append(value._memory)
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(_unwrapped(item, reads) for item in value)
    return value


def _apply(function, args, kwargs, writes=()):
    reads = []
    values = _unwrapped(args, reads)
    if not reads:
        raise TypeError(f"{function.__name__} got no device array")
    get_current_stream()._submit(reads, writes)
    with np.errstate(all="ignore"):  # a GPU gives no warnings
        return function(*values, **kwargs)


def compute(function, *args, **kwargs):
    """Return a new array: what NumPy's `function` makes of these device arrays."""
    return ndarray(np.array(_apply(function, args, kwargs)))


def _update(function, target, *args):
    _apply(function, (target, *args), {}, [target._memory])
    return target


def computing(function):
    return lambda *args, **kwargs: compute(function, *args, **kwargs)


def _binary(function, reflected=False, in_place=False):
    def method(self, other):
        if not isinstance(other, ndarray | int | float | np.generic):
            raise TypeError(f"Unsupported type {type(other)}")
        operands = (other, self) if reflected else (self, other)
        return (_update if in_place else compute)(function, *operands)

    return method


for _name in _REDUCTIONS:
    setattr(ndarray, _name, computing(getattr(np.ndarray, _name)))
for _name in _OTHER_OPERATORS:
    setattr(ndarray, f"__{_name}__", computing(getattr(operator, _name)))
for _name in _ARITHMETIC:
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _binary(_function))
    setattr(ndarray, f"__r{_name}__", _binary(_function, reflected=True))
    setattr(ndarray, f"__i{_name}__", _binary(getattr(operator, f"__i{_name}__"), in_place=True))


def empty(shape, dtype=float):
    values = np.empty(shape, dtype)
    array = ndarray(values)
    values.reshape(-1).view(np.uint8).fill(RUBBISH)
    return array


def zeros(shape, dtype=float):
    return ndarray(np.zeros(shape, dtype))


def ones(shape, dtype=float):
    return ndarray(np.ones(shape, dtype))


def asarray(a):
    if not isinstance(a, ndarray):
        array = ndarray(np.array(a))
        machine.uploaded += array.nbytes
        return array
    if a._memory.device == current.devices[-1]:
        return a
    # The copy goes on this device's stream, which does not wait for the other device.
    get_current_stream()._submit(reads=[a._memory], peer=True)
    return ndarray(np.array(a._values))


def ascontiguousarray(a):
    if not isinstance(a, ndarray):
        raise TypeError(f"Argument 'a' has incorrect type: {type(a)}")
    return a if a.flags.c_contiguous else a.copy()


def broadcast_to(array, shape):
    return ndarray(np.broadcast_to(array._values, shape), array._memory)


def from_dlpack(array, /):
    if tuple(array.__dlpack_device__()) != (2, current.devices[-1]):
        raise Refused("from_dlpack is called while another device is current")
    exported = array.__dlpack__(stream=get_current_stream())
    return ndarray(exported._values, exported._memory)
