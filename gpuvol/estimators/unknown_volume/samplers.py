"""Weighted points from a body: what rejection and every walk have in common.

A sampler draws independent pairs (x, w) such that the mean of w f(x) is the integral of f over the
body, for any f. This holds however badly a walk mixes, which only spreads the weights.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.product import ProductBody
from gpuvol.jobs.callback import Blocks
from gpuvol.jobs.hit_and_run import Walks
from gpuvol.planning.request import derive_key
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.rounded import Enclosure, RoundedBody

_STEP_NS = 200.0  # roughly what a step takes in NumPy

# Each block of draws has its own random numbers, so to change a size changes seeded results.
_KNOWN_BLOCK = 2048
_REJECTION_BLOCK = 4096
_REJECTION_BLOCK_NS = 1e7  # about the longest that one takes


class Draws(NamedTuple):
    points: Floats
    log_weights: Floats  # -inf where a point counts for nothing


def rows_from(job: Blocks | Walks, runner: Runner) -> Work[Floats]:
    """Run the whole job, with a pause after each batch, and return all of its rows."""
    tallies = []
    for batch in runner.batches(job, 0, job.trials):
        tallies.append(batch.tally)
        yield
    return np.concatenate(tallies)


class Sampler(ABC):
    body: PythonBody
    log_bounds: tuple[float, float]  # that the body's volume surely lies between
    # Without a walk, every weight is either 0 or exp(log_weight), in about this share of draws.
    log_weight: float | None = None
    acceptance = 1.0
    steps = 1  # in one draw

    @property
    def walks(self) -> bool:
        return self.log_weight is None

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that a draw takes. It only shares out work."""
        return _STEP_NS * self.steps

    @abstractmethod
    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        """Return `count` weighted points."""

    def lengthen(self, factor: float) -> bool:
        """Make the walk longer. Return False if it is already as long as it may be."""
        return False


class KnownSampler(Sampler):
    """A body that has its own volume and sampler."""

    def __init__(self, body: PythonBody) -> None:
        self.body = body
        self.log_weight = body.log_volume
        self.log_bounds = body.log_volume, body.log_volume

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        points = yield from rows_from(Blocks(self.body.sample, key, count, _KNOWN_BLOCK), runner)
        return Draws(points, np.full(count, self.body.log_volume))


class RejectionSampler(Sampler):
    """Draws from a solid around the body. A point inside has the solid's volume as its weight."""

    body: RoundedBody

    def __init__(self, body: RoundedBody, enclosure: Enclosure) -> None:
        self.body = body
        self._solid = enclosure.solid
        self._log_enclosure = body.frame.log_det + enclosure.solid.log_volume
        self.acceptance = enclosure.acceptance
        self.log_weight = self._log_enclosure
        self.log_bounds = body.log_bounds[0], self._log_enclosure

    def accepted(self, count: int, rng: np.random.Generator) -> Floats:
        """Return those of `count` points of the enclosure that are in the body."""
        framed = self._solid.sample(count, rng)
        return self.body.frame.place(framed[self.body.holds(framed)])

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        job = Blocks(self.accepted, key, count, _REJECTION_BLOCK, _REJECTION_BLOCK_NS)
        found = yield from rows_from(job, runner)
        # Only accepted points travel. They go to random places, to be paired fairly in a product.
        places = np.random.default_rng(key + 1).choice(count, len(found), replace=False)
        draws = Draws(np.zeros((count, self.body.dim)), np.full(count, -np.inf))
        draws.points[places] = found
        draws.log_weights[places] = self._log_enclosure
        return draws


class WalkSampler(Sampler):
    """A sampler that can also take its points further, in order to sample the body."""

    def __init__(self, body: RoundedBody, length: int) -> None:
        self.body = body
        self.log_bounds = body.log_bounds
        self.length = length  # of a chain. `lengthen` raises it if chains disagree
        self._longest = 100 * body.dim**2 + 5000  # far more than a round body needs

    def lengthen(self, factor: float) -> bool:
        if self.length >= self._longest:
            return False
        self.length = min(math.ceil(self.length * factor), self._longest)
        return True

    @abstractmethod
    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Walk from uniform points of the body until they have about forgotten where they were."""


class MappedSampler(Sampler):
    """An affine map moves the points, and multiplies every weight by its determinant."""

    body: MappedBody

    def __init__(self, body: MappedBody, inner: Sampler) -> None:
        self.body = body
        self._inner = inner
        self.acceptance = inner.acceptance
        low, high = inner.log_bounds
        self.log_bounds = low + body.log_scale, high + body.log_scale
        if inner.log_weight is not None:
            self.log_weight = inner.log_weight + body.log_scale

    @property
    def cost(self) -> float:
        return self._inner.cost

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        points, log_weights = yield from self._inner.draw(count, runner, key)
        self.steps = self._inner.steps
        return Draws(self.body.place(points), log_weights + self.body.log_scale)

    def lengthen(self, factor: float) -> bool:
        return self._inner.lengthen(factor)


class ProductSampler(Sampler):
    """Pairs independent draws from the two sides, and multiplies their weights."""

    def __init__(self, body: ProductBody, first: Sampler, second: Sampler) -> None:
        self.body = body
        self._order = body.order
        self._first = first
        self._second = second
        self.acceptance = first.acceptance * second.acceptance
        first_low, first_high = first.log_bounds
        second_low, second_high = second.log_bounds
        self.log_bounds = first_low + second_low, first_high + second_high
        if first.log_weight is not None and second.log_weight is not None:
            self.log_weight = first.log_weight + second.log_weight

    @property
    def cost(self) -> float:
        return self._first.cost + self._second.cost

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        head = yield from self._first.draw(count, runner, derive_key(key, "first"))
        tail = yield from self._second.draw(count, runner, derive_key(key, "second"))
        self.steps = self._first.steps + self._second.steps
        points = np.hstack([head.points, tail.points])[:, self._order]
        return Draws(points, head.log_weights + tail.log_weights)

    def lengthen(self, factor: float) -> bool:
        first_grew = self._first.lengthen(factor)
        second_grew = self._second.lengthen(factor)
        return first_grew or second_grew
