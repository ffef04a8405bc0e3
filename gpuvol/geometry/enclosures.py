"""Bodies of known volume around another: a ball, or one made from a polytope's own facets.

A box, a simplex and any product of simplices, however slanted, is its own enclosure. So these have
an exact volume and sampler in any dimension.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.frames import Halfspaces, unit_rows
from gpuvol.geometry.linear_programs import extents

_TOLERANCE = 1e-10  # a share of a round body's width, so it moves a volume by about as much
_WORST_CONDITION = 1e6  # of a round parallelepiped's edges
_MOST_ROWS_TO_PAIR = 2000
_MOST_DIMENSIONS_FOR_PROGRAMS = 12  # beyond them a mere bounding box is never tight


class Solid(Protocol):
    """A body with an exact volume and sampler."""

    @property
    def log_volume(self) -> float: ...

    def sample(self, count: int, rng: np.random.Generator) -> Floats: ...


class Shards(NamedTuple):
    """A polytope cut into products of simplices that share one corner, the apex."""

    apex: Floats
    edges: Floats  # a row for each other corner, less the apex
    corners: Ints  # (shards, dim): each shard's edges
    shares: Floats  # running, of the volume
    sizes: Ints  # of the simplices that a shard is the product of

    def mapped(self, matrix: Floats, shift: Floats | float) -> Shards:
        return self._replace(apex=matrix @ self.apex + shift, edges=self.edges @ matrix.T)

    def extent(self) -> Floats:
        """Return the two corners of the least box around it."""
        starts = np.cumsum(self.sizes) - self.sizes  # with one simplex, its block is all the edges
        low, high = (
            side.reduceat(side(self.edges, 0), starts) for side in (np.minimum, np.maximum)
        )
        return np.asarray(self.apex + np.array([low.sum(axis=0), high.sum(axis=0)]))


@dataclass(frozen=True)
class CentredBall:
    dim: int
    radius: float

    @property
    def log_volume(self) -> float:
        return self.dim * math.log(math.sqrt(math.pi) * self.radius) - math.lgamma(self.dim / 2 + 1)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        lengths = self.radius * rng.random(count) ** (1 / self.dim)
        return unit_rows(rng.standard_normal((count, self.dim))) * lengths[:, None]


@dataclass(frozen=True, eq=False)
class SimplexProduct:
    """The points corner + edges @ u, where u >= 0 and each block of u sums to at most 1."""

    corner: Floats
    edges: Floats
    sizes: Ints  # of the blocks, in order

    @property
    def log_volume(self) -> float:
        log_det = float(np.linalg.slogdet(self.edges)[1])
        return log_det - sum(math.lgamma(size + 1) for size in self.sizes)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        dim = len(self.corner)
        if len(self.sizes) == dim:
            shares = rng.random((dim, count))
        else:
            shares = rng.standard_exponential((dim, count))
            for block in np.split(shares, np.cumsum(self.sizes)[:-1]):
                block /= block.sum(axis=0) + rng.standard_exponential(count)
        return (self.corner[:, None] + self.edges @ shares).T

    def shards(self) -> Shards:
        corners = np.arange(len(self.corner))[None]
        return Shards(self.corner, self.edges.T, corners, np.ones(1), self.sizes)

    @property
    def poles(self) -> Floats:
        """The y for which a facet lies in y @ x = 1. The origin must be inside."""
        shares = np.linalg.inv(self.edges)
        lids = np.add.reduceat(shares, np.cumsum(self.sizes) - self.sizes)
        normals = np.vstack([-shares, lids])
        limits = normals @ self.corner + (np.arange(len(normals)) >= len(shares))
        return np.asarray(normals / limits[:, None])

    def lies_in(self, body: Halfspaces) -> bool:
        starts = np.cumsum(self.sizes) - self.sizes
        rises = np.maximum.reduceat(np.maximum(body.normals @ self.edges, 0), starts, axis=1)
        heights = body.normals @ self.corner + rises.sum(axis=1)
        return bool((heights <= body.limits + _TOLERANCE * (1 + rises.sum(axis=1))).all())


def facet_enclosure(body: Halfspaces) -> SimplexProduct | None:
    """Return the cone of the first `dim` rows, closed off by other rows, if any close it."""
    corner, edges = _cone(body)
    dim = len(corner)
    rates = body.normals[dim:] @ edges
    slacks = body.limits[dim:] - body.normals[dim:] @ corner
    # A row that no edge leads away from cuts a simplex from the edges that lead towards it.
    lids = []
    for row in np.flatnonzero((rates > -_TOLERANCE).all(axis=1) & (slacks > 0)):
        block = np.flatnonzero(rates[row] > _TOLERANCE)
        lengths = slacks[row] / rates[row, block]
        log_side = (np.log(lengths).sum() - math.lgamma(len(block) + 1)) / len(block)
        lids.append((log_side, row, block))
    # The smallest simplices go first, and no edge is in two.
    lengths = np.zeros(dim)
    sizes = np.zeros(dim)
    chosen = []
    for _, row, block in sorted(lids, key=lambda lid: lid[0]):
        if not sizes[block].any():
            lengths[block] = slacks[row] / rates[row, block]
            sizes[block] = len(block)
            chosen.append((row, block))
    if not sizes.all():
        return None
    # A lid may lean a little along the other edges. Taken over the centroid, that cancels.
    centroid = lengths / (sizes + 1)
    blocks = []
    for row, block in chosen:
        lean = np.delete(rates[row] * centroid, block).sum()
        blocks.append(edges[:, block] * lengths[block] * (1 - lean / slacks[row]))
    return SimplexProduct(corner, np.hstack(blocks), np.array([b.shape[1] for b in blocks]))


def own_corners(points: Floats) -> Ints | None:
    """Return the hull's vertices, in binary order along its edges, if it is a parallelepiped."""
    count, dim = points.shape
    if count < 2**dim:
        return None
    corner = points[np.linalg.norm(points, axis=1).argmax()]
    # Seen from a corner, the other points fill a simplex whose vertices lie along the edges.
    depths = (corner - points) @ corner
    away = depths > 1e-3 * depths.max()
    rays = (points[away] - corner) / depths[away, None]
    if len(rays) < dim:
        return None
    edges = rays[outermost(rays)]
    if np.linalg.cond(edges) > _WORST_CONDITION:
        return None
    shares = (points - corner) @ np.linalg.inv(edges)
    shares /= shares.max(axis=0)
    errors = np.abs(shares - (shares > 0.5)).max(axis=1)
    at_corners = np.flatnonzero(errors < 2 * _TOLERANCE / dim)
    at_corners = at_corners[np.argsort(errors[at_corners])]
    codes, firsts = np.unique((shares[at_corners] > 0.5) @ 2 ** np.arange(dim), return_index=True)
    if len(codes) < 2**dim or shares.min() < -2 * _TOLERANCE / dim:
        return None
    return np.asarray(at_corners[firsts])


def own_simplex(points: Floats) -> Ints | None:
    """Return the vertices of the hull, if it is a simplex."""
    lifted = np.column_stack([points, np.ones(len(points))])
    chosen = np.sort(outermost(lifted))
    shares = np.delete(lifted, chosen, axis=0) @ np.linalg.inv(lifted[chosen])
    return chosen if np.minimum(shares, 0).min(axis=0, initial=0).sum() > -_TOLERANCE else None


def outermost(rows: Floats) -> Ints:
    """Return rows that are each the farthest from the span of the earlier: always vertices."""
    from scipy.linalg import qr

    return np.asarray(qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]], np.int64)


def facet_enclosures(body: Halfspaces) -> list[SimplexProduct]:
    """Return enclosures from several cones. The nearest rows often cut a plainer body."""
    from scipy.linalg import qr

    count, dim = body.normals.shape
    nearness = 1 / body.limits
    choices = [np.where(body.limits > cut, nearness, 0) for cut in np.sort(body.limits)[:3]]
    if count <= _MOST_ROWS_TO_PAIR:
        opposite = body.normals @ body.normals.T < _TOLERANCE - 1
        choices.append((opposite / (body.limits[:, None] + body.limits)).max(axis=1))
    found = [facet_enclosure(body)]
    for weights in choices:
        check_deadline()
        upper, order = qr(body.normals.T * weights, mode="r", pivoting=True)
        if abs(upper[dim - 1, dim - 1]) > 1e-4 * abs(upper[0, 0]):
            found.append(facet_enclosure(Halfspaces(body.normals[order], body.limits[order])))
    return [enclosure for enclosure in found if enclosure is not None]


def bounding_enclosures(body: Halfspaces) -> list[SimplexProduct]:
    """Return the smallest box and a simplex in the cone of the first `dim` rows."""
    dim = body.normals.shape[1]
    if dim > _MOST_DIMENSIONS_FOR_PROGRAMS:
        return []
    corner, edges = _cone(body)
    inward = -body.normals[:dim] / body.limits[:dim, None]
    lengths = extents(body, np.vstack([inward, inward.sum(axis=0)])) + np.append(np.ones(dim), dim)
    if not np.isfinite(lengths).all():
        return []
    return [
        SimplexProduct(corner, edges * lengths[:dim], np.ones(dim, int)),
        SimplexProduct(corner, edges * lengths[dim], np.array([dim])),
    ]


def _cone(body: Halfspaces) -> tuple[Floats, Floats]:
    """Return where the first `dim` rows meet, and edges that sum to the way back to the origin."""
    dim = body.normals.shape[1]
    edges = np.asarray(-np.linalg.inv(body.normals[:dim]) * body.limits[:dim], np.float64)
    return -edges.sum(axis=1), edges
