"""Coordinates in which a body is round, and polytopes written in them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints

ROUNDOFF = 2.0**-53
_MOST_PRODUCTS = 1 << 18  # held at once in a membership test, so that they stay in cache


@dataclass(frozen=True, eq=False)
class Frame:
    """The map x = anchor + (shift + matrix @ y).

    The shift is kept apart from the anchor, which for a tiny, distant body would swallow it.
    """

    anchor: Floats
    shift: Floats
    matrix: Floats
    log_det: float

    @classmethod
    def scaled(cls, anchor: Floats, scales: Floats) -> Frame:
        return cls(anchor, np.zeros_like(anchor), np.diag(scales), float(np.log(scales).sum()))

    def then(self, centre: Floats, matrix: Floats) -> Frame:
        """Return the frame of z, where y = centre + matrix @ z."""
        return Frame(
            self.anchor,
            self.shift + self.matrix @ centre,
            self.matrix @ matrix,
            self.log_det + float(np.linalg.slogdet(matrix)[1]),
        )

    def offsets(self, framed: Floats) -> Floats:
        return self.shift + framed @ self.matrix.T

    def place(self, framed: Floats) -> Floats:
        return self.anchor + self.offsets(framed)

    def locate(self, offsets: Floats) -> Floats:
        return (offsets - self.shift) @ self.inverse.T

    @cached_property
    def inverse(self) -> Floats:
        scales = np.abs(self.matrix).max(axis=1)
        return np.asarray(np.linalg.inv(self.matrix / scales[:, None]) / scales, np.float64)


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """The points with normals @ x <= limits."""

    normals: Floats
    limits: Floats

    def contains(self, points: Floats) -> Bools:
        inside = np.empty(len(points), bool)
        block = max(16, _MOST_PRODUCTS // max(1, len(self.limits)))
        for start in range(0, len(points), block):
            heights = self.normals @ points[start : start + block].T
            inside[start : start + block] = (heights <= self.limits[:, None]).all(axis=0)
        return inside

    def slacks(self, point: Floats) -> Floats:
        """Return limits - normals @ point, in extended precision where the machine has it."""
        wide = np.longdouble
        return np.asarray(self.limits - self.normals.astype(wide) @ point.astype(wide), np.float64)

    def blur(self, point: Floats) -> Floats:
        """Return how much each slack at `point` owes to the rounding of the data."""
        return np.asarray(ROUNDOFF * (np.abs(self.limits) + np.abs(self.normals) @ np.abs(point)))

    def shifted(self, offset: Floats) -> Halfspaces:
        return Halfspaces(self.normals, self.slacks(-offset))

    def in_frame(self, frame: Frame) -> Halfspaces:
        limits = self.slacks(frame.anchor) - self.normals @ frame.shift
        return Halfspaces(self.normals @ frame.matrix, limits)


def stacked(pieces: Iterable[Halfspaces]) -> Halfspaces:
    """Return the rows of the intersection."""
    normals, limits = zip(*((piece.normals, piece.limits) for piece in pieces), strict=True)
    return Halfspaces(np.vstack(normals), np.concatenate(limits))


def side_by_side(factors: Sequence[Halfspaces]) -> Halfspaces:
    """Return the rows of the Cartesian product."""
    ends = np.cumsum([factor.normals.shape[1] for factor in factors])
    axes = np.vsplit(np.eye(ends[-1]), ends[:-1])
    return stacked(
        Halfspaces(rows.normals @ own, rows.limits) for rows, own in zip(factors, axes, strict=True)
    )


def outwards(corners: Floats) -> Floats:
    """Move a box's two corners apart by the rounding of a sum."""
    return np.asarray(np.nextafter(corners, [[-np.inf], [np.inf]]))


def unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None])


def distinct_rows(rows: Floats) -> Ints:
    """Return, in order, the first of each group of rows that agree to ten decimals."""
    # The offset keeps round numbers away from the edges of the cells.
    cells = np.ascontiguousarray(np.floor(rows * 1e10 + 0.382))
    keys = cells.view(np.dtype((np.void, cells.itemsize * cells.shape[1]))).ravel()
    return np.sort(np.unique(keys, return_index=True)[1])
