"""The .pqr format: atom records with x, y, z, the charge and the radius, and perhaps more."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from gpuvol.io.columns import Columns
from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.xyzr import chosen_of_four
from gpuvol.io.parsed import ParsedBodies, balls
from gpuvol.io.text.numbers import NumberReader, is_number, looks_numeric, show

_ATOM = re.compile(r"\s*(?:ATOM(?![A-Z])|HETATM)", re.IGNORECASE)
_PLAIN_ATOM = re.compile(
    r"^(?:ATOM|HETATM)\d*+(?> ++[^\s.,]++(?= )){2,6}+((?: ++-?\d++\.\d++){5}(?: ++\S++){0,4}) *$",
    re.MULTILINE,
)
# Fixed columns leave no space before a number that fills its own: "-100.123-200.456".
_FIXED_COORDINATES = re.compile(r"(?=.{4}\..{7}\..{7}\.)(?: *-?\d+\.\d{3}){3}")
_FUSED_MINUS = re.compile(r"(?<=\d)-(?=\d+\.)")
_LIKE_AN_ATOM = re.compile(
    r"(?!\s*(?:REMARK|CRYST1|HEADER|TITLE|USER|#)).*?(?<!\S)(?:-?\d++\.\d++(?:\s++|$)){5}"
)


def parse_pqr(file: InputFile, chosen: Columns | None = None) -> ParsedBodies:
    reader = NumberReader(file)
    values = []
    all_lines: list[int] = []
    models = 0
    further = None  # How many numbers follow the radius.
    for first, block in file.blocks():
        cells = []
        lines = []
        texts = block.split("\n")
        # Most blocks of most files hold plain atoms that end with the radius, and nothing else.
        plain = _PLAIN_ATOM.findall(block) if further == 0 and chosen is None else []
        words = "".join(plain).split()
        if len(plain) == len(texts) and len(words) == 5 * len(texts):
            cells = words
            lines = list(range(first, first + len(texts)))
            texts = []  # none is left to read line by line
        for line, text in enumerate(texts, first):
            models += text.startswith("MODEL")
            if _ATOM.match(text):
                words = _from_x_on(file, text, chosen, line)
                extra = sum(map(is_number, words[5:]))
                if further not in (None, extra):
                    cause = f"expected {5 + further} numbers after the residue, as above"
                    raise file.error(f"{cause}, found {5 + extra}", line)
                further = extra
                cells += words[:5]
                lines.append(line)
            elif models > 1:
                raise file.error("a second MODEL would overlap the first: keep one", line)
            elif _LIKE_AN_ATOM.match(text):
                raise file.error(f"expected ATOM or HETATM, found {show(text.split()[0])}", line)
        values.append(reader.read(cells, lines, 5).reshape(-1, 5)[:, [0, 1, 2, 4]])
        all_lines += lines
    if not all_lines:
        raise file.error("expected ATOM or HETATM lines, found none")
    reader.finish()
    return replace(balls(file, np.concatenate(values), np.array(all_lines)), noun="atom")


def _from_x_on(file: InputFile, text: str, chosen: Columns | None, line: int) -> list[str]:
    """Return the words of x, y, z, the charge and the radius, and any that follow."""
    plain = _PLAIN_ATOM.fullmatch(text)
    if plain and chosen is None:
        return plain[1].split()
    if _FIXED_COORDINATES.fullmatch(text, 30, 54) and text[29] == " " and not text[54:55].isdigit():
        text = f"{text[:38]} {text[38:46]} {text[46:]}"
    fields = _FUSED_MINUS.sub(" -", text).split()
    if chosen is None:
        return fields[_field_of_x(file, fields, line) :]
    x, y, z, radius = (fields[j] for j in chosen_of_four(file, chosen, None, len(fields), line))
    return [x, y, z, "0", radius]


def _field_of_x(file: InputFile, fields: list[str], line: int) -> int:
    """Return where the five numbers start: at the first with decimals, if none is written bare."""
    has_decimals = [("." in field or "," in field) and looks_numeric(field) for field in fields]
    first = next((j for j in range(3, len(fields)) if has_decimals[j]), len(fields))
    # With a number too few, the residue's would pass for x.
    starts = [
        j
        for j in range(3, min(first, len(fields) - 5) + 1)
        if all(map(looks_numeric, fields[j : j + 5]))
        and (j == first or (j >= 5 and fields[j - 1][-1].isdigit() and not has_decimals[j + 1]))
    ]
    if any(_ATOM.search(field) for field in fields[first:]):
        raise file.error("expected one atom on a line, found two", line)
    if len(starts) == 1 or (starts[-1:] == [first] and has_decimals[first + 4]):
        return starts[-1]
    if starts:
        one, other = (f"{j + 1}-{j + 3},{j + 5}" for j in (starts[0], starts[-1]))
        raise file.error(
            f"x, y, z and the radius could be the words {one} or {other}: give --columns {one} "
            f"or --columns {other}, or write all five numbers with decimals",
            line,
        )
    raise file.error(
        "expected the atom and its residue, then 5 numbers (x, y, z, charge and radius), "
        f"found {show(' '.join(fields[-6:]))}",
        line,
    )
