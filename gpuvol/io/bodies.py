"""Choose the parser for a file of bodies, and build the set that it describes."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gpuvol.arrays import check_lengths, check_number, real_array
from gpuvol.bodies.affine import Affine
from gpuvol.bodies.ellipsoids import Balls
from gpuvol.bodies.sets import BodySet
from gpuvol.io import cdd
from gpuvol.io.body_tables import is_known, parse_named_table
from gpuvol.io.columns import Columns
from gpuvol.io.input_file import MAX_BYTES, Input, InputFile, open_input
from gpuvol.io.molecules import macromolecules, small_molecules
from gpuvol.io.molecules.atoms import Atoms, as_balls
from gpuvol.io.molecules.elements import checked_radii
from gpuvol.io.molecules.pdb_or_pqr import ATOM_RECORD, PDB_SUFFIX, is_pdb
from gpuvol.io.molecules.pqr import parse_pqr
from gpuvol.io.molecules.xyzr import parse_xyzr
from gpuvol.io.npy import is_numpy
from gpuvol.io.npz import parse_numpy_bodies
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.summary import Summary, counted
from gpuvol.io.tables import is_binary_table, open_table
from gpuvol.io.text.sniffer import Layout

_BY_ELEMENT: dict[str, Callable[[InputFile], Atoms]] = {
    "pdb": macromolecules.parse_pdb,
    "cif": macromolecules.parse_mmcif,
    "xyz": small_molecules.parse_xyz,
    "sdf": small_molecules.parse_sdf,
    "mol": small_molecules.parse_sdf,
    "mol2": small_molecules.parse_mol2,
    "gro": small_molecules.parse_gro,
}
FORMATS = ["xyzr", "pqr", "ine", "ext", "table", *_BY_ELEMENT]
RADII_UNUSED = "radii by element are for molecules that have none of their own, such as PDB files"


def read_bodies(
    path: Input,
    *,
    radii: Mapping[str, float] | None = None,
    probe: float = 0,
    max_bytes: float = MAX_BYTES,
) -> BodySet:
    """Read a set of bodies.

    ==================================  ==========================================================
    ``.xyzr``, ``.pqr``                 `Balls`, one for each atom
    PDB, mmCIF, ``.xyz``, ``.sdf``,     `Balls` in Å with the radii of the elements: the first
    ``.mol``, ``.mol2``, ``.gro``       model and alternate location, without waters
    ``.ine``, ``.ext``                  `Polytopes` with one body, in cdd's and lrs's formats
    ``.npz``                            the family whose arguments the arrays are named after
    a table with a header, as text,     `Balls` (``x,y,z,r``) or `Boxes` (``xmin,xmax,ymin,ymax``)
    ``.xlsx``, ``.ods`` or Parquet
    ==================================  ==========================================================

    Parameters
    ----------
    path
        A file name, an open file, or ``"-"`` for standard input. It may be compressed.
    radii
        Radii in Å by element, such as ``{"H": 1.1, "Fe": 2.0}``, in place of Bondi's van der
        Waals radii or beside them. Only for formats that hold elements and no radii.
    probe
        A length that is added to each ball's radius, such as 1.4 Å for water. Only for balls.
    max_bytes
        Refuse content that is larger than this, once unpacked: by default 1 GiB.

    Returns
    -------
    BodySet
        The bodies, of the family in the table above.

    Raises
    ------
    ValueError
        If the content is damaged or ambiguous, or an element has no radius. The message names
        the place and the cause.
    ImportError
        If the format needs the extra ``tables`` or ``molecules``, and that is not installed.

    Warns
    -----
    UserWarning
        If waters, models or columns of numbers were left out. It says which.

    Examples
    --------
    >>> from io import StringIO
    >>> discs = read_bodies(StringIO("x,y,r\\n0,0,1\\n1,0,1\\n"))
    >>> len(discs), discs.dim
    (2, 2)
    >>> atom = "HETATM    1 FE   HEM A   1       0.000   0.000   0.000  1.00 20.00          FE"
    >>> read_bodies(StringIO(atom), radii={"Fe": 2.0})
    <Balls: 1 body in dimension 3>
    """
    given = {} if radii is None else checked_radii(radii)
    probe = check_number("probe", probe)
    check_lengths("probe", real_array("probe", probe))
    file = open_input(path, max_bytes)
    parsed = parse_bodies(file, radii=given)
    if given and not parsed.by_element:
        raise file.error(RADII_UNUSED)
    bodies, summary = build_bodies(file, parsed, probe)
    if summary.notes:
        file.warn(f"read {summary}")
    return bodies


def build_bodies(
    file: InputFile, parsed: ParsedBodies, probe: float = 0
) -> tuple[BodySet, Summary]:
    """Build the set, with `probe` added to the radius of each ball."""
    arguments = parsed.arguments
    if probe:
        if parsed.family is not Balls or parsed.affine:
            family = "Affine" if parsed.affine else parsed.family.__name__
            raise file.error(f"a probe enlarges balls, but this file holds {family}")
        # A negative radius stays, for the constructor to refuse.
        radii = arguments["radii"]
        arguments = {**arguments, "radii": np.where(radii < 0, radii, radii + probe)}
    try:
        bodies = parsed.family(**arguments)
        bodies = Affine(bodies, **parsed.affine) if parsed.affine else bodies
    except ValueError as error:
        raise file.error(str(error)) from None
    if parsed.noun:
        taken = counted(len(bodies), parsed.noun)
    else:
        plural = parsed.family.__name__.lower().replace("cobox", "co-box")
        taken = counted(len(bodies), plural.removesuffix("s").replace("boxe", "box"), plural)
        taken += f" in {counted(bodies.dim, 'dimension')}"
    taken += f" ({parsed.detail})" * bool(parsed.detail)
    return bodies, Summary(taken, len(bodies), parsed.notes)


def parse_bodies(
    file: InputFile,
    file_format: str | None = None,
    radii: Mapping[str, float] | None = None,
    chosen: Columns | None = None,
) -> ParsedBodies:
    """Parse the file. `chosen` says where x, y, z and the radius are, in .xyzr and .pqr."""
    if is_numpy(file):
        return parse_numpy_bodies(file)
    kind = file_format if is_binary_table(file) else _format_of(file, file_format)
    if kind in _BY_ELEMENT:
        return as_balls(file, _BY_ELEMENT[kind](file), radii or {})
    if kind in ("ine", "ext"):
        return cdd.parse_cdd(file)
    if kind == "pqr":
        return parse_pqr(file, chosen)
    table = open_table(file, lambda name: is_known(name) or bool(chosen and chosen.names(name)))
    if kind == "xyzr" or (kind is None and chosen is not None):
        return parse_xyzr(table, chosen)
    # A pipe has no name to say what it holds, and only .xyzr comes without a header.
    bare = kind is None and not table.file.suffix and table.names is None
    if bare and isinstance(table, Layout) and (table.labels or len(table.used) == 4):
        parsed = parse_xyzr(table)
        file.warn("there is no header, so four columns are read as x, y, z and radius")
        return parsed
    return parse_named_table(table)


def _format_of(file: InputFile, declared: str | None) -> str | None:
    """Go by what is declared, or else by the suffix, or else by the content; None for a table.

    Only PDB and mmCIF are known by their content first, since they could pass for PQR. A quick
    look for a word comes before each pattern, which is slow on a large file.
    """
    text = file.text
    suffix = file.suffix[1:]
    if declared not in (None, "pqr", "xyzr"):
        return declared
    if declared is None and suffix in ("ine", "ext", "table"):
        return suffix
    if "_atom_site" in text and macromolecules.MMCIF.search(text):
        return "cif"
    has_records = ("ATOM" in text or "HETATM" in text) and ATOM_RECORD.search(text)
    if has_records and is_pdb(file, declared):
        if declared is not None:
            raise file.error(
                f"this is a PDB file, which has no radii: leave out --format {declared}"
            )
        if suffix in ("pqr", "xyzr"):
            file.warn(
                "this is a PDB file, whatever its name, so the radii are those of the elements"
            )
        return "pdb"
    if declared is not None or suffix in ("pqr", "xyzr"):
        return declared or suffix
    for kind, pattern in (("sdf", small_molecules.SDF), ("gro", small_molecules.GRO)):
        if pattern.match(text):
            return kind
    if "@<TRIPOS>" in text and small_molecules.MOL2.search(text):
        return "mol2"
    if suffix == "xyz" and text[:4096].lstrip().partition("\n")[0].strip().isdecimal():
        return "xyz"
    if small_molecules.XYZ.match(text):
        return "xyz"
    if any(word in text for word in ("begin", "Begin", "BEGIN")) and cdd.BEGIN.search(text):
        return "ine"
    if has_records:
        return "pqr"
    if PDB_SUFFIX.fullmatch(file.suffix):
        return "pdb"
    # Tables of x, y, z and r are also named .xyz.
    return suffix if suffix in _BY_ELEMENT and suffix != "xyz" else {"mmcif": "cif"}.get(suffix)
