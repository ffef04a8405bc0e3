"""Convex hulls and triangulations by Qhull, only where they are known beforehand to be cheap.

They are for what the extension declines, and for builds without it. Every function takes a round
body with the origin inside.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.enclosures import Shards
from gpuvol.geometry.exact_hulls import exact_hull
from gpuvol.geometry.frames import Halfspaces, distinct_rows
from gpuvol.geometry.rationals import homogeneous

# Qhull cannot be interrupted, and makes some 30,000 facets a second. Half-spaces have a fast walk
# to fall back on and vertices a slow one, so vertices are given longer.
MOST_FACETS_FROM_HALFSPACES = 20_000
MOST_FACETS_FROM_VERTICES = 100_000
_MOST_FACETS_REDONE = 5_000  # in integers, where Qhull's are too rough
_SAME_PLANE = 1e-10  # poles that are so near count as one
_ROUGHEST_FIT = 2e-10  # of a plane to the hull, against its distance from the origin
_MOST_GATHERED = 1 << 20  # coordinates of corners held at once


@dataclass(frozen=True, eq=False)
class Triangulation:
    """A polytope cut into simplices that share a corner."""

    simplices: Shards
    log_volume: float
    poles: Floats  # the distinct y for which a facet lies in y @ x = 1

    def shards(self) -> Shards:
        return self.simplices

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        apex, edges, all_corners, shares, _ = self.simplices
        dim = len(apex)
        corners = all_corners[np.searchsorted(shares, rng.random(count), side="right")]
        weights = rng.standard_exponential((dim + 1, count))
        weights /= weights.sum(axis=0)
        drawn = np.tile(apex, (count, 1))
        for corner in range(dim):
            drawn += weights[corner, :, None] * edges[corners[:, corner]]
        return drawn


def triangulate_vertices(
    points: Floats, most_facets: int = MOST_FACETS_FROM_VERTICES
) -> Triangulation | None:
    """Return a triangulation of the hull, or None if it would be too large."""
    count, dim = points.shape
    if dim == 1:
        return _triangulation(points, np.array([[points.argmin()], [points.argmax()]]))
    if count == dim + 1:
        return _triangulation(
            points, np.array([np.delete(np.arange(count), k) for k in range(count)])
        )
    hull = _bounded_hull(points, most_facets)
    if hull is None:
        return None
    # Qhull shakes the points harder each time that it fails, and does not say how hard.
    joggled = -hull.equations[:, :-1] / hull.equations[:, -1:]
    cut = _triangulation(points, hull.simplices, joggled)
    if _fit(joggled[:: max(1, len(joggled) // 16)], points) or _fit(cut.poles, points):
        return cut
    if len(hull.simplices) > _MOST_FACETS_REDONE:
        return None
    facets = exact_hull(homogeneous(points))
    rows = np.array(list(facets.values()))
    poles = (-rows[:, :-1] / rows[:, -1:]).astype(float)
    return _triangulation(points, np.array(list(facets)), poles)


def triangulate_halfspaces(body: Halfspaces) -> Triangulation | None:
    """Return a triangulation of the polytope, or None if it would be too large."""
    count, dim = body.normals.shape
    budget = MOST_FACETS_FROM_HALFSPACES
    if dim > 7 and most_facets(count, dim) > budget:
        return None
    # The facets of the polar body are the vertices of this one.
    polar = triangulate_vertices(body.normals / body.limits[:, None], budget)
    if polar is None:
        return None
    # Where `dim` facets meet at each vertex, as is usual, each brings about this many simplices.
    vertices = len(polar.poles)
    if min(most_facets(vertices, dim), vertices * math.factorial(dim - 1)) > 2 * budget and dim > 3:
        return None
    return triangulate_vertices(polar.poles, 2 * budget)


def _fit(poles: Floats, points: Floats) -> bool:
    """Whether each plane touches the hull, so nearly that no volume could show the difference."""
    reaches = Halfspaces(points, np.ones(len(points))).heights(poles)
    return bool(np.abs(reaches).max() < _ROUGHEST_FIT)


def most_facets(count: int, dim: int) -> int:
    """Return the most facets that `count` points can have: McMullen's upper bound theorem."""
    low, high = dim // 2, (dim + 1) // 2
    return math.comb(count - high, low) + math.comb(count - low - 1, high - 1)


def _bounded_hull(points: Floats, budget: int) -> Any:
    """Return Qhull's hull, or None if it has more than about `budget` facets.

    The theorem's bound is far above most hulls. So we let Qhull add only as many vertices as it
    allows, count the facets, and allow more while growth at the bound's rate would stay in budget.
    """
    from scipy.spatial import ConvexHull, QhullError

    count, dim = points.shape
    size = facets = dim + 1  # of the hull so far: its vertices, and its facets
    if dim > 8:
        budget = budget * 64 // dim**2  # a facet costs more in more dimensions
    while True:
        check_deadline()
        allowed = budget * most_facets(size, dim) // facets
        larger = count if dim <= 3 else _most_points(size, count, dim, allowed)
        if larger < count and larger - dim < 1.15 * (size - dim):
            return None
        try:
            # Joggling (QJ) gives simplices without merging facets, which is what stalls Qhull.
            # Only the combinatorics are kept, so the joggle never reaches a volume.
            hull = ConvexHull(
                points, qhull_options=f"QJ TA{larger - dim - 1}" if larger < count else "QJ"
            )
        except QhullError:
            return None
        if larger == count or (len(hull.simplices) == facets and _holds_all(hull, points)):
            return hull
        size = larger
        facets = len(hull.simplices)
        if facets > budget:
            return None


def _most_points(low: int, high: int, dim: int, allowed: int) -> int:
    return low - 1 + bisect_right(range(low, high + 1), allowed, key=lambda n: most_facets(n, dim))


def _holds_all(hull: Any, points: Floats) -> bool:
    walls = Halfspaces(hull.equations[:, :-1], 1e-7 - hull.equations[:, -1])
    return bool(walls.contains(points).all())


def _triangulation(points: Floats, facets: Ints, joggled: Floats | None = None) -> Triangulation:
    check_deadline()
    dim = points.shape[1]
    pieces = np.array_split(facets, 1 + len(facets) * dim * dim // _MOST_GATHERED)
    logs = np.concatenate([np.linalg.slogdet(points[piece])[1] for piece in pieces])
    # Where more than `dim` points share a facet, some of its simplices are flat and have no plane.
    # The volume cannot tell them from those that are merely small, but the thickness can.
    solid = logs > logs.max() - 10
    doubtful = np.flatnonzero(~solid)
    for piece in np.array_split(doubtful, len(pieces)):
        solid[piece] = np.linalg.svd(points[facets[piece]], compute_uv=False)[:, -1] > 1e-9
    ones = np.ones((dim, 1))
    planes = np.array_split(facets[solid], len(pieces))
    poles = np.concatenate([np.linalg.solve(points[piece], ones)[..., 0] for piece in planes])
    if joggled is not None:
        # A sliver's own plane may cut through the hull. Qhull's is less exact, but never does.
        slivers = np.abs(poles - joggled[solid]).max(axis=1) > 1e-8
        poles[slivers] = joggled[solid][slivers]
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    log_volume = float(logs.max()) + math.log(cumulative[-1]) - math.lgamma(dim + 1)
    used, corners = np.unique(facets, return_inverse=True)
    simplices = Shards(
        apex=np.zeros(dim),
        edges=points[used],
        corners=corners.reshape(facets.shape),
        shares=cumulative / cumulative[-1],
        sizes=np.array([dim]),
    )
    return Triangulation(simplices, log_volume, poles[distinct_rows(poles, _SAME_PLANE)])
