"""The formats .xyz, .sdf, .mol, .mol2 and .gro, read by chemfiles.

Only the first molecule or frame goes to the library. What it would read wrongly without a word
is refused here first.
"""

from __future__ import annotations

import platform
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.atoms import Atoms
from gpuvol.io.molecules.elements import SYMBOLS, letters_of
from gpuvol.io.summary import counted
from gpuvol.io.text.numbers import is_number, parse_integer, show

XYZ = re.compile(r"\s*+\d+[ \t]*\n.*\n[ \t]*[A-Za-z]\w*(?:[ \t]+[-+.\d]\S*){3}")
SDF = re.compile(r"(?:.*\n){3}[ \d]{6}.*V[23]000")
MOL2 = re.compile(r"^[ \t]*@<TRIPOS>MOLECULE", re.MULTILINE)
GRO = re.compile(r".*\n *\d+ *\n[ \d]{5}.{10}[ \d]{5}(?: *-?\d+\.\d+){3}")

_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?>[eE][-+]?\d++)?+"
_XYZ_ATOM = re.compile(rf"\s*+\S++(?:\s++{_NUMBER}){{3}}(?!\S)")
_MOL2_ATOM = re.compile(rf"\s*+\S++\s++\S++(?:\s++{_NUMBER}){{3}}\s++\S")
_SDF_ATOM = re.compile(r"(?: *-?\d*\.\d{4}){3}(?<=^.{30}) |(?: +-?\d*\.?\d+){3}(?<=^.{30}) ")
_GRO_ATOM = re.compile(r".{20}(?:[ \d-]{4}\.\d{3}){3}(?!\d)")
_XYZ_PROPERTIES = re.compile(r'Properties="?(?!species:S:1:pos:R:3)', re.IGNORECASE)
_MOL2_SECTION = re.compile(r"[ \t]*@<TRIPOS>(\w+)\s*")

Lines = Iterable[tuple[int, str]]


def parse_xyz(file: InputFile) -> Atoms:
    start = next((line for line, text in file.lines() if text.strip()), 1)
    lines = islice(file.lines(), start - 1, None)
    head, body = _counted_lines(file, lines, count_at=0, header=2)
    if _XYZ_PROPERTIES.search(head[1]):
        raise file.error("expected the Properties to begin with species:S:1:pos:R:3", start + 1)
    line, following = next(((line, text) for line, text in lines if text.strip()), (0, ""))
    words = following.split()
    if len(words) > 3 and all(map(is_number, words[1:4])) and len(words) == len(body[-1].split()):
        raise file.error(f"expected {counted(len(body), 'atom')}, as stated, found more", line)
    _check_atoms(file, enumerate(body, start + 2), _XYZ_ATOM, "an element, x, y and z")
    frame = _read(file, "XYZ", [head[0], "", *body])
    names = [atom.name for atom in frame.atoms]
    symbols = {name: _symbol(name) for name in set(names)}
    # Some programs write the atoms' names, and then CA is no calcium.
    elements = [symbols[name] for name in names] if all(symbols.values()) else [""] * len(names)
    notes = [f"left out what follows the first frame, from line {line}"] if words else []
    return Atoms(_positions(frame), elements, names, [""] * len(names), notes)


def _symbol(name: str) -> str:
    """Read "Cl", "CL", "Cl2" or the atomic number "17"."""
    if re.fullmatch(r"[1-9]\d{0,2}", name) and int(name) <= len(SYMBOLS):
        return str(SYMBOLS[int(name) - 1])
    symbol = letters_of(name).capitalize()
    return symbol if symbol in SYMBOLS or symbol == "D" else ""


def parse_gro(file: InputFile) -> Atoms:
    lines = file.lines()
    head, body = _counted_lines(file, lines, count_at=1, header=2)
    _check_atoms(file, enumerate(body, 3), _GRO_ATOM, "x, y and z with 3 decimals from column 21")
    line, box = next(lines, (len(body) + 2, ""))
    if not re.fullmatch(r"\s*[-\d.][-+\d.eE\s]*", box):
        raise file.error(
            f"expected the box after {counted(len(body), 'atom')}, found {show(box)}", line
        )
    later = any(text.strip() for _, text in lines)
    frame = _read(file, "GRO", [*head, *(text[:44] for text in body), "1 1 1"])
    # The library joins residues of one number, and numbers repeat in large systems.
    names, residues = ([text[k : k + 5].strip() for text in body] for k in (10, 5))
    notes = ["left out what follows the first frame"] if later else []
    return Atoms(_positions(frame), [""] * len(body), names, residues, notes)


def _counted_lines(
    file: InputFile, lines: Iterator[tuple[int, str]], *, count_at: int, header: int
) -> tuple[list[str], list[str]]:
    """Return the lines of the header, and as many more as it counts."""
    head = list(islice(lines, header))
    line, text = head[count_at] if len(head) > count_at else (1, "")
    count = parse_integer(text.strip(), file, line, "the number of atoms")
    body = [text for _, text in islice(lines, max(count, 0))]
    found = sum(bool(text.strip()) for text in body)
    if found < max(count, 1):
        raise file.error(
            f"expected {counted(max(count, 1), 'line')} of atoms, found {found:,}", line
        )
    return [text for _, text in head], body


def parse_sdf(file: InputFile) -> Atoms:
    first, *others = re.split(r"^\$\$\$\$.*\n?", file.text, flags=re.MULTILINE)
    lines = first.split("\n")
    counts = "".join(lines[3:4])
    if "V3000" in counts:
        raise file.error("the format V3000 is not read: save it as V2000, .mol2 or .xyz", 4)
    count = max(parse_integer(counts[:3].strip(), file, 4, "the number of atoms"), 0)
    expected = "x, y and z in 10 columns each, and an element"
    _check_atoms(file, enumerate(lines[4 : 4 + count], 5), _SDF_ATOM, expected)
    if _SDF_ATOM.match("".join(lines[4 + count : 5 + count])):
        raise file.error(f"expected {counted(count, 'atom')}, as stated, found more", 5 + count)
    frame = _read(file, "SDF", [*lines, "$$$$"])
    positions = _positions(frame)
    names = [atom.name for atom in frame.atoms]
    if len(names) > 1 and not positions[:, 2].any() and "".join(lines[1:2])[20:22] != "3D":
        file.warn("every z is 0, so this may be a drawing and not the molecule's shape")
    elements = [name.capitalize() or "?" for name in names]
    later = sum(bool(other.strip()) for other in others)
    return Atoms(positions, elements, names, [""] * len(names), _later_molecules(later))


def parse_mol2(file: InputFile) -> Atoms:
    molecules = list(MOL2.finditer(file.text))
    if not molecules:
        raise file.error("expected a line '@<TRIPOS>MOLECULE', found none")
    end = molecules[1].start() if len(molecules) > 1 else None
    start = file.text.count("\n", 0, molecules[0].start()) + 1
    lines = file.text[molecules[0].start() : end].split("\n")
    section = ""
    rows = []
    for line, text in enumerate(lines, start):
        heading = _MOL2_SECTION.fullmatch(text)
        words = text.split()
        if heading:
            section = heading[1]
        elif section == "ATOM" and words and not words[0].startswith("#"):
            _check_atoms(file, [(line, text)], _MOL2_ATOM, "a number, a name, x, y, z and a type")
            rows.append([*words, *["1", "-"][len(words) - 6 :]][:8])
    stated = "".join(lines[2:3]).split() or [""]
    if parse_integer(stated[0], file, start + 2, "the number of atoms") != len(rows):
        raise file.error(f"expected {stated[0]} atoms, as stated, found {len(rows)}", start + 2)
    # The library insists on bonds and on residues, though the format does not.
    head = ["@<TRIPOS>MOLECULE", "", f"{len(rows)} 0", "SMALL", "NO_CHARGES", "@<TRIPOS>ATOM"]
    frame = _read(file, "MOL2", [*head, *map(" ".join, rows), "@<TRIPOS>BOND"])
    # Types of other force fields than SYBYL's are no elements: "ca" and "CA" are carbon.
    types = [row[5].partition(".")[0] for row in rows]
    elements = [kind if kind in SYMBOLS or kind in ("Du", "LP") else "" for kind in types]
    return Atoms(
        _positions(frame),
        [element.capitalize() for element in elements],
        [row[1] for row in rows],
        [re.sub(r"(?<=...)-?\d+$", "", row[7]).strip("-") for row in rows],
        _later_molecules(len(molecules) - 1),
    )


def _later_molecules(count: int) -> list[str]:
    return [f"left out {counted(count, 'molecule')} after the first"] if count else []


def _check_atoms(file: InputFile, lines: Lines, pattern: re.Pattern[str], expected: str) -> None:
    """The library names no line in its errors, and takes some damage for a number."""
    for line, text in lines:
        if not pattern.match(text):
            raise file.error(f"expected {expected}, found {show(text.strip())}", line)


def _read(file: InputFile, kind: str, lines: list[str]) -> Any:
    """Return the frame that `lines` hold."""
    chemfiles = _chemfiles(file)
    content = "\n".join([*lines, ""]).encode("ascii", "replace")  # The library keeps no copy.
    with (
        file.damaged(f"{kind} file"),
        warnings.catch_warnings(action="ignore"),
        chemfiles.MemoryTrajectory(content, "r", kind) as trajectory,
    ):
        return trajectory.read()


def _chemfiles(file: InputFile) -> Any:
    try:
        return file.library("chemfiles", "molecules")
    except ImportError:
        if platform.machine() != "aarch64":
            raise
    cause = "this format needs chemfiles, which on aarch64 is compiled: pip install chemfiles"
    raise ImportError(f"{file.name}: {cause}")


def _positions(frame: Any) -> NDArray[np.float64]:
    """Copy them, in Å whatever the format's unit, while the frame still owns them."""
    return np.array(frame.positions, dtype=np.float64).reshape(-1, 3)
