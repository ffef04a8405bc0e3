"""Balls and boxes as tables with named columns."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile
from gpuvol.io.parsed import ParsedBodies, balls, boxes
from gpuvol.io.tables import Table, read_rows
from gpuvol.io.text.numbers import show
from gpuvol.io.text.sniffer import Layout
from gpuvol.io.text.table import is_index

NAMING = "x, y, z, r for balls, or lower1, lower2, upper1, upper2 for boxes"

_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_AXIS = r"[xyzw]|x?\d{1,9}"
_ROLES = {
    "lower": "lower|low|lo|lb|min|l",
    "upper": "upper|high|hi|ub|max|u",
    "center": "centers|center|centres|centre|position|pos|coord|c|",
}
_PATTERNS = [
    (role, re.compile(pattern))
    for role, words in _ROLES.items()
    for pattern in (f"(?:{words})({_AXIS})", f"({_AXIS})(?:{words})")
]

Build = Callable[[InputFile, NDArray[np.float64], NDArray[np.int64] | None], ParsedBodies]


def is_known(name: str) -> bool:
    return _meaning(name) is not None


def parse_named_table(table: Table) -> ParsedBodies:
    file = table.file
    if table.names is None:
        assert isinstance(table, Layout)
        raise file.error(
            f"expected a header that names the columns: {NAMING}; for atoms with no header, "
            "name the file .xyzr or give --format xyzr",
            table.start,
        )
    build, columns = choose_columns(file, table.names, table.numeric, table.header_line)
    rows = read_rows(table, columns)
    return build(file, rows.values, rows.lines)


def choose_columns(
    file: InputFile, names: list[str], numeric: list[int], line: int | None
) -> tuple[Build, list[int]]:
    """Return the family that the names describe, and its columns in the order that it takes."""
    found: dict[str, dict[str, int]] = {role: {} for role in (*_ROLES, "radius")}
    for column, name in enumerate(names):
        meaning = _meaning(name)
        if meaning:
            role, axis = meaning
            other = found[role].setdefault(axis, column)
            if other != column:
                cause = f"columns {show(names[other])} and {show(name)} mean the same"
                raise file.error(cause, line)

    are_balls = found["radius"] and found["center"]
    are_boxes = found["lower"] or found["upper"]
    build: Build
    if are_balls and are_boxes:
        raise file.error("the columns describe both balls and boxes: keep one kind", line)
    if are_balls:
        axes = _in_order(file, list(found["center"]), line)
        build = balls
        columns = [*(found["center"][axis] for axis in axes), found["radius"][""]]
    elif are_boxes:
        unpaired = found["lower"].keys() ^ found["upper"].keys()
        if unpaired:
            raise file.error(f"axis {min(unpaired)} needs both a lower and an upper bound", line)
        axes = _in_order(file, list(found["lower"]), line)
        build = boxes
        columns = [found[role][axis] for role in ("lower", "upper") for axis in axes]
    else:
        raise file.error(f"expected columns named {NAMING}; found {show(', '.join(names))}", line)

    stated = (_unit(names[j]) for j in columns)
    units = {unit[1] for unit in stated if unit}
    if len(units) > 1:
        raise file.error(
            f"the columns differ in their units: {show(', '.join(sorted(units)))}", line
        )
    ignored = [names[j] for j in sorted(set(numeric) - set(columns)) if not is_index(names[j])]
    if ignored:
        file.warn(f"ignored the numbers under {show(', '.join(ignored))}", line)
    return build, columns


def _unit(name: str) -> re.Match[str] | None:
    """Find the unit in "x (mm)". In "x[0]" the brackets hold an axis."""
    unit = _UNIT.search(name)
    return None if unit is None or unit[1].isdecimal() else unit


def _meaning(name: str) -> tuple[str, str] | None:
    """Return the role and the axis of a column: "x_min (mm)" gives ("lower", "x")."""
    unit = _unit(name)
    bare = re.sub(r"[-_ .\[\]()]", "", name[: unit.start()] if unit else name)
    if bare in ("r", "rad", "radius", "radii"):
        return "radius", ""
    if not bare.isdecimal():
        for role, pattern in _PATTERNS:
            match = pattern.fullmatch(bare)
            if match:
                axis = match[1]
                return role, axis if axis.isalpha() else str(int(axis.lstrip("x")))
    return None


def _in_order(file: InputFile, axes: list[str], line: int | None) -> list[str]:
    """Sort the axes, so that files agree whatever the order of their columns."""
    count = len(axes)
    for order in ("xyzw"[:count], range(count), range(1, count + 1)):
        if set(axes) == set(map(str, order)):
            return list(map(str, order))
    raise file.error(
        "expected the axes x, y, z or 1, 2, 3, ... with none left out, "
        f"found {show(', '.join(axes))}",
        line,
    )
