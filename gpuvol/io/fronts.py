"""Fronts: one point a row and one objective a column, in one set or several."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import MAX_BYTES, Input, InputFile, open_input
from gpuvol.io.npy import NumpyFile, is_numpy
from gpuvol.io.text.numbers import show
from gpuvol.io.text.sniffer import Layout, find_layout, is_counter, is_whole
from gpuvol.io.text.table import is_index, read_table

_SET_NAMES = ("set", "run")
_BOOKKEEPING = re.compile(r"gen(eration)?|iter(ation)?|seed|rank|trial|number|cv|crowding.*")
_QUANTITY = re.compile(r"-?\d+ \w+|[A-Z]{3} -?\d+|(?i:true|false)")


class Front(NamedTuple):
    points: NDArray[np.float64]
    lines: NDArray[np.int64] | None = None  # The line of each point, in a file that has lines.


def read_fronts(path: Input, *, max_bytes: float = MAX_BYTES) -> list[NDArray[np.float64]]:
    """Read the sets of points in a text table or a NumPy file.

    In a table separated by spaces, blank lines and comments separate the sets, as in moocore.
    In a spreadsheet's table they do not: there a column named ``set`` or ``run`` does.

    Parameters
    ----------
    path
        A file name, an open file, or ``"-"`` for standard input. It may be compressed.
    max_bytes
        Refuse content that is larger than this, once decompressed.

    Returns
    -------
    list of ndarray
        One array of shape (points, objectives) for each set. Infinities are returned as they
        are, since only the direction of an objective says whether one is a failed evaluation.

    Raises
    ------
    ValueError
        If the content is damaged or ambiguous. The message names the line and the cause.

    Examples
    --------
    >>> from io import StringIO
    >>> [front.tolist() for front in read_fronts(StringIO("1 3\\n3 1\\n\\n2 2\\n"))]
    [[[1.0, 3.0], [3.0, 1.0]], [[2.0, 2.0]]]
    """
    return [front.points for front in parse_fronts(open_input(path, max_bytes))]


def parse_fronts(file: InputFile, *, merge: bool = False) -> list[Front]:
    """Return the sets of points, or with `merge` all of them as one."""
    if is_numpy(file):
        points = _points_of(NumpyFile(file))
        if merge or points.ndim == 2:
            return [Front(points.reshape(-1, points.shape[-1]))]
        return list(map(Front, points))

    layout = find_layout(file, lambda name: name in _SET_NAMES or is_index(name))
    key = next((j for j, name in enumerate(layout.names or []) if name in _SET_NAMES), None)
    table = read_table(file, layout, _objectives(file, layout, key), key, infinities=True)
    if merge:
        return [Front(table.values, table.lines)]
    if key is not None:
        if "" in table.keys:
            raise file.error("the row belongs to no set", table.lines[table.keys.index("")])
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(table.keys):
            rows.setdefault(name, []).append(row)
        return [Front(table.values[members], table.lines[members]) for members in rows.values()]
    gaps = [line for line in table.gaps if line < table.lines[-1]]
    if gaps and _is_spreadsheet(file, layout):
        file.warn(
            "blank rows and comments do not separate sets in a spreadsheet's table, so all "
            "rows are one set; add a column named 'set' if there are several",
            gaps[0],
        )
        gaps = []
    cuts = np.unique(np.searchsorted(table.lines, gaps))
    return list(map(Front, np.split(table.values, cuts), np.split(table.lines, cuts)))


def _is_spreadsheet(file: InputFile, layout: Layout) -> bool:
    tabs_with_header = layout.delimiter == "\t" and layout.names is not None
    return layout.delimiter in ",;" or file.suffix in (".csv", ".tsv") or tabs_with_header


def _objectives(file: InputFile, layout: Layout, key: int | None) -> list[int]:
    """Choose every column of numbers but those that name the rows or their sets."""
    names = layout.names
    if names is None:
        _check_unnamed(file, layout)
        return layout.numeric
    labels = set(layout.labels)
    # A named column with no values is kept, so that its empty cells are reported.
    columns = [j for j, name in enumerate(names) if not (j == key or j in labels or is_index(name))]
    if not columns:
        raise file.error("no column holds an objective", layout.header_line)
    _warn_of_doubts(file, layout, names, columns)
    return columns


def _warn_of_doubts(file: InputFile, layout: Layout, names: list[str], columns: list[int]) -> None:
    """Say so where a column is read that may be no objective, or skipped that may be one."""
    doubtful = [j for j in columns if _BOOKKEEPING.fullmatch(names[j])]
    if any(re.fullmatch(r"f_?\d+", name) for name in names):
        doubtful += [j for j in columns if re.fullmatch(r"x_?\d+", names[j])]
    if len(layout.rows) > 2 and is_counter(layout.column(columns[0])):
        doubtful.append(columns[0])
    if doubtful:
        listed = show(", ".join(names[j] for j in sorted(set(doubtful))))
        cause = f"every column of numbers is an objective, also {listed}: remove those that are not"
        file.warn(cause, layout.header_line)
    for j in layout.labels:
        if not is_index(names[j]) and all(map(_QUANTITY.fullmatch, layout.column(j))):
            file.warn(f"skipped column {show(names[j])}, which holds text", layout.header_line)


def _check_unnamed(file: InputFile, layout: Layout) -> None:
    """Refuse columns whose meaning only a header could settle."""
    row, numeric = layout.rows[0], layout.numeric
    for j in layout.labels:
        if len(layout.rows) == 1 or numeric[0] < j < numeric[-1]:
            raise file.error(f"expected a finite number, found {show(row.cells[j])}", row.line)
    first = layout.column(numeric[0])
    if (
        layout.delimiter != " "
        and len(first) > 1
        and len(first) + len(numeric) > 4
        and is_counter(first, (0,))
        and not all(is_whole(row.cells[j]) for row in layout.rows for j in numeric)
    ):
        raise file.error(
            "the first column counts 0, 1, 2, ... and could be an index or an objective: "
            "add a header, with 'index' as the name of an index",
            row.line,
        )


def _points_of(stored: NumpyFile) -> NDArray[np.float64]:
    file = stored.file
    if len(stored.names) != 1:
        raise file.error(f"expected one array of points, found {stored.listing()}")
    points = stored.numbers(stored.names[0])
    if points.ndim not in (2, 3) or points.shape[-1] == 0:
        raise file.error(
            "expected an array of shape (points, objectives) or (sets, points, objectives), "
            f"found {points.shape}"
        )
    bad = np.isnan(points)
    if bad.any():
        *row, _ = where = np.unravel_index(bad.argmax(), bad.shape)
        raise file.error(
            f"expected finite numbers, found {points[where]} in row {', '.join(map(str, row))}"
        )
    return points
