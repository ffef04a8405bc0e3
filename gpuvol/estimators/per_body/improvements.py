"""What each candidate alone would add to a union, within eps times the most that any would."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.estimators.base import Progress, Request, Run
from gpuvol.estimators.per_body.intervals import Intervals, scatter
from gpuvol.estimators.per_body.race import Race, error_reached, log_differences
from gpuvol.scene.scene import Scene


def improvements_run(candidates: Scene, request: Request, bodies: Scene) -> Run[Intervals]:
    if not len(candidates):
        return Intervals.zeros(candidates.given)
    race, eps, done = Race(candidates, request, rivals=bodies), request.eps, 0.0

    def in_doubt(logs: Floats) -> Bools:
        nonlocal done
        errors, largest = _log_errors(logs), logs[:, 0].max()
        too_wide = errors > np.maximum(math.log(eps) + largest, race.log_floors)
        reached = max(error_reached(errors, largest, race.log_volumes)[0], eps)
        done = max((eps / reached) ** 2, (1 - too_wide.mean()) ** 2)
        # Each gets a first look, so that one which adds nothing has the value 0.
        return np.asarray(too_wide | (race.shares.trials_each == 0))

    def so_far(least_eps: float = 0.0) -> Intervals:
        numbers, logs = race.rows()
        error, relative = error_reached(_log_errors(logs), logs[:, 0].max(), race.log_volumes)
        error = max(error, least_eps)
        rows = scatter((numbers, logs), candidates.indices, candidates.given)
        known = Intervals(*rows, error, race.shares.trials, race.proved, complete=False)
        return replace(known, relative=relative <= error * (1 + 1e-9))

    for _ in race.run(in_doubt, for_least=False):
        yield Progress(done, so_far)
    race.check((result := so_far(eps)).eps, "these improvements")
    return replace(result, eps=eps, complete=True)


def _log_errors(logs: Floats) -> Floats:
    low, value, high = logs.T
    return np.maximum(log_differences(high, value), log_differences(value, low))
