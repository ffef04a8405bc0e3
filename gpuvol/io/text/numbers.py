"""Numbers as people write them: one cell of text to one float, or an error that says why not."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile

SPREADSHEET_ERROR = r"#(?:N/[ADB]|NV|[¡¿]?[A-ZÄÖÜ/0]{3,12}[!?])"
# The last is how older C libraries for Windows print it.
INFINITY = r"(?i:inf(?:inity)?|∞|1[.,]#INF0*(?:e\+0+)?)"

# Fortran writes exponents with a D, and word processors and East Asian keyboards have other signs.
_SPELLINGS = str.maketrans("dD−–－,．", "ee---..")
_NUMBER = re.compile(r"[-+−–－]?(?:\d+(?:[.,．]\d*)?|[.,]\d+)(?:[eEdD][-+−–]?\d+)?")
_RATIO = re.compile(r"([-+]?\d{1,4000})/(\d{1,4000})")
_INFINITE = re.compile(rf"([-−–－]?)\+?{INFINITY}")
_MISSING = re.compile(rf"[-+]?nan|n/?a|<na>|null|none|[-−–—?]|#+|{SPREADSHEET_ERROR}", re.I)
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
# A number with something stuck to it: "(1.5)", "12%", "$3", "3 kg", "about 1.5", "1,234.5".
_DRESSED = re.compile(r"^\W{0,3}\d[\d\W]{0,40}[^\W\d]{0,3}\W{0,2}$|\d[.,]\d")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_infinity(cell: str) -> bool:
    return _INFINITE.fullmatch(cell) is not None


def to_float(cell: str) -> float:
    """Convert a cell of which `is_number` holds."""
    return float(plainly(cell))


def plainly(cell: str) -> str:
    """Write one number as Python reads it."""
    return cell.translate(_SPELLINGS)


def respell(text: str, delimiter: str) -> str:
    """Write the commonest other spellings as NumPy reads them, in many cells at once."""
    text = text.replace("D", "e").replace("−", "-")
    return text if delimiter == "," else text.replace(",", ".")


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number, even if it cannot be read as one.

    Such a cell is never skipped as a title or a label: it is read, or it is an error.
    """
    if is_number(cell) or is_infinity(cell) or _MISSING.fullmatch(cell):
        return True
    return _DRESSED.search(cell) is not None and not _DATE.match(cell)


def show(cell: str) -> str:
    """Quote a cell for a message, which must stay one short line."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def parse_integer(word: str, file: InputFile, line: int, meaning: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,18}", word):
        raise file.error(f"expected {meaning}, found {show(word)}", line)
    return int(word)


class NumberReader:
    """Converts the cells of one file, and holds it to one decimal mark.

    Call `finish` after the last cell: only the whole file can show what "1,234" means.
    """

    def __init__(
        self,
        file: InputFile,
        delimiter: str = " ",
        *,
        fractions: bool = False,
        infinities: bool = False,
    ) -> None:
        self._file = file
        self._fractions = fractions
        self._infinities = infinities
        # The mark that could as well be grouping thousands, given the delimiter's custom.
        self._doubtful_mark = "." if delimiter == ";" else ","
        self._settled = False
        self._first: dict[str, tuple[int, str]] = {}

    def read(self, cells: list[str], lines: list[int], width: int = 1) -> NDArray[np.float64]:
        """Convert `cells`, which come `width` at a time from each of `lines`."""
        joined = "\n".join(cells)
        plain = respell(joined, "\n")
        try:
            values = np.array(cells if plain == joined else plain.split("\n"), dtype=np.float64)
            clean = "_" not in joined and self.accepts(values)
        except ValueError:
            clean = False
        if not clean:
            values = np.array(
                [self._one(c.strip(), lines[i // width]) for i, c in enumerate(cells)]
            )
        for mark in ".,":
            if mark in joined and mark not in self._first:
                index = joined.count("\n", 0, joined.index(mark))
                self._first[mark] = lines[index // width], cells[index].strip()
        if not self._settled and self._doubtful_mark in joined:
            marked = (cell.strip() for cell in cells if self._doubtful_mark in cell)
            self._settled = not all(map(_MAYBE_THOUSANDS.fullmatch, marked))
        return values

    def accepts(self, values: NDArray[np.float64]) -> bool:
        return not self.refuses(values).any()

    def refuses(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isnan(values) if self._infinities else ~np.isfinite(values)

    def has_seen(self, text: str, delimiter: str) -> bool:
        """Whether `text` can tell nothing new about the decimal mark, and so may go unread."""
        return all(
            mark in self._first and (self._settled or mark != self._doubtful_mark)
            for mark in ".,"
            if mark != delimiter and mark in text
        )

    def finish(self) -> None:
        if len(self._first) == 2:
            (first_line, first), (line, cell) = sorted(self._first.values())
            raise self._file.error(
                f"{show(cell)} and {show(first)} on line {first_line} mix points and commas: "
                "use one decimal mark, and no thousands separators",
                line,
            )
        if self._doubtful_mark in self._first and not self._settled:
            line, cell = self._first[self._doubtful_mark]
            raise self._file.error(
                f"{show(cell)} could hold a decimal mark or a thousands separator: save with "
                "commas and decimal points, or semicolons and decimal commas, and no grouping",
                line,
            )

    def _one(self, cell: str, line: int) -> float:
        ratio = _RATIO.fullmatch(cell) if self._fractions else None
        infinite = _INFINITE.fullmatch(cell) if self._infinities else None
        if ratio:
            try:
                return int(ratio[1]) / int(ratio[2])
            except ZeroDivisionError:
                cause = f"{show(cell)} divides by zero"
            except OverflowError:
                cause = f"{show(cell)} is too large for float64"
        elif is_number(cell):
            value = to_float(cell)
            if math.isfinite(value) or self._infinities:
                return value
            cause = f"{show(cell)} is too large for float64"
        elif infinite:
            return -math.inf if infinite[1] else math.inf
        elif not cell:
            cause = "expected a number, found an empty cell"
        elif _GROUPED.fullmatch(cell):
            cause = f"{show(cell)} has thousands separators: save the numbers without them"
        else:
            cause = f"expected a finite number, found {show(cell)}"
        raise self._file.error(cause, line)
