"""Packs kernel arguments by field name, with the layout that the C++ headers declare.

A launch checks nothing, so every array's type and order is checked here.
"""

from __future__ import annotations

import ctypes
import re
import struct
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

_PACKAGE = Path(__file__).parent.parent
# A wheel has the kernels inside the package, and a checkout beside it.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_NUMBERS = {"i64": "q", "u64": "Q", "double": "d"}
_DTYPES = {
    "double": np.float64,
    "float": np.float32,
    "i64": np.int64,
    "u64": np.uint64,
    "i32": np.int32,
    "u32": np.uint32,
    "u8": np.uint8,
}
_FIELD = re.compile(r"(?:const )?(?P<type>\w+)(?P<star>\*?) (?P<name>\w+)")


class Field(NamedTuple):
    name: str
    type: str
    is_pointer: bool


@cache
def _headers() -> str:
    text = "\n".join(path.read_text(encoding="utf-8") for path in sorted(KERNELS.rglob("*.h")))
    return re.sub(r"//.*", "", text)


@cache
def fields_of(struct_name: str) -> tuple[Field, ...]:
    """Return the fields of a struct that holds nothing but 8-byte fields and other such structs."""
    found = re.search(rf"\nstruct {struct_name} \{{([^{{}}]*)\}};", _headers())
    declarations = [text.strip() for text in found[1].split(";")[:-1]] if found else []
    matches = [_FIELD.fullmatch(text) for text in declarations]
    if not matches or not all(matches):
        raise RuntimeError(f"the headers in {KERNELS} declare no plain struct {struct_name}")
    return tuple(Field(m["name"], m["type"], bool(m["star"])) for m in matches if m)


@cache
def enum_value(name: str) -> int:
    for members in re.findall(r"\nenum \w+ : \w+ \{([^}]*)\}", _headers()):
        names = re.findall(r"\w+", members)
        if name in names:
            return names.index(name)
    raise RuntimeError(f"the headers in {KERNELS} declare no enum member {name}")


class _Layout(NamedTuple):
    format: struct.Struct
    zeros: list[Any]
    fields: dict[str, tuple[int, Callable[[Any], Any]]]  # the place of each, and how to pack it


@cache
def _layout(struct_name: str) -> _Layout:
    codes = []  # as the module struct has them
    zeros: list[Any] = []
    fields: dict[str, tuple[int, Callable[[Any], Any]]] = {}
    for place, field in enumerate(fields_of(struct_name)):
        label = f"{struct_name}.{field.name}"
        pack: Callable[[Any], Any]
        if field.is_pointer:
            dtype = np.dtype(_DTYPES.get(field.type, np.uint64))  # structs come as their words
            code = "Q"
            pack = partial(_address, label, dtype)
        elif field.type in _NUMBERS:
            code = _NUMBERS[field.type]
            pack = _number
        else:
            code = f"{_layout(field.type).format.size}s"
            pack = partial(_nested, label, field.type)
        codes.append(code)
        zeros.append(b"" if code.endswith("s") else 0)
        fields[field.name] = (place, pack)
    return _Layout(struct.Struct("=" + "".join(codes)), zeros, fields)


class Struct:
    """The bytes of a C++ struct. It keeps alive the arrays that they point to.

    Fields that are left out, or None, are zero. A string is the name of an enum member.
    """

    def __init__(self, struct_name: str, /, **fields: Any) -> None:
        self.name = struct_name
        self._pack(_layout(struct_name).zeros, {}, fields)

    def updated(self, **fields: Any) -> Struct:
        """Return a copy with these fields changed. Only they are checked and packed again."""
        copy = object.__new__(Struct)
        copy.name = self.name
        copy._pack(self._values, self.fields, fields)
        return copy

    def _pack(self, values: list[Any], kept: dict[str, Any], fields: dict[str, Any]) -> None:
        layout, zeros, places = _layout(self.name)
        self._values: list[Any] = values.copy()
        for name, value in fields.items():
            place, pack = places[name]
            self._values[place] = zeros[place] if value is None else pack(value)
        self.fields: dict[str, Any] = kept | fields
        self.bytes: bytes = layout.pack(*self._values)


def _number(value: Any) -> Any:
    return enum_value(value) if type(value) is str else value


def _nested(label: str, expected: str, value: Struct) -> bytes:
    if value.name != expected:
        raise TypeError(f"{label} is a {expected}, got a {value.name}")
    return value.bytes


def _address(label: str, expected: np.dtype[Any], array: Any) -> int:
    if array.dtype != expected or not array.flags.c_contiguous:
        raise TypeError(
            f"{label} must be a C-ordered array of {expected}, "
            f"got {array.dtype} with strides {array.strides}"
        )
    return host_address(array) if isinstance(array, np.ndarray) else int(array.data.ptr)


def host_address(array: NDArray[Any]) -> int:
    try:
        # Several times quicker than asking NumPy, which adds up in a short call.
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(bytearray, array)))
    except (TypeError, ValueError):  # it is read-only or empty
        return int(array.ctypes.data)
