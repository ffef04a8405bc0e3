"""Formulas in the DIMACS style: "p dnf VARIABLES TERMS", then terms that each end with 0."""

from __future__ import annotations

import math
import re
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from gpuvol.bodies.dnf import MAX_VARIABLES, Dnf
from gpuvol.io.input_file import MAX_BYTES, Input, InputFile, open_input
from gpuvol.io.text.numbers import NumberReader, parse_integer, show

_HEADER = "'p dnf VARIABLES TERMS'"


def read_dnf(path: Input, *, max_bytes: float = MAX_BYTES) -> Dnf:
    """Read a formula in disjunctive normal form.

    After the line ``p dnf VARIABLES TERMS`` come the terms, each ended by 0. A line such as
    ``w 1 2/3`` makes a variable true with that probability, and lines from ``c`` are comments.

    Parameters
    ----------
    path
        A file name, an open file, or ``"-"`` for standard input. It may be compressed.
    max_bytes
        Refuse content that is larger than this, once unpacked: by default 1 GiB.

    Returns
    -------
    Dnf
        The formula, for `count_dnf`.

    Raises
    ------
    ValueError
        If the content is damaged or ambiguous. The message names the line and the cause.

    Examples
    --------
    >>> from io import StringIO
    >>> read_dnf(StringIO("p dnf 3 2\\n1 -2 0\\n3 0\\n"))
    <Dnf: 2 terms, 3 variables>
    """
    return parse_dnf(open_input(path, max_bytes))


def parse_dnf(file: InputFile) -> Dnf:
    parser = _Parser(file)
    for first, block in file.blocks():
        parser.read_block(first, block)
    return parser.finish()


class _Parser:
    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.header_line = 0
        self.variables = self.terms = 0
        self.numbers = [np.zeros(1, dtype=np.int64)]  # As if a term had just ended.
        self.weight_literals: list[int] = []
        self.weight_cells: list[str] = []
        self.weight_lines: list[int] = []
        self.last_line = 0
        # Lines that are valid, but more likely slips if the header's count is off.
        self.unusual: tuple[str, int] | None = None
        self.closed = False

    def read_block(self, first: int, block: str) -> None:
        if self.header_line and not self.closed and self._read_regular(first, block):
            return
        rows = []
        lines = []
        for line, text in enumerate(block.split("\n"), first):
            words = text.split()
            if not words:
                continue
            if words[0][0] not in "-+0123456789" or not self.header_line or self.closed:
                self._read_directive(words, line)
                continue
            rows.append(words)
            lines.append(line)
        if rows:
            self._read_terms(rows, lines)

    def _read_regular(self, first: int, block: str) -> bool:
        """Read a block with NumPy's parser, if it holds just one valid term on each line."""
        count = block.count("\n") + 1
        if (block + "\n").count(" 0\n") != count or not re.fullmatch(r"[-0-9 \n]*", block):
            return False
        try:
            numbers = np.loadtxt([block.replace("\n", " ")], dtype=np.int64, ndmin=1)
        except ValueError:
            return False
        if self._beyond(numbers).any() or self._empty_terms(numbers).any():
            return False
        self.numbers.append(numbers)
        self.last_line = first + count - 1
        return True

    def _beyond(self, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        return (numbers > self.variables) | (numbers < -self.variables)

    def _empty_terms(self, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        before = np.append(self.numbers[-1][-1:], numbers[:-1])
        empty: NDArray[np.bool_] = (numbers == 0) & (before == 0)
        return empty

    def _read_directive(self, words: list[str], line: int) -> None:
        keyword = words[0].lower()
        if [keyword, *words[1:3]] == ["c", "p", "weight"]:  # As in model counting competitions.
            self._read_weight(words[3:], line)
        elif re.match(r"c (ind|p show) \d", " ".join([keyword, *words[1:4]])):
            self.file.warn("ignored the projection: all variables are counted", line)
        elif words == ["%"]:  # SATLIB's files end with this and a stray 0.
            self.closed = bool(self.header_line)
        elif keyword[0] in "c#%" or (self.closed and words == ["0"]):
            pass
        elif keyword == "w":
            self._read_weight(words[1:], line)
        elif keyword == "p":
            self._read_header(words, line)
        elif self.closed:
            raise self.file.error("expected nothing after the closing '%'", line)
        else:
            expected = "a term" if self.header_line else _HEADER
            raise self.file.error(f"expected {expected}, found {show(' '.join(words))}", line)

    def _read_header(self, words: list[str], line: int) -> None:
        if self.header_line:
            raise self.file.error("expected one formula in a file, found a second header", line)
        if len(words) != 4 or words[1].lower() != "dnf":
            raise self.file.error(f"expected {_HEADER}, found {show(' '.join(words))}", line)
        self.variables = parse_integer(words[2], self.file, line, "a count of variables")
        self.terms = parse_integer(words[3], self.file, line, "a count of terms")
        if not 0 <= self.variables <= MAX_VARIABLES:
            cause = f"expected 0 to {MAX_VARIABLES} variables, found {self.variables}"
            raise self.file.error(cause, line)
        self.header_line = line

    def _read_weight(self, words: list[str], line: int) -> None:
        if len(words) < 2 or words[2:] not in ([], ["0"]):
            raise self.file.error("expected 'w VARIABLE PROBABILITY'", line)
        self.weight_literals.append(parse_integer(words[0], self.file, line, "a variable"))
        self.weight_cells.append(words[1])
        self.weight_lines.append(line)

    def _read_terms(self, rows: list[list[str]], lines: list[int]) -> None:
        words = list(chain.from_iterable(rows))
        lengths = np.array(list(map(len, rows)))
        word_lines = np.repeat(lines, lengths)
        try:
            if "_" in "".join(words):  # Python would read 1_0 as 10.
                raise ValueError
            numbers = np.array(words, dtype=np.int64)
        except (ValueError, OverflowError):
            pairs = zip(words, word_lines, strict=True)
            numbers = np.array([parse_integer(w, self.file, at, "a literal") for w, at in pairs])
        beyond = self._beyond(numbers)
        if beyond.any():
            raise self._no_such_variable(numbers[beyond.argmax()], word_lines[beyond.argmax()])
        unended = numbers[np.cumsum(lengths) - 1] != 0
        empty = self._empty_terms(numbers)
        if self.unusual is None and unended.any():
            self.unusual = "expected 0 at the end of the term", lines[unended.argmax()]
        elif self.unusual is None and empty.any():
            self.unusual = "found an empty term", word_lines[empty.argmax()]
        self.numbers.append(numbers)
        self.last_line = lines[-1]

    def _no_such_variable(self, literal: int, line: int) -> ValueError:
        cause = f"expected a variable from 1 to {self.variables}, found {abs(int(literal))}"
        return self.file.error(cause, line)

    def _weights(self) -> dict[int, float]:
        reader = NumberReader(self.file, fractions=True)
        values = reader.read(self.weight_cells, self.weight_lines).tolist()
        reader.finish()
        weights: dict[int, float] = {}
        for literal, value, line in zip(
            self.weight_literals, values, self.weight_lines, strict=True
        ):
            if not 1 <= abs(literal) <= self.variables:
                raise self._no_such_variable(literal, line)
            if not 0 <= value <= 1:
                raise self.file.error(f"expected a probability from 0 to 1, found {value}", line)
            probability = value if literal > 0 else 1 - value
            earlier = weights.setdefault(abs(literal), probability)
            if not math.isclose(earlier, probability, abs_tol=1e-9):
                cause = f"variable {abs(literal)} already has the probability {earlier:g}"
                raise self.file.error(cause, line)
            if literal > 0:  # A tiny probability is lost in 1 - (1 - p).
                weights[literal] = value
        return weights

    def finish(self) -> Dnf:
        if not self.header_line:
            raise self.file.error(f"expected a line {_HEADER}, found none")
        numbers: NDArray[np.int64] = np.concatenate(self.numbers)[1:]
        if numbers.size and numbers[-1] != 0:
            raise self.file.error("expected 0 at the end of the term", self.last_line)
        ends = np.flatnonzero(numbers == 0)
        if len(ends) != self.terms:
            miscount = f"the header counts {self.terms} terms, but {len(ends)} follow"
            if self.unusual:
                raise self.file.error(f"{self.unusual[0]}, and {miscount}", self.unusual[1])
            self.file.warn(f"{miscount}; all are used", self.header_line)
        offsets = np.append(0, ends - np.arange(len(ends)))
        return Dnf._from_csr(
            numbers[numbers != 0], offsets, self.variables, self._weights() or None
        )
