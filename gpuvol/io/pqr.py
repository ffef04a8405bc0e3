"""The .pqr format: PDB atom records that end with x, y, z, the charge and the radius."""

from __future__ import annotations

import re

import numpy as np

from gpuvol.io.input_file import InputFile
from gpuvol.io.parsed import ParsedBodies, balls
from gpuvol.io.text.numbers import NumberReader, show

ATOM_RECORD = re.compile(r"^ *(?:ATOM|HETATM)[ \t]*\d", re.MULTILINE)

_ATOM = re.compile(r"\s*(?:ATOM(?![A-Z])|HETATM)", re.IGNORECASE)
_PLAIN_ATOM = re.compile(
    r"^(?:ATOM |HETATM)[^\n.,]{12,40}\d((?: ++-?\d++\.\d++){5}) *$", re.MULTILINE
)
# Fixed columns leave no space before a number that fills its own: "-100.123-200.456".
_FIXED_COORDINATES = re.compile(r"(?=.{4}\..{7}\..{7}\.)(?: *-?\d+\.\d{3}){3}")
_FUSED_MINUS = re.compile(r"(?<=\d)-(?=\d+\.)")
# Where a .pqr has its charge and radius, a .pdb has its occupancy and temperature factor.
_PDB_COLUMNS = re.compile(r".{54}  [01]\.\d\d[ \d]{3}\.\d\d(?: {4,}\S.*| *)")
_FIVE_NUMBERS = re.compile(r"(?:-?\d+\.\d+ ){5}")


def parse_pqr(file: InputFile) -> ParsedBodies:
    reader = NumberReader(file)
    values = []
    all_lines: list[int] = []
    models = 0
    for first, block in file.blocks():
        cells, lines = [], []
        texts = block.split("\n")
        # The first block always gets the closer look, which tells a .pdb from a .pqr.
        if all_lines and len(plain := _PLAIN_ATOM.findall(block)) == len(texts):
            cells, lines, texts = " ".join(plain).split(), [*range(first, first + len(texts))], []
        for line, text in enumerate(texts, first):
            if _ATOM.match(text):
                cells += _last_five(file, text, line)
                lines.append(line)
            elif text.startswith("MODEL") and (models := models + 1) > 1:
                raise file.error("a second MODEL would overlap the first: keep one", line)
            elif _ends_like_an_atom(words := text.split()):
                raise file.error(f"expected ATOM or HETATM, found {show(words[0])}", line)
        values.append(reader.read(cells, lines, 5).reshape(-1, 5)[:, [0, 1, 2, 4]])
        all_lines += lines
    if not all_lines:
        raise file.error("expected ATOM or HETATM lines, found none")
    reader.finish()
    return balls(file, np.concatenate(values), np.array(all_lines))


def _ends_like_an_atom(words: list[str]) -> bool:
    if not words or words[0].startswith(("REMARK", "CRYST1", "#")):
        return False
    return _FIVE_NUMBERS.fullmatch(" ".join(words[-5:]) + " ") is not None


def _last_five(file: InputFile, text: str, line: int) -> list[str]:
    """Return the cells of x, y, z, the charge and the radius."""
    if _PDB_COLUMNS.fullmatch(text) and (file.suffix != ".pqr" or text[66:].strip()):
        raise file.error("this is a PDB record, which has no radius: convert it to .pqr", line)
    if _FIXED_COORDINATES.fullmatch(text, 30, 54) and text[29] == " " and not text[54:55].isdigit():
        text = f"{text[:38]} {text[38:46]} {text[46:]}"
    fields = _FUSED_MINUS.sub(" -", text).split()
    if fields[-1].isalpha() and len(fields[-1]) <= 2:  # Some programs add the element.
        fields.pop()
    # With a number too few, the residue's would pass for x; with one too many, y would.
    if len(fields) >= 8:
        residue, x, y = fields[-6:-3]
        in_place = "." in x or ("." not in y and len(fields) >= 10 and residue[-1].isdigit())
        if "." not in residue and (in_place or "," in x) and "," not in residue:
            return fields[-5:]
    raise file.error(
        "expected the atom and its residue, then 5 numbers (x, y, z, charge and radius), "
        f"found {show(' '.join(fields[-6:]))}",
        line,
    )
