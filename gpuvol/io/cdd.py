"""cdd's formats for one polytope: half-spaces (.ine) or vertices (.ext)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpuvol.bodies.polytopes import Polytopes
from gpuvol.io.input_file import InputFile
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.text.numbers import NumberReader, parse_integer, show

BEGIN = re.compile(r"^[ \t]*begin\b", re.MULTILINE | re.IGNORECASE)

_COMMENT = re.compile(r"(?<!\S)[*#%]")
# lrs writes stars for a number of rows that it does not know yet.
_OPEN_HEADER = re.compile(r"\s*\*{3,}\s+\d+\s+(integer|rational|real)\s*")
_LINEARITY = ("linearity", "equality", "partial_enum")
_CELLS_AT_ONCE = 2**16
# With no rows to count, only the header vouches for the dimension.
_WIDEST_EMPTY = 2**12

Lines = Iterator[tuple[int, list[str]]]


@dataclass
class _Options:
    representation: str | None = None
    linearity: dict[int, int] = field(default_factory=dict)  # Row, from 1, to the line naming it.


def parse_cdd(file: InputFile) -> ParsedBodies:
    lines = _words(file)
    options = _Options()
    if _read_options(file, lines, options) is None:
        raise file.error("expected a line 'begin', as cdd's files have, found none")
    matrix, row_lines = _read_matrix(file, lines)
    if second := _read_options(file, lines, options):
        raise file.error("expected one polytope in a file, found a second 'begin'", second)

    for row, line in options.linearity.items():
        if not 1 <= row <= len(matrix):
            raise file.error(f"linearity names row {row}, but there are {len(matrix)}", line)
    linear = np.array(sorted(options.linearity), dtype=np.intp) - 1
    if options.representation == "v":
        return ParsedBodies(Polytopes, {"vertices": [_vertices(file, matrix, row_lines, linear)]})
    if options.representation is None and file.suffix == ".ext":
        raise file.error("expected 'V-representation' or 'H-representation' before 'begin'")
    # A row (b, a) says b + a·x ≥ 0, and an equation is that row and its negative.
    matrix = np.vstack([matrix, -matrix[linear]])
    return ParsedBodies(Polytopes, {"halfspaces": [(-matrix[:, 1:], matrix[:, 0])]})


def _words(file: InputFile) -> Lines:
    for line, text in file.lines():
        if ("*" in text or "#" in text or "%" in text) and not _OPEN_HEADER.fullmatch(text):
            text = _COMMENT.split(text, maxsplit=1)[0]
        if words := text.split():
            yield line, words


def _read_options(file: InputFile, lines: Lines, options: _Options) -> int | None:
    """Read what stands outside the matrix, and return the line of the next "begin"."""
    for line, words in lines:
        keyword = words[0].lower()
        if keyword == "begin":
            if len(words) > 1:
                raise file.error("expected 'begin' on a line of its own", line)
            return line
        if kind := re.fullmatch(r"([hv])[-_ ‐–]?representation:?", " ".join(words[:2]).lower()):
            if options.representation not in (None, kind[1]):
                raise file.error("expected one representation in a file, found both", line)
            options.representation = kind[1]
        elif keyword in _LINEARITY and (keyword == "linearity" or words[-1].isdecimal()):
            numbers = [parse_integer(word, file, line, "a row number") for word in words[1:]]
            if not numbers or numbers[0] != len(numbers) - 1:
                raise file.error("expected 'linearity', a count, and that many row numbers", line)
            options.linearity.update(dict.fromkeys(numbers[1:], line))
        elif keyword == "nonnegative" and len(words) == 1:
            raise file.error("write the rows that 'nonnegative' stands for instead", line)
    return None


def _read_matrix(file: InputFile, lines: Lines) -> tuple[NDArray[np.float64], list[int]]:
    """Read from the header to "end", and return the rows and the lines that they start on."""
    header, words = next(lines, (None, []))
    if header is None or len(words) != 3 or words[2].lower() not in ("integer", "rational", "real"):
        raise file.error(
            "expected 'ROWS COLUMNS integer', 'rational' or 'real' after 'begin', "
            f"found {show(' '.join(words))}",
            header,
        )
    declared = (
        None if words[0][0] == "*" else parse_integer(words[0], file, header, "a count of rows")
    )
    width = parse_integer(words[1], file, header, "a count of columns")
    if width < 2:
        raise file.error(f"expected 2 or more columns, found {width}", header)

    reader = NumberReader(file, fractions=True)
    values, row_lines = [], []
    cells: list[str] = []
    cell_lines: list[int] = []
    filled, uneven, ended = 0, None, False
    for line, words in lines:
        if ended := words[0].lower() == "end":
            break
        if filled == 0:
            row_lines.append(line)
        filled += len(words)
        # A long row may be wrapped, but the next one starts on a new line.
        if len(words) != width and (uneven is None or filled == len(words)):
            uneven = file.error(f"expected {width} numbers, found {len(words)}", line)
        if filled > width and uneven:
            raise uneven
        filled %= width
        cells += words
        cell_lines += [line] * len(words)
        if len(cells) >= _CELLS_AT_ONCE:
            values.append(reader.read(cells, cell_lines))
            cells, cell_lines = [], []
    values.append(reader.read(cells, cell_lines))
    reader.finish()
    if not ended:
        raise file.error(
            "expected 'end' after the rows: is the file cut short?", (row_lines or [header])[-1]
        )
    # Only the header's count can tell wrapped rows from short ones.
    if uneven and (filled or declared != len(row_lines)):
        raise uneven
    if not row_lines and width > _WIDEST_EMPTY:
        raise file.error(f"expected rows of {width} numbers, found none", header)
    if declared not in (None, len(row_lines)):
        file.warn(
            f"the header counts {declared} rows, but {len(row_lines)} follow; all are used", header
        )
    return np.concatenate(values).reshape(-1, width), row_lines


def _vertices(
    file: InputFile, matrix: NDArray[np.float64], lines: list[int], linear: NDArray[np.intp]
) -> NDArray[np.float64]:
    """A row (t, v) is the vertex v/t or, where t is 0, a ray."""
    scales = matrix[:, 0]
    unbounded = (scales == 0) & matrix.any(axis=1)
    unbounded[linear] |= matrix[linear].any(axis=1)
    if unbounded.any():
        raise file.error(
            "the polyhedron is unbounded: this row is a ray or a line, not a vertex",
            lines[unbounded.argmax()],
        )
    if (scales < 0).any():
        row = np.argmax(scales < 0)
        raise file.error(f"expected a vertex to start with 1, found {scales[row]:g}", lines[row])
    rows = np.flatnonzero(scales)
    with np.errstate(over="ignore"):
        vertices: NDArray[np.float64] = matrix[rows, 1:] / scales[rows, None]
    if np.isinf(vertices).any():
        row = rows[np.isinf(vertices).any(axis=1).argmax()]
        raise file.error("the vertex is too large for float64", lines[row])
    return vertices
