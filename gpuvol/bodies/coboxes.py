"""Co-boxes: the unit cube without a box at its origin."""

from __future__ import annotations

from typing import final

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    element,
    first_true,
    namespace,
    on_device_of,
    real_array,
    rows_of,
    to_host,
)
from gpuvol.bodies.sets import BodySet
from gpuvol.philox import Uniforms
from gpuvol.scene.composites import diagonal_composite
from gpuvol.scene.part import solid_pieces
from gpuvol.scene.unit_shapes import Cube, Shape


@final
class CoBox(Shape):
    """The points of the cube with y[k] <= gap[k] for some k, where y = 1 - x and gap = 1 - p.

    Seen from the far corner, a thin co-box keeps its precision. The parameters are the gaps, then
    the running shares of the volume in which k is the first such axis.
    """

    name = "COBOX"

    @property
    def n_parameters(self) -> int:
        return 2 * self.dim

    def thickness(self, parameters: Array) -> Array:
        return parameters[:, : self.dim].max(axis=1)

    def inradius(self, parameters: Array) -> Array:
        # The co-box is not convex, but the cube and the box that is cut out are. Their shells
        # together are no larger than that of a convex body with this inradius.
        return self.thickness(parameters) / 4

    def surface(self, parameters: Array) -> Array:
        return 1 / self.inradius(parameters)

    def excess(self, y: Floats, parameters: Floats) -> Floats:
        beyond_gaps = (y - parameters[:, : self.dim]).min(axis=1)
        return np.asarray(np.maximum(Cube(self.dim).excess(y, parameters), beyond_gaps))

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        gaps, shares = np.hsplit(parameters, 2)
        first = (random.take(1) >= shares).sum(axis=1, keepdims=True)
        u = random.take(self.dim)
        axis = np.arange(self.dim)
        return np.where(axis > first, u, np.where(axis == first, u * gaps, gaps + u * (1 - gaps)))

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        in_a_gap = (y <= parameters[..., : self.dim]).any(axis=-1)
        return np.asarray(Cube(self.dim).contains(y, parameters) & in_a_gap)

    def support(self, weights: Array) -> tuple[Array, Array]:
        return Cube(self.dim).support(weights)

    def corner_gaps(self, parameters: Array) -> Array:
        return parameters[:, : self.dim]


class CoBoxes(BodySet):
    """Co-boxes: each is the unit cube [0, 1]^d without a box [0, p].

    Parameters
    ----------
    corners
        The corners p, in the unit cube: (n, d), or (d,) for a single co-box.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.union_volume(gv.CoBoxes([[0.5, 1.0], [1.0, 0.5]]))
    <Estimate 0.75 (exact)>
    """

    def __init__(self, corners: ArrayLike) -> None:
        given = real_array("corners", corners)
        xp = namespace(given)
        cut = rows_of("corners", given)
        count, dim = cut.shape
        with on_device_of(cut), np.errstate(divide="ignore", invalid="ignore"):
            outside = (given < 0) | (given > 1)
            if outside.any():
                place = first_true(outside)
                raise ValueError(
                    f"{element('corners', place)} must lie in [0, 1], got {float(given[place])}"
                )
            # 1 - p[0] p[1] ... p[k], without cancellation where the co-box is thin.
            running = -xp.expm1(xp.log(cut).cumsum(axis=1))
            # The box that is cut out is closed, so the gap stops just short of it.
            gaps = (1 - cut) * (1 - 2.0**-53) - 1e-300
            parameters = xp.concatenate([gaps, running / running[:, -1:]], axis=1)
            part = diagonal_composite(
                np.log(abs(to_host(running[:, -1]))),
                xp.ones((count, dim)),
                -xp.ones((1, dim)),
                CoBox(dim),
                parameters,
            )
        super().__init__(count, dim, solid_pieces(part))
