"""Bodies from NumPy files, with arrays named as the constructors' arguments."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.coboxes import CoBoxes
from gpuvol.bodies.ellipsoids import Balls, Ellipsoids
from gpuvol.bodies.polytopes import Polytopes
from gpuvol.bodies.sets import BodySet
from gpuvol.io.body_tables import NAMING, choose_columns
from gpuvol.io.input_file import InputFile
from gpuvol.io.npy import NumpyFile, as_floats
from gpuvol.io.parsed import ParsedBodies
from gpuvol.io.text.numbers import show

_FAMILIES: dict[tuple[str, ...], type[BodySet]] = {
    ("lower", "upper"): Boxes,
    ("centers", "radii"): Balls,
    ("centers", "covariances"): Ellipsoids,
    ("centers", "precisions"): Ellipsoids,
    ("centers", "axes"): Ellipsoids,
    ("centers", "semi_axes"): Ellipsoids,
    ("corners",): CoBoxes,
    ("vertices",): Polytopes,
    ("A", "b"): Polytopes,
}


def parse_numpy_bodies(file: InputFile) -> ParsedBodies:
    stored = NumpyFile(file)
    if stored.names == [""]:
        return _from_fields(file, stored.array(""))
    matches = [names for names in _FAMILIES if set(names) <= set(stored.names)]
    if len(matches) != 1:
        raise file.error(
            "expected the arrays of one constructor, such as lower and upper, or centers and "
            f"radii; found {stored.listing()}"
        )
    names = matches[0]
    affine = [name for name in ("matrix", "offset") if name in stored.names]
    if affine == ["offset"]:
        raise file.error("the array 'offset' needs an array 'matrix'")
    ignored = sorted(set(stored.names) - {*names, *affine})
    if ignored:
        file.warn(f"ignored the arrays {show(', '.join(ignored))}")
    arguments: dict[str, Any] = {name: stored.numbers(name) for name in names}
    if _FAMILIES[names] is Polytopes:
        arguments = _as_polytopes(file, arguments)
    return ParsedBodies(
        _FAMILIES[names], arguments, {name: stored.numbers(name) for name in affine}
    )


def _as_polytopes(file: InputFile, arrays: dict[str, Any]) -> dict[str, Any]:
    """Turn the arrays of one polytope, or a stack of them, into the lists that are expected."""
    name, first = next(iter(arrays.items()))
    if first.ndim not in (2, 3):
        raise file.error(f"expected {name} to have 2 or 3 axes, found the shape {first.shape}")
    if name == "vertices":
        return {"vertices": [first] if first.ndim == 2 else list(first)}
    bounds = arrays["b"]
    if bounds.shape != first.shape[:-1]:
        raise file.error(f"expected b to have the shape {first.shape[:-1]}, found {bounds.shape}")
    pairs = [(first, bounds)] if first.ndim == 2 else list(zip(first, bounds, strict=True))
    return {"halfspaces": pairs}


def _from_fields(file: InputFile, array: Any) -> ParsedBodies:
    """Read a structured array as a table with named columns."""
    fields = array.dtype.names
    if not fields or array.ndim != 1 or any(array.dtype[name].shape for name in fields):
        raise file.error(
            "a plain array does not say what bodies it holds: save named arrays with "
            f"numpy.savez, or a structured array with the fields {NAMING}"
        )
    numeric = [j for j, name in enumerate(fields) if array.dtype[name].kind in "iuf"]
    build, columns = choose_columns(file, [name.lower() for name in fields], numeric, None)
    values = [as_floats(file, array[fields[j]], fields[j]) for j in columns]
    return build(file, np.column_stack(values), None)
