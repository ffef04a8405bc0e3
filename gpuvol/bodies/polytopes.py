"""Convex polytopes, from half-spaces or from vertices."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import LARGEST, Floats, Ints, real_array, to_host
from gpuvol.bodies.polytope_tables import Table
from gpuvol.bodies.rounded_polytopes import (
    MOST_DIMENSIONS_TO_TILE,
    RoundedPolytope,
    from_halfspaces,
    from_vertices,
)
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.exact_rows import ExactRows, hull_rows
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.rationals import homogeneous
from gpuvol.scene.origins import Source
from gpuvol.scene.python_body import PythonBody


class Polytopes(BodySet):
    """Bounded convex polytopes, each from its half-spaces or as the hull of its vertices.

    Give exactly one of the two. Redundant rows and interior points do no harm, and an empty or flat
    polytope has volume 0.

    Boxes, simplices and polytopes that are cheap to triangulate are measured exactly, and run in
    the kernels like any other body. The others are estimated: by rejection where that is cheap, or
    else by a random walk, whose result has `proved=False`.

    Parameters
    ----------
    halfspaces
        A list of pairs (A, b), for the points with A @ x <= b, or one such pair. A is (m, d) and b
        is (m,), and m may differ from body to body.
    vertices
        (n, k, d); a list of (k, d) arrays, whose k may differ; or (k, d) for one polytope.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.union_volume(gv.Polytopes(halfspaces=[([[-1, 0], [0, -1], [1, 1]], [0, 0, 3])]))
    <Estimate 4.5 (exact)>
    >>> gv.Polytopes(vertices=[[[0, 0], [1, 0], [0, 1]], [[0, 0], [2, 0], [2, 2], [0, 2]]])
    <Polytopes: 2 bodies in dimension 2>
    """

    def __init__(
        self,
        *,
        halfspaces: Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
        vertices: Iterable[ArrayLike] | None = None,
    ) -> None:
        if (halfspaces is None) == (vertices is None):
            raise TypeError("Polytopes takes exactly one of halfspaces and vertices")
        given = _given_halfspaces(halfspaces) if vertices is None else _given_vertices(vertices)
        table = Table(len(given), given.dim)
        table.add_batch(given.numbers, given.starts, given.by_vertices)
        python_bodies: dict[int, PythonBody] = {}
        for index in np.flatnonzero(~table.recorded).tolist():
            if (body := given.rounded(index)) is not None and not table.add(index, body):
                python_bodies[index] = body
        table.share_records(given.numbers, given.starts)
        super().__init__(len(given), given.dim, table.pieces(given), python_bodies)


class Given(Source):
    """The caller's numbers, end to end: a row for each vertex, or (a, b) for each half-space."""

    def __init__(self, numbers: Floats, counts: list[int], by_vertices: bool) -> None:
        super().__init__()
        self.numbers, self.by_vertices = numbers, by_vertices
        self.starts: Ints = np.cumsum([0, *counts])
        self.dim = numbers.shape[1] - (not by_vertices)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def rounded(self, body: int) -> RoundedPolytope | None:
        """Return a body by the careful path, or None if it has no volume."""
        if self.by_vertices:
            return from_vertices(self._own(body), f"vertices[{body}]")
        return from_halfspaces(self._halfspaces(body), f"halfspaces[{body}]")

    def rows(self, body: int) -> ExactRows | None:
        if not self.by_vertices:
            return ExactRows.of(self._halfspaces(body).exact)
        if self.dim <= MOST_DIMENSIONS_TO_TILE:
            return hull_rows(homogeneous(self._own(body)))
        rounded = self.rounded(body)
        return None if rounded is None else rounded.halfspaces()

    def _own(self, body: int) -> Floats:
        return self.numbers[self.starts[body] : self.starts[body + 1]]

    def _halfspaces(self, body: int) -> Halfspaces:
        own = self._own(body)
        return Halfspaces(own[:, :-1].copy(), own[:, -1].copy())


def _given_vertices(vertices: Any) -> Given:
    clouds = _listed("vertices", vertices, depth=1)
    if (found := _end_to_end(clouds, 2)) is None:
        clouds = [_matrix(f"vertices[{i}]", cloud) for i, cloud in enumerate(clouds)]
        found = _joined("vertices", clouds), list(map(len, clouds))
    return Given(*found, by_vertices=True)


def _given_halfspaces(halfspaces: Any) -> Given:
    pairs = _listed("halfspaces", halfspaces, depth=2)
    if all(type(pair) in (tuple, list) and len(pair) == 2 for pair in pairs):
        normals, limits = (_end_to_end([pair[k] for pair in pairs], 2 - k) for k in range(2))
        if normals and limits and normals[1] == limits[1]:
            return Given(np.column_stack([normals[0], limits[0]]), normals[1], by_vertices=False)
    rows = [_checked_rows(f"halfspaces[{i}]", pair) for i, pair in enumerate(pairs)]
    sides = [body.limits for body in rows] or [np.zeros(0)]
    numbers = _joined("halfspaces", [body.normals for body in rows]), np.concatenate(sides)
    return Given(np.column_stack(numbers), [len(body.limits) for body in rows], by_vertices=False)


def _end_to_end(entries: list[Any], ndim: int) -> tuple[Floats, list[int]] | None:
    """Return plain, faultless arrays as one, and their lengths. Others need a closer look."""
    if set(map(type, entries)) <= {np.ndarray, list, tuple}:
        with contextlib.suppress(RuntimeError, TypeError, ValueError):
            whole = np.concatenate(entries)
            if whole.dtype.kind in "iuf" and whole.ndim == ndim and whole.size:
                with np.errstate(over="ignore"):
                    whole = np.ascontiguousarray(whole, np.float64)
                if whole.min() >= -LARGEST and whole.max() <= LARGEST:
                    return whole, list(map(len, entries))
    return None


def _listed(name: str, given: Any, depth: int) -> list[Any]:
    """Return a list of polytopes. A single one has a row of numbers `depth` levels down."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()  # a table iterates over its headings
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list with an entry for each polytope, got {given!r}")
    first = entries = list(given)
    try:
        for _ in range(depth):
            first = next(iter(first.to_numpy() if hasattr(first, "to_numpy") else first))
        is_single = len(shape := np.shape(first)) == 1 and shape[0] > 0
    except (StopIteration, TypeError, ValueError):
        is_single = False
    return [entries] if is_single else entries


def _matrix(name: str, given: object) -> Floats:
    matrix = to_host(real_array(name, given))
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(f"{name} must have shape (rows, d) with d >= 1, got {matrix.shape}")
    return matrix


def _checked_rows(name: str, pair: Any) -> Halfspaces:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (A, b) for A @ x <= b, got {type(pair).__name__}")
    normals = _matrix(f"{name}'s A", pair[0])
    limits = to_host(real_array(f"{name}'s b", pair[1]))
    if limits.shape not in ((len(normals),), (len(normals), 1)):
        raise ValueError(
            f"{name}'s b must have shape ({len(normals)},), one number for each row of A, "
            f"got {limits.shape}"
        )
    return Halfspaces(normals, limits.reshape(-1))


def _joined(name: str, matrices: list[Floats]) -> Floats:
    dims = [matrix.shape[1] for matrix in matrices]
    for index, dim in enumerate(dims):
        if dim != dims[0]:
            raise ValueError(f"{name}[{index}] has dimension {dim}, but {name}[0] has {dims[0]}")
    return np.concatenate(matrices) if matrices else np.zeros((0, 0))
