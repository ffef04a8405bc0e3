"""Radii by element, and elements by the names of atoms."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from numbers import Real

# Van der Waals radii in Å, after A. Bondi, J. Phys. Chem. 68, 441 (1964).
BONDI = {
    **{"H": 1.20, "He": 1.40, "Li": 1.82, "C": 1.70, "N": 1.55, "O": 1.52, "F": 1.47, "Ne": 1.54},
    **{"Na": 2.27, "Mg": 1.73, "Si": 2.10, "P": 1.80, "S": 1.80, "Cl": 1.75, "Ar": 1.88},
    **{"K": 2.75, "Ni": 1.63, "Cu": 1.40, "Zn": 1.39, "Ga": 1.87, "As": 1.85, "Se": 1.90},
    **{"Br": 1.85, "Kr": 2.02, "Pd": 1.63, "Ag": 1.72, "Cd": 1.58, "In": 1.93, "Sn": 2.17},
    **{"Te": 2.06, "I": 1.98, "Xe": 2.16, "Pt": 1.75, "Au": 1.66, "Hg": 1.55, "Tl": 1.96},
    **{"Pb": 2.02, "U": 1.86},
}
LARGEST_RADIUS = 6  # Of a bead in a coarse model, with room to spare.
# In the order of their atomic numbers.
SYMBOLS = re.findall(
    "[A-Z][a-z]?",
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb "
    "Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm "
    "Bk Cf Es Fm Md No Lr",
)

_CHARMM_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li"}
# Amino acids, with their protonation states and caps, and nucleotides. All are of H, C, N, O, P, S.
_STANDARD_RESIDUE = re.compile(
    r"[NC]?(?:ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR"
    r"|TRP|TYR|VAL)[ABDEH2]?|ACE|NME|NH2|[DR]?[ACGTU][35N]?|ADE|CYT|GUA|THY|URA"
)
# In a ligand these are the element. Other pairs, as in CA, HG or NE, are an element and a place.
_SELDOM_A_PLACE = ("Cl", "Cu", "Ni", "Se", "Si")


def checked_radii(radii: Mapping[str, float]) -> dict[str, float]:
    """Check the argument `radii`, and spell its elements as "Zn"."""
    if not isinstance(radii, Mapping):
        raise TypeError(f"radii must map elements to radii, as {{'C': 1.7}} does, got {radii!r}")
    checked: dict[str, float] = {}
    for element, radius in radii.items():
        if not isinstance(element, str) or not element.strip():
            raise TypeError(f"the keys of radii must be elements, such as 'C', got {element!r}")
        if isinstance(radius, bool) or not isinstance(radius, Real):
            raise TypeError(f"radii[{element!r}] must be a number, got {radius!r}")
        if not 0 <= float(radius) < math.inf:
            raise ValueError(f"radii[{element!r}] must be finite and not negative, got {radius}")
        symbol = element.strip().capitalize()
        if symbol in checked:
            raise ValueError(f"radii must name each element once, got {symbol} twice")
        checked[symbol] = float(radius)
    return checked


def letters_of(name: str) -> str:
    """Return the first run of letters: "HB" for "1HB2"."""
    found = re.search("[A-Za-z]+", name)
    return found[0] if found else name


def element_by_name(atom: str, residue: str) -> tuple[str, bool]:
    """Return the element that an atom's name stands for, and whether another could be meant.

    A name that stands for none is returned as it is, to be given a radius or refused.
    """
    letters = letters_of(atom)
    first = letters[:1].upper()
    pair = letters[:2].capitalize()
    whole = letters.capitalize()
    ion = _CHARMM_IONS.get(letters.upper(), whole)
    if ion in SYMBOLS and letters.upper() == letters_of(residue).upper():
        return ion, False  # An ion is a residue of its own name.
    if not first or first not in "HDCNOPS":
        return (whole if whole in SYMBOLS or first not in ("F", "I", "B") else first), False
    if _STANDARD_RESIDUE.fullmatch(residue.upper()) or pair == first or pair not in SYMBOLS:
        return (whole if letters.upper() in ("DU", "DUM", "DUMMY") else first), False
    if letters == pair or (residue.upper(), pair) == ("MSE", "Se"):
        return pair, False
    return (pair if pair in _SELDOM_A_PLACE else first), True
