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
from gpuvol.estimators.base import Work, derive_key
from gpuvol.estimators.unknown_volume.metropolis import round_by_walking
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.geometry.enclosures import CentredBall
from gpuvol.geometry.frames import Frame, unit_rows
from gpuvol.geometry.gauges import hull_radii
from gpuvol.jobs.callback import Blocks
from gpuvol.runtime.runner import Runner
from gpuvol.scene.rounded import RoundedBody

_HULL_STEP_NS = 3e4  # roughly what a step takes, with the reach from least squares
_BISECTION_STEP_NS = 2e3  # and from bisection
_SHELL = 0.05  # the most that rounding a reach up may add to the logarithm of the volume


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
    def __init__(self, points: Floats) -> None:
        self._points, self.dim = points, points.shape[1]

    def log_radii(self, directions: Floats, floors: Floats) -> Floats:
        return np.log(hull_radii(self._points, directions))


class MemberRays(Rays):
    """Reaches by bisection, rounded up to a grid of levels. `view` is inside the body's frame."""

    def __init__(self, body: MemberBody, view: Frame) -> None:
        self._body, self._view, self.dim = body, view, body.dim

    def log_radii(self, directions: Floats, floors: Floats) -> Floats:
        body, centre, step = self._body, self._view.shift, _SHELL / self.dim
        rays = directions @ self._view.matrix.T
        beyond = body.outer_ball.radius * (1 + RADIUS_SLACK) + np.linalg.norm(centre)
        top = np.ceil(np.log(beyond / np.linalg.norm(rays, axis=1)) / step)

        def inside(which: Ints, levels: Floats) -> Bools:
            return body.holds(centre + rays[which] * np.exp(levels * step)[:, None])

        # One question settles most proposals: those that do not reach their floor.
        low = np.maximum(np.ceil(floors / step) - 1, math.floor(-20 / step))
        reaching = np.flatnonzero(inside(np.arange(len(rays)), low) | (floors == -np.inf))
        high, active = top.copy(), reaching
        while len(active := active[high[active] - low[active] > 1]):
            middle = np.floor((low[active] + high[active]) / 2)
            held = inside(active, middle)
            low[active[held]], high[active[~held]] = middle[held], middle[~held]
        ends = centre + rays[reaching] * np.exp(low[reaching] * step)[:, None]
        body.check_within_radius(ends)
        reaches = np.full(len(rays), -np.inf)
        reaches[reaching] = (low[reaching] + 1) * step
        return reaches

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
        """Take a Metropolis step towards the density r^power.

        It mixes fresh noise into a random share of the coordinates, by a random amount, so that
        some proposals suit the body whatever its shape, and nothing has to be tuned.
        """
        rng, (count, dim) = self.rng, self.normals.shape
        size = (1 / max(dim, 2)) ** rng.random((count, 1))
        few = rng.random((count, 1)) < 0.5
        noise = np.where(few, rng.random((count, dim)) < size, np.sqrt(size) / 1.5)
        proposed = np.sqrt(1 - noise**2) * self.normals + noise * rng.standard_normal((count, dim))
        floors = self.log_radii - rng.standard_exponential(count) / power
        log_radii = self.rays.log_radii(unit_rows(proposed), floors)
        accepted = log_radii >= floors
        self.normals[accepted], self.log_radii[accepted] = (
            proposed[accepted],
            log_radii[accepted],
        )

    def points(self) -> Floats:
        count, dim = self.normals.shape
        lengths = np.exp(self.log_radii - self.rng.standard_exponential(count) / dim)
        return np.asarray(unit_rows(self.normals) * lengths[:, None])


def anneal(rays: Rays, length: int, count: int, rng: np.random.Generator) -> Floats:
    """Return a row for each chain: its point, and then the logarithm of its weight."""
    dim = rays.dim
    chains = _Chains(rays, rng.standard_normal((count, dim)), rng)
    log_weights = np.full(count, CentredBall(dim, 1.0).log_volume)
    for stage in range(1, length + 1):
        log_weights += dim / length * chains.log_radii
        if stage < length:
            chains.step(dim * stage / length)
    points = chains.points()
    return np.column_stack([points, np.where(rays.holds(points), log_weights, -np.inf)])


class RadialSampler(WalkSampler):
    """For a hull of vertices, a convex body, or any body that its centre sees all of."""

    def __init__(self, body: RoundedBody, convex: bool = True) -> None:
        super().__init__(body, length=8 + 2 * body.dim)
        self._body, self._convex, self.frame = body, convex, body.frame
        self._rays: Rays | None = None
        if isinstance(body, VertexPolytope):
            self._rays = HullRays(body.points)

    @property
    def cost(self) -> float:
        hull = isinstance(self._rays, HullRays)
        return (_HULL_STEP_NS if hull else _BISECTION_STEP_NS) * self.length

    def prepare(self, runner: Runner, key: int) -> Work[Rays]:
        if self._rays is None:
            assert isinstance(self._body, MemberBody)
            view = yield from round_by_walking(self._body, self._convex, derive_key(key, "round"))
            self._rays = MemberRays(self._body, view)
            self.frame = self._body.frame.then(view.shift, view.matrix)
        return self._rays

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        rays = yield from self.prepare(runner, key)
        size = int(np.clip(3e8 / self.cost, 16 if isinstance(rays, HullRays) else 128, 2048))
        job = Blocks(partial(anneal, rays, self.length), key, count, size)
        ends = yield from rows_from(job, runner)
        self.steps = self.length
        return Draws(self.frame.place(ends[:, :-1]), self.frame.log_det + ends[:, -1])

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        assert self._rays is not None
        dim = self._rays.dim
        directions = unit_rows(self.frame.locate(points - self.frame.anchor))
        lengths = np.sqrt(rng.chisquare(dim, (len(points), 1)))
        chains = _Chains(self._rays, directions * lengths, rng)
        for _ in range(10 + self.length // 2):
            chains.step(dim)
        mixed = chains.points()
        return np.where(self._rays.holds(mixed)[:, None], self.frame.place(mixed), points)
