"""Tell PDB from PQR. One has occupancy and B-factor where the other has charge and radius."""

from __future__ import annotations

import re
from itertools import islice

from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.elements import LARGEST_RADIUS, letters_of

PDB_SUFFIX = re.compile(r"\.(?:pdb\d*|ent)")
ATOM_RECORD = re.compile(
    r"^ *(?:ATOM|HETATM)(?:[ \t]*\d|.{24,26}(?: *-?\d+\.\d{3}){3}).*", re.MULTILINE
)

_SAMPLE_ATOMS = 5000
_PDB_COORDINATES = re.compile(r".{30}(?: *-?\d+\.\d{3}){3}(?<=^.{54})")
_PDB_NUMBERS = re.compile(r".{54}([ \d-]{3}\.\d\d)([ \d-]{3}\.\d\d)(?!\d)")
_ONLY_IN_PDB = re.compile(r"^(?:HEADER|EXPDTA|SEQRES|ANISOU)", re.MULTILINE)
# GROMACS writes the second.
_SAYS_PQR = re.compile(r"^REMARK.*(?:\bPQR\b|hold atomic radii)", re.MULTILINE)


def is_pdb(file: InputFile, declared: str | None) -> bool:
    """Whether atom records are a PDB file's. The values decide before `declared` or the name."""
    records = list(islice(ATOM_RECORD.finditer(file.text), _SAMPLE_ATOMS))
    lines = [record[0] for record in records]
    head = file.text[: records[-1].end()]
    named_pdb = declared is None and PDB_SUFFIX.fullmatch(file.suffix) is not None
    named_pqr = file.suffix == ".pqr"
    pairs = list(map(_after_coordinates, lines))
    firsts, seconds = ([pair[k] for pair in pairs if len(pair) > k] for k in (0, 1))
    occupancies = all(0 <= first <= 1 for first in firsts)
    if not seconds:
        # A PDB record may end early. One that is out of its columns is the PQR parser's to judge.
        in_place = any(map(_PDB_COORDINATES.match, lines))
        return in_place and (named_pdb or (occupancies and not (firsts and named_pqr)))

    in_columns = sum(bool(_PDB_NUMBERS.match(line)) for line in lines) > len(lines) / 2
    radii = min(seconds) >= 0 and 0 < max(seconds) <= LARGEST_RADIUS
    organic = any(map(_is_organic, lines))
    # A whole charge on most atoms is for ions only, and so is a radius of many Å.
    occupied = occupancies and organic and firsts.count(1) > len(firsts) / 2
    if occupied and (in_columns or named_pdb or not radii):
        return True
    has_elements = any(line[76:78].strip().isalpha() for line in lines)
    if occupancies and in_columns and not radii and (organic or has_elements or not any(seconds)):
        return True

    if declared == "pqr" or (_SAYS_PQR.search(head) and (radii or not in_columns)):
        return False
    if not in_columns:
        return named_pdb and not radii
    if named_pdb or (occupancies and _ONLY_IN_PDB.search(head)):
        return True
    if sum([named_pqr, not occupancies, radii]) > 1:
        return False
    raise file.error(
        f"the numbers {pairs[0]} could be a PDB file's occupancy and B-factor, or a PQR file's "
        "charge and radius: give --format pdb or --format pqr, or name the file so",
        file.text.count("\n", 0, records[0].start()) + 1,
    )


def _after_coordinates(line: str) -> list[float]:
    in_columns = _PDB_NUMBERS.match(line)
    if not _PDB_COORDINATES.match(line):
        words = re.findall(r"(?<!\d)-?\d++\.\d+|-\d++\.\d+", line)[3:]
    elif in_columns:
        words = re.findall(r"-?\d+\.\d+", " ".join(in_columns.groups()))
    else:
        words = re.findall(r"-?\d+\.?\d*", line[54:72])
    return list(map(float, words[:2]))


def _is_organic(line: str) -> bool:
    in_place = _PDB_COORDINATES.match(line)
    labels = [line[12:16], line[17:21]] if in_place else re.sub(r"^\D*\d+", "", line).split()
    name, residue, *_ = (letters_of(label).upper() for label in [*labels, "", ""])
    return name.startswith(("C", "N", "O", "H")) and name not in (residue, "NA", "CL")
