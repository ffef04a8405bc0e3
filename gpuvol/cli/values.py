"""The values of options: each function turns one argument into what the library takes."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from gpuvol.api.call import check_backend
from gpuvol.io.columns import Columns
from gpuvol.io.text.numbers import is_number, to_float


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


def columns(text: str) -> Columns:
    """Read names, patterns, and positions from 1 or ranges of them, as in "cost,obj*,7-10"."""
    items: list[str | slice] = []
    for part in map(str.strip, text.split(",")):
        span = re.fullmatch(r"(\d{1,18})(?: ?[-–] ?(\d{0,18}))?", part)
        if span:
            first = int(span[1])
            last = span[1] if span[2] is None else span[2]  # empty for a span with no end
            if first < 1 or (last and int(last) < first):
                raise ArgumentTypeError(f"expected positions from 1, as in 2 or 7-10, got {part!r}")
            items.append(slice(first - 1, int(last) if last else None))
        elif part:
            items.append(part)
        else:
            raise ArgumentTypeError(f"expected names or positions between commas, got {text!r}")
    return Columns(items)


def radii(text: str) -> dict[str, float]:
    """Read "C=1.7,H=1.1"."""
    pairs = [part.split("=") for part in re.split(r"[,;\s]+(?=[^\s,;=]+ ?=)", text.strip())]
    if any(len(pair) != 2 or not pair[0].strip() for pair in pairs):
        raise ArgumentTypeError(f"expected elements and radii, as in C=1.7,H=1.1, got {text!r}")
    given = {element.strip().capitalize(): radius(length.strip()) for element, length in pairs}
    if len(given) < len(pairs):
        raise ArgumentTypeError(f"expected each element once, got {text!r}")
    return given


def size(text: str) -> int:
    """Read a number of bytes, such as "500000", "64M" or "2GiB"."""
    match = re.fullmatch(r"(\d{1,30}(?:\.\d+)?) ?(?:([KMGT])i?)?B?", text, re.IGNORECASE)
    power = " KMGT".index((match[2] or " ").upper()) if match else 0
    total = int(float(match[1]) * 1024**power) if match else 0
    if total < 1:
        raise ArgumentTypeError(f"expected a size such as 500M or 4G, got {text!r}")
    return total
