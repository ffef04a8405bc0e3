"""Choose the parser for a file of bodies, and build the set that it describes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import gpuvol
from gpuvol.bodies.sets import BodySet
from gpuvol.io.cdd import BEGIN, parse_cdd
from gpuvol.io.columns import is_known, parse_named_table
from gpuvol.io.layout import find_layout
from gpuvol.io.npy import is_numpy
from gpuvol.io.npz import parse_numpy_bodies
from gpuvol.io.pqr import ATOM_RECORD, parse_pqr
from gpuvol.io.shapes import Shapes
from gpuvol.io.source import MAX_BYTES, Input, Source, open_source
from gpuvol.io.xyzr import parse_xyzr

PARSERS: dict[str, Callable[[Source], Shapes]] = {
    "xyzr": parse_xyzr,
    "pqr": parse_pqr,
    "ine": parse_cdd,
    "ext": parse_cdd,
    "table": lambda source: parse_named_table(source, find_layout(source, is_known)),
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
    return build_bodies(open_source(path, max_bytes))


def build_bodies(source: Source, *, file_format: str | None = None, probe: float = 0) -> BodySet:
    """Build the set in `source`, with `probe` added to the radius of each ball."""
    shapes = parse_bodies(source, file_format)
    arguments = shapes.arguments
    if probe:
        if shapes.family != "Balls" or shapes.affine:
            family = "Affine" if shapes.affine else shapes.family
            raise source.error(f"a probe enlarges balls, but this file holds {family}")
        # A negative radius stays, for the constructor to refuse.
        radii = arguments["radii"]
        arguments = {**arguments, "radii": np.where(radii < 0, radii, radii + probe)}
    try:
        bodies: BodySet = getattr(gpuvol, shapes.family)(**arguments)
        return gpuvol.Affine(bodies, **shapes.affine) if shapes.affine else bodies
    except ValueError as error:
        raise source.error(str(error)) from None


def parse_bodies(source: Source, file_format: str | None = None) -> Shapes:
    """Parse by the format given, or else by the suffix, or else by the content."""
    if is_numpy(source):
        return parse_numpy_bodies(source)
    if parser := PARSERS.get(file_format or source.suffix[1:]):
        return parser(source)
    if BEGIN.search(source.text):
        return parse_cdd(source)
    if ATOM_RECORD.search(source.text):
        return parse_pqr(source)
    layout = find_layout(source, is_known)
    # A pipe has no name to say what it holds, and only .xyzr comes without a header.
    if not source.suffix and layout.names is None and (layout.labels or len(layout.used) == 4):
        shapes = parse_xyzr(source)
        source.warn("there is no header, so the last four columns are read as x, y, z and radius")
        return shapes
    return parse_named_table(source, layout)
