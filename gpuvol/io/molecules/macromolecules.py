"""PDB and mmCIF, read by gemmi."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.atoms import Atoms
from gpuvol.io.summary import counted
from gpuvol.io.text.numbers import show

MMCIF = re.compile(r"^[ \t]*_atom_site[._]", re.MULTILINE)

_ATOM = re.compile(r"\s*(?:ATOM|HETA)", re.IGNORECASE)
_MODEL_ENDS = re.compile(r"(?:MODEL|ENDMDL|END)(?![A-Z])", re.IGNORECASE)
_COORDINATE = r" *+[-+]?(?:\d++\.?\d*+|\.\d++) *+"
_COORDINATES = re.compile(",".join([_COORDINATE] * 3))
# A record whose name is misspelt, or has something before it.
_LIKE_AN_ATOM = re.compile(
    r"(?!REMARK|SIGATM|TER|USER|#)"
    r"(?:.{30}(?: *-?\d+\.\d{3}){3}(?<=^.{54})|.{1,12}(?:ATOM |HETATM) *\d.*\d\.\d{3})"
)


def parse_pdb(file: InputFile) -> Atoms:
    gemmi = file.library("gemmi", "molecules")
    lines = []
    total = 0
    ended = False
    for line, text in file.lines():
        is_atom = _ATOM.match(text) is not None
        total += is_atom
        ended = ended or (total > 0 and _MODEL_ENDS.match(text) is not None)
        if ended:
            continue
        if not is_atom and _LIKE_AN_ATOM.match(text):
            raise file.error(f"expected ATOM or HETATM, found {show(text[:6])}", line)
        # No other record bears on the atoms, so none may get the file refused.
        lines.append(_checked_atom(file, text, line) if is_atom else "")
    with file.damaged("PDB file"):
        structure = gemmi.read_pdb_string("\n".join([*lines, ""]).encode("ascii", "replace"))
    return _first_model(file, gemmi, structure, total)


def _checked_atom(file: InputFile, text: str, line: int) -> str:
    """gemmi reads what it can of a damaged number, and takes a name HG1 for mercury.

    So check the coordinates, and mark a missing element as unknown.
    """
    text = text.replace("\xa0", " ")
    in_place = not text[0].isspace() and len(text) >= 54 and not text[29].isdigit()
    if not (in_place and _COORDINATES.fullmatch(f"{text[30:38]},{text[38:46]},{text[46:54]}")):
        raise file.error(
            f"expected x, y and z in columns 31 to 54 of a PDB record, found {show(text[30:54])}",
            line,
        )
    element = text[76:78]
    given = element.strip().isalpha() and not text[78:79].isalpha()
    return f"{text[:54]:76}{element if given else ' X':2}"


def parse_mmcif(file: InputFile) -> Atoms:
    gemmi = file.library("gemmi", "molecules")
    with file.damaged("mmCIF file"):
        document = gemmi.cif.read_string(file.text)
        blocks = [block for block in document if block.find_values("_atom_site.Cartn_x")]
        structure = gemmi.make_structure_from_block(blocks[0]) if blocks else None
    if structure is None:
        raise file.error(
            "expected mmCIF with _atom_site.Cartn_x: convert a crystal's fractional "
            "coordinates to .xyz or .pdb"
        )
    total = sum(len(block.find_values("_atom_site.Cartn_x")) for block in blocks)
    return _first_model(file, gemmi, structure, total)


def _first_model(file: InputFile, gemmi: Any, structure: Any, total: int) -> Atoms:
    """Take the first model that has atoms, of the `total` in the file, and their first places."""
    with file.damaged("structure"):
        single = gemmi.Structure()
        single.add_model(next((m for m in structure if m.count_atom_sites()), gemmi.Model(1)))
        flat = gemmi.FlatStructure(single)
        flat.strings_as_numbers = False
        elements, names, residues = (
            labels.astype(str)
            for labels in (flat.element_names, flat.atom_names, flat.residue_names)
        )
    kept = _first_locations(flat, names, residues)
    notes = []
    others = len(kept) - int(kept.sum())
    if others:
        notes.append(f"left out {counted(others, 'alternate location')}")
    later = total - len(kept)
    if later:
        notes.append(f"left out {counted(later, 'atom')} after the first model")
    return Atoms(
        np.array(flat.pos)[kept],
        np.where(elements == "X", "", elements)[kept].tolist(),
        names[kept].tolist(),
        residues[kept].tolist(),
        notes if len(kept) else [],
    )


def _first_locations(flat: Any, names: Any, residues: Any) -> Any:
    """gemmi's own way also drops atoms that only share a name, as those of many ligands do."""
    kept = np.ones(len(names), dtype=bool)
    rows = np.flatnonzero(flat.altlocs)
    columns = flat.chain_ids, flat.resnums, flat.icodes, residues, names, flat.altlocs
    first_residue: dict[Any, str] = {}
    first_location: dict[Any, int] = {}
    for row, *site, residue, name, location in zip(
        rows, *(column[rows].tolist() for column in columns), strict=True
    ):
        kept[row] = (
            first_residue.setdefault(tuple(site), residue) == residue
            and first_location.setdefault((*site, name), location) == location
        )
    return kept
