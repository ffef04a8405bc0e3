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
    dim: int

    @property
    def n_parameters(self) -> int:
        return 0

    def thickness(self, parameters: Array) -> Array:
        """How far most points are from the boundary, roughly: a number, or one for each body."""
        return 1.0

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

    name, convex = "CUBE", True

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

    name, convex = "BALL", True

    @property
    def log_volume(self) -> float:
        return self.dim / 2 * math.log(math.pi) - math.lgamma(self.dim / 2 + 1)

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        dim, (first, second) = self.dim, random.take(2).T[:, :, None]
        if dim == 1:
            return np.asarray(2 * first - 1)
        if dim == 2:
            direction = _on_circle(second)
        elif dim == 3:  # height on a sphere is uniform
            ring = 2 * np.sqrt(second * (1 - second)) * _on_circle(random.take(1))
            direction = np.hstack([ring, 2 * second - 1])
        else:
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
