"""Tell PDB from PQR. One has occupancy and B-factor where the other has charge and radius."""

from __future__ import annotations

import re
from itertools import islice

from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.elements import letters_of

PDB_SUFFIX = re.compile(r"\.(?:pdb\d*|ent)")

_SAMPLE_ATOMS = 5000
_LARGEST_RADIUS = 6  # Of a bead in a coarse model, with room to spare.
_RECORD = re.compile(
    r"^(?:ATOM |HETATM).{24,25}(?<=^.{30})(?: *-?\d+\.\d{3}){3}(?<=^.{54}).*", re.M
)
_PDB_NUMBERS = re.compile(r"([ \d-]{3}\.\d\d)([ \d-]{3}\.\d\d)(?!\d)")
_NUMBER = re.compile(r"-?\d+\.?\d*")
_ONLY_IN_PDB = re.compile(r"^(?:HEADER|EXPDTA|SEQRES|ANISOU)", re.MULTILINE)
# GROMACS writes the second.
_SAYS_PQR = re.compile(r"^REMARK.*(?:\bPQR\b|hold atomic radii)", re.MULTILINE)


def is_pdb(file: InputFile, declared: str | None) -> bool:
    """Whether atom records are a PDB file's. The values decide before `declared` or the name."""
    records = list(islice(_RECORD.finditer(file.text), _SAMPLE_ATOMS))
    named_pdb = declared is None and PDB_SUFFIX.fullmatch(file.suffix) is not None
    if not records:
        return named_pdb and not re.search(
            r"^(?:ATOM|HETATM).*(?:\s+\S*\d){5}\s*$", file.text, re.M
        )
    lines = [record[0] for record in records]
    aligned = [_PDB_NUMBERS.match(line, 54) for line in lines]
    pairs = [
        [float(n) for n in _NUMBER.findall(" ".join(match.groups()) if match else line[54:72])]
        for match, line in zip(aligned, lines, strict=True)
    ]
    firsts, seconds = ([pair[k] for pair in pairs if len(pair) > k] for k in (0, 1))
    occupancies = all(0 <= first <= 1 for first in firsts)
    if not seconds:
        return named_pdb or (occupancies and (not firsts or file.suffix != ".pqr"))

    in_columns = sum(map(bool, aligned)) > len(lines) / 2
    too_large, all_zero = max(seconds) > _LARGEST_RADIUS, not any(seconds)
    organic = any(map(_is_organic, lines))
    # A whole charge on most atoms is for ions only.
    full = organic and firsts.count(1) > len(firsts) / 2
    head = file.text[: records[-1].end()]
    if occupancies and full and (in_columns or too_large or all_zero):
        return True
    has_elements = any(line[76:78].strip().isalpha() for line in lines)
    if occupancies and in_columns and (all_zero or (too_large and (organic or has_elements))):
        return True
    if declared == "pqr" or (_SAYS_PQR.search(head) and not (too_large and in_columns)):
        return False
    if not in_columns:
        return named_pdb and occupancies
    if named_pdb or (occupancies and _ONLY_IN_PDB.search(head)):
        return True
    if (file.suffix == ".pqr") + (not occupancies) + (not too_large) > 1:
        return False
    raise file.error(
        f"the numbers {pairs[0]} could be a PDB file's occupancy and B-factor, or a PQR file's "
        "charge and radius: give --format pdb or --format pqr, or name the file so",
        file.text.count("\n", 0, records[0].start()) + 1,
    )


def _is_organic(line: str) -> bool:
    name, residue = letters_of(line[12:16]).upper(), letters_of(line[17:21]).upper()
    return name.startswith(("C", "N", "O", "H")) and name not in (residue, "NA", "CL")
