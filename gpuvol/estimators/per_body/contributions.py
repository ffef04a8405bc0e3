"""Each body's exclusive volume or Shapley share: its volume times a mean over its own points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints, log_products
from gpuvol.estimators.base import Progress, Request, Run
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.exact import exact_contributions, overlaps_of
from gpuvol.estimators.per_body.exclusive_bounds import ExclusiveBounds
from gpuvol.estimators.per_body.intervals import Intervals, scaled, scatter
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene
from gpuvol.stats.betting import answer_values
from gpuvol.stats.chernoff import chernoff_bounds, half_widths, plan_looks, trials_for

_SHAPLEY_CAP = 16  # counting is thinned beyond it, which the bounds do not mind
# A body that may be the least goes on until a share of 0 would be this many times finer than eps.
_FINER_FOR_LEAST = 8


def contributions_run(scene: Scene, request: Request, shapley: bool) -> Run[Intervals]:
    plain = request.method == "klm"  # which takes no shortcut for boxes
    if not len(scene):
        return Intervals(np.zeros((scene.given, 3)), np.full((scene.given, 3), -np.inf))
    if (len(scene) == 1 or not plain) and (overlaps := overlaps_of(scene)) is not None:
        rows = exact_contributions(overlaps, len(scene), shapley)
        return Intervals(*scatter(rows, scene.indices, scene.given))
    shares = _Shares(scene, shapley)
    if not (shapley or plain):
        yield from shares.narrow_boxes()
    yield from shares.sample(request)
    return shares.intervals(shares.bounds, shares.trials, request.eps)


class _Shares:
    """For each body, bounds on the mean score in its region: itself, or a cell within it."""

    def __init__(self, scene: Scene, shapley: bool) -> None:
        count = len(scene)
        self._scene, self._shapley = scene, shapley
        self._distortion = Distortion(scene)
        self._log_regions, self._regions = scene.log_volumes.copy(), np.zeros(count)
        self._cells = np.zeros((0, 2, scene.dim))
        self._in_cell, self._open = np.zeros(count, bool), np.ones(count, bool)
        self.bounds, self.trials = np.tile([0.0, 0.5, 1.0], (count, 1)), 0
        # Equal bodies share one answer: 0 if it is exclusive, and else that of the first.
        self._first_equal = scene.first_equal()
        twins = np.bincount(self._first_equal, minlength=count)[self._first_equal] > 1
        if shapley:
            self._open = self._first_equal == np.arange(count)
        else:
            self._close_at_zero(np.flatnonzero(twins))
        if count == 1:
            self.bounds[:], self._open[:] = 1, False

    def _close_at_zero(self, bodies: Ints) -> None:
        self._log_regions[bodies], self._regions[bodies], self._open[bodies] = -np.inf, 0, False

    def narrow_boxes(self) -> Iterator[Progress[Intervals]]:
        scene = self._scene
        boxes, lower, upper = scene.boxes()
        if not len(boxes):
            return
        bounds = ExclusiveBounds(lower, upper)
        for _ in bounds.shrink():
            yield Progress(0, partial(self.intervals, self.bounds, 0))
        widths = np.maximum(bounds.high - bounds.low, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._log_regions[boxes], self._regions[boxes] = log_products(widths), widths.prod(1)
        self._cells, self._in_cell[boxes] = np.zeros((len(scene), 2, scene.dim)), True
        self._cells[boxes, 0], self._cells[boxes, 1] = bounds.low, widths
        if len(boxes) == len(scene):
            self.bounds[bounds.clear], self._open[bounds.clear] = 1, False
        self._close_at_zero(boxes[bounds.empty])

    def sample(self, request: Request) -> Iterator[Progress[Intervals]]:
        """Give all open bodies the same number of trials, and close them look by look."""
        runner, eps, delta = request.runner, request.eps, request.delta
        tolerances = self._distortion.contribution_tolerances(eps, self._log_regions > -np.inf)
        bodies = np.flatnonzero(self._open)
        if not len(bodies):
            return
        log_odds, finest = math.log(2 * len(bodies)) - math.log(delta), tolerances[bodies].min()
        request.check_countable(len(bodies) * log_odds / finest / finest)
        looks, log_odds = plan_looks(log_odds, finest, log_odds / eps)
        longest_race = min(_FINER_FOR_LEAST * log_odds / eps, looks[-1])
        sums, before = np.zeros(len(self._scene)), 0
        yield Progress(0, partial(self.intervals, self.bounds, 0))
        for look in looks.tolist():
            ends = trials_for(self.bounds[bodies, 1], tolerances[bodies], log_odds)
            ends = np.maximum(ends, np.where(self._may_be_least()[bodies], longest_race, 0))
            expected = self.trials + np.maximum(1.2 * ends - before, look - before).sum()
            for group in (bodies[self._in_cell[bodies]], bodies[~self._in_cell[bodies]]):
                key = request.key("contributions", look, *group[:1].tolist())
                for _ in self._add_scores(sums, group, look - before, runner, key):
                    yield Progress(
                        self.trials / expected, partial(self.intervals, self.bounds, self.trials)
                    )
            self.bounds, before = self.bounds.copy(), look
            exponents = np.full(len(bodies), log_odds / look)
            self.bounds[bodies] = chernoff_bounds(sums[bodies] / look, exponents)
            racing = self._may_be_least()[bodies] & (look < longest_race)
            bodies = bodies[(half_widths(self.bounds[bodies]) > tolerances[bodies]) | racing]
            if not len(bodies):
                return

    def _add_scores(
        self, sums: Floats, bodies: Ints, repeats: int, runner: Runner, key: int
    ) -> Iterator[None]:
        """Run `repeats` more trials in each of `bodies`, with a pause after each batch."""
        if not len(bodies):
            return
        cap = min(_SHAPLEY_CAP, len(self._scene)) if self._shapley else 2
        bounds = self._cells[bodies] if self._in_cell[bodies[0]] else None
        listed: dict[str, Any] = {"listed": bodies, "repeats": repeats, "cells": bounds}
        job = Trials.coverage(self._scene, key, "LISTED", thinned=self._shapley, cap=cap, **listed)
        counts = np.zeros((len(bodies), cap + 1), np.int64)
        for batch in runner.batches(job, 0, len(bodies) * repeats):
            row = batch.first // repeats
            counts[row : row + len(batch.tally)] += batch.tally
            self.trials += batch.size
            yield
        sums[bodies] += (counts * answer_values(cap)).sum(axis=1) if self._shapley else counts[:, 1]

    def _may_be_least(self) -> Bools:
        """Mark the bodies that the bounds so far leave in doubt as the least contributor."""
        if self._shapley:
            return np.zeros(len(self.bounds), bool)
        logs = scaled(self.bounds, self._log_regions)[1]
        doubtful: Bools = logs[:, 0] < logs[:, 2].min()
        return doubtful & (np.count_nonzero(logs[:, 0] <= logs[:, 2].min()) > 1)

    def intervals(self, bounds: Floats, trials: int, eps: float | None = None) -> Intervals:
        """Without `eps` the run is unfinished, and the result has the error that it reached."""
        scene, distortion = self._scene, self._distortion
        shares = distortion.widen(bounds[self._first_equal], self._log_regions)
        shares = np.minimum(shares, 1 / distortion.shrink[:, None])
        rows = scatter(scaled(shares, self._log_regions, self._regions), scene.indices, scene.given)
        reached = (
            half_widths(shares) * np.exp(self._log_regions - scene.log_volumes) * distortion.swell
        )
        proved = distortion.errors.proved
        return Intervals(*rows, eps or float(reached.max()), trials, proved, eps is not None)
