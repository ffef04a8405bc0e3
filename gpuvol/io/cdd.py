"""cdd's and lrs's formats for one polytope: half-spaces (.ine) or vertices (.ext).

Both programs read words, wherever the lines break. Before "begin" they pass over any word that
they do not know, so a title may stand there. Integers and fractions are kept as they are, since a
thin body may lie in their last digits.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from gpuvol.bodies.polytopes import Polytopes
from gpuvol.geometry.rationals import FIRST_ROUNDED_INTEGER, Fractions
from gpuvol.io.input_file import InputFile, too_large
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.summary import counted
from gpuvol.io.text.numbers import NumberReader, parse_integer, plainly, show

BEGIN = re.compile(r"^[ \t]*begin\b|\bbegin\s+(?:\d+|\*{3,})\s+\d+\s", re.MULTILINE | re.IGNORECASE)

_COMMENT = re.compile(r"(?<!\S)[*#%]")
_TYPE = re.compile(r"integer|rational|real|float", re.IGNORECASE)
_EXACT_TYPE = re.compile(r"integer|rational", re.IGNORECASE)  # there, decimals are exact too
_SLASH = re.compile("/")
_NOT_IN_INTEGERS = re.compile(r"[^-+\d ]")
_INTEGER_OR_FRACTION = re.compile(r"[-+]?\d{1,4000}(?:/\d{1,4000})?")
# With a longer exponent, the number's digits could fill the memory.
_DECIMAL = re.compile(r"[-+]?[\d.]{1,4000}(?:[eE][-+]?\d{1,4})?")
# lrs writes stars for a number of rows that it does not know yet.
_OPEN_COUNT = re.compile(rf"(?<!\S)\*{{3,}}(?=\s+\d+\s+(?:{_TYPE.pattern}))")
_REPRESENTATION = re.compile(r"([hv])[-_‐–]?representation")
_LINEARITY = re.compile(r"linearity:?|equality:?|partial_enum\w*")
_FLAGS = ("hull", "nonnegative")
# These ask the programs to derive another body from the one that the rows describe.
_OPERATIONS = ("project", "preprojection", "eliminate", "extract", "voronoi")
_NUMBERS_AT_ONCE = 2**16
# With no rows to count, only the header vouches for the dimension.
_WIDEST_EMPTY = 2**12


class _Words:
    """The words outside comments, one at a time or by the line."""

    def __init__(self, file: InputFile) -> None:
        self._lines = self._split(file)
        self._ahead: list[str] = []  # What is left of a line, from its end.
        self._ahead_line = 0
        self.line = 0  # That of the last word taken.
        self.starts_line = False  # Whether that word does.
        self._fresh = False  # Whether the next word does.

    @staticmethod
    def _split(file: InputFile) -> Iterator[tuple[int, list[str]]]:
        for line, text in file.lines():
            if "*" in text or "#" in text or "%" in text:
                text = _COMMENT.split(_OPEN_COUNT.sub("?", text), maxsplit=1)[0]
            words = text.split()
            if words:
                yield line, words

    def peek(self) -> str:
        """Return the next word, which is empty at the end."""
        if not self._ahead:
            self._ahead_line, words = next(self._lines, (self._ahead_line, []))
            self._ahead = words[::-1]
            self._fresh = True
        return self._ahead[-1] if self._ahead else ""

    def take(self) -> str:
        if not self.peek():
            return ""
        self.line = self._ahead_line
        self.starts_line = self._fresh
        self._fresh = False
        return self._ahead.pop()

    def more_on_line(self) -> bool:
        return bool(self.peek()) and self._ahead_line == self.line

    def take_line_until(self, last: str) -> list[str]:
        """Take the rest of a line, but not the word `last` and what follows it."""
        self.peek()
        words = self._ahead[::-1]
        self.line = self._ahead_line
        lowered = " ".join(words).lower()
        count = lowered.split().index(last) if f" {last} " in f" {lowered} " else len(words)
        del self._ahead[len(words) - count :]
        return words[:count]


@dataclass
class _Options:
    representation: str | None = None
    settled: bool = False  # The representation was stated, and not just mentioned in a title.
    operations: list[str] = field(default_factory=list)
    linearity: dict[int, int] = field(default_factory=dict)  # Row, from 1, to the line naming it.
    flags: dict[str, int] = field(default_factory=dict)  # "hull" or "nonnegative", to its line.
    in_titles: dict[str, int] = field(default_factory=dict)  # The same, among other words.


def parse_cdd(file: InputFile) -> ParsedBodies:
    words = _Words(file)
    options = _Options()
    if _read_options(file, words, options, before_begin=True) is None:
        raise file.error("expected a line 'begin', as cdd's files have, found none")
    begin = words.line
    matrix, row_lines = _read_matrix(file, words)
    second = _read_options(file, words, options, before_begin=False)
    if second is not None:
        raise file.error("expected one polytope in a file, found a second 'begin'", second)
    _check_options(file, options, len(matrix), begin)

    notes = [f"took the rows as they stand, before {word!r}" for word in options.operations[:1]]
    linear = np.array(sorted(options.linearity), dtype=np.intp) - 1
    if options.representation == "v" or "hull" in options.flags:
        vertices = _vertices(file, matrix, row_lines, linear)
        detail = counted(len(vertices), "vertex", "vertices")
        return ParsedBodies(Polytopes, {"vertices": [vertices]}, detail=detail, notes=notes)
    if options.representation is None and file.suffix == ".ext":
        raise file.error("expected 'V-representation' or 'H-representation' before 'begin'")
    # A row (b, a) says b + a·x ≥ 0, and an equation is that row and its negative.
    matrix = np.vstack([matrix, -matrix[linear]])
    if "nonnegative" in options.flags:
        if 8 * matrix.shape[1] ** 2 > file.max_bytes:
            raise too_large(file.name, file.max_bytes)
        matrix = np.vstack([matrix, np.eye(matrix.shape[1])[1:]])
    halfspaces = [(-matrix[:, 1:], matrix[:, 0])]
    detail = counted(len(matrix), "half-space")
    return ParsedBodies(Polytopes, {"halfspaces": halfspaces}, detail=detail, notes=notes)


def _read_options(
    file: InputFile, words: _Words, options: _Options, *, before_begin: bool
) -> int | None:
    """Read what stands outside the matrix, and return the line of the next "begin"."""
    after_option = True
    while written := words.take():
        word = written.lower()
        line = words.line
        following = words.peek().lower()
        leads = words.starts_line or after_option  # So it is not in the middle of a title.
        after_option = True
        alone = leads and (not words.more_on_line() or _is_keyword(following))
        if word in ("h", "v") and following.startswith("representation"):
            word += words.take().lower()
        if word == "begin" and (words.starts_line or following == "?" or following.isdecimal()):
            return line
        kind = _REPRESENTATION.match(word)
        if kind and (leads or before_begin):
            if options.settled and options.representation != kind[1]:
                raise file.error("expected one representation in a file, found both", line)
            options.representation = kind[1]
            options.settled |= leads
        elif _LINEARITY.fullmatch(word) and (
            following[:1].isdecimal() or (leads and word == "linearity")
        ):
            options.linearity.update(dict.fromkeys(_row_numbers(file, words), line))
        elif word in _FLAGS and alone:
            options.flags[word] = line
        elif word in _OPERATIONS and leads and (alone or following.isdecimal()):
            options.operations.append(word)
        else:
            after_option = False
            if written in _FLAGS:
                options.in_titles[word] = line
    return None


def _is_keyword(word: str) -> bool:
    return bool(word in ("begin", *_FLAGS) or _REPRESENTATION.match(word) or _LINEARITY.match(word))


def _row_numbers(file: InputFile, words: _Words) -> list[int]:
    """Read a count and that many numbers, between blanks or commas."""
    line = words.line
    numbers: list[int] = []
    while re.fullmatch(r"[-\d,]+", words.peek()) and (
        not numbers or len(numbers) <= numbers[0] or words.more_on_line()
    ):
        parts = filter(None, words.take().split(","))
        numbers += [parse_integer(part, file, words.line, "a row number") for part in parts]
    if not numbers or numbers[0] != len(numbers) - 1:
        raise file.error("expected 'linearity', a count, and that many row numbers", line)
    return numbers[1:]


def _check_options(file: InputFile, options: _Options, rows: int, begin: int) -> None:
    """Refuse what the two programs, or their manuals, read in different ways."""
    for row, line in options.linearity.items():
        if not 1 <= row <= rows:
            raise file.error(f"linearity names row {row}, but there are {rows}", line)
    flags = options.flags
    kind = options.representation
    for word, line in options.in_titles.items():
        # lrs lets a representation overrule a "hull" before it.
        overruled = word == "hull" and (kind == "v" or (kind == "h" and line < begin))
        if word not in flags and not overruled:
            raise file.error(
                f"{show(word)} is an option that changes the body: give it a line of its own, "
                "or put * before a title",
                line,
            )
    if "hull" in flags and kind == "h":
        raise file.error("'hull' says that the rows are vertices, not half-spaces", flags["hull"])
    line = flags.get("nonnegative", 0)
    if line and (line > begin or kind == "v" or "hull" in flags or options.linearity):
        raise file.error(
            "'nonnegative' holds only before 'begin', for half-spaces with no linearity: "
            "write the rows that it stands for instead",
            line,
        )


def _read_matrix(file: InputFile, words: _Words) -> tuple[Fractions, NDArray[np.int64]]:
    """Read from the header to "end", and return the rows and the lines that they start on."""
    count = words.take()
    header = words.line
    columns = words.take()
    kind = words.take()
    if not _TYPE.match(kind):
        raise file.error(
            "expected 'ROWS COLUMNS integer', 'rational' or 'real' after 'begin', "
            f"found {show(f'{count} {columns} {kind}'.strip())}",
            header,
        )
    declared = None if count == "?" else parse_integer(count, file, header, "a count of rows")
    width = parse_integer(columns, file, header, "a count of columns")
    if width < 2:
        raise file.error(f"expected 2 or more columns, found {width}", header)

    numbers, lines, lengths = _read_numbers(file, words, bool(_EXACT_TYPE.match(kind)))
    uneven = lengths != width
    if uneven.any():
        # Only the header's count can tell wrapped rows from damaged ones.
        first = int(uneven.argmax())
        if declared is None or declared * width != len(numbers):
            raise file.error(f"expected {width} numbers, found {lengths[first]}", lines[first])
        if len(lines) == width and (lengths == declared).all():
            file.warn(
                f"read {declared} rows of {width}, as the header says, not as the lines do", header
            )
    if not len(numbers) and width > _WIDEST_EMPTY:
        raise file.error(f"expected rows of {width} numbers, found none", header)
    matrix = numbers.reshape(-1, width)
    if declared not in (None, len(matrix)):
        cause = f"the header counts {declared} rows, but {len(matrix)} follow; all are used"
        file.warn(cause, header)
    return matrix, np.repeat(lines, lengths)[::width]


def _read_numbers(
    file: InputFile, words: _Words, exact_decimals: bool
) -> tuple[Fractions, NDArray[np.int64], NDArray[np.int64]]:
    """Return the numbers up to "end", the lines that hold any, and how many each holds."""
    reader = NumberReader(file, fractions=True)
    values = []
    lines = []
    lengths = []
    texts: list[str] = []
    text_lines: list[int] = []
    while words.peek().lower() not in ("end", ""):
        taken = words.take_line_until("end")
        lines.append(words.line)
        lengths.append(len(taken))
        texts += taken
        text_lines += [words.line] * len(taken)
        if len(texts) >= _NUMBERS_AT_ONCE:
            values.append(_unrounded(texts, reader.read(texts, text_lines), exact_decimals))
            texts = []
            text_lines = []
    values.append(_unrounded(texts, reader.read(texts, text_lines), exact_decimals))
    reader.finish()
    if not words.take():
        raise file.error("expected 'end' after the rows: is the file cut short?", words.line)
    return np.concatenate(values), np.array(lines, np.int64), np.array(lengths, np.int64)


def _unrounded(texts: list[str], nearest: NDArray[np.float64], exact_decimals: bool) -> Fractions:
    """Return the numbers, with a `Fraction` for each exact one that `nearest` has rounded."""
    mark = _NOT_IN_INTEGERS if exact_decimals else _SLASH
    if abs(nearest).max(initial=0) < FIRST_ROUNDED_INTEGER and not mark.search(" ".join(texts)):
        return nearest
    numbers = nearest.astype(object)
    for place, text in enumerate(texts):
        plain = plainly(text)
        if _INTEGER_OR_FRACTION.fullmatch(plain) or (exact_decimals and _DECIMAL.fullmatch(plain)):
            numbers[place] = Fraction(plain)
    return nearest if (numbers == nearest).all() else numbers


def _vertices(
    file: InputFile, matrix: Fractions, lines: NDArray[np.int64], linear: NDArray[np.intp]
) -> Fractions:
    """A row (t, v) is the vertex v/t or, where t is 0, a ray."""
    scales = matrix[:, 0]
    says_something = (matrix != 0).any(axis=1)
    unbounded = (scales == 0) & says_something
    unbounded[linear] |= says_something[linear]
    if unbounded.any():
        raise file.error(
            "the polyhedron is unbounded: this row is a ray or a line, not a vertex",
            lines[unbounded.argmax()],
        )
    if (scales < 0).any():
        row = np.argmax(scales < 0)
        found = float(scales[row])
        raise file.error(f"expected a vertex to start with 1, found {found:g}", lines[row])
    rows = np.flatnonzero(scales)
    if (scales[rows] == 1).all():
        return matrix[rows, 1:]
    fractions = np.asarray(np.frompyfunc(Fraction, 1, 1)(matrix[rows]))
    vertices: Fractions = fractions[:, 1:] / fractions[:, :1]
    too_far = (abs(vertices) > sys.float_info.max).any(axis=1)
    if too_far.any():
        raise file.error("the vertex is too large for float64", lines[rows[too_far.argmax()]])
    return vertices
