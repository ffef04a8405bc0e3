"""From atoms to balls: leave out the waters, settle the elements, and look up their radii."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpuvol.bodies.ellipsoids import Balls
from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.elements import BONDI, SYMBOLS, element_by_name, letters_of
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.summary import counted, listed, shorten

_WATER = re.compile(r"(?:HOH|H2O|DOD|D2O|WAT|SOL|TIP|TP[345]|T[345]P|SPC|OPC|HO[45])[\dPE]*")
_IN_WATER = ("O", "H", "D", "M", "L", "E")  # Models of water add sites such as MW, LP1 and EPW.


@dataclass(frozen=True)
class Atoms:
    positions: NDArray[np.float64]  # In Å.
    elements: Sequence[str]  # Empty where the file does not say.
    names: Sequence[str]
    residues: Sequence[str]  # The name of each atom's residue, if it has one.
    notes: Sequence[str] = ()


def as_balls(file: InputFile, atoms: Atoms, radii: Mapping[str, float]) -> ParsedBodies:
    """Give each atom the radius of its element: from `radii`, or else Bondi's."""
    labels = list(zip(atoms.elements, atoms.names, atoms.residues, strict=True))
    if not np.isfinite(atoms.positions).all():
        row = int(np.isfinite(atoms.positions).all(axis=1).argmin())
        raise file.error(f"expected finite coordinates for atom {row + 1} ({_place(labels[row])})")
    kinds = Counter(labels)
    waters = _water_residues(list(kinds))
    solute = [kind for kind in kinds if kind[2] not in waters]
    if not solute:
        only = "only waters, which are left out" if kinds else "none"
        raise file.error(f"expected atoms, found {only}")

    notes = list(atoms.notes)
    if waters:
        oxygens = sum(n for (_, name, res), n in kinds.items() if res in waters and "O" in name)
        notes.insert(0, f"left out {counted(oxygens, 'water')}")
    if any(not element for element, _, _ in solute):
        notes.append("took elements from the atoms' names")
    radius_of = _radii(file, _elements(file, solute), radii)
    lengths = np.array([radius_of.get(label, np.nan) for label in labels])
    kept = ~np.isnan(lengths)
    arguments = {"centers": atoms.positions[kept], "radii": lengths[kept]}
    return ParsedBodies(Balls, arguments, noun="atom", notes=notes, by_element=True)


Kind = tuple[str, str, str]  # Element, name and residue.


def _water_residues(kinds: list[Kind]) -> set[str]:
    """A few of the names for water are also those of ligands, which have other atoms."""
    named = {residue for _, _, residue in kinds if _WATER.fullmatch(residue.upper())}
    others = (res for _, name, res in kinds if not letters_of(name).upper().startswith(_IN_WATER))
    return named - set(others)


def _elements(file: InputFile, kinds: list[Kind]) -> dict[Kind, str]:
    elements = {}
    doubts = []
    for kind in kinds:
        element, name, residue = kind
        if not element:
            element, doubtful = element_by_name(name, residue)
            if doubtful:
                doubts.append(f"{_place(kind)} as {element}")
        elements[kind] = element
    if doubts:
        file.warn(f"with no elements given, these names could mean others: {listed(doubts)}")
    return elements


def _radii(
    file: InputFile, elements: dict[Kind, str], given: Mapping[str, float]
) -> dict[Kind, float]:
    table = {**BONDI, **given}
    table.setdefault("D", table["H"])
    strange = sorted(given.keys() - {*SYMBOLS, "D", *elements.values()})
    if strange:
        file.warn(f"ignored the radii of what is no element: {listed(strange)}")
    lacking = {element: kind for kind, element in elements.items() if element not in table}
    if lacking:
        first = shorten(next(iter(lacking)))
        places = [f"{element} ({_place(kind)})" for element, kind in lacking.items()]
        raise file.error(
            f"there is no van der Waals radius for {listed(places)}: give each one in Å, as in "
            f"--radii {first}=2.0 (in Python, radii={{{first!r}: 2.0}})"
        )
    return {kind: table[element] for kind, element in elements.items()}


def _place(kind: Kind) -> str:
    _, name, residue = kind
    return shorten(f"{name} in {residue}" if residue else name)
