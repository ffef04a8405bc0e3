"""Axis-parallel boxes as arrays: the mirror of kernels/families/boxes.h."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, Ints, namespace, on_device_of
from gpuvol.geometry.exact_rows import ExactRows, box_rows
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.philox import Uniforms
from gpuvol.scene.composites import CompositePart, diagonal_composite
from gpuvol.scene.part import Part, pick
from gpuvol.scene.precision import Precision
from gpuvol.scene.unit_shapes import Cube

# Of the uniform number, the width, their product, and the way from the anchor to another's face.
_POINT_ROUNDINGS = 4
_ROW_ALIGNMENT = 4  # float32 numbers, so that the filter's rows start on 16 bytes


@final
@dataclass(frozen=True, eq=False)
class BoxPart(Part):
    """In place of a map it has the upper corner, so that faces are exact."""

    family = "BOXES"
    is_convex = True

    @property
    def lower(self) -> Array:
        return self.anchor

    @property
    def upper(self) -> Array:
        return self.forward

    def as_boxes(self) -> BoxPart:
        return self

    def halfspaces(self) -> ExactRows:
        return box_rows(self.lower.max(axis=0), self.upper.min(axis=0))

    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        widths: Floats = pick(self.upper, bodies) - self.lower[bodies]
        return random.take(self.dim) * widths

    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        above = (anchors - self.lower[bodies]) + offsets >= 0
        below = (anchors - pick(self.upper, bodies)) + offsets <= 0
        return np.asarray((above & below).all(axis=-1))

    def as_composite(self) -> CompositePart:
        return diagonal_composite(self.log_volumes, self.lower, self.support()[1], Cube(self.dim))

    def support(self) -> tuple[Array, Array]:
        return namespace(self.lower).zeros((1, self.dim)), self.upper - self.lower

    def measure_precision(self) -> Precision:
        widths = self.upper - self.lower
        exact_faces = np.zeros((1, 1))
        return Precision.from_blur(widths, 2 / widths, _POINT_ROUNDINGS * ROUNDOFF, exact_faces)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def filter_fields(self) -> int:
        return _ROW_ALIGNMENT * math.ceil(2 * self.dim / _ROW_ALIGNMENT)

    @cached_property
    def share_a_corner(self) -> bool:
        """Whether they do, as those of a front."""
        if self.upper.shape[0] == 1:
            return True
        with on_device_of(self.lower):
            same_lower, same_upper = ((side == side[:1]).all(axis=0) for side in self.bounds)
            return bool((same_lower | same_upper).all())

    def free_corners(self) -> Array:
        """Return the corners opposite the one that the boxes share."""
        with on_device_of(self.lower):
            same_upper = (self.upper == self.upper[:1]).all(axis=0)
            return namespace(self.lower).where(same_upper, self.lower, self.upper)
