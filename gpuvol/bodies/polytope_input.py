"""What a caller gives as polytopes: checked, laid end to end, and with no exact number lost."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import Any, NamedTuple

import numpy as np

from gpuvol.arrays import LARGEST, Floats, Ints, host_array, real_array, to_host
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.rationals import FIRST_ROUNDED_INTEGER, Fractions, Integers, without_fractions


@dataclass(frozen=True, eq=False)
class Numbers:
    """The bodies' rows, end to end: one for each vertex, or (a, b) for each half-space."""

    nearest: Floats
    starts: Ints  # each body's first row, and then the end
    by_vertices: bool
    unrounded: dict[int, Integers]  # homogeneous rows, for each body that `nearest` only comes near

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @property
    def dim(self) -> int:
        return int(self.nearest.shape[1]) - (not self.by_vertices)

    def own(self, body: int) -> Floats:
        return self.nearest[self.starts[body] : self.starts[body + 1]]


class _Body(NamedTuple):
    nearest: Floats
    unrounded: Integers | None = None


def given_vertices(vertices: Any) -> Numbers:
    clouds = _listed("vertices", vertices, depth=1)
    plain = _end_to_end(clouds, ndim=2)
    if plain is not None:
        return Numbers(plain, _starts(clouds), True, {})
    bodies = [_checked_cloud(f"vertices[{i}]", cloud) for i, cloud in enumerate(clouds)]
    return _joined("vertices", bodies)


def given_halfspaces(halfspaces: Any) -> Numbers:
    pairs = _listed("halfspaces", halfspaces, depth=2)
    if all(type(pair) in (tuple, list) and len(pair) == 2 for pair in pairs):
        all_normals = [pair[0] for pair in pairs]
        all_limits = [pair[1] for pair in pairs]
        normals = _end_to_end(all_normals, ndim=2)
        limits = _end_to_end(all_limits, ndim=1)
        if normals is not None and limits is not None:
            starts = _starts(all_normals)
            if np.array_equal(starts, _starts(all_limits)):
                return Numbers(np.column_stack([normals, limits]), starts, False, {})
    bodies = [_checked_rows(f"halfspaces[{i}]", pair) for i, pair in enumerate(pairs)]
    return _joined("halfspaces", bodies)


def _listed(name: str, given: Any, depth: int) -> list[Any]:
    """Return a list of polytopes. A single one has a row of numbers `depth` levels down."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()  # a table iterates over its headings
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list with an entry for each polytope, got {given!r}")
    if depth == 1 and _is_plain_matrix(given):
        return [given]  # as a list of its rows it would take longer than its hull
    first = entries = list(given)
    try:
        for _ in range(depth):
            first = next(iter(first.to_numpy() if hasattr(first, "to_numpy") else first))
        shape = np.shape(first)
        is_single = len(shape) == 1 and shape[0] > 0
    except (StopIteration, TypeError, ValueError):
        is_single = False
    return [entries] if is_single else entries


def _is_plain_matrix(given: object) -> bool:
    return (
        type(given) is np.ndarray and given.ndim == 2 and given.dtype != object and given.size > 0
    )


def _starts(entries: list[Any]) -> Ints:
    return np.cumsum([0, *map(len, entries)])


def _end_to_end(entries: list[Any], ndim: int) -> Floats | None:
    """Return plain, faultless arrays as one. Others need a closer look."""
    if not set(map(type, entries)) <= {np.ndarray, list, tuple}:
        return None
    try:
        whole = np.concatenate(entries)
    except (RuntimeError, TypeError, ValueError):
        return None
    if whole.dtype.kind not in "iuf" or whole.ndim != ndim or not whole.size:
        return None
    with np.errstate(over="ignore"):
        whole = np.ascontiguousarray(whole, np.float64)
    largest = np.maximum(whole.max(), -whole.min())
    if largest < FIRST_ROUNDED_INTEGER:
        return whole
    were_floats = all(type(entry) is np.ndarray and entry.dtype.kind == "f" for entry in entries)
    return whole if were_floats and largest <= LARGEST else None


def _matrix(name: str, given: object) -> Floats:
    matrix = to_host(real_array(name, given))
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(f"{name} must have shape (rows, d) with d >= 1, got {matrix.shape}")
    return matrix


def _checked_cloud(name: str, cloud: object) -> _Body:
    nearest = _matrix(name, cloud)
    points = _before_rounding(name, cloud, nearest)
    if points is nearest:
        return _Body(nearest)
    return _Body(nearest, without_fractions(np.column_stack([points, np.ones(len(points))])))


def _checked_rows(name: str, pair: Any) -> _Body:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (A, b) for A @ x <= b, got {type(pair).__name__}")
    normals = _matrix(f"{name}'s A", pair[0])
    limits = to_host(real_array(f"{name}'s b", pair[1]))
    if limits.shape not in ((len(normals),), (len(normals), 1)):
        raise ValueError(
            f"{name}'s b must have shape ({len(normals)},), one number for each row of A, "
            f"got {limits.shape}"
        )
    true_normals = _before_rounding(name, pair[0], normals)
    true_limits = _before_rounding(name, pair[1], limits)
    if true_normals is normals and true_limits is limits:
        return _Body(np.column_stack([normals, limits]))
    # A row may be scaled, and float64 often holds it once its denominators are gone.
    exact = without_fractions(np.column_stack([-true_normals, true_limits]))
    rows = Halfspaces.nearest(exact)
    held = without_fractions(np.column_stack([-rows.normals, rows.limits]))
    unrounded = None if np.array_equal(held, exact) else exact
    return _Body(np.column_stack([rows.normals, rows.limits]), unrounded)


def _before_rounding(name: str, given: object, nearest: Floats) -> Fractions:
    """Return `nearest` itself, unless it has rounded an integer or a fraction that was given."""
    entries = host_array(name, given)
    if entries.dtype != object and abs(nearest).max(initial=0) < FIRST_ROUNDED_INTEGER:
        return nearest
    if isinstance(given, list | tuple):  # beside floats, NumPy has rounded the integers already
        with contextlib.suppress(TypeError):  # rows that are on a GPU
            entries = np.array(given, object)
    rounded = nearest.ravel().tolist()
    kept = [
        Fraction(int(entry.numerator), int(entry.denominator))
        if isinstance(entry, Rational)
        else near
        for entry, near in zip(entries.ravel().tolist(), rounded, strict=True)
    ]
    return nearest if kept == rounded else np.array(kept, object).reshape(nearest.shape)


def _joined(name: str, bodies: list[_Body]) -> Numbers:
    by_vertices = name == "vertices"
    spare_columns = int(not by_vertices)
    matrices = [body.nearest for body in bodies]
    dims = [matrix.shape[1] - spare_columns for matrix in matrices]
    for index, dim in enumerate(dims):
        if dim != dims[0]:
            raise ValueError(f"{name}[{index}] has dimension {dim}, but {name}[0] has {dims[0]}")
    nearest = np.concatenate(matrices) if matrices else np.zeros((0, spare_columns))
    unrounded = {i: body.unrounded for i, body in enumerate(bodies) if body.unrounded is not None}
    return Numbers(nearest, _starts(matrices), by_vertices, unrounded)
