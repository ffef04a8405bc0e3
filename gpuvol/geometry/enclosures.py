"""Bodies of known volume around another: a ball, or one made from a polytope's own facets.

A box, a simplex and any product of simplices, however slanted, is its own enclosure. So these have
an exact volume and sampler in any dimension.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.geometry.frames import Halfspaces, unit_rows
from gpuvol.geometry.programs import extents

_TOLERANCE = 1e-9  # on coefficients of order 1; above what an ill-conditioned input leaves
_MOST_ROWS_TO_PAIR = 2000
_MOST_DIMENSIONS_FOR_PROGRAMS = 12  # beyond them a mere bounding box is never tight


class Solid(Protocol):
    """A body with an exact volume and sampler."""

    @property
    def log_volume(self) -> float: ...

    def sample(self, count: int, rng: np.random.Generator) -> Floats: ...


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

    def lies_in(self, body: Halfspaces) -> bool:
        starts = np.cumsum(self.sizes) - self.sizes
        rises = np.maximum.reduceat(np.maximum(body.normals @ self.edges, 0), starts, axis=1)
        heights = body.normals @ self.corner + rises.sum(axis=1)
        return bool((heights <= body.limits + _TOLERANCE * (1 + rises.sum(axis=1))).all())


def facet_enclosure(body: Halfspaces) -> SimplexProduct | None:
    """Return the cone of the first `dim` rows, closed off by other rows, if any close it."""
    corner, edges = _cone(body)
    dim = len(corner)
    rates, slacks = body.normals[dim:] @ edges, body.limits[dim:] - body.normals[dim:] @ corner
    # A row that no edge leads away from cuts a simplex from the edges that lead towards it.
    lids = []
    for row in np.flatnonzero((rates > -_TOLERANCE).all(axis=1) & (slacks > 0)):
        block = np.flatnonzero(rates[row] > _TOLERANCE)
        lengths = slacks[row] / rates[row, block]
        log_side = (np.log(lengths).sum() - math.lgamma(len(block) + 1)) / len(block)
        lids.append((log_side, block, lengths))
    is_open = np.ones(dim, bool)
    blocks = []
    for _, block, lengths in sorted(lids, key=lambda lid: lid[0]):
        if is_open[block].all():
            is_open[block] = False
            blocks.append(edges[:, block] * lengths)
    if is_open.any():
        return None
    return SimplexProduct(corner, np.hstack(blocks), np.array([b.shape[1] for b in blocks]))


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
