"""Polytopes as exact half-spaces, which can be moved, mapped and intersected without rounding."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.geometry.exact_hulls import exact_hull
from gpuvol.geometry.frames import ROUNDOFF, Halfspaces
from gpuvol.geometry.rationals import (
    Integers,
    affine,
    homogeneous,
    inverse,
    is_costly,
    product,
    with_one_weight,
)


@dataclass(frozen=True, eq=False)
class ExactRows:
    """The points with table @ (x, 1) >= 0.

    Some bodies are only known up to a rounding. They lie in that polytope, and hold the one with
    table @ (x, 1) >= margins. For all others the margins are 0.
    """

    table: Integers
    margins: Integers

    @classmethod
    def of(cls, table: Integers) -> ExactRows:
        return cls(table, np.zeros(len(table), object))

    def give_or_take(self, errors: Floats) -> ExactRows:
        """Return rows for a body whose points may be off by `errors` along the axes."""
        *shares, whole = homogeneous(errors[None])[0]
        pads = np.abs(self.table[:, :-1]) @ np.array(shares, object)
        table = self.table * whole
        table[:, -1] += pads
        return ExactRows(table, self.margins * whole + 2 * pads)

    def shifted(self, offset: Floats) -> ExactRows:
        point = homogeneous(-offset[None])[0]
        table = np.column_stack([self.table[:, :-1] * point[-1], product(self.table, point)])
        return ExactRows(table, self.margins * point[-1])

    def mapped(self, matrix: Floats, offset: Floats, box: Callable[[], Floats | None]) -> ExactRows:
        """Return the image's rows. `box` gives the corners of one around the body, if need be."""
        rows = self
        dim = len(matrix)
        corners = box() if is_costly(matrix) else None
        if corners is not None:  # an inverse from float64 will do, with a margin for its error
            near = np.asarray(np.linalg.inv(matrix), float)
            errors = abs(near @ matrix - np.eye(dim)) + dim * ROUNDOFF * abs(near) @ abs(matrix)
            rows = self.give_or_take(2 * errors @ abs(corners).max(axis=0))
            back = affine(near, np.zeros(dim))
        else:
            back = _inverse(matrix.tobytes(), dim)
        return ExactRows(product(rows.table, back), rows.margins * back[-1, -1]).shifted(offset)


@lru_cache(maxsize=1)  # bodies often share a matrix
def _inverse(matrix: bytes, dim: int) -> Integers:
    return inverse(affine(np.frombuffer(matrix).reshape(dim, dim), np.zeros(dim)))


def stacked(pieces: Iterable[ExactRows]) -> ExactRows:
    """Return the rows of the intersection."""
    tables, margins = zip(*((piece.table, piece.margins) for piece in pieces), strict=True)
    return ExactRows(np.vstack(tables), np.concatenate(margins))


def side_by_side(factors: Sequence[ExactRows], order: Ints) -> ExactRows:
    """Return the rows of the Cartesian product, with its axes in `order`."""
    pieces = []
    first = 0
    for rows in factors:
        own = rows.table.shape[1] - 1
        table = np.zeros((len(rows.table), len(order) + 1), object)
        table[:, [*range(first, first + own), -1]] = rows.table
        first += own
        pieces.append(ExactRows(table[:, [*order, -1]], rows.margins))
    return stacked(pieces)


def box_rows(lower: Floats, upper: Floats) -> ExactRows:
    axes = np.eye(len(lower))
    return ExactRows.of(Halfspaces(np.vstack([axes, -axes]), np.append(upper, -lower)).exact)


def hull_rows(points: Integers) -> ExactRows:
    distinct = {tuple(plane): None for plane in exact_hull(points).values()}
    return ExactRows.of(np.array(list(distinct), object))


def parallelepiped_rows(points: Integers, corners: Ints) -> ExactRows:
    """Return rows for a hull that is about a parallelepiped, from `own_corners`."""
    points = with_one_weight(points)
    dim = points.shape[1] - 1
    bits = 2 ** np.arange(dim)
    weights = inverse(points[corners[np.append(0, bits)]].T)
    weights //= math.gcd(*weights.ravel())
    # Along each edge, the shares run from 0 to `whole`.
    shares = product(points, weights[1:].T)
    whole = weights[0] @ points[corners[0]]
    ideal = (np.arange(2**dim)[:, None] & bits > 0).astype(object) * whole
    error = max(np.abs(shares[corners] - ideal).max(), -shares.min(), shares.max() - whole)
    table = np.vstack([weights[1:], weights.sum(axis=0) - weights[1:]]) * points[0, -1]
    table[:, -1] += error
    return ExactRows(table, np.full(len(table), 2 * error, object))
