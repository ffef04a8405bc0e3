"""Packs kernel arguments by field name, with the layout that the C++ headers declare.

A launch checks nothing, so every array's type and order is checked here.
"""

from __future__ import annotations

import re
import struct
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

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
_FIELD = re.compile(r"(?:const )?(\w+)(\*?) (\w+)")


class Field(NamedTuple):
    name: str
    type: str
    is_pointer: bool
    is_const: bool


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
    return tuple(Field(m[3], m[1], bool(m[2]), m[0].startswith("const ")) for m in matches if m)


@cache
def enum_value(name: str) -> int:
    for members in re.findall(r"\nenum \w+ : \w+ \{([^}]*)\}", _headers()):
        names = re.findall(r"\w+", members)
        if name in names:
            return names.index(name)
    raise RuntimeError(f"the headers in {KERNELS} declare no enum member {name}")


@cache
def _layout(struct_name: str) -> tuple[struct.Struct, dict[str, tuple[int, Field]], list[Any]]:
    """Return the struct's format, its fields with their places, and its values when all zero."""
    codes, zeros = [], list[Any]()
    for field in fields_of(struct_name):
        nested = not field.is_pointer and field.type not in _NUMBERS
        number = "Q" if field.is_pointer else _NUMBERS.get(field.type, "")
        codes.append(f"{_layout(field.type)[0].size}s" if nested else number)
        zeros.append(b"" if nested else 0)
    places = {field.name: (place, field) for place, field in enumerate(fields_of(struct_name))}
    return struct.Struct("=" + "".join(codes)), places, zeros


class Struct:
    """The bytes of a C++ struct. It keeps alive the arrays that they point to.

    Fields that are left out, or None, are zero. A string is the name of an enum member.
    """

    def __init__(self, struct_name: str, /, **fields: Any) -> None:
        layout, places, zeros = _layout(struct_name)
        values = zeros.copy()
        for name, value in fields.items():
            place, field = places[name]
            if value is None:
                continue
            if field.is_pointer:
                value = _address(struct_name, field, value)
            elif isinstance(value, str):
                value = enum_value(value)
            elif field.type not in _NUMBERS:
                if value.name != field.type:
                    raise TypeError(f"{struct_name}.{name} is a {field.type}, got a {value.name}")
                value = value.bytes
            values[place] = value
        self.name, self.fields = struct_name, fields
        self.bytes = layout.pack(*values)


def _address(struct_name: str, field: Field, array: Any) -> int:
    expected = _DTYPES.get(field.type, np.uint64)  # an array of structs comes as its words
    if array.dtype != expected or not array.flags.c_contiguous:
        raise TypeError(
            f"{struct_name}.{field.name} must be a C-ordered array of {expected.__name__}, "
            f"got {array.dtype} with strides {array.strides}"
        )
    if isinstance(array, np.ndarray):
        return int(array.__array_interface__["data"][0])
    return int(array.data.ptr)
