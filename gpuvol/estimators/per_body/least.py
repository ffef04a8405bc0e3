"""The body with the least exclusive volume, up to a factor 1 + eps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.estimators.base import Progress, Request, Run
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.estimators.per_body.mixed import VOLUMES_SHARE, below_each_body, with_oracles
from gpuvol.estimators.per_body.race import Race, error_reached, log_differences
from gpuvol.scene.scene import Scene


@dataclass(frozen=True)
class Least:
    """The caller's index, and one row for its exclusive volume. That has the choice's error."""

    index: int
    volume: Intervals
    certain: bool  # no bound that the choice rests on could have failed


def least_run(scene: Scene, request: Request) -> Run[Least]:
    if len(scene) < scene.given:  # a body of no volume
        first = np.setdiff1d(np.arange(scene.given), scene.indices)[0]
        return Least(int(first), Intervals.zeros(1), certain=True)

    def until_then(scene: Scene) -> Least:
        return _lowest(below_each_body(scene), scene.log_bounds[np.argsort(scene.indices), 0])

    # The errors of two bodies' volumes meet in one ratio.
    return (yield from with_oracles(_race, scene, request, until_then, VOLUMES_SHARE / 2))


def _lowest(volumes: Intervals, log_volumes: Floats, least_eps: float = 0.0) -> Least:
    """Choose the lowest upper bound. `log_volumes` bound the bodies themselves from below."""
    low, _, high = volumes.logs.T
    best = int(high.argmin())
    excess = log_differences(high[best], low)
    excess[best] = -np.inf
    error, relative = error_reached(excess, low, log_volumes)
    error = max(error, least_eps)
    own = replace(volumes, numbers=volumes.numbers[[best]], logs=volumes.logs[[best]])
    own = replace(own, eps=error, relative=relative <= error * (1 + 1e-9))
    return Least(best, own, volumes.exact or bool(high[best] == -np.inf))


def _race(scene: Scene, request: Request) -> Run[Least]:
    race, eps, done = Race(scene, request), request.eps, 0.0
    order = np.argsort(scene.indices)  # so that a tie goes to the first

    def in_doubt(logs: Floats) -> Bools:
        nonlocal done
        low, _, high = logs.T
        best = order[high[order].argmin()]
        doubtful: Bools = low + math.log1p(eps) < high[best]
        if doubtful[best]:
            doubtful[best] = np.count_nonzero(doubtful) > 1
        done = 1 - math.log(1 + np.count_nonzero(doubtful), len(scene) + 2)
        return doubtful & (log_differences(high, low) > race.log_floors)

    def so_far(least_eps: float = 0.0) -> Least:
        numbers, logs = race.rows()
        facts = race.shares.trials, race.proved
        volumes = Intervals(numbers[order], logs[order], 0.0, *facts, complete=False)
        return _lowest(volumes, race.log_volumes[order], least_eps)

    for _ in race.run(in_doubt, for_least=True):
        yield Progress(done, so_far)
    race.check((least := so_far(eps)).volume.eps, "the least contributor")
    return replace(least, volume=replace(least.volume, eps=eps, complete=True))
