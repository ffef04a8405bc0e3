"""One polytope, made round with care: what the batch declines, and what the walks run on.

It stays a Python body only if its volume is unknown, or if `polytope_tables` cannot take it.
"""

from __future__ import annotations

import copy
import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Self

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints, warn
from gpuvol.bodies.polytope_batch import SAME_POINT, Exact, cut_halfspaces, cut_vertices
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
from gpuvol.geometry.linear_programs import extents
from gpuvol.geometry.rationals import homogeneous, is_costly, separate
from gpuvol.geometry.resolution import COARSEST_RESOLUTION, resolution_at
from gpuvol.geometry.rounding import Rounded, round_halfspaces, round_vertices
from gpuvol.geometry.vertices import Vertices
from gpuvol.scene.polytope_shape import MISFIT
from gpuvol.scene.polytopes import PolytopePart
from gpuvol.scene.precision import Outline
from gpuvol.scene.rounded import RoundedBody
from gpuvol.scene.scene import Scene

_RIM = 1e-6  # the share of a polytope's width within which its frame is not trusted with a point
MOST_DIMENSIONS_TO_TILE = 5  # beyond them, a parallelepiped's boundary takes too many simplices
_FEW_WALLS = 32  # to find in integers by choice
_MOST_EXACT_FACETS = 2000  # and if need be
# Beyond both, a hull's exact rows take minutes, and an intersection is sampled instead.
_MANY_DIMENSIONS = 7
_MOST_FACETS_FOR_ROWS = 20_000
_MOST_BLUR = 1e-10  # of a wall, against the coordinates of any point on it
_MOST_PRODUCTS = 2**18  # held at once
_LOG_NEGLIGIBLE = -25.0  # a share of the largest volume that no estimate can show


class RoundedPolytope(RoundedBody):
    name = "polytope"
    exact: Exact | None
    wall_count: int  # about, if it is exact

    def __init__(self, frame: Frame, exact: Exact | None) -> None:
        self.dim = len(frame.anchor)
        self.frame = frame
        self.exact = exact
        self._origin = np.zeros(self.dim)  # in the coordinates in which the polytope was given
        if exact is not None:
            self.log_volume = frame.log_det + exact.log_volume

    @abstractmethod
    def _given_rows(self) -> ExactRows | None: ...

    def halfspaces(self) -> ExactRows | None:
        rows = self._given_rows()
        return rows.shifted(-self._origin) if rows and self._origin.any() else rows

    def walls(self, anchor: Floats, scales: Floats) -> Floats | None:
        """Return rows (n, b) for n @ y <= b, where x = anchor + scales * y, each rounded once."""
        rows = self.halfspaces()
        assert rows is not None
        table = rows.shifted(-anchor).table * homogeneous(scales[None])
        unit = Halfspaces.nearest(table[table[:, :-1].any(axis=1)])
        return np.column_stack([unit.normals, unit.limits])[unit.limits < 4 * self.dim]

    @property
    def has_exact_walls(self) -> bool:
        """Whether `walls` surely rounds the true ones, and does not fit its own."""
        return True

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

    def outline(self, may_sample: bool) -> Outline:
        # Each wall is rounded on its own, which can move a sharp corner far.
        crossings = max(self.wall_count, 1)
        return super().outline(may_sample)._replace(blur=MISFIT, crossings=crossings)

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


class FacetPolytope(RoundedPolytope):
    def __init__(self, given: Halfspaces, rounded: Rounded, exact: Exact | None) -> None:
        super().__init__(rounded.frame, exact)
        self.rows = rounded.rows
        self._given = given
        self.wall_count = len(given.limits)
        inner_ball = CentredBall(self.dim, float(self.rows.limits.min()))
        self.inner_radius = inner_ball.radius
        self.reach = rounded.reach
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


class VertexPolytope(RoundedPolytope):
    def __init__(self, vertices: Vertices, frame: Frame, points: Floats, may_cut: bool) -> None:
        """`points` are the vertices in the frame. Unless `may_cut`, their hull is not built."""
        dim = points.shape[1]
        self._vertices = vertices
        self._corners = own_corners(points)
        self.points = points
        closed_form = _closed_form(points, self._corners)
        is_simplex = len(points) == dim + 1
        exact = cut_vertices(points, closed_form) if may_cut and not is_simplex else closed_form
        if exact is None:  # so it is walked, and repeats would only cost time
            self.points = points[distinct_rows(points, SAME_POINT)]
        poles = None if exact is None else exact.poles
        super().__init__(frame, exact)
        self._facets = None if poles is None else Halfspaces(poles, np.ones(len(poles)))
        self.wall_count = 0 if poles is None else len(poles)
        self._shard_count = 0 if exact is None else len(exact.shards().shares)
        is_huge = dim >= _MANY_DIMENSIONS and self._shard_count > _MOST_FACETS_FOR_ROWS
        self._has_rows = exact is not None and not is_huge
        radius = float(np.linalg.norm(points, axis=1).max())
        # The points have a weighting with mean 0 and unit covariance, so along any unit direction
        # they reach at least 1 / radius.
        self.inner_radius = 1 / radius
        self.reach = abs(vertices.less(frame.anchor)).max(axis=0)
        inner, outer = (CentredBall(dim, r).log_volume for r in (1 / radius, radius))
        self.log_bounds = frame.log_det + inner, frame.log_det + outer

    def contains(self, points: Floats) -> Bools:
        frame = self.frame
        rim = _RIM + 100 * ROUNDOFF * (abs(frame.inverse) @ abs(frame.matrix)).sum()
        if rim < 0.01:
            heights = self._heights(frame.locate(points - frame.anchor))
            inside = heights < -rim
            unsure = np.abs(heights) <= rim
        else:
            low, high = outwards(frame.anchor + self.extent)
            inside = np.zeros(len(points), bool)
            unsure = ((low <= points) & (points <= high)).all(axis=1)
        if unsure.any():
            test = self._within_walls if self._has_rows else self._mixes_vertices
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
        vertices = self._vertices.exact
        return np.array([separate(vertices, point) is None for point in homogeneous(points)])

    def support(self, directions: Floats) -> Floats:
        return np.asarray((self.points @ directions.T).max(axis=0))

    @property
    def has_exact_walls(self) -> bool:
        return self.wall_count <= _FEW_WALLS and self.dim <= MOST_DIMENSIONS_TO_TILE

    def walls(self, anchor: Floats, scales: Floats) -> Floats | None:
        if not self.has_exact_walls:
            assert self._facets is not None
            normals = self._facets.normals @ (self.frame.inverse * scales)
            points = self._vertices.nearest
            nearest = np.maximum(points.min(axis=0), -points.max(axis=0)) / scales
            walls = _supporting(normals, self._vertices.less(anchor) / scales, nearest.clip(0))
            facets = max(self.wall_count, self._shard_count)
            if walls is not None or facets > _MOST_EXACT_FACETS or is_costly(points):
                return walls
        return super().walls(anchor, scales)

    def _given_rows(self) -> ExactRows | None:
        return self._rows if self._has_rows else None

    @cached_property
    def _rows(self) -> ExactRows:
        vertices = self._vertices.exact
        if self._corners is not None:
            rows = parallelepiped_rows(vertices, self._corners)
            if not rows.margins.any() or self.dim > MOST_DIMENSIONS_TO_TILE:
                return rows
        return hull_rows(vertices)


def _closed_form(points: Floats, corners: Ints | None) -> SimplexProduct | None:
    """Return the hull, if it is the parallelepiped with these `corners`, or a simplex."""
    dim = points.shape[1]
    if corners is None:
        basis = own_simplex(points)
        sizes = np.array([dim])
    else:
        basis = corners[np.append(0, 2 ** np.arange(dim))]
        sizes = np.ones(dim, int)
    if basis is None:
        return None
    corner = points[basis[0]]
    return SimplexProduct(corner, (points[basis[1:]] - corner).T, sizes)


def _supporting(normals: Floats, points: Floats, nearest: Floats) -> Floats | None:
    """Return the walls that touch the points, unless one is too rough for how near it comes to 0.

    No coordinate of a point within them is below `nearest` in size, before it is moved.
    """
    dim = len(nearest)
    normals = normals / abs(normals).sum(axis=1, keepdims=True)
    walls = []
    for some in np.array_split(normals, 1 + len(normals) * len(points) // _MOST_PRODUCTS):
        heights = some @ points.T
        limits = heights.max(axis=1)
        rounding = 2 * (dim + 1) * ROUNDOFF
        # A facet has `dim` vertices, and the lowest of them shows how far the wall is off.
        blurs = limits - np.partition(heights, -dim, axis=1)[:, -dim] + rounding
        if not (blurs <= _MOST_BLUR * np.maximum(abs(limits), abs(some) @ nearest)).all():
            return None
        walls.append(np.column_stack([some, limits + rounding]))
    return np.vstack(walls)


@contextmanager
def _named(label: str) -> Iterator[None]:
    """Put a polytope's name in front of what is wrong with it."""
    try:
        yield
    except UnmeasurableError as error:
        error.args = (f"{label} {error}",)
        raise


def from_vertices(vertices: Vertices, label: str, may_cut: bool) -> VertexPolytope | None:
    """Return the polytope, or None if it has no volume."""
    with _named(label):
        rounded = round_vertices(vertices)
    return None if rounded is None else VertexPolytope(vertices, *rounded, may_cut)


def from_halfspaces(rows: Halfspaces, label: str) -> FacetPolytope | None:
    """Return the polytope, or None if it has no volume."""
    with _named(label):
        rounded = round_halfspaces(rows)
    if rounded is None:
        return None
    own = facet_enclosure(rounded.rows)
    closed_form = own if own is not None and own.lies_in(rounded.rows) else None
    return FacetPolytope(rows, rounded, cut_halfspaces(rounded.rows, closed_form))


def near_origin(scene: Scene, in_union: bool = False) -> Scene:
    """Return a scene with the same volumes, in which float64 can place the polytopes' points.

    Python bodies exchange whole points, not anchors and offsets. Polytopes alone can all be
    moved; among other bodies, or far from each other too, they get a warning.
    """
    polytopes = {
        int(index): body
        for index, body in zip(scene.indices[scene.in_parts :], scene.python_bodies, strict=True)
        if isinstance(body, RoundedPolytope)
    }
    if len(scene) == 1 or all(body.resolution < COARSEST_RESOLUTION for body in polytopes.values()):
        return scene
    # Points that were meant to lie in a plane have a hull as thin as their rounding.
    least = scene.log_bounds[:, 0].max() + _LOG_NEGLIGIBLE if in_union else -np.inf
    weighty = [index for index, body in polytopes.items() if body.log_bounds[1] > least]
    parts = [(indices, part) for indices, part in scene.pieces if isinstance(part, PolytopePart)]
    if weighty and len(polytopes) + sum(len(part) for _, part in parts) == len(scene):
        origin = polytopes[max(weighty, key=lambda index: polytopes[index].resolution)].frame.anchor
        polytopes = {index: body.moved(origin) for index, body in polytopes.items()}
        pieces = [(indices, part.on_host.seen_from(origin)) for indices, part in parts]
        scene = Scene(scene.given, scene.dim, pieces, polytopes)
    index = max(weighty, key=lambda index: polytopes[index].resolution, default=-1)
    if weighty and polytopes[index].resolution >= COARSEST_RESOLUTION:
        share = min(100 * polytopes[index].resolution, 100)
        warn(
            f"body {index} is so thin, for its distance from the origin, that its overlaps may be "
            f"off by {share:.2g}% of its volume; move the origin closer to it"
        )
    return scene
