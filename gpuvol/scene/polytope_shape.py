"""Polytopes as a unit shape: the mirror of kernels/shapes/polytope.h.

Polytopes differ in size, so each is a record in one table of float64. A record holds, in order:

    3                    the numbers of its walls, shards and vertices
    dim                  for each edge of a shard, how many of its simplex's edges are left, with it
    (walls, dim + 1)     n and b, for n @ y <= b
    shards                running shares of the volume
    (vertices, dim)      the vertex that all shards share, then the others less it
    (shards, dim), int32  each shard's other corners

A shard is a simplex, or a product of simplices such as a box.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import final

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, Ints, runs
from gpuvol.deadline import check_deadline
from gpuvol.geometry.enclosures import Shards
from gpuvol.philox import Uniforms
from gpuvol.scene.unit_shapes import Shape

MISFIT = 1e-9  # the share by which a frame and a triangulation may shrink or swell a polytope
_HEADER = 3
_NUMBERS_AT_ONCE = 2**18


def record(walls: Floats, shards: Shards) -> Floats:
    corners = np.append(shards.corners, np.zeros(shards.corners.size % 2)).astype(np.int32)
    return np.concatenate(
        [
            [len(walls), len(shards.shares), len(shards.edges) + 1],
            *(np.arange(size, 0, -1) for size in shards.sizes),
            walls.ravel(),
            shards.shares,
            shards.apex,
            shards.edges.ravel(),
            (corners + np.int32(1)).view(np.float64),
        ]
    )


def read_record(table: Floats, dim: int) -> tuple[Floats, Shards]:
    """Return the walls and the shards of the record that a table starts with."""
    n_walls, n_shards, n_vertices = table[:_HEADER].astype(int)
    lengths = [_HEADER, dim, n_walls * (dim + 1), n_shards, dim, (n_vertices - 1) * dim]
    _, edges_left, walls, shares, apex, edges, rest = np.split(table, np.cumsum(lengths))
    corners = rest.view(np.int32)[: n_shards * dim].reshape(-1, dim).astype(np.int64) - 1
    sizes = np.diff(np.flatnonzero(edges_left == 1), prepend=-1)
    return walls.reshape(-1, dim + 1), Shards(apex, edges.reshape(-1, dim), corners, shares, sizes)


def allowance(dim: int) -> float:
    """Each term of a wall's test may be off by this share, so that the boundary is inside."""
    return (dim + 4) * 2.0**-50


@final
@dataclass(frozen=True)
class Polytope(Shape):
    """Any of the polytopes of a table, which stays on the host. They lie in about [-1, 1]^dim.

    The parameters are where a body's record starts, its thickness, and the lower corner and the
    widths of a box around it.
    """

    name = "POLYTOPE"
    convex = True
    sample_misfit = MISFIT
    table: Floats = field(compare=False, repr=False)

    @property
    def n_parameters(self) -> int:
        return 2 + 2 * self.dim

    def thickness(self, parameters: Array) -> Array:
        return parameters[:, 1]

    def inradius(self, parameters: Array) -> Array:
        return self.thickness(parameters)

    @property
    def point_roundings(self) -> float:
        return 16 * self.dim  # for each edge, which may be 2 long: a root, a weight and a sum

    @property
    def wall_roundings(self) -> float:
        return 9 * (self.dim + 4)  # eight parts are the allowance of `contains`

    def excess(self, y: Floats, parameters: Floats) -> Floats:
        counts = self.wall_counts(parameters)
        first_walls = parameters[:, 0].astype(np.int64) + _HEADER + self.dim
        places = runs(first_walls, counts, self.dim + 1)
        normals = self.table[places[:, None] + np.arange(self.dim)]
        heights = (normals * y.repeat(counts, axis=0)).sum(axis=1) - self.table[places + self.dim]
        distances = heights / abs(normals).sum(axis=1)
        return np.asarray(np.maximum.reduceat(distances, counts.cumsum() - counts))

    def support(self, weights: Array) -> tuple[Array, Array]:
        reach = 2 * abs(weights).sum(axis=-1)
        return -reach, reach

    def wall_counts(self, parameters: Floats) -> Ints:
        return self.table[parameters[..., 0].astype(np.int64)].astype(np.int64)

    def walls(self, parameters: Floats, numbers: Ints) -> Floats:
        """Return (bodies, numbers, dim + 1). A body repeats its last wall where it has no more."""
        own = np.minimum(numbers, self.wall_counts(parameters)[:, None] - 1)
        starts = parameters[:, :1].astype(np.int64) + _HEADER + self.dim + own * (self.dim + 1)
        return np.asarray(self.table[starts[..., None] + np.arange(self.dim + 1)])

    def about_centres(self, parameters: Floats) -> tuple[Floats, Ints, Floats]:
        """Return each body's mean vertex c, and of every wall a @ (y - c) <= 1 its body and a."""
        table = self.table
        dim = self.dim
        start, walls, shards, vertices = self._headers(parameters)

        def rows(firsts: Ints, counts: Ints, width: int) -> Floats:
            places = runs(firsts, counts, width)
            return np.asarray(table[places[:, None] + np.arange(width)])

        first_wall = start + _HEADER + dim
        apex = first_wall + walls * (dim + 1) + shards
        edges = rows(apex + dim, vertices - 1, dim)
        sums = np.add.reduceat(edges, (vertices - 1).cumsum() - (vertices - 1))
        centres = table[apex[:, None] + np.arange(dim)] + sums / vertices[:, None]
        owners = np.arange(len(start)).repeat(walls)
        *normals, limits = rows(first_wall, walls, dim + 1).T
        gaps = np.maximum(limits - (normals * centres[owners].T).sum(axis=0), 0)
        return centres, owners, (normals / gaps).T

    def _headers(self, parameters: Floats) -> tuple[Ints, Ints, Ints, Ints]:
        """Return where each body's record starts, and its numbers of walls, shards and vertices."""
        start = parameters[:, 0].astype(np.int64)
        walls, shards, vertices = self.table[start + np.arange(_HEADER)[:, None]].astype(np.int64)
        return start, walls, shards, vertices

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        table = self.table
        dim = self.dim
        start, walls, shards, vertices = self._headers(parameters)
        shares = start + _HEADER + dim + walls * (dim + 1)
        u = random.take(dim + 1)

        # Bisect for the first shard whose running share exceeds the first uniform number.
        shard = np.zeros_like(start)
        left = shards
        while (left > 1).any():
            half = left // 2
            shard = shard + half * (table[shares + shard + half - 1] <= u[:, 0])
            left = left - half

        # Each other number says how much of a simplex's weight stays for its later edges.
        apex = (shares + shards)[:, None] + np.arange(dim)
        corners = 2 * (shares + shards + vertices * dim) + shard * dim
        y = table[apex]
        rest = np.ones(len(start))
        for r in range(dim):
            edges_left = table[start + _HEADER + r]
            stays = u[:, 1 + r] ** (1 / edges_left)
            edge = table[apex + table.view(np.int32)[corners + r, None] * dim]
            y += (rest * (1 - stays))[:, None] * edge
            rest = np.where(edges_left == 1, 1.0, rest * stays)
        return np.asarray(y)

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        dim = self.dim
        shape = np.broadcast_shapes(y.shape[:-1], parameters.shape[:-1])
        points = np.broadcast_to(y, (*shape, dim)).reshape(-1, 1, dim)
        starts = np.broadcast_to(parameters[..., :1], (*shape, 1)).reshape(-1, 1)
        counts = self.wall_counts(starts)
        inside = np.ones(len(points), bool)
        done = 0  # walls. Most points fail one of the first, so the steps start small
        while True:
            rows = np.flatnonzero(inside & (counts > done))
            if not len(rows):
                return inside.reshape(shape)
            check_deadline()
            step = min(done + 1, _NUMBERS_AT_ONCE // (dim * len(rows)) + 1)
            walls = self.walls(starts[rows], np.arange(done, done + step))
            terms = walls[..., :dim] * points[rows]
            heights = terms.sum(axis=2) - allowance(dim) * abs(terms).sum(axis=2)
            inside[rows] = (heights <= walls[..., dim]).all(axis=1)
            done += step
