"""Balls and ellipsoids as arrays: the mirror of kernels/families/ellipsoids.h."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    namespace,
    on_device_of,
    row_lengths,
    to_device_of,
    to_host,
)
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.philox import Uniforms
from gpuvol.scene.composites import CompositePart, diagonal_composite
from gpuvol.scene.part import Part, apply_maps, for_all, pick
from gpuvol.scene.precision import Precision
from gpuvol.scene.unit_shapes import Ball

_NO_PARAMETERS = np.empty(0)
_NEGLIGIBLE_DRIFT = 2.0**-36  # a bound on it that is not worth a product of matrices to improve


@final
@dataclass(frozen=True, eq=False)
class AlignedPart(Part):
    """`anchor` is the centre, and `forward` holds the semi-axes, or for balls one radius."""

    family = "ALIGNED_ELLIPSOIDS"
    is_convex = True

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

    def measure_precision(self) -> Precision:
        semi_axes = self.forward
        surface = Ball(self.dim).surface(_NO_PARAMETERS) / semi_axes
        blur = np.full((1, 1), (self.dim + 4) * ROUNDOFF)
        point_error = (Ball(self.dim).point_roundings + 2) * ROUNDOFF
        return Precision.from_blur(semi_axes, surface, point_error, blur)

    @property
    def filter_fields(self) -> int:
        return 2 + 2 * self.dim  # two squared radii, and a shift and a weight for each axis

    def kernel_fields(self) -> dict[str, Any]:
        return {**super().kernel_fields(), "axis_stride": int(self.forward.shape[1] > 1)}


@final
@dataclass(frozen=True, eq=False)
class EllipsoidPart(Part):
    """`anchor` is the centre, and `forward` and `inverse` are lower triangular."""

    family = "ELLIPSOIDS"
    is_convex = True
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
            misfit=self.misfit,
        )

    def support(self) -> tuple[Array, Array]:
        return Ball(self.dim).support(self.forward)

    def measure_precision(self) -> Precision:
        ball = Ball(self.dim)
        reach = row_lengths(self.forward)
        steepness = row_lengths(self.inverse.swapaxes(1, 2))
        # How many times the body's bounds are wider than it is, summed over the axes.
        slant = to_host((reach * steepness).sum(axis=1))
        rounding = (self.dim + 4) * ROUNDOFF
        blur = self.misfit + 2 * rounding * slant + self._drift(rounding * slant**2)
        point_error = (ball.point_roundings + self.dim + 2) * ROUNDOFF
        surface = ball.surface(_NO_PARAMETERS) * steepness
        return Precision.from_blur(reach, surface, point_error, blur[:, None])

    def _drift(self, ceilings: Floats) -> Floats:
        """Bound how far `inverse` @ `forward` moves a point of the unit ball.

        The `ceilings` are what substitution guarantees. Large ones are replaced by measurements.
        """
        slanted = np.flatnonzero(ceilings > _NEGLIGIBLE_DRIFT)
        if len(slanted):
            chosen = to_device_of(slanted, self.anchor)
            products = to_host(self.inverse[chosen]) @ to_host(self.forward[chosen])
            ceilings[slanted] = np.linalg.norm(products - np.eye(self.dim), axis=(1, 2))
        return ceilings

    @property
    def filter_fields(self) -> int:
        return 2 + self.dim * (self.dim + 3) // 2  # two squared radii, shifts and a triangle
