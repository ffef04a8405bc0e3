"""The values of options: each function turns one argument into what the library takes."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from gpuvol.io.text.numbers import is_number, to_float
from gpuvol.options import check_backend


def _number(expected: str, allowed: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        value = to_float(text) if is_number(text) else math.nan
        if not (math.isfinite(value) and allowed(value)):
            raise ArgumentTypeError(f"expected {expected}, got {text!r}")
        return value

    return convert


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"expected a whole number from {least}, got {text!r}")
        return int(text)

    return convert


share = _number("a number between 0 and 1", lambda value: 0 < value < 1)
seconds = _number("a positive number of seconds", lambda value: value > 0)
radius = _number("a radius of 0 or more", lambda value: value >= 0)
seed = _whole(0)
count = _whole(1)
_coordinate = _number("a finite number", lambda value: True)


def backend(text: str) -> str:
    try:
        check_backend(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error).removeprefix("backend ")) from None
    return text


def point(text: str) -> list[float]:
    """Read "1,2", "1 2" or "[1, 2]"; between semicolons or spaces, a comma is a decimal mark."""
    text = text.strip().strip("[]()").strip()
    if ";" in text:
        parts = text.split(";")
    elif len(text.split()) > 1 and not re.search(r",\s|\s,", text):
        parts = text.split()
    else:
        parts = text.split(",")
    return [_coordinate(part.strip()) for part in parts]


def objectives(text: str) -> list[int]:
    return [count(part) for part in re.split(r"[,\s]+", text.strip())]


def size(text: str) -> int:
    """Read a number of bytes, such as "500000", "64M" or "2GiB"."""
    match = re.fullmatch(r"(\d{1,30}(?:\.\d+)?) ?(?:([KMGT])i?)?B?", text, re.IGNORECASE)
    power = " KMGT".index((match[2] or " ").upper()) if match else 0
    if not match or (total := int(float(match[1]) * 1024**power)) < 1:
        raise ArgumentTypeError(f"expected a size such as 500M or 4G, got {text!r}")
    return total
