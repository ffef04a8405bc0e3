"""The lines of a table: which are comments, what separates their cells, and the cells."""

from __future__ import annotations

import csv
import re
from contextlib import suppress
from dataclasses import replace

from gpuvol.io.input_file import InputFile
from gpuvol.io.text.numbers import INFINITY, SPREADSHEET_ERROR, is_number, looks_numeric

# On a tie the earlier wins, since "1,5;2,5" holds commas and "1, 2" holds spaces.
_DELIMITERS = ";\t, "
_VOTING_CHARACTERS = 4096
_FAINT_VOTE = 0.01
_FILLER = ' \t,;"\xa0\f\v'
# A row whose first cell is "#N/A" or "#DIV/0!" is damaged data, and must not vanish.
_COMMENT = re.compile(rf'"?(?:(?!{SPREADSHEET_ERROR}(?:[\s,;"]|$)|###+[\t,;]-?\d)#|%|//)')
_TRAILING_COMMENT = re.compile(
    rf'(?:(?<=[\d.,;"∞])|(?<=\b[Ii]nf)|(?<=\b[Ii]nfinity))[ \t]+(?!{SPREADSHEET_ERROR})#.*'
)
_DIGITS = re.compile(rf"[-+−]?(?:[.,]?\d(?:[\d.,]*[\d.])?(?:[eEdD][-+]?\d+)?|{INFINITY})")
_NO_BREAK_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,3}[\xa0\u202f\u2009]\d{3}(?!\d)")
# A line that ends inside a quoted cell: pairs of quotes, then one that opens a cell.
_OPEN_QUOTE = re.compile(
    r'^(?>[^"\n]*+"[^"\n]*+")*+[^"\n]*+(?<![^\n,;\t"])"(?!(?<!"")[,;\t])[^"\n]*+$', re.M
)
# A whole row with quoted cells, in which a doubled quote stands for one.
_QUOTED_ROW = re.compile(
    r'(?>[^"\n]*+(?<![^\n,;\t])"(?>[^"]++|"")*+"(?![^\n,;\t]))++[^"\n]*+$', re.M
)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line.lstrip()) is not None


def with_whole_rows(file: InputFile) -> InputFile:
    """Join the lines of each row whose quoted cells hold line breaks.

    Empty rows take the place of the lines that moved up, so that later ones keep their numbers.
    """
    text = file.text
    parts = []
    done = 0
    for line in _OPEN_QUOTE.finditer(text) if '"' in text else ():
        if line.start() < done or is_comment(line[0]):
            continue
        row = _QUOTED_ROW.match(text, line.start())
        if not row:
            break
        parts += [text[done : row.start()], row[0].replace("\n", " "), "\n," * row[0].count("\n")]
        done = row.end()
    return replace(file, data="".join([*parts, text[done:]]).encode()) if parts else file


def data_lines(first: int, block: str) -> tuple[list[int], list[str], list[int]]:
    """Return the numbers and text of a block's lines with content, and where gaps start.

    A gap is a run of blank lines and comments. A row of bare delimiters is neither content nor
    a gap: it is how a spreadsheet saves an empty row.
    """
    numbers = []
    lines = []
    gaps = []
    in_gap = False
    commented = "#" in block or "%" in block or "//" in block
    for number, line in enumerate(block.split("\n"), first):
        if commented:
            if is_comment(line):
                line = ""
            elif "#" in line:
                found = _TRAILING_COMMENT.search(line, line.rfind('"') + 1)
                line = line[: found.start()] if found else line
        if line.strip(_FILLER).strip():
            numbers.append(number)
            lines.append(line)
            in_gap = False
        elif not in_gap and not line.strip() and "\t" not in line:
            gaps.append(number)
            in_gap = True
    return numbers, lines, gaps


def split(line: str, delimiter: str) -> list[str]:
    """Return one line's trimmed cells. A space as the delimiter means any run of blanks."""
    if '"' in line:
        quoted = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([quoted], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:  # A cell too long to be a number or a name; its column will object.
            pass
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def split_all(
    file: InputFile, numbers: list[int], lines: list[str], delimiter: str
) -> list[list[str]]:
    """Split many lines, quickly where none has quotes. Cells may keep blanks around them."""
    joined = "\n".join(lines)
    may_be_ambiguous = delimiter == " " and not joined.isascii()
    found = _NO_BREAK_THOUSANDS.search(joined) if may_be_ambiguous else None
    if found:
        raise file.error(
            f"the no-break space in {found[0]!r} could separate thousands or columns: "
            "remove it, or use an ordinary space",
            numbers[joined.count("\n", 0, found.start())],
        )
    if '"' in joined:
        if delimiter != " ":
            with suppress(csv.Error):
                rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
                if len(rows) == len(lines):  # Or a stray quote has swallowed a line.
                    return rows
        return [split(line, delimiter) for line in lines]
    separator = None if delimiter == " " else delimiter
    return [line.split(separator) for line in lines]


def find_delimiter(lines: list[str]) -> str:
    """Let each line vote for the delimiter that turns the most of its digits into numbers."""
    votes = dict.fromkeys(_DELIMITERS, 0.0)
    tab_counts = set()
    spaced_rows = False
    for line in lines:
        start = line[:_VOTING_CHARACTERS]
        splits = {d: split(start, d) for d in _DELIMITERS if d in start or d == " "}
        if len(splits) > 1 and not _may_be_spaced(start, splits):
            del splits[" "]
        best = max(splits, key=lambda d: _digits_in_numbers(splits[d]))
        cells = [cell for cell in splits[best] if cell]
        share = sum(_DIGITS.fullmatch(cell) is not None for cell in cells) / max(len(cells), 1)
        # A line of damaged cells, such as "1 kg;2 kg", still says what separates them.
        votes[best] += share or _FAINT_VOTE * any(map(looks_numeric, cells))
        if best == "\t" and all(map(is_number, cells)):
            tab_counts.add(line.count("\t"))
        spaced_rows |= best == " " and share == 1 and len(cells) > 1
    delimiter = max(votes, key=votes.__getitem__)
    # Tabs that only line the columns up vary in number; those of a spreadsheet do not.
    if delimiter == "\t" and (len(tab_counts) > 1 or spaced_rows):
        return " "
    return delimiter if votes[delimiter] else " "


def _may_be_spaced(line: str, splits: dict[str, list[str]]) -> bool:
    """Whether blanks may separate the cells, or stand inside one, as in "Design 7,0.5"."""
    if ";" in splits:
        return False
    if "\t" in line.strip():
        inner = (cell.split() for cell in splits["\t"])
        return any(len(words) > 1 and all(map(is_number, words)) for words in inner)
    with_commas = [word for word in splits[" "] if "," in word]
    return not with_commas or (
        sum(_DIGITS.fullmatch(word) is not None for word in splits[" "]) > 1
        and all(word.count(",") == 1 for word in with_commas)
    )


def _digits_in_numbers(cells: list[str]) -> int:
    return sum(sum(map(str.isdigit, cell)) or 1 for cell in cells if _DIGITS.fullmatch(cell))
