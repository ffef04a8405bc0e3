"""The bodies of one call that have any volume, numbered as trials number them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpuvol.arrays import SMALLEST, Array, Floats, Ints, namespace, on_device_of, to_host
from gpuvol.scene.boxes import BoxPart
from gpuvol.scene.cache import Cache
from gpuvol.scene.part import Part, Piece, for_all, join_small
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.twins import first_equal

_MOST_BODIES = 2**31 - 2**16  # kernels number them in 32 bits, and round up to whole blocks
_ROWS_SIDE_BY_SIDE = 64


class Volumes:
    """The bodies of a union, as far as choosing one of them by its volume goes."""

    def __init__(self, log_volumes: Floats, python_bodies: Sequence[PythonBody] = ()) -> None:
        self.log_volumes = log_volumes
        self.python_bodies = list(python_bodies)
        # What backends and estimators work out from the bodies and want to keep.
        self.cache = Cache()

    def __len__(self) -> int:
        return len(self.log_volumes)

    @cached_property
    def log_largest(self) -> float:
        return float(self.log_volumes.max())

    @cached_property
    def log_sum(self) -> float:
        """The logarithm of the paper's V', the sum of all volumes."""
        return self.log_largest + math.log(np.exp(self.log_volumes - self.log_largest).sum())

    @cached_property
    def cumulative(self) -> Floats:
        return running_shares(np.exp(self.log_volumes - self.log_sum))

    @property
    def log_most(self) -> float:
        """The logarithm of a volume that the union cannot exceed."""
        return self.log_sum

    @cached_property
    def log_bounding_box(self) -> float:
        """That of a box around the bodies that points can be drawn from; inf if none is known."""
        return math.inf


class Scene(Volumes):
    """The bodies of `parts`, in order, then those of `python_bodies`.

    `indices[i]` is the caller's index for body i, out of `given`, which counts flat bodies too.
    """

    def __init__(
        self,
        given: int,
        dim: int,
        pieces: Sequence[Piece],
        python_bodies: Mapping[int, PythonBody],
    ) -> None:
        pieces = join_small(pieces)
        solid = {
            index: body for index, body in python_bodies.items() if body.log_volume != -math.inf
        }

        self.given = given
        self.dim = dim
        self.parts = [part for _, part in pieces]
        self.firsts = [0]  # of each part, and then of the python_bodies
        for part in self.parts:
            self.firsts.append(self.firsts[-1] + len(part))
        self.in_parts = self.firsts[-1]
        self.indices: Ints = np.concatenate(
            [*(indices for indices, _ in pieces), np.array(list(solid), np.int64)]
        )
        on_host = [body.log_volume for body in solid.values()]
        log_volumes = np.concatenate([*(part.log_volumes for part in self.parts), on_host])
        super().__init__(log_volumes, list(solid.values()))
        if len(self) > _MOST_BODIES:
            raise ValueError(f"bodies may number at most {_MOST_BODIES:,}, got {len(self):,}")

    @property
    def numbered_parts(self) -> list[tuple[int, Part]]:
        """Each part, after the number of its first body."""
        return list(zip(self.firsts, self.parts, strict=False))

    @property
    def pieces(self) -> list[Piece]:
        """Each part, with the caller's indices of its bodies."""
        return [(self.indices[first:][: len(part)], part) for first, part in self.numbered_parts]

    @property
    def indexed_python_bodies(self) -> dict[int, PythonBody]:
        return dict(zip(self.indices[self.in_parts :].tolist(), self.python_bodies, strict=True))

    @cached_property
    def bounding_box(self) -> tuple[Floats, Floats]:
        """The origin and extent of a box that holds all the parts."""
        if not self.parts:
            return np.zeros(self.dim), np.ones(self.dim)
        low, high = self.corners
        return low, np.maximum(high - low, SMALLEST)

    @cached_property
    def corners(self) -> tuple[Floats, Floats]:
        """Those of that box. They cross if there is no part."""
        low = np.full(self.dim, np.inf)
        high = np.full(self.dim, -np.inf)
        for part in self.parts:
            with on_device_of(part.anchor):
                low = np.minimum(low, _along_bodies("min", part.bounds[0]))
                high = np.maximum(high, _along_bodies("max", part.bounds[1]))
        return low, high

    @cached_property
    def log_bounding_box(self) -> float:
        return math.inf if self.python_bodies else float(np.log(self.bounding_box[1]).sum())

    @cached_property
    def only_boxes(self) -> bool:
        return not self.python_bodies and all(part.as_boxes() for part in self.parts)

    @property
    def front(self) -> BoxPart | None:
        """The whole scene as one part, if its bodies are boxes that share a corner."""
        if len(self.parts) != 1 or self.python_bodies:
            return None
        boxes = self.parts[0].as_boxes()
        return boxes if boxes and boxes.share_a_corner else None

    def boxes(self) -> tuple[Ints, Floats, Floats]:
        """Return the axis-parallel boxes on the host: their numbers, and their two corners."""
        none = np.zeros((0, self.dim))
        found = [(np.zeros(0, np.int64), none, none)]
        for first, part in self.numbered_parts:
            if part.as_boxes():
                lower, upper = part.on_host.bounds
                found.append((first + np.arange(len(part)), lower, for_all(upper, len(part))))
        bodies, lower, upper = map(np.concatenate, zip(*found, strict=True))
        return bodies, lower, upper

    def first_equal(self) -> Ints:
        """Return for each body the first of its part that is the same; itself if there is none."""
        own = (first + first_equal(part) for first, part in self.numbered_parts)
        return np.concatenate([*own, np.arange(self.in_parts, len(self))])

    @cached_property
    def estimated(self) -> Ints:
        """The bodies whose own volume has to be estimated."""
        return self.in_parts + np.flatnonzero(np.isnan(self.log_volumes[self.in_parts :]))

    @property
    def log_bounds(self) -> Floats:
        """A row (low, high) for each body, that its true volume surely lies between."""
        bounds = np.repeat(self.log_volumes[:, None], 2, axis=1)
        for row, body in zip(bounds[self.in_parts :], self.python_bodies, strict=True):
            row[:] = body.log_bounds - np.log1p([body.eps_volume, -body.eps_volume])
        return bounds

    @property
    def log_volume_bounds(self) -> Floats:
        """The same, but from a body's volume wherever that is known."""
        bounds = self.log_bounds
        for row, body in zip(bounds[self.in_parts :], self.python_bodies, strict=True):
            if not math.isnan(body.log_volume):
                row[:] = body.log_volume - np.log1p([body.eps_volume, -body.eps_volume])
        return bounds

    @property
    def log_summed_ceilings(self) -> float:
        """What the sum of the true volumes surely does not exceed."""
        return float(np.logaddexp.reduce(self.log_bounds[:, 1], initial=-np.inf))

    def select(self, bodies: Ints) -> Scene:
        """Return the scene of some of these bodies, listed in ascending order."""
        pieces = []
        for first, part in self.numbered_parts:
            chosen = bodies[(bodies >= first) & (bodies < first + len(part))]
            if len(chosen):
                whole = len(chosen) == len(part)
                pieces.append((self.indices[chosen], part if whole else part.take(chosen - first)))
        python_bodies = {
            int(self.indices[body]): self.python_bodies[body - self.in_parts]
            for body in bodies[bodies >= self.in_parts]
        }
        return Scene(self.given, self.dim, pieces, python_bodies)

    def joined(self, other: Scene) -> Scene:
        """Return the bodies of both. The other's indices follow these."""
        pieces = [(indices + self.given, part) for indices, part in other.pieces]
        later = {index + self.given: body for index, body in other.indexed_python_bodies.items()}
        given = self.given + other.given
        dim = max(self.dim, other.dim)  # an empty list has dimension 0
        return Scene(given, dim, self.pieces + pieces, self.indexed_python_bodies | later)

    def without(self, bodies: Ints | int) -> Scene:
        return self.select(np.delete(np.arange(len(self)), bodies))


class Asked(NamedTuple):
    """Bodies that no point is drawn from. A trial only asks whether their union holds its point.

    By their role, a point counts only WITHIN them, only OUTSIDE them, or gets that for a LABEL.
    """

    scene: Scene
    role: Literal["WITHIN", "OUTSIDE", "LABEL"]
    name: str = "bodies"  # of the caller's argument


def running_shares(shares: Floats) -> Floats:
    """Sum up shares that make 1. The last sum is set above 1, so that every search ends."""
    sums = shares.cumsum()
    sums[-1] = 2.0
    return sums


def _along_bodies(reduction: str, table: Array) -> Floats:
    """Reduce (n, d) to (d,), many rows at a time: NumPy is slow when rows are short."""
    count, dim = table.shape
    whole = count - count % _ROWS_SIDE_BY_SIDE
    if whole > _ROWS_SIDE_BY_SIDE:
        wide = table[:whole].reshape(-1, _ROWS_SIDE_BY_SIDE * dim)
        reduced = getattr(wide, reduction)(axis=0).reshape(-1, dim)
        table = namespace(table).concatenate([reduced, table[whole:]])
    return to_host(getattr(table, reduction)(axis=0))
