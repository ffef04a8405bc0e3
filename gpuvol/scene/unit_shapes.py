"""The unit shapes that bodies are images of: the mirror of kernels/shapes/."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, final

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, namespace, row_lengths
from gpuvol.geometry.exact_rows import ExactRows, box_rows
from gpuvol.philox import Uniforms


@dataclass(frozen=True)
class Shape(ABC):
    """A shape in `dim` dimensions. `parameters` has `n_parameters` numbers for each body."""

    name: ClassVar[str]  # in the kernels' enum Shape
    convex: ClassVar[bool] = False
    # The share by which the set that `sample` fills may be smaller or larger than the walls say.
    sample_misfit: ClassVar[float] = 0.0
    dim: int

    @property
    def n_parameters(self) -> int:
        return 0

    def thickness(self, parameters: Array) -> Array:
        """How far most points are from the boundary, roughly: a number, or one for each body."""
        return 1.0

    @abstractmethod
    def inradius(self, parameters: Array) -> Array:
        """Half the side of a cube that fits in the shape, about the centre from which it swells."""

    def surface(self, parameters: Array) -> Array:
        """Bound twice the shape's shadow along any axis, over its volume."""
        # A convex body holds a double cone over its shadow, as high as any chord.
        return self.dim / self.inradius(parameters)

    @property
    def point_roundings(self) -> float:
        """How far a coordinate from `sample` can be off, in roundings of 1."""
        return self.dim + 16  # a sum of `dim` squares, and elementary functions

    @property
    def wall_roundings(self) -> float:
        """How far `contains` can move a wall along every axis, in roundings of 1."""
        return 4  # of a width or a gap, which is a difference

    @abstractmethod
    def excess(self, y: Floats, parameters: Floats) -> Floats:
        """Return for each row a number that is positive outside the shape and negative inside.

        It changes by no more than the coordinate that changes most.
        """

    def halfspaces(self) -> ExactRows | None:
        """Return the shape's rows, if it is a polytope."""
        return None

    def corner_gaps(self, parameters: Array) -> Array | None:
        """Return the gaps g, if the shape is the cube without the box (g, 1]."""
        return None

    @abstractmethod
    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        """Return a uniform point for each trial of `random`."""

    @abstractmethod
    def contains(self, y: Floats, parameters: Floats) -> Bools:
        """Say which points, along the last axis, lie in the shape."""

    @abstractmethod
    def support(self, weights: Array) -> tuple[Array, Array]:
        """Bound weights . y, along the last axis, from below and above over the shape."""


@final
class Cube(Shape):
    """[0, 1]^dim."""

    name = "CUBE"
    convex = True

    def inradius(self, parameters: Array) -> float:
        return 0.5

    def surface(self, parameters: Array) -> float:
        return 2.0

    def excess(self, y: Floats, parameters: Floats) -> Floats:
        return np.asarray(np.maximum(-y, y - 1).max(axis=1))

    def halfspaces(self) -> ExactRows:
        return box_rows(np.zeros(self.dim), np.ones(self.dim))

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        return random.take(self.dim)

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        return np.asarray(((y >= 0) & (y <= 1)).all(axis=-1))

    def support(self, weights: Array) -> tuple[Array, Array]:
        xp = namespace(weights)
        return xp.minimum(weights, 0).sum(axis=-1), xp.maximum(weights, 0).sum(axis=-1)


@final
class Ball(Shape):
    """The ball of radius 1 about the origin."""

    name = "BALL"
    convex = True

    @property
    def log_volume(self) -> float:
        return self.dim / 2 * math.log(math.pi) - math.lgamma(self.dim / 2 + 1)

    def inradius(self, parameters: Array) -> float:
        return 1 / math.sqrt(self.dim)

    def surface(self, parameters: Array) -> float:
        return math.sqrt(self.dim + 1)  # a ratio of gamma functions, by Gautschi's inequality

    @property
    def wall_roundings(self) -> float:
        return (self.dim + 2) * self.inradius(None)  # the radius is off by a sum's rounding

    def excess(self, y: Floats, parameters: Floats) -> Floats:
        return np.asarray((row_lengths(y) - 1) / math.sqrt(self.dim))

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        dim = self.dim
        first, second = random.take(2).T[:, :, None]  # the first is for the radius
        if dim == 1:
            return np.asarray(2 * first - 1)
        if dim == 2:
            direction = _on_circle(second)
        elif dim == 3:  # height on a sphere is uniform
            ring = 2 * np.sqrt(second * (1 - second)) * _on_circle(random.take(1))
            direction = np.hstack([ring, 2 * second - 1])
        else:  # normal numbers, by the Box-Muller transform, point in a uniform direction
            u = random.take(dim + dim % 2)
            lengths = np.sqrt(-2 * np.log(u[:, 0::2])).repeat(2, axis=1)
            normal = (lengths * _on_circle(u[:, 1::2]))[:, :dim]
            direction = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        return np.asarray(first ** (1 / dim) * direction)

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        return np.asarray(np.einsum("...k,...k->...", y, y) <= 1)

    def support(self, weights: Array) -> tuple[Array, Array]:
        length = row_lengths(weights)
        return -length, length


def _on_circle(turns: Floats) -> Floats:
    """Return the cosine and the sine of each column, in turn."""
    return np.asarray(np.exp(2j * np.pi * np.ascontiguousarray(turns)).view(np.float64))
