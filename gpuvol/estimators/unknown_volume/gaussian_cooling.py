"""Gaussian cooling in a polytope given by half-spaces, as annealed importance sampling.

A chain starts from an exact draw of a narrow Gaussian cut to the polytope. Before each sweep of
hit-and-run the Gaussian widens a little, and the chain's weight is multiplied by the ratio of the
new density to the old. The last density is uniform.
"""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.rounded_polytopes import FacetPolytope
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.jobs.hit_and_run import SparseRows, Walks
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner

_ENTRY_NS = 0.3  # roughly what the walk's kernel takes for an entry of a row
_TRIES = 16  # at a start
_SHARE_INSIDE = 0.5  # of the first Gaussian, roughly
_PRECISION_FACTOR = 1.02  # to which that Gaussian's precision is found
_MIXING_GROUP = 256  # chains in a trial


class CoolingSampler(WalkSampler):
    """`length` is the number of sweeps, and so of Gaussians after the first."""

    def __init__(self, body: FacetPolytope) -> None:
        super().__init__(body, length=4 + body.dim // 4)
        self._frame = body.frame
        self._rows = SparseRows(body.rows)
        self._first_precision = _first_precision(body.rows.limits)

    @property
    def cost(self) -> float:
        return _ENTRY_NS * self._rows.work * (self.length + _TRIES)

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        dim = self._rows.dim
        precisions = self._precisions()
        job = Walks(self._rows, key, precisions, count, runner.backend.chains_at_once, _TRIES)
        ends = yield from rows_from(job, runner)
        self.steps = dim * self.length
        points, log_ratios, tries_inside = ends[:, :dim], ends[:, dim], ends[:, dim + 1]

        # A chain's first weight is the integral of the first Gaussian over the body: that over all
        # of space, times the share of the chain's tries that fell inside.
        log_gaussian = self._frame.log_det + dim / 2 * math.log(2 * math.pi / precisions[0])
        with np.errstate(divide="ignore"):
            log_starts = log_gaussian + np.log(tries_inside / _TRIES)
        return Draws(self._frame.place(points), log_starts + log_ratios)

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        dim = self._rows.dim
        starts = self._frame.locate(points - self._frame.anchor)
        # Cooling passes through about `dim` times as many sweeps as a chain remembers.
        flat = np.zeros(4 + 2 * self.length // dim)  # a precision of 0 is the uniform density
        key = int(rng.integers(2**63))
        job = Walks(self._rows, key, flat, len(points), _MIXING_GROUP, starts=starts)
        ends = Runner.within_batch().collect(job, 0, job.trials)
        return self._frame.place(ends[:, :dim])

    def _precisions(self) -> Floats:
        """From the first Gaussian's down to 0, evenly in ln(1 + precision).

        In a round body the energy's spread goes as 1 / (precision + 1), so every sweep then adds
        about as much variance to the weights.
        """
        return np.expm1(math.log1p(self._first_precision) * np.linspace(1, 0, self.length + 1))


def _first_precision(distances: Floats) -> float:
    """Return a precision at which half of the Gaussian would be inside, were walls independent.

    `distances` are those of the walls from its centre.
    """
    from scipy.special import log_ndtr

    too_wide = 1e-3 / distances.max() ** 2  # every wall is within 0.03 standard deviations
    narrow_enough = 100 / distances.min() ** 2  # and here beyond 10
    while narrow_enough > _PRECISION_FACTOR * too_wide:
        middle = math.sqrt(too_wide * narrow_enough)
        log_inside = log_ndtr(distances * math.sqrt(middle)).sum()
        if log_inside > math.log(_SHARE_INSIDE):
            narrow_enough = middle
        else:
            too_wide = middle
    return float(narrow_enough)
