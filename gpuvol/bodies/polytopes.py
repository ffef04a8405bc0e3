"""Convex polytopes, from half-spaces or from vertices."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import Bools
from gpuvol.bodies.polytope_input import Numbers, given_halfspaces, given_vertices
from gpuvol.bodies.polytope_tables import Table
from gpuvol.bodies.rounded_polytopes import (
    MOST_DIMENSIONS_TO_TILE,
    RoundedPolytope,
    from_halfspaces,
    from_vertices,
)
from gpuvol.bodies.sets import BodySet
from gpuvol.bodies.slivers import Sliver
from gpuvol.geometry.centres import TooThinError
from gpuvol.geometry.exact_rows import ExactRows, hull_rows
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.vertices import Vertices
from gpuvol.scene.origins import Source


class Polytopes(BodySet):
    """Bounded convex polytopes, each from its half-spaces or as the hull of its vertices.

    Give exactly one of the two. Redundant rows and interior points do no harm, and an empty or flat
    polytope has volume 0. Integers of any size and `fractions.Fraction` are taken exactly.

    Boxes, simplices and polytopes that are cheap to triangulate are measured exactly, and run in
    the kernels like any other body. The others are estimated: by rejection where that is cheap, or
    else by a random walk, whose result has `proved=False`.

    Parameters
    ----------
    halfspaces
        A list of pairs (A, b), for the points with A @ x <= b, or one such pair. A is (m, d) and b
        is (m,), and m may differ from body to body.
    vertices
        (n, k, d); a list of (k, d) arrays, whose k may differ; or (k, d) for one polytope.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.union_volume(gv.Polytopes(halfspaces=[([[-1, 0], [0, -1], [1, 1]], [0, 0, 3])]))
    <Estimate 4.5 (exact)>
    >>> gv.Polytopes(vertices=[[[0, 0], [1, 0], [0, 1]], [[0, 0], [2, 0], [2, 2], [0, 2]]])
    <Polytopes: 2 bodies in dimension 2>
    """

    def __init__(
        self,
        *,
        halfspaces: Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
        vertices: Iterable[ArrayLike] | None = None,
    ) -> None:
        if (halfspaces is None) == (vertices is None):
            raise TypeError("Polytopes takes exactly one of halfspaces and vertices")
        numbers = given_halfspaces(halfspaces) if vertices is None else given_vertices(vertices)
        table = Table(numbers)
        given = Given(numbers, table.batch.too_many_facets)
        unrecorded: dict[int, RoundedPolytope | Sliver] = {}
        for index in np.flatnonzero(~table.batch.recorded).tolist():
            try:
                body = given.rounded(index)
            except TooThinError as error:
                # Fractions can spell a body that is thinner than any in float64.
                if index not in numbers.unrounded:
                    raise
                unrecorded[index] = Sliver(numbers.dim, error.log_ceiling)
            else:
                if body is not None and not table.add(index, body):
                    unrecorded[index] = body
        pieces, many_walled = table.bodies(given)
        python_bodies = dict(sorted({**unrecorded, **many_walled}.items()))
        super().__init__(numbers.count, numbers.dim, pieces, python_bodies)


class Given(Source):
    """The caller's numbers, from which any body can be made again with care."""

    def __init__(self, numbers: Numbers, too_many_facets: Bools) -> None:
        super().__init__()
        self._numbers = numbers
        self._too_many_facets = too_many_facets

    def rounded(self, body: int) -> RoundedPolytope | None:
        """Return a body by the careful path, or None if it has no volume."""
        if not self._numbers.by_vertices:
            return from_halfspaces(self._halfspaces(body), f"halfspaces[{body}]")
        may_cut = not self._too_many_facets[body]
        return from_vertices(self._vertices(body), f"vertices[{body}]", may_cut)

    def rows(self, body: int) -> ExactRows | None:
        if not self._numbers.by_vertices:
            return ExactRows.of(self._halfspaces(body).exact)
        if self._numbers.dim <= MOST_DIMENSIONS_TO_TILE:
            return hull_rows(self._vertices(body).exact)
        rounded = self.rounded(body)
        return None if rounded is None else rounded.halfspaces()

    def _vertices(self, body: int) -> Vertices:
        return Vertices(self._numbers.own(body), self._numbers.unrounded.get(body))

    def _halfspaces(self, body: int) -> Halfspaces:
        if body in self._numbers.unrounded:
            return Halfspaces.nearest(self._numbers.unrounded[body])
        own = self._numbers.own(body)
        return Halfspaces(own[:, :-1].copy(), own[:, -1].copy())
