"""A star-shaped body given by membership functions for it and for its kernel."""

from __future__ import annotations

from numpy.typing import ArrayLike

from gpuvol.bodies.convex import MemberBody
from gpuvol.bodies.oracle import Membership
from gpuvol.bodies.sets import BodySet


class StarBody(BodySet):
    """One star-shaped body, given by membership functions for it and for its kernel.

    The kernel is the convex set of points that see all of the body. The volume is the kernel's,
    divided by the share of a random walk's time that is spent there, and has `proved=False`. A body
    that fills 1% of the outer ball is measured by rejection instead.

    Parameters
    ----------
    contains, kernel_contains
        Each takes (m, d) points, and returns m booleans: for the body, and for its kernel.
    center
        (d,), a point well inside the kernel.
    inner_radius
        The radius of a ball about `center` that the kernel holds.
    outer_radius
        The radius of a ball about `center` that holds the body.

    Examples
    --------
    >>> import gpuvol as gv
    >>> cross = lambda x: (abs(x).max(axis=1) <= 3) & (abs(x).min(axis=1) <= 1)
    >>> square = lambda x: abs(x).max(axis=1) <= 1
    >>> gv.StarBody(cross, square, center=[0, 0], inner_radius=1, outer_radius=3.2)
    <StarBody: 1 body in dimension 2>
    """

    def __init__(
        self,
        contains: Membership,
        kernel_contains: Membership,
        *,
        center: ArrayLike,
        inner_radius: float,
        outer_radius: float,
    ) -> None:
        body = Star("StarBody", "contains", contains, center, inner_radius, outer_radius)
        body.kernel = MemberBody(
            "StarBody", "kernel_contains", kernel_contains, center, inner_radius, outer_radius
        )
        super().__init__(1, body.dim, python_bodies={0: body})


class Star(MemberBody):
    kernel: MemberBody
