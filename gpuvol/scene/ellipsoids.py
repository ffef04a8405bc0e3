"""Balls and ellipsoids as arrays: the mirror of kernels/families/ellipsoids.h."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, Ints, namespace, on_device_of
from gpuvol.philox import Uniforms
from gpuvol.scene.composites import CompositePart, diagonal_composite
from gpuvol.scene.part import Part, apply_maps, for_all, pick
from gpuvol.scene.unit_shapes import Ball

_NO_PARAMETERS = np.empty(0)


@final
@dataclass(frozen=True, eq=False)
class AlignedPart(Part):
    """`anchor` is the centre, and `forward` holds the semi-axes, or for balls one radius."""

    family, is_convex = "ALIGNED_ELLIPSOIDS", True

    def ball_radii(self) -> Array | None:
        with on_device_of(self.anchor):
            return for_all(self.forward, len(self))[:, 0] if self.forward.shape[1] == 1 else None

    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        semi_axes: Floats = pick(self.forward, bodies)
        return Ball(self.dim).sample(random, _NO_PARAMETERS) * semi_axes

    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        y = ((anchors - self.anchor[bodies]) + offsets) / pick(self.forward, bodies)
        return Ball(self.dim).contains(y, _NO_PARAMETERS)

    def as_composite(self) -> CompositePart:
        semi_axes = self.forward + namespace(self.anchor).zeros(self.dim)
        return diagonal_composite(self.log_volumes, self.anchor, semi_axes, Ball(self.dim))

    def support(self) -> tuple[Array, Array]:
        return -self.forward, self.forward

    @property
    def filter_fields(self) -> int:
        return 2 + 2 * self.dim

    def kernel_fields(self) -> dict[str, Any]:
        return {**super().kernel_fields(), "axis_stride": int(self.forward.shape[1] > 1)}


@final
@dataclass(frozen=True, eq=False)
class EllipsoidPart(Part):
    """`anchor` is the centre, and `forward` and `inverse` are lower triangular."""

    family, is_convex = "ELLIPSOIDS", True
    arrays = ("anchor", "forward", "inverse")

    inverse: Array

    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        return apply_maps(pick(self.forward, bodies), Ball(self.dim).sample(random, _NO_PARAMETERS))

    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        y = apply_maps(pick(self.inverse, bodies), (anchors - self.anchor[bodies]) + offsets)
        return Ball(self.dim).contains(y, _NO_PARAMETERS)

    def as_composite(self) -> CompositePart:
        xp = namespace(self.anchor)
        return CompositePart(
            self.log_volumes,
            self.anchor,
            self.forward,
            self.inverse,
            scales=xp.ones(self.anchor.shape),
            residual=xp.zeros(self.anchor.shape),
            parameters=xp.zeros((len(self), 0)),
            shapes=(Ball(self.dim),),
            axes=None,
        )

    def support(self) -> tuple[Array, Array]:
        return Ball(self.dim).support(self.forward)

    @property
    def filter_fields(self) -> int:
        return 2 + self.dim * (self.dim + 3) // 2
