"""NumPy's .npy and .npz files, without unpickling and without believing a header's sizes."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.archive import is_zip, unzip
from gpuvol.io.input_file import InputFile
from gpuvol.io.text.numbers import show

_NPY = b"\x93NUMPY"
# An empty array takes no bytes, so nothing else bounds the rest of its shape.
_LARGEST_EMPTY = 2**16


def is_numpy(file: InputFile) -> bool:
    if is_zip(file):
        return file.suffix == ".npz" or b".npy" in file.data[:1024]
    return file.data.startswith(_NPY)


class NumpyFile:
    """Named arrays: the members of an .npz, or the one array of an .npy, whose name is ""."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        members = unzip(file) if is_zip(file) else {"": file.data}
        self._members = {name.removesuffix(".npy"): data for name, data in members.items()}
        self.names = list(self._members)

    def listing(self) -> str:
        return ", ".join(map(show, self.names[:10])) or "none"

    def array(self, name: str) -> NDArray[Any]:
        """Return an array as it is stored: a read-only view of the file's bytes."""
        data = self._members[name]
        what = f"array {show(name)}" if name else "the array"
        stream = io.BytesIO(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                if np.lib.format.read_magic(stream) == (1, 0):
                    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, fortran, dtype = np.lib.format.read_array_header_2_0(stream)
        except Exception:  # The header is Python code, and fails in all of its ways.
            raise self.file.error(f"the header of {what} is damaged") from None
        if dtype.hasobject:
            raise self.file.error(
                f"{what} holds Python objects, which are never unpickled: save it as numbers"
            )
        size = math.prod(shape) * dtype.itemsize
        available = len(data) - stream.tell()
        if size == 0 and math.prod(filter(None, shape)) > _LARGEST_EMPTY:
            raise self.file.error(f"the header of {what} is damaged")
        if size != available:
            raise self.file.error(
                f"the header of {what} promises {size:,} bytes, but {available:,} follow"
            )
        try:
            order: Any = "F" if fortran else "C"
            return np.ndarray(shape, dtype, data, stream.tell(), order=order)
        except (ValueError, TypeError):
            raise self.file.error(f"the header of {what} is damaged") from None

    def numbers(self, name: str) -> NDArray[np.float64]:
        return as_floats(self.file, self.array(name), name)


def as_floats(file: InputFile, array: NDArray[Any], name: str) -> NDArray[np.float64]:
    if array.dtype.kind not in "biuf":
        where = f" in {show(name)}" if name else ""
        raise file.error(f"expected real numbers{where}, found the type {array.dtype!s:.60}")
    with np.errstate(all="ignore"):  # What does not fit becomes infinite, and is refused later.
        return array.astype(np.float64, order="C")
