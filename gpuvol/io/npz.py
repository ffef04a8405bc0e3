"""Bodies from NumPy files, with arrays named as the constructors' arguments."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuvol.io.cells import show
from gpuvol.io.columns import NAMING, choose_columns
from gpuvol.io.npy import NumpyFile, as_floats
from gpuvol.io.shapes import Shapes
from gpuvol.io.source import Source

_FAMILIES = {
    ("lower", "upper"): "Boxes",
    ("centers", "radii"): "Balls",
    ("centers", "covariances"): "Ellipsoids",
    ("centers", "precisions"): "Ellipsoids",
    ("centers", "axes"): "Ellipsoids",
    ("centers", "semi_axes"): "Ellipsoids",
    ("corners",): "CoBoxes",
    ("vertices",): "Polytopes",
    ("A", "b"): "Polytopes",
}


def parse_numpy_bodies(source: Source) -> Shapes:
    file = NumpyFile(source)
    if file.names == [""]:
        return _from_fields(source, file.array(""))
    matches = [names for names in _FAMILIES if set(names) <= set(file.names)]
    if len(matches) != 1:
        raise source.error(
            "expected the arrays of one constructor, such as lower and upper, or centers and "
            f"radii; found {file.listing()}"
        )
    names = matches[0]
    affine = [name for name in ("matrix", "offset") if name in file.names]
    if affine == ["offset"]:
        raise source.error("the array 'offset' needs an array 'matrix'")
    if ignored := sorted(set(file.names) - {*names, *affine}):
        source.warn(f"ignored the arrays {show(', '.join(ignored))}")
    arguments: dict[str, Any] = {name: file.numbers(name) for name in names}
    if _FAMILIES[names] == "Polytopes":
        arguments = _as_polytopes(source, arguments)
    return Shapes(_FAMILIES[names], arguments, {name: file.numbers(name) for name in affine})


def _as_polytopes(source: Source, arrays: dict[str, Any]) -> dict[str, Any]:
    """Turn the arrays of one polytope, or a stack of them, into the lists that are expected."""
    name, first = next(iter(arrays.items()))
    if first.ndim not in (2, 3):
        raise source.error(f"expected {name} to have 2 or 3 axes, found the shape {first.shape}")
    if name == "vertices":
        return {"vertices": [first] if first.ndim == 2 else list(first)}
    bounds = arrays["b"]
    if bounds.shape != first.shape[:-1]:
        raise source.error(f"expected b to have the shape {first.shape[:-1]}, found {bounds.shape}")
    pairs = [(first, bounds)] if first.ndim == 2 else list(zip(first, bounds, strict=True))
    return {"halfspaces": pairs}


def _from_fields(source: Source, array: Any) -> Shapes:
    """Read a structured array as a table with named columns."""
    fields = array.dtype.names
    if not fields or array.ndim != 1 or any(array.dtype[name].shape for name in fields):
        raise source.error(
            "a plain array does not say what bodies it holds: save named arrays with "
            f"numpy.savez, or a structured array with the fields {NAMING}"
        )
    numeric = [j for j, name in enumerate(fields) if array.dtype[name].kind in "iuf"]
    build, columns = choose_columns(source, [name.lower() for name in fields], numeric, None)
    values = [as_floats(source, array[fields[j]], fields[j]) for j in columns]
    return build(source, np.column_stack(values), None)
