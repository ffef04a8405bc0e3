"""Read the chosen columns of a text table, a block of rows at a time."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile
from gpuvol.io.summary import counted
from gpuvol.io.text.numbers import NumberReader, is_number, respell, show
from gpuvol.io.text.rows import data_lines, is_comment, split, split_all
from gpuvol.io.text.sniffer import Layout

_INDEX_NAME = re.compile(
    r"|unnamed: \d+(\.\d+)?|level_\d|__index_level_\d__|index|idx|id|no\.?|nr\.?|row|name|label"
)
_SUMMARY = re.compile(r"((grand |sub)?totals?|summe|sum|gesamt|average|mean|median):?", re.I)


@dataclass(frozen=True)
class Rows:
    values: NDArray[np.float64]  # (rows, chosen columns)
    lines: NDArray[np.int64]  # The line of each row.
    gaps: list[int]  # Where blank lines and comments start, below the first row.
    keys: list[str]  # The cells of the key column, if one was asked for.


class RowFilter(Protocol):
    """Decides by one cell whether a row is read at all."""

    column: int

    def passes(self, cell: str, line: int) -> bool: ...


def is_index(name: str) -> bool:
    """Whether a column of this name only identifies its rows."""
    return _INDEX_NAME.fullmatch(name) is not None


def read_table(
    layout: Layout,
    columns: Sequence[int],
    key: int | None,
    keep: RowFilter | None,
    infinities: bool,
) -> Rows:
    """Read `columns` as numbers and column `key` as text, and check the shape of every row."""
    file = layout.file
    reader = NumberReader(file, layout.delimiter, infinities=infinities)
    # In a single column, nothing shows that "3,4" is one number and not a longer row.
    delimiter = "," if layout.width == 1 and layout.delimiter == " " else layout.delimiter
    empty = sorted(set(range(layout.width)) - set(layout.used))
    unnamed = [j for j in empty if not (layout.header and layout.header[j])]
    last_number = 0 if layout.ragged else layout.numeric[-1]
    needed = max(*columns, last_number, key or 0, keep.column if keep else 0) + 1
    values = []
    all_numbers = []
    all_gaps = []
    keys = []
    for first, block in file.blocks():
        numbers, lines, gaps = data_lines(first, block)
        skipped = bisect_left(numbers, layout.start)
        numbers = numbers[skipped:]
        lines = lines[skipped:]
        all_gaps += gaps[bisect_left(gaps, layout.start) :]
        if not lines:
            continue
        last_line = numbers[-1]
        last_text = lines[-1]
        text = "\n".join(lines)
        if key is None and keep is None and reader.has_seen(text, delimiter):
            regular = _read_regular(text, delimiter, layout.width, columns, unnamed)
            if regular is not None and len(regular) == len(lines) and reader.accepts(regular):
                values.append(regular)
                all_numbers.append(np.array(numbers, dtype=np.int64))
                continue
        rows = [
            row if len(row) == layout.width else _fit(layout, row, line, needed)
            for row, line in zip(split_all(file, numbers, lines, delimiter), numbers, strict=True)
        ]
        _check_empty(file, unnamed, rows, numbers)
        if keep is not None:
            kept = list(map(keep.passes, [row[keep.column] for row in rows], numbers))
            rows = list(compress(rows, kept))
            numbers = list(compress(numbers, kept))
        cells = [row[j] for row in rows for j in columns]
        values.append(reader.read(cells, numbers, len(columns)).reshape(-1, len(columns)))
        all_numbers.append(np.array(numbers, dtype=np.int64))
        if key is not None:
            keys += [row[key].strip() for row in rows]
    reader.finish()
    _warn_of_hidden_rows(layout)
    last = split(last_text, delimiter)
    refuse_summary(file, (last[j] for j in layout.labels if j < len(last)), last_line)
    return Rows(np.concatenate(values), np.concatenate(all_numbers), all_gaps, keys)


def _read_regular(
    text: str, delimiter: str, width: int, columns: Sequence[int], empty: list[int]
) -> NDArray[np.float64] | None:
    """Read rows with NumPy's parser, or return None to have them looked at one by one."""
    if delimiter == " " and not text.isascii():
        return None
    load = partial(
        np.loadtxt,
        respell(text, delimiter).split("\n"),
        delimiter=None if delimiter == " " else delimiter,
        comments=None,
        quotechar='"',
    )
    try:
        if len(columns) == width:
            values = load(dtype=np.float64, ndmin=2)
            if values.shape[1] != width:
                return None
            values = values[:, columns]
        else:
            # A field for every column, since `usecols` would let rows of any width pass.
            chosen = set(columns)
            fields = [(str(j), "f8" if j in chosen else "U1") for j in range(width)]
            records: Any = load(dtype=fields, ndmin=1)
            if any((records[str(j)] != "").any() for j in empty):
                return None
            values = np.column_stack([records[str(j)] for j in columns])
    except ValueError:
        return None
    return values


def refuse_summary(file: InputFile, labels: Iterable[str], line: int) -> None:
    """Beside a column of labels, a spreadsheet's last row of totals looks like any other."""
    for label in labels:
        if _SUMMARY.fullmatch(label.strip()):
            cause = f"{show(label)} looks like a summary of the rows: remove or rename it"
            raise file.error(cause, line)


def _warn_of_hidden_rows(layout: Layout) -> None:
    """In a column of labels, one such as "#3" turns its row into a comment."""
    file = layout.file
    text = layout.file.text
    if layout.delimiter == " " or 0 not in layout.labels or not ("#" in text or "%" in text):
        return
    for found in re.finditer(r'^"?[#%]\S.*', text, re.MULTILINE):
        cells = split(found[0], layout.delimiter)
        fits = len(cells) == layout.width and is_number(cells[layout.numeric[0]])
        if fits and is_comment(found[0]):
            cause = f"skipped rows like {show(found[0])} as comments: if they are data, rename them"
            file.warn(cause, text.count("\n", 0, found.start()) + 1)
            return


def _check_empty(
    file: InputFile, columns: list[int], rows: list[list[str]], lines: list[int]
) -> None:
    """The layout saw only the first rows, and a column that was empty there may not stay so."""
    for row, line in zip(rows, lines, strict=True):
        for j in columns:
            if j >= len(row):
                break
            if row[j].strip():
                cause = f"found {show(row[j])} in column {j + 1}, which is empty above"
                raise file.error(cause, line)


def _fit(layout: Layout, row: list[str], line: int, needed: int) -> list[str]:
    """Accept a row of another width if it differs only at its end, by cells that hold nothing."""
    filled = len(row)
    while filled and not row[filled - 1].strip():
        filled -= 1
    if needed <= filled and (layout.ragged or (layout.delimiter != " " and filled <= layout.width)):
        return row[:filled]
    found = sum(bool(cell.strip()) for cell in row)
    expected = counted(len(layout.used), "cell" if layout.labels else "number")
    cause = f"expected {expected}, found {found}"
    if found == len(layout.used):
        cause = f"expected {layout.width} columns, found {len(row)}: some cells are empty"
    if line < layout.rows[0].line:
        cause += "; put # before it if it is a title"
    raise layout.file.error(cause, line)
