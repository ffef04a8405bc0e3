"""Fronts: one point a row and one objective a column, in one set or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuvol.io import objectives
from gpuvol.io.columns import Columns, ColumnsLike, describe_columns
from gpuvol.io.input_file import MAX_BYTES, Input, InputFile, open_input
from gpuvol.io.npy import NumpyFile, is_numpy
from gpuvol.io.optimisers import Trials, declared_layout, is_json, parse_platypus
from gpuvol.io.summary import Summary, counted
from gpuvol.io.tables import Table, is_binary_table, open_table, read_rows
from gpuvol.io.text.sniffer import Layout
from gpuvol.io.text.table import Rows, is_index


class Front(NamedTuple):
    points: NDArray[np.float64]
    lines: NDArray[np.int64] | None = None  # The line of each point, in a file that has lines.


class ParsedFronts(NamedTuple):
    sets: list[Front]
    summary: Summary
    file: InputFile  # The one that the lines are of: in a workbook, the sheet.


def read_fronts(
    path: Input, *, columns: ColumnsLike | None = None, max_bytes: float = MAX_BYTES
) -> list[NDArray[np.float64]]:
    """Read the sets of points in a table, a workbook, or a Parquet or NumPy file.

    In a table separated by spaces, blank lines and comments separate the sets, as in moocore.
    In a spreadsheet's table they do not: there a column named ``set`` or ``run`` does.

    Parameters
    ----------
    path
        A file name, an open file, or ``"-"`` for standard input. It may be compressed.
    columns
        The objectives, in order: names, patterns such as ``"obj*"``, or positions from 0. By
        default a header that marks its objectives decides, as ``x1,x2,f1,f2`` does; with no such
        signs, every column of numbers is one.
    max_bytes
        Refuse content that is larger than this, once unpacked: by default 1 GiB.

    Returns
    -------
    list of ndarray
        One array of shape (points, objectives) for each set. Infinities are returned as they
        are, since only the direction of an objective says whether one is a failed evaluation.

    Raises
    ------
    ValueError
        If the content is damaged or ambiguous. The message names the line and the cause.
    ImportError
        If the format needs the extra ``tables``, and that is not installed.

    Warns
    -----
    UserWarning
        If rows or columns of numbers were left out unasked. It says which were taken.

    Examples
    --------
    >>> from io import StringIO
    >>> [front.tolist() for front in read_fronts(StringIO("1 3\\n3 1\\n\\n2 2\\n"))]
    [[[1.0, 3.0], [3.0, 1.0]], [[2.0, 2.0]]]
    >>> read_fronts(StringIO("width,cost,mass\\n7,1,3\\n"), columns=["cost", "mass"])
    [array([[1., 3.]])]
    """
    chosen = None if columns is None else Columns.of(columns)
    sets, summary, file = parse_fronts(open_input(path, max_bytes), chosen)
    if summary.notes:
        file.warn(f"read {summary}")
    return [front.points for front in sets]


def parse_fronts(
    file: InputFile, chosen: Columns | None = None, *, merge: bool = False
) -> ParsedFronts:
    """Return the sets of points, or with `merge` all of them as one."""
    if is_numpy(file):
        return _from_array(file, *_points_of(NumpyFile(file)), chosen, merge)
    if not is_binary_table(file):
        if is_json(file):
            return _from_array(file, *parse_platypus(file), chosen, merge)
        declared = declared_layout(file, chosen=chosen is not None)
        if declared:
            return _from_table(*declared, chosen, merge)
    table = open_table(file, lambda name: objectives.is_known(name) or _is_chosen(chosen, name))
    if isinstance(table, Layout) and table.worded:
        words = table.names or []
        if objectives.is_title(words) and not any(_is_chosen(chosen, word) for word in words):
            table = replace(table, header=None, header_line=None)
    return _from_table(table, [], chosen, merge)


def _is_chosen(chosen: Columns | None, name: str) -> bool:
    return chosen is not None and chosen.names(name)


def _from_table(
    table: Table, notes: list[str], chosen: Columns | None, merge: bool
) -> ParsedFronts:
    header = table.header
    names = table.names or []
    trials = Trials.find(table)
    key = next((j for j, name in enumerate(names) if name in objectives.SET_NAMES), None)
    if chosen is None:
        columns, left_out = objectives.find_objectives(table, key, of_trials=trials is not None)
        if left_out:
            notes = [f"left out {describe_columns(header, left_out)}", *notes]
        if left_out and any(map(objectives.is_constraint, names)):
            notes.append("constraints are not applied")
    else:
        columns = chosen.positions(table.file, header, table.width, table.header_line)
        key = None if key in columns else key
    rows = read_rows(table, columns, key, trials, infinities=True)
    whole = merge or not len(rows.values)
    sets = [Front(rows.values, rows.lines)] if whole else _sets(table, rows, key)
    named = header is not None or chosen is not None
    which = describe_columns(header, columns) if named else ""
    summary = _summary(sets, len(columns), which, notes + (trials.notes() if trials else []))
    return ParsedFronts(sets, summary, table.file)


def _sets(table: Table, rows: Rows, key: int | None) -> list[Front]:
    if key is not None:
        if "" in rows.keys:
            raise table.file.error("the row belongs to no set", rows.lines[rows.keys.index("")])
        members: dict[str, list[int]] = {}
        for row, name in enumerate(rows.keys):
            members.setdefault(name, []).append(row)
        return [Front(rows.values[own], rows.lines[own]) for own in members.values()]
    gaps = [line for line in rows.gaps if rows.lines[0] < line < rows.lines[-1]]
    if gaps and isinstance(table, Layout) and _is_spreadsheet(table):
        table.file.warn(
            "blank rows and comments do not separate sets in a spreadsheet's table, so all "
            "rows are one set; add a column named 'set' if there are several",
            gaps[0],
        )
        gaps = []
    cuts = np.unique(np.searchsorted(rows.lines, gaps))
    return list(map(Front, np.split(rows.values, cuts), np.split(rows.lines, cuts)))


def _is_spreadsheet(layout: Layout) -> bool:
    names = layout.names or []
    has_header = bool(names) and (not layout.commented or any(map(is_index, filter(None, names))))
    return (
        layout.delimiter in ",;"
        or layout.file.suffix in (".csv", ".tsv")
        or (layout.delimiter == "\t" and has_header)
    )


def _points_of(stored: NumpyFile) -> tuple[NDArray[np.float64], list[str]]:
    """Return the one array of points, or the one named F, as pymoo names objectives."""
    file = stored.file
    names = stored.names
    if len(names) != 1 and "F" not in names:
        raise file.error(f"expected one array of points, or one named F, found {stored.listing()}")
    points = stored.numbers("F" if "F" in names else names[0])
    if points.ndim not in (2, 3) or points.shape[-1] == 0:
        raise file.error(
            "expected an array of shape (points, objectives) or (sets, points, objectives), "
            f"found {points.shape}"
        )
    return points, [f"took 'F' of the arrays {stored.listing()}"] if len(names) > 1 else []


def _from_array(
    file: InputFile,
    points: NDArray[np.float64],
    notes: list[str],
    chosen: Columns | None,
    merge: bool,
) -> ParsedFronts:
    which = ""
    if chosen is not None:
        columns = chosen.positions(file, None, points.shape[-1])
        points = np.ascontiguousarray(points[..., columns])
        which = describe_columns(None, columns)
    missing = np.isnan(points)
    if missing.any():
        *row, _ = np.unravel_index(missing.argmax(), missing.shape)
        raise file.error(f"expected finite numbers, found nan in row {', '.join(map(str, row))}")
    dim = points.shape[-1]
    sets = list(map(Front, [points.reshape(-1, dim)] if merge or points.ndim == 2 else points))
    return ParsedFronts(sets, _summary(sets, dim, which, notes), file)


def _summary(sets: list[Front], dim: int, which: str, notes: Sequence[str]) -> Summary:
    count = sum(len(front.points) for front in sets)
    taken = f"{counted(count, 'point')} × {counted(dim, 'objective')}"
    taken += f" ({which})" * bool(which) + f" in {len(sets):,} sets" * (len(sets) != 1)
    return Summary(taken, count, notes)
