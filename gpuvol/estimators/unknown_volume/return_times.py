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
from gpuvol.estimators.unknown_volume.metropolis import metropolis_step
from gpuvol.estimators.unknown_volume.radial import RadialSampler, Rays, anneal
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.geometry.frames import Frame, unit_rows
from gpuvol.jobs.callback import Blocks
from gpuvol.planning.request import derive_key
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError

_LEAST_SHARE = 0.005  # below it, returns are too rare, and the body is annealed as a whole
_METROPOLIS_STEP_NS = 500  # roughly what a step takes
_LONGEST_ABSENCE = 20_000  # steps for each visit: a hundred times the mean at the least share
_BLOCK = 1024  # chains
_MIXING_STEPS = 20  # for each dimension

# Scouts walk from the centre, in rounds, for as long as they spread.
_SCOUTS = 128
_MOST_SCOUTING_ROUNDS = 10
_SCOUTING_STEPS = 60  # in a round, for each dimension
_STILL_SPREADING = 1.1  # the least factor by which their mean distance then grows in a round


class StarSampler(WalkSampler):
    """`length` is the number of visits to the kernel that a chain waits for."""

    def __init__(self, body: Star) -> None:
        super().__init__(body, length=8 * body.dim)
        self._body = body
        self._kernel = RadialSampler(body.kernel)
        # Scouts find these three at the first draw.
        self._moves = np.zeros((0, body.dim))
        self._share = 1.0
        self._whole: RadialSampler | None = None  # takes over if the share is too small

    @property
    def cost(self) -> float:
        if self._whole is not None:
            return self._whole.cost
        return self._kernel.cost + _METROPOLIS_STEP_NS * self.length / self._share

    def lengthen(self, factor: float) -> bool:
        if self._whole is not None:
            return self._whole.lengthen(factor)
        kernel_grew = self._kernel.lengthen(factor)
        visits_grew = super().lengthen(factor)
        return kernel_grew or visits_grew

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        kernel = self._kernel
        rays = yield from kernel.prepare(runner, key)
        if not len(self._moves):
            yield from self._scout(np.random.default_rng(derive_key(key, "scout")))
        if self._whole is not None:
            draws = yield from self._whole.draw(count, runner, key)
            self.steps = self._whole.steps
            return draws
        chains = partial(
            _excursions, self._body, rays, kernel.frame, kernel.length, self._moves, self.length
        )
        ends = yield from rows_from(Blocks(chains, key, count, _BLOCK), runner)
        self.steps = kernel.length + round(self.length / self._share)
        return Draws(self._body.frame.place(ends[:, :-1]), ends[:, -1])

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        if self._whole is not None:
            return self._whole.mix(points, rng)
        frame = self._body.frame
        framed = frame.locate(points - frame.anchor)
        for _ in range(_MIXING_STEPS * self._body.dim):
            metropolis_step(self._body, framed, self._moves, rng)
        return frame.place(framed)

    def _scout(self, rng: np.random.Generator) -> Work[None]:
        """Choose the walk's moves, and see roughly what share the kernel has."""
        short_moves = self._moves_across_kernel(rng)
        # Repeated, so that they are about as many as the long ones.
        repeated_short_moves = np.tile(short_moves, (1 + _SCOUTS // len(short_moves), 1))
        self._moves = short_moves
        scouts = np.zeros((_SCOUTS, self._body.dim))
        last_distance = 0.0
        for _ in range(_MOST_SCOUTING_ROUNDS):
            self._share = yield from self._share_in_kernel(scouts, rng)
            # The body's arms point away from its centre, so a far point is a long move along one.
            self._moves = np.vstack([repeated_short_moves, scouts / 2])
            distance = float(np.linalg.norm(scouts, axis=1).mean())
            if distance < _STILL_SPREADING * last_distance:
                break
            last_distance = distance
        if self._share < _LEAST_SHARE:
            self._whole = RadialSampler(self._body, convex=False)

    def _moves_across_kernel(self, rng: np.random.Generator) -> Floats:
        """Return moves along the kernel's axes, and as many in random directions."""
        dim = self._body.dim
        axes = (self._body.frame.inverse @ self._kernel.frame.matrix).T
        slanted = unit_rows(rng.standard_normal((dim, dim))) @ axes
        return 2 * np.vstack([axes, slanted])

    def _share_in_kernel(self, scouts: Floats, rng: np.random.Generator) -> Work[float]:
        """Move the scouts for a round, and return the share of it that they spent in the kernel."""
        body = self._body
        steps = _SCOUTING_STEPS * body.dim
        visits = 0
        for _ in range(steps):
            metropolis_step(body, scouts, self._moves, rng)
            visits += int(body.kernel.holds(scouts).sum())
            yield
        body.check_within_radius(scouts)
        return visits / (steps * len(scouts))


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
    kept_points, log_weights = rows[:, :-1], rows[:, -1]  # views, which write to `rows`
    walking = np.flatnonzero(log_weights > -np.inf)
    points = body.frame.locate(kernel_frame.offsets(kept_points[walking]))
    if not body.holds(points).all():
        raise OracleError("StarBody's kernel_contains accepts points that its contains rejects")

    visits_left = np.full(len(walking), visits)
    steps = np.ones(count)
    for step in range(1, visits * _LONGEST_ABSENCE):
        metropolis_step(body, points, moves, rng)
        # Reservoir sampling: each of a chain's steps is as likely as any other to be kept.
        keep = rng.random(len(walking)) * step < 1
        kept_points[walking[keep]] = points[keep]
        steps[walking] = step
        visits_left -= body.kernel.holds(points)
        if not visits_left.all():
            going_on = visits_left > 0
            walking = walking[going_on]
            points = points[going_on]
            visits_left = visits_left[going_on]
        if not len(walking):
            break

    # By Kac's lemma, steps / visits has the mean of the body's volume over the kernel's.
    log_weights += kernel_frame.log_det + np.log(steps / visits)
    body.check_within_radius(kept_points[log_weights > -np.inf])
    return rows
