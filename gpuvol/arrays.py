"""Takes in the caller's arrays, on the host or on a GPU, and says what is wrong with them."""

from __future__ import annotations

import contextlib
import sys
import warnings
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# A NumPy or a CuPy array. Code that takes one keeps to what both can do without cuBLAS or cuSOLVER.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# Differences and reciprocals of numbers within these stay finite.
LARGEST, SMALLEST = 1e300, 1e-300
_DLPACK_CUDA = (2, 13)


def namespace(array: Array) -> Any:
    """Return the module, numpy or cupy, that `array` belongs to."""
    return np if isinstance(array, np.ndarray | np.generic) else sys.modules["cupy"]


def to_host(array: Array) -> NDArray[Any]:
    return np.asarray(array if namespace(array) is np else array.get())


def beside(array: Array, other: Array) -> Array:
    """Return `array` where `other` lives. Call it inside `on_device_of(other)`."""
    return to_host(array) if namespace(other) is np else to_current_device(namespace(other), array)


def to_current_device(cupy: Any, array: Array) -> Array:
    if namespace(array) is np or array.device == cupy.cuda.Device():
        return cupy.asarray(array)
    # A copy between GPUs waits for nothing on the other one, and must end before its source goes.
    with array.device:
        array = cupy.ascontiguousarray(array)
    settle(array)
    copy = cupy.asarray(array)
    settle(copy)
    return copy


def settle(array: Array) -> None:
    """Wait for the work that made an array, after which any stream may read it."""
    if namespace(array) is not np:
        with array.device:
            namespace(array).cuda.get_current_stream().synchronize()


def on_device_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """Make the array's own GPU, if it has one, the current one."""
    return contextlib.nullcontext() if namespace(array) is np else array.device


def together(*arrays: Array) -> list[Array]:
    """Move the arrays to one place: the GPU of the first that is on one, or else the host."""
    home = next((array for array in arrays if namespace(array) is not np), None)
    if home is None:
        return list(arrays)
    with on_device_of(home):
        return [beside(array, home) for array in arrays]


def real_array(name: str, value: object) -> Array:
    """Copy `value` into a C-ordered float64 array of finite numbers, on its own device."""
    array = _as_array(name, value)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    with on_device_of(array):
        try:
            array = array.astype(np.float64, order="C", copy=True)
        except (TypeError, ValueError, OverflowError) as error:
            raise TypeError(f"{name} must hold real numbers: {error}") from None
        if array.size and not (array.min() >= -LARGEST and array.max() <= LARGEST):
            place = first_true(~(abs(array) <= LARGEST))
            number = float(array[place])
            expected = f"at most {LARGEST:g} in size" if np.isfinite(number) else "finite"
            row = f" (row {place[0]})" if len(place) > 1 else ""
            raise ValueError(f"{element(name, place)}{row} must be {expected}, got {number}")
    return array


def _as_array(name: str, value: Any) -> Array:
    if type(value) is np.ndarray:
        return value
    if value is None:
        raise TypeError(f"{name} must hold real numbers, got None")
    if getattr(value, "requires_grad", False):
        value = value.detach()
    if hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in _DLPACK_CUDA:
        cupy = _cupy_for(name)
        with cupy.cuda.Device(value.__dlpack_device__()[1]):
            return value if isinstance(value, cupy.ndarray) else cupy.from_dlpack(value)
    if hasattr(value, "__cuda_array_interface__"):
        return _cupy_for(name).asarray(value)
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{element(name, first_true(np.asarray(value.mask)))} is masked")
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from None


def _cupy_for(name: str) -> Any:
    try:
        import cupy
    except ImportError:
        raise TypeError(
            f"{name} is on a GPU, which needs CuPy: install the cuda12 or cuda13 extra, "
            "or move it to the host"
        ) from None
    return cupy


def rows_of(name: str, array: Array) -> Array:
    """Return (n, d) for an array that is (n, d), or (d,) for a single row."""
    if array.ndim not in (1, 2) or array.shape[-1] == 0:
        raise ValueError(f"{name} must have shape (n, d) or (d,) with d >= 1, got {array.shape}")
    return array[None] if array.ndim == 1 else array


def per_body(name: str, array: Array, count: int, shape: tuple[int, ...]) -> Array:
    """Return (count, *shape), or (1, *shape) for one value that all bodies share."""
    if array.shape == shape:
        return array[None]
    if array.shape not in ((count, *shape), (1, *shape)):
        shared = f"{shape}" if shape else "be one number"
        raise ValueError(
            f"{name} must have shape {(count, *shape)}, or {shared} for all bodies, "
            f"got {array.shape}"
        )
    return array


def first_true(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(int(mask.argmax()), mask.shape))


def element(name: str, place: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, place))}]" if place else name


def check_lengths(name: str, lengths: Array) -> None:
    """Refuse radii or semi-axes that are negative, or too small to divide by."""
    with on_device_of(lengths):
        wrong = (lengths < SMALLEST) & (lengths != 0)
        if wrong.any():
            place = first_true(wrong)
            length = float(lengths[place])
            expected = "not be negative" if length < 0 else f"be 0 or at least {SMALLEST:g}"
            raise ValueError(f"{element(name, place)} must {expected}, got {length}")


def matmul(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. On a GPU by hand: the CUDA extras leave out cuBLAS."""
    if namespace(left) is np:
        return left @ right
    if left.shape[1] == 1 or right.shape[2] == 1 or left.shape[2] == 0:
        return (left[:, :, :, None] * right[:, None]).sum(axis=2)
    return sum(left[:, :, k, None] * right[:, None, k] for k in range(left.shape[2]))


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a + b, and what rounding took from it."""
    total = a + b
    part_of_b = total - a
    return total, (a - (total - part_of_b)) + (b - part_of_b)


def in_bytes(size: float) -> str:
    unit = min(int(np.log10(max(size, 1))) // 3, 4)
    return f"{size / 1000**unit:.4g} {('bytes', 'kB', 'MB', 'GB', 'TB')[unit]}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the caller's own code."""
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
