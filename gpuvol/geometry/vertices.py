"""The points that a hull is made of, which may be fractions that float64 does not hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.geometry.rationals import Integers, homogeneous


@dataclass(frozen=True, eq=False)
class Vertices:
    nearest: Floats
    unrounded: Integers | None = None  # homogeneous, where `nearest` is not the points themselves

    @cached_property
    def exact(self) -> Integers:
        """The homogeneous points. Each may have a weight of its own."""
        return homogeneous(self.nearest) if self.unrounded is None else self.unrounded

    def less(self, origin: Floats) -> Floats:
        """Return each point's offset from `origin`, rounded once."""
        if self.unrounded is None:
            return self.nearest - origin
        return _nearest(_differences(self.unrounded, homogeneous(origin[None])[0]))

    def exact_edges(self) -> Integers:
        """Return each point's offset from the first, homogeneous."""
        if self.unrounded is not None:
            return _differences(self.unrounded, self.unrounded[0])
        edges = self.exact.copy()  # they have one weight, which keeps the numbers short
        edges[:, :-1] -= self.exact[0, :-1]
        return edges

    def edges(self) -> Floats:
        """Return the same, rounded once."""
        if self.unrounded is None:
            return np.asarray(self.nearest - self.nearest[0])
        return _nearest(self.exact_edges())

    def first(self) -> tuple[Floats, Floats]:
        """Return the first point in float64, and what that leaves out."""
        anchor = self.nearest[0]
        unrounded = None if self.unrounded is None else self.unrounded[:1]
        return anchor, Vertices(self.nearest[:1], unrounded).less(anchor)[0]


def _differences(points: Integers, origin: Integers) -> Integers:
    weights = points[:, -1:]
    numerators = points[:, :-1] * origin[-1] - origin[:-1] * weights
    return np.hstack([numerators, weights * origin[-1]])


def _nearest(points: Integers) -> Floats:
    return np.asarray(points[:, :-1] / points[:, -1:], np.float64)
