"""The formats .xyz, .sdf, .mol, .mol2 and .gro, read by chemfiles.

Only the first molecule or frame goes to the library. What it would read wrongly without a word
is refused here first.
"""

from __future__ import annotations

import platform
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.atoms import Atoms
from gpuvol.io.molecules.elements import SYMBOLS, letters_of
from gpuvol.io.summary import counted, shorten
from gpuvol.io.text.numbers import is_number, parse_integer, show

XYZ = re.compile(r"\s*+\d+[ \t]*\n.*\n[ \t]*[A-Za-z]\w*(?:[ \t]+[-+.\d]\S*){3}")
SDF = re.compile(r"(?:.*\n){3}[ \d]{6}.*V[23]000")
MOL2 = re.compile(r"^[ \t]*@<TRIPOS>MOLECULE", re.MULTILINE)
GRO = re.compile(r".*\n *\d+ *\n[ \d]{5}.{10}[ \d]{5}(?: *-?\d+\.\d+){3}")

_GRO_ATOM = re.compile(r".{20}(?:[ \d-]{4}\.\d{3}){3}(?!\d)")
_XYZ_PROPERTIES = re.compile(r'Properties="?(?!species:S:1:pos:R:3)', re.IGNORECASE)
_MOL2_SECTION = re.compile(r"[ \t]*@<TRIPOS>(\w+)\s*")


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
    frame = _read(file, "XYZ", [head[0], "", *body], start)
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
    for line, text in enumerate(body, 3):
        if not _GRO_ATOM.match(text):
            cause = (
                f"expected x, y and z with 3 decimals in columns 21 to 44, found {show(text[20:])}"
            )
            raise file.error(cause, line)
    line, box = next(lines, (len(body) + 2, ""))
    if not box.split() or not all(map(is_number, box.split())):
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
    if count < 1 or len(body) < count:
        found = sum(bool(text.strip()) for text in body)
        raise file.error(
            f"expected {max(count, 1):,} or more lines of atoms, found {found:,}", line
        )
    return [text for _, text in head], body


def parse_sdf(file: InputFile) -> Atoms:
    first, *others = re.split(r"^\$\$\$\$.*\n?", file.text, flags=re.MULTILINE)
    lines = first.split("\n")
    if len(lines) > 3 and "V3000" in lines[3]:
        raise file.error("the format V3000 is not read: save it as V2000, .mol2 or .xyz", 4)
    frame = _read(file, "SDF", [*lines, "$$$$"])
    positions, names = _positions(frame), [atom.name for atom in frame.atoms]
    following = "".join(lines[4 + len(names) : 5 + len(names)])
    if re.match(r"(?: *-?\d+\.\d+){3} ", following):
        cause = f"expected {counted(len(names), 'atom')}, as stated, found more"
        raise file.error(cause, 5 + len(names))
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
    section, rows = "", []
    for line, text in enumerate(lines, start):
        if heading := _MOL2_SECTION.fullmatch(text):
            section = heading[1]
        elif section == "ATOM" and (words := text.split()) and not words[0].startswith("#"):
            if len(words) < 6:
                raise file.error("expected an atom's number, name, x, y, z and type", line)
            rows.append([*words, *["1", "-"][len(words) - 6 :]][:8])
    stated = "".join(lines[2:3]).split() or [""]
    if parse_integer(stated[0], file, start + 2, "the number of atoms") != len(rows):
        raise file.error(f"expected {stated[0]} atoms, as stated, found {len(rows)}", start + 2)
    # The library insists on bonds and on residues, though the format does not.
    head = ["@<TRIPOS>MOLECULE", "", f"{len(rows)} 0", "SMALL", "NO_CHARGES", "@<TRIPOS>ATOM"]
    frame = _read(file, "MOL2", [*head, *map(" ".join, rows), "@<TRIPOS>BOND"], start)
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


def _read(file: InputFile, kind: str, lines: list[str], start: int = 1) -> Any:
    """Return the frame that `lines` hold. They come from line `start` of the file."""
    chemfiles = _chemfiles(file)
    content = "\n".join([*lines, ""]).encode("ascii", "replace")  # The library keeps no copy.
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            chemfiles.MemoryTrajectory(content, "r", kind) as trajectory,
        ):
            return trajectory.read()
    except chemfiles.ChemfilesError as error:
        cause = " ".join(str(error).split())
    line = _line_quoted_in(cause, file, start)
    raise file.error(f"cannot read the {kind} file ({shorten(cause, 160)})", line)


def _line_quoted_in(cause: str, file: InputFile, start: int) -> int | None:
    """The library names no line, but it quotes the line or the word that it could not read."""
    for quoted in re.findall(r"'([^']*[^' ][^']*)'", cause):
        words = r"\s+".join(map(re.escape, quoted.split()))
        pattern = re.compile(rf"(?<![^\s\d]){words}(?![^\s-])")
        for line, text in islice(file.lines(), start + 1, None):
            if pattern.search(text):
                return line
    return None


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
