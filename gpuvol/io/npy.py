"""NumPy's .npy and .npz files, without unpickling and without believing a header's sizes."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile, too_large
from gpuvol.io.text.numbers import show

_NPY = b"\x93NUMPY"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# An empty array takes no bytes, so nothing else bounds the rest of its shape.
_LARGEST_EMPTY = 2**16


def is_numpy(file: InputFile) -> bool:
    if file.data.startswith(_ZIP):
        return file.suffix == ".npz" or b".npy" in file.data[:1024]
    return file.data.startswith(_NPY)


class NumpyFile:
    """Named arrays: the members of an .npz, or the one array of an .npy, whose name is ""."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self._members = {"": file.data} if file.data.startswith(_NPY) else _unzip(file)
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
        size, available = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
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


def _unzip(file: InputFile) -> dict[str, bytes]:
    members: dict[str, bytes] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            entries = archive.infolist()
            fits = sum(entry.file_size for entry in entries) <= file.max_bytes
            for entry in entries if fits else []:
                # Only these two does NumPy write, and only they unpack in bounded steps.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("unknown compression")
                with archive.open(entry) as member:
                    members[entry.filename.removesuffix(".npy")] = member.read(entry.file_size + 1)
    except MemoryError:
        raise
    except Exception as error:  # zipfile has no one kind of error for a damaged archive.
        raise file.error(f"the archive is damaged or cut short ({error!s:.80})") from None
    if not fits:
        raise too_large(file.name, file.max_bytes)
    return members
