"""Coordinates in which a body is round, and polytopes written in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.geometry.rationals import Integers, bit_lengths, integers

ROUNDOFF = 2.0**-53
_OFF_GRID = 0.382  # keeps round numbers away from the lines of a grid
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
        matrix = self.matrix / scales[:, None]
        if np.linalg.slogdet(matrix)[0] == 0:  # the body is thinner than the matrix's rounding
            left, singular, right = np.linalg.svd(matrix)
            return np.asarray(right.T / np.maximum(singular, ROUNDOFF) @ left.T / scales)
        return np.asarray(np.linalg.inv(matrix) / scales, np.float64)


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """The points with normals @ x <= limits."""

    normals: Floats
    limits: Floats

    @classmethod
    def nearest(cls, exact: Integers) -> Halfspaces:
        """Return the rows in float64, with normals of about unit size. They keep `exact`."""
        sizes = bit_lengths(np.abs(exact[:, :-1]).max(axis=1))
        units = 1 << sizes.astype(object)
        limits = np.clip(exact[:, -1], -units << 1000, units << 1000) / units
        rows = cls((-exact[:, :-1] / units[:, None]).astype(float), limits.astype(float))
        vars(rows)["exact"] = exact
        return rows

    @cached_property
    def exact(self) -> Integers:
        return integers(np.column_stack([-self.normals, self.limits]), axis=1)

    def heights(self, points: Floats, allowance: float = 0.0) -> Floats:
        """Return how far each point is beyond its worst row, less a share of the terms' sizes."""
        heights = np.empty(len(points))
        block = max(16, _MOST_PRODUCTS // max(1, len(self.limits)))
        for start in range(0, len(points), block):
            some = points[start : start + block].T
            beyond = self.normals @ some
            beyond -= self.limits[:, None]
            if allowance:
                beyond -= np.abs(self.normals) @ (allowance * np.abs(some))
            heights[start : start + block] = beyond.max(axis=0)
        return heights

    def contains(self, points: Floats) -> Bools:
        return self.heights(points) <= 0

    def slacks(self, point: Floats) -> Floats:
        """Return limits - normals @ point, in extended precision where the machine has it."""
        wide = np.longdouble
        return np.asarray(self.limits - self.normals.astype(wide) @ point.astype(wide), np.float64)

    def blur(self, point: Floats) -> Floats:
        """Return how much each slack at `point` owes to the rounding of the data."""
        return np.asarray(ROUNDOFF * (np.abs(self.limits) + np.abs(self.normals) @ np.abs(point)))

    def in_frame(self, frame: Frame) -> Halfspaces:
        limits = self.slacks(frame.anchor) - self.normals @ frame.shift
        return Halfspaces(self.normals @ frame.matrix, limits)


def outwards(corners: Floats) -> Floats:
    """Move a box's two corners apart by the rounding of a sum."""
    return np.asarray(np.nextafter(corners, [[-np.inf], [np.inf]]))


def unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None])


def distinct_rows(rows: Floats, spacing: float) -> Ints:
    """Return, in order, the first of each group of rows that fall into one square of a grid."""
    squares = np.ascontiguousarray(np.floor(rows / spacing + _OFF_GRID))
    keys = squares.view(np.dtype((np.void, squares.itemsize * squares.shape[1]))).ravel()
    return np.sort(np.unique(keys, return_index=True)[1])
