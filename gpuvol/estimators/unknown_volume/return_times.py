"""A star-shaped body's volume, from its kernel's and the kernel's share.

A walk on the body's uniform distribution spends that share of its steps in the kernel. By Kac's
lemma, one that starts from a uniform point of the kernel is back after 1 / share steps on average,
however slowly it mixes. So the steps between visits turn a weighted point of the kernel into one of
the body.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.star import Star
from gpuvol.estimators.base import Work, derive_key
from gpuvol.estimators.unknown_volume.metropolis import metropolis_step
from gpuvol.estimators.unknown_volume.radial import RadialSampler, Rays, anneal
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.geometry.frames import Frame, unit_rows
from gpuvol.jobs.callback import Blocks
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError

_LEAST_SHARE = 0.005  # below it, returns are too rare, and the body is annealed as a whole
_METROPOLIS_STEP_NS = 500  # roughly what a step takes
_SCOUTS = 128
_LONGEST_ABSENCE = 20_000  # steps for each visit: a hundred times the mean at the least share


class StarSampler(WalkSampler):
    """`length` is the number of visits to the kernel that a chain waits for."""

    def __init__(self, body: Star) -> None:
        super().__init__(body, length=8 * body.dim)
        self._body, self._kernel = body, RadialSampler(body.kernel)
        self._whole: RadialSampler | None = None
        self._moves, self._share = np.zeros((0, body.dim)), 1.0

    @property
    def cost(self) -> float:
        if self._whole is not None:
            return self._whole.cost
        return self._kernel.cost + _METROPOLIS_STEP_NS * self.length / self._share

    def lengthen(self, factor: float) -> bool:
        if self._whole is not None:
            return self._whole.lengthen(factor)
        return self._kernel.lengthen(factor) | super().lengthen(factor)

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        rays = yield from self._kernel.prepare(runner, key)
        if not len(self._moves):
            yield from self._scout(np.random.default_rng(derive_key(key, "scout")))
        if self._whole is not None:
            draws = yield from self._whole.draw(count, runner, key)
            self.steps = self._whole.steps
            return draws
        kernel = self._kernel
        chains = partial(
            _excursions, self._body, rays, kernel.frame, kernel.length, self._moves, self.length
        )
        ends = yield from rows_from(Blocks(chains, key, count, 1024), runner)
        self.steps = kernel.length + round(self.length / self._share)
        return Draws(self._body.frame.place(ends[:, :-1]), ends[:, -1])

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        if self._whole is not None:
            return self._whole.mix(points, rng)
        frame = self._body.frame
        framed = frame.locate(points - frame.anchor)
        for _ in range(20 * self._body.dim):
            metropolis_step(self._body, framed, self._moves, rng)
        return frame.place(framed)

    def _scout(self, rng: np.random.Generator) -> Work[None]:
        """Choose the walk's moves, and see roughly what share the kernel has."""
        body, dim = self._body, self._body.dim
        axes = (body.frame.inverse @ self._kernel.frame.matrix).T
        short = 2 * np.vstack([axes, unit_rows(rng.standard_normal((dim, dim))) @ axes])
        points, steps, extent = np.zeros((_SCOUTS, dim)), 60 * dim, 0.0
        self._moves = short
        for _ in range(10):
            visits = 0
            for _ in range(steps):
                metropolis_step(body, points, self._moves, rng)
                visits += int(body.kernel.holds(points).sum())
                yield
            body.check_within_radius(points)
            self._share = visits / (steps * _SCOUTS)
            # The body's arms point away from its centre, so a far point is a long move along one.
            self._moves = np.vstack([np.tile(short, (1 + _SCOUTS // len(short), 1)), points / 2])
            before, extent = extent, float(np.linalg.norm(points, axis=1).mean())
            if extent < 1.1 * before:
                break
        if self._share < _LEAST_SHARE:
            self._whole = RadialSampler(body, convex=False)


def _excursions(
    body: Star,
    rays: Rays,
    kernel_frame: Frame,
    kernel_length: int,
    moves: Floats,
    visits: int,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Return a row for each chain: one of its points, in the body's frame, and its log weight."""
    rows = anneal(rays, kernel_length, count, rng)
    active = np.flatnonzero(rows[:, -1] > -np.inf)
    points = body.frame.locate(kernel_frame.offsets(rows[active, :-1]))
    if not body.holds(points).all():
        raise OracleError("StarBody's kernel_contains accepts points that its contains rejects")
    left, steps = np.full(len(active), visits), np.ones(count)
    for step in range(1, visits * _LONGEST_ABSENCE):
        metropolis_step(body, points, moves, rng)
        # Each of a chain's steps is as likely as any other to be the one that is kept.
        kept = rng.random(len(active)) * step < 1
        rows[active[kept], :-1] = points[kept]
        steps[active] = step
        left -= body.kernel.holds(points)
        if not left.all():
            active, points, left = active[left > 0], points[left > 0], left[left > 0]
        if not len(active):
            break
    rows[:, -1] += kernel_frame.log_det + np.log(steps / visits)
    body.check_within_radius(rows[rows[:, -1] > -np.inf, :-1])
    return rows
