"""The unit shapes that bodies are images of: the mirror of kernels/shapes/."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, namespace
from gpuvol.philox import Uniforms


@dataclass(frozen=True)
class Shape(ABC):
    """A shape in `dim` dimensions. `parameters` has `n_parameters` numbers for each body."""

    name: ClassVar[str]  # in the kernels' enum Shape
    dim: int

    @property
    def n_parameters(self) -> int:
        return 0

    def thickness(self, parameters: Array) -> Array:
        """How far most points are from the boundary, roughly: a number, or one for each body."""
        return 1.0

    @abstractmethod
    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        """Return a uniform point for each trial of `random`."""

    @abstractmethod
    def contains(self, y: Floats, parameters: Floats) -> Bools:
        """Say which points, along the last axis, lie in the shape."""

    @abstractmethod
    def reach(self, weights: Array) -> tuple[Array, Array]:
        """Bound weights . y, along the last axis, from below and above over the shape."""


class Cube(Shape):
    """[0, 1]^dim."""

    name = "CUBE"

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        return random.take(self.dim)

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        return np.asarray(((y >= 0) & (y <= 1)).all(axis=-1))

    def reach(self, weights: Array) -> tuple[Array, Array]:
        xp = namespace(weights)
        return xp.minimum(weights, 0).sum(axis=-1), xp.maximum(weights, 0).sum(axis=-1)


class Ball(Shape):
    """The ball of radius 1 about the origin."""

    name = "BALL"

    @property
    def log_volume(self) -> float:
        return self.dim / 2 * math.log(math.pi) - math.lgamma(self.dim / 2 + 1)

    def sample(self, random: Uniforms, parameters: Floats) -> Floats:
        if self.dim == 3:
            return _sample_in_3d(random.take(5))
        # A point of the sphere in dim + 2 dimensions, less two coordinates, is uniform in the ball.
        u = random.take(self.dim + 2 + self.dim % 2)
        radius, angle = np.sqrt(-2 * np.log(u[:, 0::2])), 2 * np.pi * u[:, 1::2]
        pairs = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
        normal = pairs.reshape(u.shape)[:, : self.dim + 2]
        return np.asarray(normal[:, : self.dim] / np.linalg.norm(normal, axis=1, keepdims=True))

    def contains(self, y: Floats, parameters: Floats) -> Bools:
        return np.asarray(np.einsum("...k,...k->...", y, y) <= 1)

    def reach(self, weights: Array) -> tuple[Array, Array]:
        length = row_lengths(weights)
        return -length, length


def _sample_in_3d(u: Floats) -> Floats:
    """Height on a sphere is uniform, and the radius is as the largest of three uniforms."""
    height, angle, radius = u[:, 0], 2 * np.pi * u[:, 1], u[:, 2:].max(axis=1, keepdims=True)
    ring = 2 * np.sqrt(height * (1 - height))
    on_sphere = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), 2 * height - 1])
    return np.asarray(radius * on_sphere)


def row_lengths(rows: Array) -> Array:
    """Euclidean lengths along the last axis, whose squares may be beyond float64."""
    xp = namespace(rows)
    largest = abs(rows).max(axis=-1)
    scaled = rows / xp.where(largest > 0, largest, 1.0)[..., None]
    return largest * xp.sqrt((scaled * scaled).sum(axis=-1))
