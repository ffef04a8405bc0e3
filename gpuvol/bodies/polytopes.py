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
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.centres import UnmeasurableError
from gpuvol.geometry.enclosures import (
    CentredBall,
    SimplexProduct,
    Solid,
    bounding_enclosures,
    facet_enclosure,
    facet_enclosures,
    own_corners,
    own_simplex,
)
from gpuvol.geometry.exact_rows import ExactRows, hull_rows, parallelepiped_rows
from gpuvol.geometry.frames import ROUNDOFF, Frame, Halfspaces, distinct_rows, outwards
from gpuvol.geometry.gauges import hull_gauges
from gpuvol.geometry.hulls import triangulate_halfspaces, triangulate_vertices
from gpuvol.geometry.linear_programs import extents
from gpuvol.geometry.rationals import homogeneous, separate
from gpuvol.geometry.resolution import COARSEST_RESOLUTION, resolution_at
from gpuvol.geometry.rounding import Rounded, round_halfspaces, round_vertices
from gpuvol.scene.rounded import RoundedBody
from gpuvol.scene.scene import Scene

_RIM = 1e-6  # the share of a polytope's width within which its frame is not trusted with a point
_MOST_DIMENSIONS_TO_TILE = 5  # beyond them, a parallelepiped's boundary takes too many simplices
_LOG_NEGLIGIBLE = -25.0  # a share of the largest volume that no estimate can show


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
            bodies = [from_vertices(cloud, f"vertices[{i}]") for i, cloud in enumerate(clouds)]
        python_bodies = {index: body for index, body in enumerate(bodies) if body is not None}
        super().__init__(len(bodies), dim, python_bodies=python_bodies)


class Polytope(RoundedBody):
    name = "polytope"

    def __init__(self, frame: Frame, exact: Solid | None) -> None:
        self.dim, self.frame, self.exact = len(frame.anchor), frame, exact
        self._origin = np.zeros(self.dim)  # in the coordinates in which the polytope was given
        if exact is not None:
            self.log_volume = frame.log_det + exact.log_volume

    @abstractmethod
    def _given_rows(self) -> ExactRows | None: ...

    def halfspaces(self) -> ExactRows | None:
        rows = self._given_rows()
        return rows.shifted(-self._origin) if rows and self._origin.any() else rows

    @cached_property
    def _walls(self) -> list[tuple[Floats, Halfspaces]]:
        """The rows about the anchor, which keeps a small body's digits, and about the origin."""
        rows = self.halfspaces()
        assert rows is not None
        places = self.frame.anchor, np.zeros(self.dim)
        return [(place, Halfspaces.nearest(rows.shifted(-place).table)) for place in places]

    def _within_walls(self, points: Floats) -> Bools:
        """Test at the scale of the body and of the point. The boundary counts as inside."""
        inside = np.ones(len(points), bool)
        for place, rows in self._walls:
            allowance = (self.dim + 4) * ROUNDOFF
            inside[inside] = rows.heights(points[inside] - place, allowance) <= 0
        return inside

    def corners(self) -> Floats | None:
        return outwards(self.frame.anchor + self.extent) if np.isfinite(self.extent).all() else None

    @abstractmethod
    def support(self, directions: Floats) -> Floats:
        """Return the greatest product of a point, in the frame, with each unit direction."""

    @cached_property
    def extent(self) -> Floats:
        """The two corners of a box that holds the polytope, as offsets from its anchor."""
        lengths = np.hypot.reduce(self.frame.matrix, axis=1, initial=0.0)
        axes = self.frame.matrix / lengths[:, None]
        reaches = np.array([-self.support(-axes), self.support(axes)])
        return np.asarray(self.frame.shift + 1.001 * lengths * reaches)  # room for rounding

    def moved(self, origin: Floats) -> Self:
        """Return the polytope as seen from `origin`."""
        moved = copy.copy(self)
        moved.frame = dataclasses.replace(self.frame, anchor=self.frame.anchor - origin)
        moved._origin = self._origin + origin
        vars(moved).pop("_walls", None)
        return moved

    @property
    def resolution(self) -> float:
        """The spacing of float64 around the polytope, against its width, summed over its axes."""
        return resolution_at(self.frame.anchor + self.frame.shift, self.frame.inverse)


class FacetPolytope(Polytope):
    def __init__(self, given: Halfspaces, rounded: Rounded, exact: Solid | None) -> None:
        super().__init__(rounded.frame, exact)
        self.rows, self._given = rounded.rows, given
        inner_ball = CentredBall(self.dim, float(self.rows.limits.min()))
        self.log_bounds = self.frame.log_det + inner_ball.log_volume, rounded.log_ceiling

    def contains(self, points: Floats) -> Bools:
        return self._within_walls(points)

    def holds(self, framed: Floats) -> Bools:
        return self.rows.contains(framed)

    def enclosing_solids(self) -> list[Solid]:
        return [*facet_enclosures(self.rows), *bounding_enclosures(self.rows)]

    def _given_rows(self) -> ExactRows:
        return ExactRows.of(self._given.exact)

    def support(self, directions: Floats) -> Floats:
        return extents(self.rows, directions)


class VertexPolytope(Polytope):
    def __init__(self, vertices: Floats, frame: Frame, points: Floats) -> None:
        dim = points.shape[1]
        self._vertices, self._corners = vertices, own_corners(points)
        self.points = points[distinct_rows(points * 100)]
        if self._corners is None:
            basis, sizes = own_simplex(points), np.array([dim])
        else:
            basis, sizes = self._corners[np.append(0, 2 ** np.arange(dim))], np.ones(dim, int)
        exact: Solid | None
        if basis is None:
            exact = cut = triangulate_vertices(self.points)
            poles = None if cut is None else cut.poles
        else:
            corner = points[basis[0]]
            exact = own = SimplexProduct(corner, (points[basis[1:]] - corner).T, sizes)
            poles = own.poles()
        super().__init__(frame, exact)
        self._facets = None if poles is None else Halfspaces(poles, np.ones(len(poles)))
        radius = float(np.linalg.norm(points, axis=1).max())
        # The points have a weighting with mean 0 and unit covariance, so along any unit direction
        # they reach at least 1 / radius.
        inner, outer = (CentredBall(dim, r).log_volume for r in (1 / radius, radius))
        self.log_bounds = frame.log_det + inner, frame.log_det + outer

    def contains(self, points: Floats) -> Bools:
        frame = self.frame
        rim = _RIM + 100 * ROUNDOFF * (abs(frame.inverse) @ abs(frame.matrix)).sum()
        if rim < 0.01:
            heights = self._heights(frame.locate(points - frame.anchor))
            inside, unsure = heights < -rim, np.abs(heights) <= rim
        else:
            low, high = outwards(frame.anchor + self.extent)
            inside, unsure = (
                np.zeros(len(points), bool),
                ((low <= points) & (points <= high)).all(1),
            )
        if unsure.any():
            test = self._mixes_vertices if self._facets is None else self._within_walls
            inside[unsure] = test(points[unsure])
        return np.asarray(inside)

    def holds(self, framed: Floats) -> Bools:
        return self._heights(framed) <= 0

    def _heights(self, framed: Floats) -> Floats:
        if self._facets is None:
            return hull_gauges(self.points, framed) - 1
        return self._facets.heights(framed)

    def _mixes_vertices(self, points: Floats) -> Bools:
        # Each moves inwards by its own rounding, so that the boundary counts as inside.
        inwards = self.frame.anchor - points + self.frame.shift
        steps = 16 * ROUNDOFF * abs(points).max(axis=1) / (abs(inwards).max(axis=1) + 1e-300)
        points = points + self._origin + np.minimum(steps, _RIM)[:, None] * inwards
        vertices = homogeneous(self._vertices)
        return np.array([separate(vertices, point) is None for point in homogeneous(points)])

    def support(self, directions: Floats) -> Floats:
        return np.asarray((self.points @ directions.T).max(axis=0))

    def _given_rows(self) -> ExactRows | None:
        return None if self._facets is None else self._rows

    @cached_property
    def _rows(self) -> ExactRows:
        vertices = homogeneous(self._vertices)
        if self._corners is not None:
            rows = parallelepiped_rows(vertices, self._corners)
            if not rows.margins.any() or self.dim > _MOST_DIMENSIONS_TO_TILE:
                return rows
        return hull_rows(vertices)


def from_vertices(vertices: Floats, label: str) -> VertexPolytope | None:
    """Return the polytope, or None if it has no volume."""
    try:
        rounded = round_vertices(vertices)
    except UnmeasurableError as error:
        raise ValueError(f"{label} {error}") from None
    return None if rounded is None else VertexPolytope(vertices, *rounded)


def from_halfspaces(rows: Halfspaces, label: str) -> FacetPolytope | None:
    """Return the polytope, or None if it has no volume."""
    try:
        rounded = round_halfspaces(rows)
    except UnmeasurableError as error:
        raise ValueError(f"{label} {error}") from None
    if rounded is None:
        return None
    own = facet_enclosure(rounded.rows)
    if own is not None and own.lies_in(rounded.rows):
        return FacetPolytope(rows, rounded, own)
    return FacetPolytope(rows, rounded, triangulate_halfspaces(rounded.rows))


def near_origin(scene: Scene, in_union: bool = False) -> Scene:
    """Return a scene with the same volumes, in which float64 can place the polytopes' points.

    Python bodies exchange whole points, not anchors and offsets. Polytopes alone can all be
    moved; among other bodies, or far from each other too, they get a warning.
    """
    polytopes = {
        int(index): body
        for index, body in zip(scene.indices[scene.in_parts :], scene.python_bodies, strict=True)
        if isinstance(body, Polytope)
    }
    if len(scene) == 1 or all(body.resolution < COARSEST_RESOLUTION for body in polytopes.values()):
        return scene
    # Points that were meant to lie in a plane have a hull as thin as their rounding.
    least = scene.log_bounds[:, 0].max() + _LOG_NEGLIGIBLE if in_union else -np.inf
    weighty = [index for index, body in polytopes.items() if body.log_bounds[1] > least]
    if len(polytopes) == len(scene):
        origin = polytopes[max(weighty, key=lambda index: polytopes[index].resolution)].frame.anchor
        polytopes = {index: body.moved(origin) for index, body in polytopes.items()}
        scene = Scene(scene.given, scene.dim, (), polytopes)
    index = max(weighty, key=lambda index: polytopes[index].resolution, default=-1)
    if weighty and (body := polytopes[index]).resolution >= COARSEST_RESOLUTION:
        share = min(100 * body.resolution, 100)
        warn(
            f"body {index} is so thin, for its distance from the origin, that its overlaps may be "
            f"off by {share:.2g}% of its volume; move the origin closer to it"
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
