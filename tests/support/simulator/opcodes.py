"""Says which handler runs an opcode, and how the opcode is counted."""

import ctypes
import re
from functools import cache
from typing import NamedTuple

from support.simulator.builds import native

_TYPE = re.compile(r"pred|[busf](?:8|16|32|64)")
_ROUNDINGS = {"rn": 0, "rz": 1, "rm": 2, "rp": 3, "rni": 0, "rzi": 1, "rmi": 2, "rpi": 3}
# These say where memory is, or how it is cached or ordered.
_NO_EFFECT = {
    *("global", "shared", "local", "const", "param", "to"),
    *("nc", "ca", "cg", "cs", "cv", "lu", "wb", "wt", "volatile"),
    *("relaxed", "acquire", "release", "acq_rel", "cta", "gpu", "sys", "sync", "aligned"),
}
_SYNONYMS = {
    "ldu": "ld",
    "cvta": "mov",
    "mad": "fma",
    "setp.lo": "setp.lt",
    "setp.ls": "setp.le",
    "setp.hi": "setp.gt",
    "setp.hs": "setp.ge",
}

# ptxas folds these into other instructions. "jump" and "nop" are the simulator's own.
_FOLDED = re.compile(r"mov|cvta|(ld|st)\.param|ret|jump|nop")
_CLASSES = {
    "float32": re.compile(r"(add|sub|mul|fma|min|max).*f32"),
    "float64": re.compile(r"(add|sub|mul|fma|div|sqrt|setp|min|max|cvt).*f64"),
    "local": re.compile(r"(ld|st).*local"),
    "shared": re.compile(r"(ld|st|atom|red)\..*shared"),
}
CLASSES = ("instructions", *_CLASSES)


class Decoded(NamedTuple):
    handler: int
    rounding: int
    subnormal: int  # the bits that a subnormal float32 keeps


@cache
def handlers():
    """Their addresses, by name and type."""
    table = {}

    @ctypes.PYFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_void_p)
    def define(name, type_name, handler):
        table[name.decode(), type_name.decode()] = handler

    native("interpreter").list_handlers(define)
    return table


def _conversion(name, to, source, to_integer):
    if to[0] != "f" and source[0] != "f":
        return name.replace("cvt", "extend"), to if int(to[1:]) <= int(source[1:]) else source
    if to != source:
        return f"{name}.{to}", source
    return {"cvt": "round" if to_integer else "flush", "cvt.sat": "saturate"}.get(name), to


@cache
def decode(opcode):
    """Raise KeyError unless every part of the opcode is understood."""
    if opcode == "rsqrt.approx.f64":  # done in software, and the manual gives it no bound
        opcode = "rsqrt.f64"
    words = opcode.split(".")
    types = [w.replace("pred", "u32").replace("b", "u") for w in words if _TYPE.fullmatch(w)]
    rounding = next((word for word in words if word in _ROUNDINGS), "rn")
    known = {*_NO_EFFECT, rounding, "ftz", "v2", "v4"}
    name = ".".join(w for w in words if w not in known and not _TYPE.fullmatch(w))
    name, type_name = _SYNONYMS.get(name, name), types[0] if types else ""
    if words[0] == "cvt" and len(types) == 2:
        name, type_name = _conversion(name, *types, rounding.endswith("i"))
    elif name in ("mov", "selp", "ld", "st"):
        type_name = type_name.replace("f", "u")
    subnormal = 0x80000000 if "ftz" in words else 0xFFFFFFFF
    return Decoded(handlers()[name, type_name], _ROUNDINGS[rounding], subnormal)


@cache
def classes_of(opcode):
    """Whether it counts as each of CLASSES."""
    return not _FOLDED.match(opcode), *(bool(found.match(opcode)) for found in _CLASSES.values())
