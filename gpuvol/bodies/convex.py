"""A convex body given by a membership function."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import Bools, Floats, check_number, real_array, to_host
from gpuvol.bodies.oracle import Membership, call_membership, check_function
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.enclosures import CentredBall, Solid
from gpuvol.geometry.frames import ROUNDOFF, Frame, unit_rows
from gpuvol.geometry.resolution import COARSEST_RESOLUTION, resolution_at
from gpuvol.scene.precision import Outline
from gpuvol.scene.python_body import OracleError
from gpuvol.scene.rounded import LEAST_ACCEPTANCE, RoundedBody

RADIUS_SLACK = 1e-6  # radii may be exact, and the function may work in single precision
_PROBES = 256
_LONGEST_FOR_REJECTION = 2 / LEAST_ACCEPTANCE  # times the dimension, against its true inradius


class ConvexBody(BodySet):
    """One convex body, given by a membership function.

    If the body fills 1% of the outer ball, its volume is estimated by rejection, with the full
    guarantee. Otherwise it takes a random walk, and results have `proved=False`.

    Parameters
    ----------
    contains
        Takes (m, d) points, and returns m booleans.
    center
        (d,), a point well inside the body.
    inner_radius
        The radius of a ball about `center` that the body holds. It may be loose.
    outer_radius
        The radius of a ball about `center` that holds the body. It may be loose.

    Examples
    --------
    >>> import gpuvol as gv
    >>> diamond = lambda x: abs(x).sum(axis=1) <= 1
    >>> gv.ConvexBody(diamond, center=[0, 0], inner_radius=0.7, outer_radius=1)
    <ConvexBody: 1 body in dimension 2>
    """

    def __init__(
        self, contains: Membership, *, center: ArrayLike, inner_radius: float, outer_radius: float
    ) -> None:
        body = MemberBody("ConvexBody", "contains", contains, center, inner_radius, outer_radius)
        super().__init__(1, body.dim, python_bodies={0: body})


class MemberBody(RoundedBody):
    """A body that its centre sees all of. In its frame, the inner ball is the unit ball."""

    def __init__(
        self,
        name: str,
        argument: str,
        contains: Membership,
        center: ArrayLike,
        inner_radius: float,
        outer_radius: float,
    ) -> None:
        check_function(argument, contains)
        centre = to_host(real_array("center", center))
        if centre.ndim != 1 or not centre.size:
            raise ValueError(f"center must have shape (d,) with d >= 1, got {centre.shape}")
        inner = check_number("inner_radius", inner_radius)
        outer = check_number("outer_radius", outer_radius)
        if not 1e-300 <= inner <= outer <= min(1e300, 1e100 * inner):
            raise ValueError(
                "the radii must be finite, with 0 < inner_radius <= outer_radius <= 1e100 * "
                f"inner_radius, got {inner_radius!r} and {outer_radius!r}"
            )
        self.name = name
        self.dim = len(centre)
        self.label = f"{name}'s {argument}"
        self._contains = contains
        self.frame = Frame.scaled(centre, np.full(self.dim, inner))
        self._slack = RADIUS_SLACK + 2 * ROUNDOFF * math.hypot(*centre) / inner
        if resolution_at(centre, self.frame.inverse) > COARSEST_RESOLUTION:
            raise ValueError(f"inner_radius={inner:g} is too small for float64 to tell from center")
        self.outer_ball = CentredBall(self.dim, outer / inner + self._slack * outer / inner)
        inner_ball = CentredBall(self.dim, 1 - self._slack)
        low, high = (self.frame.log_det + ball.log_volume for ball in (inner_ball, self.outer_ball))
        self.log_bounds = low, high
        # Loose radii must not count as a long, thin body. One that rejection can measure is none.
        self.reach = np.full(self.dim, min(outer, _LONGEST_FOR_REJECTION * self.dim * inner))
        self.inner_radius = 1.0
        self._check_radii()

    def contains(self, points: Floats) -> Bools:
        if not len(points):
            return np.zeros(0, bool)
        return call_membership(self.label, self._contains, points)

    def holds(self, framed: Floats) -> Bools:
        return self.contains(self.frame.anchor + framed * self.frame.matrix[0, 0])

    def outline(self, may_sample: bool) -> Outline:
        return super().outline(may_sample)._replace(tests_own_points=True)

    def enclosing_solids(self) -> list[Solid]:
        return [self.outer_ball]

    def check_within_radius(self, framed: Floats) -> None:
        """Refuse points of the body that lie beyond its outer ball."""
        lengths = np.linalg.norm(framed, axis=1)
        if len(framed) and lengths.max() > self.outer_ball.radius:
            raise OracleError(
                f"{self.label} accepts {self._shown(framed[lengths.argmax()])}, which is beyond "
                "outer_radius: the body is larger than that, or unbounded"
            )

    def _check_radii(self) -> None:
        if not self.holds(np.zeros((1, self.dim)))[0]:
            centre = self._shown(np.zeros(self.dim))
            raise ValueError(f"center must lie in the body, but {self.label} rejects {centre}")
        rng = np.random.default_rng(0)
        slanted = rng.standard_normal((_PROBES, self.dim))
        lines = np.vstack([np.eye(self.dim), np.ones(self.dim), slanted, np.sign(slanted)])
        directions = unit_rows(np.vstack([lines, -lines]))
        near = directions * (1 - self._slack)
        inside = self.holds(near)
        if not inside.all():
            raise ValueError(
                f"the ball of inner_radius must lie in the body, but {self.label} rejects "
                f"{self._shown(near[inside.argmin()])}"
            )
        far = directions * self.outer_ball.radius * (1 + RADIUS_SLACK)
        self.check_within_radius(far[self.holds(far)])

    def _shown(self, framed: Floats) -> str:
        return np.array2string(
            self.frame.place(framed), 10**6, precision=6, separator=", ", threshold=12
        )
