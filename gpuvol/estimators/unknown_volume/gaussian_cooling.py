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
from gpuvol.estimators.base import Work
from gpuvol.estimators.unknown_volume.samplers import Draws, WalkSampler, rows_from
from gpuvol.jobs.hit_and_run import SparseRows, Walks
from gpuvol.runtime.runner import Runner

_ENTRY_NS = 0.3  # roughly what the walk's kernel takes for an entry of a row
_TRIES = 16  # at a start; about half fall inside


class CoolingSampler(WalkSampler):
    def __init__(self, body: FacetPolytope) -> None:
        super().__init__(body, length=4 + body.dim // 4)
        self._frame, self._rows = body.frame, SparseRows(body.rows)
        self._first_precision = _first_precision(body.rows.limits)

    @property
    def cost(self) -> float:
        return _ENTRY_NS * self._rows.work * (self.length + _TRIES)

    def draw(self, count: int, runner: Runner, key: int) -> Work[Draws]:
        # In a round body the energy's spread goes as 1 / (precision + 1), so with this schedule
        # every sweep adds about as much variance to the weights.
        precisions = np.expm1(
            math.log1p(self._first_precision) * np.linspace(1, 0, self.length + 1)
        )
        job = Walks(self._rows, key, precisions, count, runner.backend.chains_at_once, _TRIES)
        ends = yield from rows_from(job, runner)
        dim = self._rows.dim
        self.steps = dim * self.length
        log_gaussian = self._frame.log_det + dim / 2 * math.log(2 * math.pi / precisions[0])
        with np.errstate(divide="ignore"):
            log_starts = log_gaussian + np.log(ends[:, -1] / _TRIES)
        return Draws(self._frame.place(ends[:, :dim]), log_starts + ends[:, dim])

    def mix(self, points: Floats, rng: np.random.Generator) -> Floats:
        starts = self._frame.locate(points - self._frame.anchor)
        # Cooling passes through about `dim` times as many sweeps as a chain remembers.
        flat = np.zeros(4 + 2 * self.length // self._rows.dim)
        job = Walks(self._rows, int(rng.integers(2**63)), flat, len(points), 256, starts=starts)
        return self._frame.place(Runner.within_batch().collect(job, 0, job.trials)[:, :-2])


def _first_precision(distances: Floats) -> float:
    """Return a precision at which half of the Gaussian would be inside, were walls independent."""
    from scipy.special import log_ndtr

    low, high = 1e-3 / distances.max() ** 2, 100 / distances.min() ** 2
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        enough = log_ndtr(distances * math.sqrt(middle)).sum() > math.log(0.5)
        low, high = (low, middle) if enough else (middle, high)
    return float(high)
