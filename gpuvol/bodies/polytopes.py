"""Convex polytopes, from half-spaces or from vertices."""

from __future__ import annotations

import copy
import dataclasses
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import Bools, Floats, real_array, to_host, warn
from gpuvol.bodies.framed import FramedBody
from gpuvol.bodies.scene import Scene
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.enclosures import (
    CentredBall,
    SimplexProduct,
    Solid,
    bounding_enclosures,
    facet_enclosure,
    facet_enclosures,
)
from gpuvol.geometry.frames import ROUNDOFF, Frame, Halfspaces, outwards
from gpuvol.geometry.gauges import facet_reaches, hull_contains
from gpuvol.geometry.grain import COARSEST_GRAIN, grain_at
from gpuvol.geometry.hulls import triangulate_halfspaces, triangulate_vertices
from gpuvol.geometry.rounding import Rounded, UnboundedError, round_halfspaces, round_vertices


class Polytopes(BodySet):
    """Bounded convex polytopes, each from its half-spaces or as the hull of its vertices.

    `halfspaces` is a list of pairs (A, b) for the points with A @ x <= b, where A is (m, d).
    `vertices` is a list of (k, d) arrays. One polytope may be given without the list. Redundant
    rows and interior points do no harm, and an empty or flat polytope has volume 0.

    Boxes, simplices and polytopes that are cheap to triangulate are measured exactly. The others
    are estimated: by rejection where that is cheap, or else by a random walk, whose result has
    `proved=False`.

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
        bodies: list[Polytope | None]
        if vertices is None:
            pairs = _listed("halfspaces", halfspaces, depth=2)
            rows = [_checked_rows(f"halfspaces[{i}]", pair) for i, pair in enumerate(pairs)]
            dim = _common_dim("halfspaces", [body.normals for body in rows])
            bodies = [from_halfspaces(body, f"halfspaces[{i}]") for i, body in enumerate(rows)]
        else:
            listed = _listed("vertices", vertices, depth=1)
            clouds = [_matrix(f"vertices[{i}]", cloud) for i, cloud in enumerate(listed)]
            dim = _common_dim("vertices", clouds)
            rounded = map(round_vertices, clouds)
            bodies = [None if found is None else VertexPolytope(*found) for found in rounded]
        hosts = {index: body for index, body in enumerate(bodies) if body is not None}
        super().__init__(len(bodies), dim, hosts=hosts)


class Polytope(FramedBody):
    name = "polytope"

    def __init__(self, frame: Frame, exact: Solid | None) -> None:
        self.dim, self.frame, self.exact = len(frame.anchor), frame, exact
        if exact is not None:
            self.log_volume = frame.log_det + exact.log_volume

    def corners(self) -> Floats | None:
        return outwards(self.frame.anchor + self.extent) if np.isfinite(self.extent).all() else None

    @abstractmethod
    def reaches(self, directions: Floats) -> Floats:
        """Return the greatest product of a point, in the frame, with each unit direction."""

    @cached_property
    def extent(self) -> Floats:
        """The two corners of a box that holds the polytope, as offsets from its anchor."""
        lengths = np.hypot.reduce(self.frame.matrix, axis=1, initial=0.0)
        axes = self.frame.matrix / lengths[:, None]
        reaches = np.array([-self.reaches(-axes), self.reaches(axes)])
        return np.asarray(self.frame.shift + 1.001 * lengths * reaches)  # room for rounding

    def moved(self, origin: Floats) -> Self:
        """Return the polytope as seen from `origin`."""
        moved = copy.copy(self)
        moved.frame = dataclasses.replace(self.frame, anchor=self.frame.anchor - origin)
        return moved

    @property
    def grain(self) -> float:
        """The spacing of float64 around the polytope, against its width, summed over its axes."""
        return grain_at(self.frame.anchor + self.frame.shift, self.frame.inverse)


class FacetPolytope(Polytope):
    def __init__(self, given: Halfspaces, rounded: Rounded, exact: Solid | None) -> None:
        super().__init__(rounded.frame, exact)
        self.rows, self._given = rounded.rows, given
        inner_ball = CentredBall(self.dim, float(self.rows.limits.min()))
        self.log_bounds = self.frame.log_det + inner_ball.log_volume, rounded.log_ceiling
        # Points are tested as offsets from the anchor, which keeps the digits of a distant body.
        # The allowance is for that subtraction, so that the boundary still counts as inside.
        slacks = given.slacks(self.frame.anchor)
        self._near = Halfspaces(given.normals, slacks + 8 * ROUNDOFF * np.abs(slacks))

    def contains(self, points: Floats) -> Bools:
        return self._near.contains(points - self.frame.anchor)

    def holds(self, framed: Floats) -> Bools:
        return self.rows.contains(framed)

    def enclosing_solids(self) -> list[Solid]:
        return [*facet_enclosures(self.rows), *bounding_enclosures(self.rows)]

    def halfspaces(self, origin: Floats) -> Halfspaces:
        return Halfspaces(self._given.normals, self._given.slacks(origin))

    def reaches(self, directions: Floats) -> Floats:
        return facet_reaches(self.rows, directions)


class VertexPolytope(Polytope):
    def __init__(self, frame: Frame, points: Floats) -> None:
        count, dim = points.shape
        exact: Solid | None
        if count == dim + 1:
            exact = SimplexProduct(points[0], (points[1:] - points[0]).T, np.array([dim]))
            # Each barycentric coordinate vanishes on one facet.
            planes = np.linalg.inv(np.column_stack([points, np.ones(count)])).T
            poles: Floats | None = np.asarray(-planes[:, :-1] / planes[:, -1:], np.float64)
        else:
            exact = cut = triangulate_vertices(points)
            poles = None if cut is None else cut.poles
        super().__init__(frame, exact)
        self.points, self._poles = points, poles
        radius = float(np.linalg.norm(points, axis=1).max())
        # The points have a weighting with mean 0 and unit covariance, so along any unit direction
        # they reach at least 1 / radius.
        inner, outer = (CentredBall(dim, r).log_volume for r in (1 / radius, radius))
        self.log_bounds = frame.log_det + inner, frame.log_det + outer

    def contains(self, points: Floats) -> Bools:
        return self.holds(self.frame.locate(points - self.frame.anchor))

    def holds(self, framed: Floats) -> Bools:
        if self._poles is None:
            return hull_contains(self.points, framed)
        return Halfspaces(self._poles, np.full(len(self._poles), 1 + 1e-10)).contains(framed)

    def reaches(self, directions: Floats) -> Floats:
        return np.asarray((self.points @ directions.T).max(axis=0))

    def halfspaces(self, origin: Floats) -> Halfspaces | None:
        if self._poles is None:
            return None
        normals = self._poles @ self.frame.inverse
        # A hair inside, so that rounding leaves no sliver between polytopes that only touch.
        near = Halfspaces(normals, 1 - 128 * ROUNDOFF + normals @ self.frame.shift)
        return Halfspaces(normals, near.slacks(origin - self.frame.anchor))


def from_halfspaces(rows: Halfspaces, label: str) -> FacetPolytope | None:
    """Return the polytope, or None if it has no volume."""
    try:
        rounded = round_halfspaces(rows)
    except UnboundedError as error:
        raise ValueError(f"{label} is unbounded: {error}") from None
    if rounded is None:
        return None
    own = facet_enclosure(rounded.rows)
    if own is not None and own.lies_in(rounded.rows):
        return FacetPolytope(rows, rounded, own)
    return FacetPolytope(rows, rounded, triangulate_halfspaces(rounded.rows))


def near_origin(scene: Scene) -> Scene:
    """Return a scene with the same volumes, in which float64 can place the polytopes' points.

    Bodies on the host exchange whole points, not anchors and offsets. Polytopes alone can all be
    moved; among other bodies, or far from each other too, they get a warning.
    """
    polytopes = {
        int(index): body
        for index, body in zip(scene.indices[scene.in_parts :], scene.hosts, strict=True)
        if isinstance(body, Polytope)
    }
    if len(scene) == 1 or all(body.grain < COARSEST_GRAIN for body in polytopes.values()):
        return scene
    if len(polytopes) == len(scene):
        origin = max(polytopes.values(), key=lambda body: body.grain).frame.anchor
        polytopes = {index: body.moved(origin) for index, body in polytopes.items()}
        scene = Scene(scene.given, scene.dim, (), polytopes)
    index, body = max(polytopes.items(), key=lambda item: item[1].grain)
    if body.grain >= COARSEST_GRAIN:
        warn(
            f"body {index} is so thin, for its distance from the origin, that its overlaps may be "
            f"off by {min(100 * body.grain, 100):.2g}% of its volume; move the origin closer to it"
        )
    return scene


def _listed(name: str, given: Any, depth: int) -> list[Any]:
    """Return a list of polytopes. A single one has a row of numbers `depth` levels down."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()  # a table iterates over its headings
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list with an entry for each polytope, got {given!r}")
    first = entries = list(given)
    try:
        for _ in range(depth):
            first = next(iter(first.to_numpy() if hasattr(first, "to_numpy") else first))
        is_single = len(shape := np.shape(first)) == 1 and shape[0] > 0
    except (StopIteration, TypeError, ValueError):
        is_single = False
    return [entries] if is_single else entries


def _matrix(name: str, given: object) -> Floats:
    matrix = to_host(real_array(name, given))
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(f"{name} must have shape (rows, d) with d >= 1, got {matrix.shape}")
    return matrix


def _checked_rows(name: str, pair: Any) -> Halfspaces:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (A, b) for A @ x <= b, got {type(pair).__name__}")
    normals = _matrix(f"{name}'s A", pair[0])
    limits = to_host(real_array(f"{name}'s b", pair[1]))
    if limits.shape not in ((len(normals),), (len(normals), 1)):
        raise ValueError(
            f"{name}'s b must have shape ({len(normals)},), one number for each row of A, "
            f"got {limits.shape}"
        )
    return Halfspaces(normals, limits.reshape(-1))


def _common_dim(name: str, matrices: list[Floats]) -> int:
    dims = [matrix.shape[1] for matrix in matrices]
    for index, dim in enumerate(dims):
        if dim != dims[0]:
            raise ValueError(f"{name}[{index}] has dimension {dim}, but {name}[0] has {dims[0]}")
    return dims[0] if dims else 0
