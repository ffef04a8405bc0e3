"""Takes in the caller's numbers and arrays, also from a GPU, and says what is wrong with them."""

from __future__ import annotations

import contextlib
import itertools
import math
import numbers
import sys
import warnings
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

# A NumPy or a CuPy array. Code that takes one keeps to what both can do without cuBLAS or cuSOLVER.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# Differences and reciprocals of numbers within these stay finite.
LARGEST = 1e300
SMALLEST = 1e-300
_DLPACK_CUDA = (2, 13)  # the device types of a GPU's memory, and of managed memory
_MOST_STAGED_BYTES = 2**20
_MOST_FOR_DOT = 4096  # numbers. BLAS may wake its threads for a longer product
_LEAST_SQUARE = 1e-280  # a smaller sum of squares may have terms that underflowed
_BYTE_UNITS = ("bytes", "kB", "MB", "GB", "TB")
_NUMPY_TYPES = (np.ndarray, np.generic)
_ON_HOST = contextlib.nullcontext()


def namespace(array: Array) -> Any:
    """Return the module, numpy or cupy, that `array` belongs to."""
    return np if isinstance(array, _NUMPY_TYPES) else sys.modules["cupy"]


def to_host(array: Array) -> NDArray[Any]:
    if namespace(array) is np:
        return np.asarray(array)
    with array.device:  # or CuPy would copy on another GPU's stream
        return np.asarray(array.get())


def to_device_of(array: Array, other: Array) -> Array:
    """Return `array` where `other` lives. Call it inside `on_device_of(other)`."""
    return to_host(array) if namespace(other) is np else to_current_device(namespace(other), array)


def to_current_device(cupy: Any, array: Array) -> Array:
    if namespace(array) is np and array.nbytes > _MOST_STAGED_BYTES:
        return _upload_unstaged(cupy, array)
    if namespace(array) is np or array.device == cupy.cuda.Device():
        return cupy.asarray(array)
    # A copy between GPUs waits for nothing on the other one, and must end before its source goes.
    with array.device:
        array = cupy.ascontiguousarray(array)
    synchronise(array)
    copy = cupy.asarray(array)
    synchronise(copy)
    return copy


def _upload_unstaged(cupy: Any, array: NDArray[Any]) -> Array:
    """`cupy.asarray` would stage it in pinned memory, which CuPy then keeps for good."""
    source = np.ascontiguousarray(array)
    copy = cupy.empty(source.shape, source.dtype)
    copy.set(source, cupy.cuda.get_current_stream())
    synchronise(copy)  # before the source may go
    return copy


def synchronise(array: Array) -> None:
    """Wait for the work that made an array, after which any stream may read it."""
    if namespace(array) is not np:
        with array.device:
            namespace(array).cuda.get_current_stream().synchronize()


def on_device_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """Make the array's own GPU, if it has one, the current one."""
    return _ON_HOST if namespace(array) is np else array.device


def common_device(*arrays: Array) -> list[Array]:
    """Move the arrays to one place: the GPU of the first that is on one, or else the host."""
    home = next((array for array in arrays if namespace(array) is not np), None)
    if home is None:
        return list(arrays)
    with on_device_of(home):
        return [to_device_of(array, home) for array in arrays]


def real_array(name: str, value: object) -> Array:
    """Copy `value` into a C-ordered float64 array of finite numbers, on its own device."""
    array = float_array(name, value)
    check_finite(name, array)
    return array


def float_array(name: str, value: object) -> Array:
    """Do as `real_array` does, but leave `check_finite` to the caller."""
    array = _as_array(name, value)
    if type(array) is np.ndarray and array.dtype == np.float64:
        return array.copy(order="C")
    with on_device_of(array):
        floats = _as_floats(name, array)
    # `array` may borrow a temporary of another library, which reuses it as soon as it is released,
    # whatever our stream has yet to read.
    synchronise(floats)
    return floats


def check_finite(name: str, array: Array) -> None:
    """Refuse NaN, infinity, and numbers so large that their differences overflow."""
    # A finite sum of squares settles it, and is the quickest to ask for.
    is_small = type(array) is np.ndarray and array.size < _MOST_FOR_DOT
    if is_small and math.isfinite(np.vdot(array, array)):
        return
    with on_device_of(array):
        if not array.size or (array.min() >= -LARGEST and array.max() <= LARGEST):
            return
        place = first_true(~(abs(array) <= LARGEST))  # NaN fails every comparison
        number = float(array[place])
    expected = f"at most {LARGEST:g} in size" if math.isfinite(number) else "finite"
    row = f" (row {place[0]})" if len(place) > 1 else ""
    raise ValueError(f"{element(name, place)}{row} must be {expected}, got {number}")


def host_array(name: str, value: object) -> NDArray[Any]:
    """Return `value` as it is, from whichever device, as a NumPy array."""
    return to_host(_as_array(name, value))


def _as_floats(name: str, array: Array) -> Array:
    """Return a copy, with NaN for missing values. Text is refused even where it spells a number."""
    if array.dtype.kind == "O":
        missing = getattr(sys.modules.get("pandas"), "NA", None)
        entries = [np.nan if entry is missing else entry for entry in array.flat]
        for entry in entries:
            if isinstance(entry, str | bytes | np.complexfloating):
                raise TypeError(f"{name} must hold real numbers, got {entry!r}")
        array = np.fromiter(entries, object, len(entries)).reshape(array.shape)
    elif array.dtype.kind not in "biuf" and not np.can_cast(array.dtype, np.float64):
        found = "text" if array.dtype.kind in "SUT" else f"dtype {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, got {found}")
    try:
        with np.errstate(over="ignore"):  # A long double beyond float64 becomes infinite.
            return array.astype(np.float64, order="C", copy=True)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None


def _as_array(name: str, value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype.names is None:
        return value
    if value is None:
        raise TypeError(f"{name} must hold real numbers, got None")
    columns = _columns_of(value)
    if columns:
        return _from_columns(name, columns)
    if _is_tensor(value):
        value = _plain_tensor(value)
    on_gpu = _as_gpu_array(name, value)
    return _as_host_array(name, value) if on_gpu is None else on_gpu


def _as_gpu_array(name: str, value: Any) -> Array | None:
    """Return a CuPy view of another library's array, or None if that is on the host."""
    if hasattr(value, "__dlpack_device__"):
        device_type, ordinal = value.__dlpack_device__()
        if device_type in _DLPACK_CUDA:
            cupy = _cupy_for(name)
            with cupy.cuda.Device(ordinal):
                return value if isinstance(value, cupy.ndarray) else cupy.from_dlpack(value)
    if hasattr(value, "__cuda_array_interface__"):
        return _cupy_for(name).asarray(value)
    return None


def _as_host_array(name: str, value: Any) -> NDArray[Any]:
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        return np.from_dlpack(value)
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{element(name, first_true(np.asarray(value.mask)))} is masked")
    try:
        try:
            return np.asarray(value)
        except (RuntimeError, TypeError):
            if not isinstance(value, list | tuple):
                raise
        # Entries that NumPy cannot read for itself, such as tensors that track gradients.
        entries = [host_array(name, entry) for entry in value]
        return np.asarray(entries)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from None


def _is_tensor(value: Any) -> bool:
    return hasattr(value, "requires_grad") and hasattr(value, "detach")


def _plain_tensor(tensor: Any) -> Any:
    """Return a PyTorch tensor in a form that NumPy or CuPy can read. Neither has bfloat16."""
    tensor = tensor.detach().to_dense().resolve_conj().resolve_neg()
    if tensor.device.type != "cuda":
        tensor = tensor.cpu()
    return tensor.double() if tensor.is_floating_point() else tensor


def _columns_of(table: Any) -> list[tuple[object, Any]]:
    """Return the named columns of a table of pandas, Polars, Arrow or NumPy; else none."""
    if isinstance(table, np.ndarray):
        return [(label, np.atleast_1d(table[label])) for label in table.dtype.names or ()]
    kind = type(table)  # pandas would look for a column of the attribute's name
    if hasattr(kind, "iloc") and hasattr(kind, "columns"):  # pandas
        return list(table.items())
    if hasattr(kind, "get_columns"):  # Polars
        return list(zip(table.columns, table.get_columns(), strict=True))
    if hasattr(kind, "column_names") and hasattr(kind, "columns"):  # Arrow
        return list(zip(table.column_names, table.columns, strict=True))
    return []


def _from_columns(name: str, columns: list[tuple[object, Any]]) -> Floats:
    first_label, _ = columns[0]
    if first_label == "Unnamed: 0":
        warn(
            f"column 'Unnamed: 0' of {name} is taken as a coordinate, but looks like an index that "
            "was saved with the table; read it with index_col=0"
        )
    floats = []
    for label, column in columns:
        where = f"column {label!r} of {name}"
        floats.append(_as_floats(where, host_array(where, column)))
        missing = np.isnan(floats[-1])
        if missing.any():
            row = first_true(missing)[0]
            raise ValueError(f"{where} must be finite, but row {row} has a missing value (NaN)")
    return np.column_stack(floats)


def check_same_order(**given: Any) -> None:
    """Axes go by position, so refuse pandas objects that name the same ones in different orders."""
    labels = [
        (name, list(value.axes[-1]))
        for name, value in given.items()
        if hasattr(type(value), "iloc")
    ]
    for (name, own), (other, theirs) in itertools.combinations(labels, 2):
        if own != theirs and set(own) == set(theirs):
            raise ValueError(
                f"{name} and {other} must list their axes in one order, got {own} and {theirs}"
            )


def _cupy_for(name: str) -> Any:
    try:
        import cupy
    except ImportError:
        raise TypeError(
            f"{name} is on a GPU, which needs CuPy: `gpuvol doctor` says how to install it. "
            "Or move it to the host"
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
    """Return a + b, and what rounding took from it (Knuth's TwoSum)."""
    total = a + b
    part_of_b = total - a
    return total, (a - (total - part_of_b)) + (b - part_of_b)


def in_bytes(size: float) -> str:
    unit = min(int(np.log10(max(size, 1))) // 3, len(_BYTE_UNITS) - 1)
    return f"{size / 1000**unit:.4g} {_BYTE_UNITS[unit]}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the caller's own code."""
    package = str(Path(__file__).parent)
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def check_fraction(name: str, value: object, *, zero: bool = False) -> float:
    """Return a number in (0, 1), or in [0, 1) if `zero` is allowed."""
    number = check_number(name, value)
    if not (0 < number < 1 or (zero and number == 0)):
        raise ValueError(f"{name} must lie in {'[' if zero else '('}0, 1), got {value!r}")
    return number


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    return float(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def check_choice(name: str, value: object, choices: Any) -> None:
    """`choices` is a Literal type."""
    if not isinstance(value, str) or value not in choices.__args__:
        expected = ", ".join(map(repr, get_args(choices)))
        raise ValueError(f"{name} must be one of {expected}, got {value!r}")


def row_lengths(rows: Array) -> Array:
    """Euclidean lengths along the last axis, whose squares may be beyond float64."""
    xp = namespace(rows)
    if xp is np:
        squares = np.einsum("...k,...k->...", rows, rows)  # many times quicker on short rows
        if squares.size and squares.min() > _LEAST_SQUARE and squares.max() < LARGEST:
            return np.sqrt(squares)
    largest = abs(rows).max(axis=-1)
    scaled = rows / xp.where(largest > 0, largest, 1.0)[..., None]
    return largest * xp.sqrt((scaled * scaled).sum(axis=-1))


def log_products(lengths: Array) -> Floats:
    """Return, on the host, the logarithm of each row's product; -inf where that is 0."""
    with np.errstate(divide="ignore"):
        logs = namespace(lengths).log(lengths)
    return to_host(np.einsum("ik->i", logs) if namespace(logs) is np else logs.sum(axis=1))


def runs(firsts: Ints, counts: Ints, step: int) -> Ints:
    """Return `counts[i]` numbers from each `firsts[i]` on, `step` apart. Overflows cancel."""
    before = counts.cumsum() - counts
    offsets = firsts - before * step  # from one sequence that steps through all runs
    return np.asarray(offsets.repeat(counts) + np.arange(counts.sum()) * step)
