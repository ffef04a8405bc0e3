"""Bounds on the share of each body that is its own, from trials in the body or in a cell of it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpuvol.arrays import Floats, Ints, log_products
from gpuvol.estimators.base import Request
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.exclusive_bounds import ExclusiveBounds
from gpuvol.estimators.per_body.intervals import scaled
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Asked, Scene
from gpuvol.stats.betting import answer_values
from gpuvol.stats.chernoff import chernoff_bounds

_SHAPLEY_CAP = 16  # counting is thinned beyond it, which the bounds do not mind


class Shares:
    """For each body, `bounds` on the mean score in its region: itself, or a cell within it.

    A point scores if no other body holds it or, given `rivals`, if none of those does. With
    `shapley` it scores 1 / coverage.
    """

    def __init__(self, scene: Scene, shapley: bool = False, rivals: Scene | None = None) -> None:
        count = len(scene)
        self.scene, self.rivals, self.shapley = scene, rivals, shapley
        self.distortion = Distortion(scene, rivals=rivals)
        self.log_regions, self._regions = scene.log_volumes.copy(), np.zeros(count)
        self._cells = np.zeros((0, 2, scene.dim))
        self._in_cell, self.open = np.zeros(count, bool), np.ones(count, bool)
        self.bounds, self.trials = np.tile([0.0, 0.5, 1.0], (count, 1)), 0
        self._sums, self.trials_each = np.zeros(count), np.zeros(count, np.int64)
        # Equal bodies share one answer: 0 if they are each other's rivals, else that of the first.
        self.first_equal = scene.first_equal()
        if shapley or rivals is not None:
            self.open = self.first_equal == np.arange(count)
        else:
            twins = np.bincount(self.first_equal, minlength=count)[self.first_equal] > 1
            self._close_at_zero(np.flatnonzero(twins))
        if count == 1 if rivals is None else not len(rivals):
            self.bounds[:], self.open[:] = 1, False

    def _close_at_zero(self, bodies: Ints) -> None:
        self.log_regions[bodies], self._regions[bodies], self.open[bodies] = -np.inf, 0, False

    def narrow_boxes(self) -> Iterator[None]:
        scene, rivals = self.scene, self.rivals
        boxes, lower, upper = scene.boxes()
        if not len(boxes):
            return
        bounds = ExclusiveBounds(lower, upper, None if rivals is None else rivals.boxes()[1:])
        yield from bounds.shrink()
        widths = np.maximum(bounds.high - bounds.low, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            self.log_regions[boxes], self._regions[boxes] = log_products(widths), widths.prod(1)
        self._cells, self._in_cell[boxes] = np.zeros((len(scene), 2, scene.dim)), True
        self._cells[boxes, 0], self._cells[boxes, 1] = bounds.low, widths
        if (scene if rivals is None else rivals).only_boxes:
            self.bounds[boxes[bounds.clear]], self.open[boxes[bounds.clear]] = 1, False
        self._close_at_zero(boxes[bounds.empty])

    def look(self, bodies: Ints, look: int, log_odds: float, request: Request) -> Iterator[None]:
        """Bring bodies that have had equally many trials to `look`, with a pause after each batch.

        `bounds` is then a new array, and each of their ends fails with exp(-`log_odds`) at most.
        """
        repeats = look - int(self.trials_each[bodies[0]])
        for group in (bodies[self._in_cell[bodies]], bodies[~self._in_cell[bodies]]):
            if len(group):
                key = request.key("contributions", look, int(group[0]))
                yield from self._add_scores(self._job(group, repeats, key), request)
        self.bounds, self.trials_each[bodies] = self.bounds.copy(), look
        exponents = np.full(len(bodies), log_odds / look)
        self.bounds[bodies] = chernoff_bounds(self._sums[bodies] / look, exponents)

    def _job(self, bodies: Ints, repeats: int, key: int) -> Trials:
        cells = self._cells[bodies] if self._in_cell[bodies[0]] else None
        job = partial(Trials, self.scene, key, "LISTED", output="histogram", listed=bodies)
        if self.rivals is not None:
            outside = (Asked(self.rivals, "OUTSIDE"),)
            return job("ALWAYS", repeats=repeats, cells=cells, roles=outside)
        if self.shapley:
            return job("THINNED_COVERAGE", repeats=repeats, cap=min(_SHAPLEY_CAP, len(self.scene)))
        return job("COVERAGE", repeats=repeats, cells=cells, cap=2)

    def _add_scores(self, job: Trials, request: Request) -> Iterator[None]:
        assert job.listed is not None
        counts = np.zeros((len(job.listed), job.bins), np.int64)
        for batch in request.runner.batches(job, 0, len(job.listed) * job.repeats):
            row = batch.first // job.repeats
            counts[row : row + len(batch.tally)] += batch.tally
            self.trials += batch.size
            yield
        scores = (counts * answer_values(job.cap)).sum(axis=1) if self.shapley else counts[:, 1]
        self._sums[job.listed] += scores

    def true_shares(self, bounds: Floats) -> Floats:
        """Rows (low, value, high) of each region, with the oracles' errors allowed for."""
        shares = self.distortion.widen(bounds[self.first_equal], self.log_regions)
        return np.minimum(shares, 1 / self.distortion.shrink[:, None])

    def volumes(self, shares: Floats) -> tuple[Floats, Floats]:
        """Turn rows of shares into volumes, and their logarithms."""
        return scaled(shares, self.log_regions, self._regions)
