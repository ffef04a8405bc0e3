"""Choose the parser for a file of bodies, and build the set that it describes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuvol.bodies.affine import Affine
from gpuvol.bodies.ellipsoids import Balls
from gpuvol.bodies.sets import BodySet
from gpuvol.io.body_tables import is_known, parse_named_table
from gpuvol.io.cdd import BEGIN, parse_cdd
from gpuvol.io.input_file import MAX_BYTES, Input, InputFile, open_input
from gpuvol.io.npy import is_numpy
from gpuvol.io.npz import parse_numpy_bodies
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.pqr import ATOM_RECORD, parse_pqr
from gpuvol.io.text.sniffer import find_layout
from gpuvol.io.xyzr import parse_xyzr

PARSERS: dict[str, Callable[[InputFile], ParsedBodies]] = {
    "xyzr": parse_xyzr,
    "pqr": parse_pqr,
    "ine": parse_cdd,
    "ext": parse_cdd,
    "table": lambda file: parse_named_table(file, find_layout(file, is_known)),
}


def read_bodies(path: Input, *, max_bytes: float = MAX_BYTES) -> BodySet:
    """Read a set of bodies.

    ======================  ==========================================================
    ``.xyzr``, ``.pqr``     `Balls`, one for each atom
    ``.ine``, ``.ext``      `Polytopes` with one body, in cdd's formats
    ``.npz``                the family whose arguments the arrays are named after
    a table with a header   `Balls` (``x,y,z,r``) or `Boxes` (``xmin,xmax,ymin,ymax``)
    ======================  ==========================================================

    Parameters
    ----------
    path
        A file name, an open file, or ``"-"`` for standard input. It may be compressed.
    max_bytes
        Refuse content that is larger than this, once decompressed.

    Raises
    ------
    ValueError
        If the content is damaged or ambiguous. The message names the line and the cause.

    Examples
    --------
    >>> from io import StringIO
    >>> discs = read_bodies(StringIO("x,y,r\\n0,0,1\\n1,0,1\\n"))
    >>> len(discs), discs.dim
    (2, 2)
    """
    return build_bodies(open_input(path, max_bytes))


def build_bodies(file: InputFile, *, file_format: str | None = None, probe: float = 0) -> BodySet:
    """Build the set in `file`, with `probe` added to the radius of each ball."""
    parsed = parse_bodies(file, file_format)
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
        return Affine(bodies, **parsed.affine) if parsed.affine else bodies
    except ValueError as error:
        raise file.error(str(error)) from None


def parse_bodies(file: InputFile, file_format: str | None = None) -> ParsedBodies:
    """Parse by the format given, or else by the suffix, or else by the content."""
    if is_numpy(file):
        return parse_numpy_bodies(file)
    if parser := PARSERS.get(file_format or file.suffix[1:]):
        return parser(file)
    if BEGIN.search(file.text):
        return parse_cdd(file)
    if ATOM_RECORD.search(file.text):
        return parse_pqr(file)
    layout = find_layout(file, is_known)
    # A pipe has no name to say what it holds, and only .xyzr comes without a header.
    if not file.suffix and layout.names is None and (layout.labels or len(layout.used) == 4):
        parsed = parse_xyzr(file)
        file.warn("there is no header, so the last four columns are read as x, y, z and radius")
        return parsed
    return parse_named_table(file, layout)
