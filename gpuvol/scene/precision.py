"""What each body says about its own rounding. docs/theory/rounding.md derives the numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Array, Floats, Ints, on_device_of, to_host


class Worst(NamedTuple):
    """The largest of each quantity over some bodies and all axes. Errors are lengths."""

    surface: float
    point_error: float
    wall_error: float
    blur: float
    crossings: float
    sample_misfit: float


@dataclass(frozen=True, eq=False)
class Precision:
    """How far off the points and the walls of some bodies can be.

    A table has a row for each body and a column for each axis, or one of either that all share.
    `reach` and `surface` stay on the bodies' device: mostly only their largest is read.
    """

    # No point of a body is further than this from its anchor, nor is any sum on the way to one.
    reach: Array
    # Twice the body's shadow along an axis, over its volume: the share that a unit move sweeps.
    surface: Array
    # A drawn point, as a test sees it, is off by at most this share of the reach.
    point_error: float
    # A column. A test accepts the true body shrunk by this share, and nothing beyond it swollen.
    blur: Floats
    # A column. Seen another way, a test moves each convex wall by at most this share of the reach,
    wall_error: Floats
    # and the body has so many of them.
    crossings: Floats | float = 1.0
    # What the sampler alone adds to the blur.
    sample_misfit: float = 0.0

    @classmethod
    def from_blur(
        cls, reach: Array, surface: Array, point_error: float, blur: Floats, **others: float
    ) -> Precision:
        # Swelling is about a centre, which is within two reaches of every point.
        return cls(reach, surface, point_error, blur, 2 * blur, **others)

    @cached_property
    def worst(self) -> Worst:
        with on_device_of(self.reach):
            reach = float(to_host(self.reach.max()))
            surface = float(to_host(self.surface.max()))
        return Worst(
            surface=surface,
            point_error=self.point_error * reach,
            wall_error=float(self.wall_error.max()) * reach,
            blur=float(self.blur.max()),
            crossings=float(np.max(self.crossings)),
            sample_misfit=self.sample_misfit,
        )


class Outline(NamedTuple):
    """The same for one Python body, whose anchor is the origin."""

    reach: Floats
    surface: Floats  # infinite where it is not known
    # These two leave out what the rounding of plain coordinates adds.
    blur: float = 0.0
    wall_error: float = 0.0
    crossings: float = 1.0
    tests_own_points: bool = False  # whether even its own volume comes from `contains`

    def mapped(self, matrix: Floats, inverse: Floats, offset: Floats) -> Outline:
        with np.errstate(all="ignore"):
            reach = abs(matrix) @ self.reach + abs(offset)
            surface = np.nan_to_num(self.surface @ abs(inverse), nan=np.inf, posinf=np.inf)
        return self._replace(reach=reach, surface=surface)

    def times(self, other: Outline, order: Ints) -> Outline:
        """Return the outline of a Cartesian product, whose axes are rearranged by `order`."""
        return Outline(
            reach=np.append(self.reach, other.reach)[order],
            surface=np.append(self.surface, other.surface)[order],
            blur=max(self.blur, other.blur),
            wall_error=max(self.wall_error, other.wall_error),
            crossings=self.crossings + other.crossings,
            tests_own_points=self.tests_own_points or other.tests_own_points,
        )
