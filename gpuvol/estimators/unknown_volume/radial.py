"""Annealing over directions, for bodies that can only be asked where they end.

If a body reaches to r(u) in direction u, its volume is the unit ball's times the mean of r(u)^d.
A chain starts from a uniform direction, and walks while the power of r in its target rises from 0
to d. Its weight is multiplied by the ratio of each target to the one before.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.bodies.convex import RADIUS_SLACK, MemberBody
from gpuvol.bodies.rounded_polytopes import VertexPolytope
from gpuvol.estimators.unknown_volume.metropolis import round_by_walking
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.geometry.enclosures import CentredBall
from gpuvol.geometry.frames import Frame, unit_rows
from gpuvol.geometry.gauges import hull_radii
from gpuvol.jobs.callback import Blocks
from gpuvol.planning.request import derive_key
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner
from gpuvol.scene.rounded import RoundedBody

_HULL_STEP_NS = 3e4  # roughly what a step takes, with the reach from least squares
_BISECTION_STEP_NS = 2e3  # and from bisection
_SHELL = 0.05  # the most that rounding a reach up may add to the logarithm of the volume
_LEAST_LOG_REACH = -20  # bisection starts from there

# Some proposals renew a few coordinates wholly. The others stir a little noise into all.
_RENEWING_SHARE = 0.5
_STIRRING_DAMPING = 1.5  # on the noise that would move a direction as far as renewing does

# The chains in a block, which cannot be interrupted.
_BLOCK_NS = 3e8
_SMALLEST_HULL_BLOCK = 16
_SMALLEST_BISECTION_BLOCK = 128  # a user's function should get many points in a call
_LARGEST_BLOCK = 2048


class Rays(ABC):
    """A round body, or one slightly larger, as seen from the origin."""

    dim: int

    @abstractmethod
    def log_radii(self, directions: Floats, floors: Floats) -> Floats:
        """Return log r for each unit direction; anything below its floor will do if it is less."""

    def holds(self, points: Floats) -> Bools:
        """Say which points within reach are really in the body."""
        return np.ones(len(points), bool)


class HullRays(Rays):
    """Reaches of the hull of `points`, by least squares."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        self.dim = points.shape[1]

    def log_radii(self, directions: Floats, floors: Floats) -> Floats:
        return np.log(hull_radii(self._points, directions))


class MemberRays(Rays):
    """Reaches by bisection, rounded up to a grid of levels. `view` is inside the body's frame."""

    def __init__(self, body: MemberBody, view: Frame) -> None:
        self._body = body
        self._view = view
        self.dim = body.dim

    def log_radii(self, directions: Floats, floors: Floats) -> Floats:
        body = self._body
        centre = self._view.shift
        spacing = _SHELL / self.dim  # level k is a reach of exp(k * spacing)
        rays = directions @ self._view.matrix.T

        def points_at(which: Ints, levels: Floats) -> Floats:
            return np.asarray(centre + rays[which] * np.exp(levels * spacing)[:, None])

        # Each ray leaves the body between its levels `low` and `high`.
        beyond = body.outer_ball.radius * (1 + RADIUS_SLACK) + np.linalg.norm(centre)
        high = np.ceil(np.log(beyond / np.linalg.norm(rays, axis=1)) / spacing)
        low = np.maximum(np.ceil(floors / spacing) - 1, math.floor(_LEAST_LOG_REACH / spacing))

        # One question settles most proposals: those that do not reach their floor.
        reaches_floor = body.holds(points_at(np.arange(len(rays)), low))
        reaching = np.flatnonzero(reaches_floor | (floors == -np.inf))

        unsettled = reaching[high[reaching] - low[reaching] > 1]
        while len(unsettled):
            middle = np.floor((low[unsettled] + high[unsettled]) / 2)
            inside = body.holds(points_at(unsettled, middle))
            low[unsettled[inside]] = middle[inside]
            high[unsettled[~inside]] = middle[~inside]
            unsettled = unsettled[high[unsettled] - low[unsettled] > 1]
        body.check_within_radius(points_at(reaching, low[reaching]))

        log_radii = np.full(len(rays), -np.inf)
        log_radii[reaching] = (low[reaching] + 1) * spacing
        return log_radii

    def holds(self, points: Floats) -> Bools:
        return self._body.holds(self._view.offsets(points))


@dataclass
class _Chains:
    """Directions, kept as Gaussian vectors so that proposals leave their uniform law alone."""

    rays: Rays
    normals: Floats
    rng: np.random.Generator

    def __post_init__(self) -> None:
        no_floor = np.full(len(self.normals), -np.inf)
        self.log_radii = self.rays.log_radii(unit_rows(self.normals), no_floor)

    def step(self, power: float) -> None:
        """Take a Metropolis step towards the density r^power."""
        proposed = self._proposals()
        # To accept with the chance (r' / r)^power is to ask that r' reach a random floor.
        floors = self.log_radii - self.rng.standard_exponential(len(proposed)) / power
        log_radii = self.rays.log_radii(unit_rows(proposed), floors)
        accepted = log_radii >= floors
        self.normals[accepted] = proposed[accepted]
        self.log_radii[accepted] = log_radii[accepted]

    def _proposals(self) -> Floats:
        """Mix fresh noise into a random share of the coordinates, by a random amount.

        So some proposals suit the body whatever its shape, and nothing has to be tuned.
        """
        rng = self.rng
        count, dim = self.normals.shape
        size = (1 / max(dim, 2)) ** rng.random((count, 1))  # log-uniform from 1 / dim to 1
        renewing = rng.random((count, 1)) < _RENEWING_SHARE
        renewed = rng.random((count, dim)) < size
        noise = np.where(renewing, renewed, np.sqrt(size) / _STIRRING_DAMPING)
        fresh = rng.standard_normal((count, dim))
        # The squares of the two factors sum to 1, so each coordinate stays standard normal.
        return np.asarray(np.sqrt(1 - noise**2) * self.normals + noise * fresh)

    def points(self) -> Floats:
        """Return a point on each ray, at its reach times the dim-th root of a uniform number."""
        count, dim = self.normals.shape
        lengths = np.exp(self.log_radii - self.rng.standard_exponential(count) / dim)
        return np.asarray(unit_rows(self.normals) * lengths[:, None])


def anneal(rays: Rays, length: int, count: int, rng: np.random.Generator) -> Floats:
    """Return a row for each chain: its point, and then the logarithm of its weight."""
    dim = rays.dim
    chains = _Chains(rays, rng.standard_normal((count, dim)), rng)
    log_weights = np.full(count, CentredBall(dim, 1.0).log_volume)
    for stage in range(1, length + 1):
        log_weights += dim / length * chains.log_radii  # the power of r rises by dim / length
        if stage < length:
            chains.step(dim * stage / length)
    points = chains.points()
    # Reaches may be rounded up. A point in the shell that this adds counts for nothing.
    log_weights[~rays.holds(points)] = -np.inf
    return np.column_stack([points, log_weights])


class RadialSampler(WalkSampler):
    """For a hull of vertices, a convex body, or any body that its centre sees all of."""

    def __init__(self, body: RoundedBody, convex: bool = True) -> None:
        super().__init__(body, length=8 + 2 * body.dim)
        self._body = body
        self._convex = convex
        self.frame = body.frame  # that the rays are in
        self._rays: Rays | None = None
        if isinstance(body, VertexPolytope):
            self._rays = HullRays(body.points)

    @property
    def cost(self) -> float:
        step = _HULL_STEP_NS if isinstance(self._rays, HullRays) else _BISECTION_STEP_NS
        return step * self.length

    def prepare(self, runner: Runner, key: int) -> Work[Rays]:
        """Return the rays. The first call makes a body round that has only a membership test."""
        if self._rays is None:
            assert isinstance(self._body, MemberBody)
            view = yield from round_by_walking(self._body, self._convex, derive_key(key, "round"))
            self._rays = MemberRays(self._body, view)
            self.frame = self._body.frame.then(view.shift, view.matrix)
        return self._rays

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        rays = yield from self.prepare(runner, key)
        smallest = _SMALLEST_HULL_BLOCK if isinstance(rays, HullRays) else _SMALLEST_BISECTION_BLOCK
        block = int(np.clip(_BLOCK_NS / self.cost, smallest, _LARGEST_BLOCK))
        job = Blocks(partial(anneal, rays, self.length), key, count, block)
        ends = yield from rows_from(job, runner)
        self.steps = self.length
        return Draws(self.frame.place(ends[:, :-1]), self.frame.log_det + ends[:, -1])

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        assert self._rays is not None
        dim = self._rays.dim
        directions = unit_rows(self.frame.locate(points - self.frame.anchor))
        lengths = np.sqrt(rng.chisquare(dim, (len(points), 1)))  # those of Gaussian vectors
        chains = _Chains(self._rays, directions * lengths, rng)
        mixing_steps = 10 + self.length // 2
        for _ in range(mixing_steps):
            chains.step(dim)
        mixed = chains.points()
        # A point that ends in the shell around the body stays where it began.
        return np.where(self._rays.holds(mixed)[:, None], self.frame.place(mixed), points)
