"""Work out a table's layout from its first rows: where the data starts, and what it is called.

The danger is a damaged row that passes for a title, or a damaged column that passes for labels.
So whatever looks like a number is read, and fails with its line if it is not one.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from gpuvol.io.input_file import InputFile
from gpuvol.io.summary import counted
from gpuvol.io.text.numbers import is_number, looks_numeric, show
from gpuvol.io.text.rows import data_lines, find_delimiter, is_comment, split, with_whole_rows

SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 2**17


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    file: InputFile
    delimiter: str
    rows: list[Row]  # The first rows of data that have the usual width.
    start: int  # The line on which the data starts.
    header: list[str] | None  # A name for each column, as it is written.
    header_line: int | None
    numeric: list[int]
    labels: list[int]  # The columns that are neither numeric nor labels are empty.
    commented: bool = False  # The header stands in a comment.
    worded: bool = False  # Only blanks separate the header's names, as they do a title's words.
    ragged: bool = False  # Rows may differ in what follows the columns that are read.

    @property
    def names(self) -> list[str] | None:
        return None if self.header is None else [name.lower() for name in self.header]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @property
    def used(self) -> list[int]:
        return sorted(self.numeric + self.labels)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]


def find_layout(file: InputFile, known: Callable[[str], bool]) -> Layout:
    """Find the layout. Of several lines that could be the header, prefer `known` names."""
    file = with_whole_rows(file)
    sample = first_lines(file)
    texts = [text for _, text in sample]
    delimiter = "," if file.is_sheet else _header_delimiter(texts, known) or find_delimiter(texts)
    rows = [Row(line, text, split(text, delimiter)) for line, text in sample]
    numbered_header = _numbered_header(file, rows, delimiter)
    candidates = [row for row in rows if row is not numbered_header]

    widths: dict[int, float] = defaultdict(float)
    for row in candidates:
        widths[len(row.cells)] += _share(row.cells) ** 2
    if not any(widths.values()):
        if rows:
            raise file.error(
                f"expected rows of numbers, found only {show(rows[0].text)}", rows[0].line
            )
        raise file.error("expected rows of numbers, found none")
    width = max(widths, key=widths.__getitem__)

    usual = [row for row in candidates if len(row.cells) == width and _share(row.cells)]
    numeric = _numeric_columns(usual)
    start = _find_start(candidates, width, numeric, known)
    data = [row for row in rows if row.line >= start and len(row.cells) == width]
    numeric = _numeric_columns(data) or numeric
    used = [j for j in range(width) if any(row.cells[j] for row in data)]
    labels = sorted(set(used) - set(numeric))

    torn = next(filter(_has_torn_numbers, data), None) if delimiter == "," else None
    if torn:
        cause = "commas seem to be both decimal marks and separators: separate with semicolons"
        raise file.error(cause, torn.line)

    above = [row for row in rows if row.line < start]
    header = _choose_header(file, above, data, used, delimiter, known)
    commented = header is None
    header = header or _commented_header(file, start, used, width, delimiter, known)
    names, header_line = (header.cells, header.line) if header else (None, None)
    worded = header is not None and (delimiter == " " or delimiter not in header.text)
    return Layout(
        file, delimiter, data, start, names, header_line, numeric, labels, commented, worded
    )


def is_counter(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., written as whole numbers."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def is_whole(cell: str) -> bool:
    return cell.lstrip("-+").isdecimal()


def first_lines(file: InputFile) -> list[tuple[int, str]]:
    """Return the lines with content that settle the layout, each with its number."""
    sample: list[tuple[int, str]] = []
    size = 0
    for first, block in file.blocks():
        numbers, lines, _ = data_lines(first, block)
        for number, line in zip(numbers, lines, strict=True):
            if len(sample) >= SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(sample) >= 6):
                return sample
            sample.append((number, line))
            size += len(line)
    return sample


def _header_delimiter(lines: list[str], known: Callable[[str], bool]) -> str | None:
    """Trust a header of known names, as cells that hold lists would outvote the delimiter."""
    for delimiter in ";\t,":
        names = split(lines[0], delimiter) if lines else []
        if _count_known(names, known) > 1 and not _share(names):
            widths = {len(split(line, delimiter)) for line in lines}
            return delimiter if len(widths) == 1 else None
    return None


def _share(cells: Sequence[str]) -> float:
    """The share of the filled cells that look like numbers."""
    filled = [cell for cell in cells if cell]
    return sum(map(looks_numeric, filled)) / max(len(filled), 1)


def _has_torn_numbers(row: Row) -> bool:
    """Whether a row is like "1,5, 2,25"."""
    return all(map(is_whole, row.cells)) and ", " in row.text and bool(re.search(r",\d", row.text))


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Columns with any number in them, or mostly with cells that look like one."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    numeric = [j for j, c in enumerate(columns) if any(map(is_number, c)) or _share(c) > 0.5]
    return numeric or [j for j, cells in enumerate(columns) if _share(cells)]


def _find_start(
    rows: list[Row], width: int, numeric: list[int], known: Callable[[str], bool]
) -> int:
    """Return the first line that is, or was meant to be, a row of data."""
    suspect = None
    header = 0
    for row in rows:
        cells = [row.cells[j] for j in numeric] if len(row.cells) == width else []
        share = _share(row.cells)
        if share and all(cell in "-−–—?#" for cell in row.cells if looks_numeric(cell)):
            continue  # In a row of units, a dash stands for "none".
        if (
            not (suspect or header)
            and row is not rows[-1]
            and _is_header([c for c in cells if c], known)
        ):
            header = row.line
            continue
        if cells and (is_number(row.cells[0]) or all(map(looks_numeric, cells))):
            return suspect or row.line
        if any(map(is_number, cells)) or share > 0.5 or len(re.findall(r"\d\.\d", row.text)) > 1:
            suspect = suspect or row.line
        elif cells and cells[-1] and not share:
            suspect = None  # Whatever stands above a header is a title.
    usual = [row.line for row in rows if len(row.cells) == width and _share(row.cells)]
    first = next((line for line in usual if line > header), usual[0])
    return min(first, suspect or first)


def _is_header(cells: list[str], known: Callable[[str], bool]) -> bool:
    """Whether the cells over numbers are names, even if one is like "95%" or "2024"."""
    return _count_known([cell for cell in cells if not looks_numeric(cell)], known) > 1


def _numbered_header(file: InputFile, rows: list[Row], delimiter: str) -> Row | None:
    """Find the header "0,1,2" that pandas gives to columns without names."""
    position = next((i for i, row in enumerate(rows) if _share(row.cells) > 0.5), None)
    if position is None or position + 1 == len(rows):
        return None
    row = rows[position]
    below = rows[position + 1 :]
    names = row.cells[1:] if re.fullmatch(r"|Unnamed: 0", row.cells[0]) else row.cells
    if not is_counter(names, (0,)):
        return None
    width = len(below[0].cells)
    if len(names) + 1 == width and all(other.cells[0] for other in below):
        return row  # It stands over an index.
    if len(row.cells) != width or any(len(above.cells) == width for above in rows[:position]):
        return None
    whole = [[is_whole(cell) for cell in other.cells] for other in below]
    if width > 2 and not any(map(any, whole)):
        file.warn(f"took {show(row.text)} for a header of column numbers", row.line)
        return row
    # pandas writes a column either all as whole numbers or all with decimals.
    mixed = any(len(set(column)) > 1 for column in zip(*whole, strict=False))
    if delimiter == " " or (mixed and width <= 2):
        return None
    raise file.error(
        f"{show(row.text)} could be a header of column numbers or a row of data: "
        "put # before a header, or write a row's first number as 0.0",
        row.line,
    )


def _align(row: Row, used: list[int], width: int, delimiter: str) -> Row | None:
    """Return a line as one name for each column, if it names just the columns in use."""
    cells = row.cells
    words = split(row.text, " ")
    if delimiter != " " and len(words) == len(used) > len(cells) == 1:
        by_column = dict(zip(used, words, strict=True))
        cells = [by_column.get(j, "") for j in range(width)]
    cells = cells + [""] * (width - len(cells))
    # Only the first column, an index, may go without a name.
    if any(cells[width:]) or not all(cells[j] for j in used[1:]) or not any(cells):
        return None
    return Row(row.line, row.text, cells[:width])


def _choose_header(
    file: InputFile,
    above: list[Row],
    data: list[Row],
    used: list[int],
    delimiter: str,
    known: Callable[[str], bool],
) -> Row | None:
    """Pick the header from among titles, group names and units."""
    width = len(data[0].cells)
    aligned = (_align(row, used, width, delimiter) for row in above)
    fitting = [header for header in aligned if header]
    first_column = [row.cells[0] for row in data]
    # R, and pandas when it prints, write no cell above the index.
    for row in above[-2:]:
        if len(row.cells) == width - 1 and _is_row_names(row, data, delimiter):
            shifted = Row(row.line, row.text, ["", *row.cells])
            fitting += filter(None, [_align(shifted, used, width, delimiter)])
    if fitting:
        return max(fitting, key=lambda row: (_count_known(row.cells, known), len(set(row.cells))))
    if not above or above[-1].line + 1 < data[0].line:
        return None
    last = above[-1]
    count = sum(map(bool, last.cells))
    if delimiter == " ":
        indented = last.text.startswith(" ") and all(map(is_whole, first_column))
        doubtful = count == width - 1 and (indented or (len(data) > 1 and is_counter(first_column)))
    else:
        # Under a single name, "1,5" may be one number with a decimal comma.
        halves = delimiter == "," and width == 2 and re.fullmatch(r"\w+", last.text) is not None
        doubtful = count > 1 or (halves and all(row.cells[1].isdecimal() for row in data))
    if doubtful:
        raise file.error(
            f"the header has {counted(count, 'name')}, but line {data[0].line} has "
            f"{counted(len(used), 'cell')}: "
            "name every column, or put # before a title",
            last.line,
        )
    return None


def _count_known(names: Sequence[str], known: Callable[[str], bool]) -> int:
    return sum(known(name.lower()) for name in names if name)


def _is_row_names(header: Row, data: list[Row], delimiter: str) -> bool:
    """Whether the first column is an index, given that the header is one name short."""
    first = [row.cells[0] for row in data]
    if not any(map(looks_numeric, first)):
        return True
    if not all(map(is_whole, first)) or len(set(first)) < len(first):
        return False
    if all(row.text.startswith('"') and row.text.count('"') == 2 for row in data):
        return True
    if delimiter == " ":
        hangs = header.text.startswith(" ") and not data[0].text.startswith(" ")
        decimals = not all(is_whole(cell) for row in data for cell in row.cells)
        return hangs and (decimals or is_counter(first, (0,)))
    return len(header.cells) > 1 and len(data) > 1 and is_counter(first)


def _commented_header(
    file: InputFile,
    start: int,
    used: list[int],
    width: int,
    delimiter: str,
    known: Callable[[str], bool],
) -> Row | None:
    """Find names that the reader knows in a comment above the data, as NumPy writes them."""
    for line, text in reversed(list(islice(file.lines(), max(start - 6, 0), start - 1))):
        if is_comment(text):
            text = text.strip().lstrip("#%/").lstrip(" ")
            header = _align(Row(line, text, split(text, delimiter)), used, width, delimiter)
            if header and not _share(header.cells) and _count_known(header.cells, known):
                return header
    return None
