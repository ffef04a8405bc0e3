"""Uniform points of a union with bodies of unknown volume, each within a solid that is known.

Choosing such a body by its solid's volume, and giving up where the point misses the body, is the
same as choosing it by its own volume. So that volume is never needed, and the points are exact.
"""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.estimators.base import Progress, Run, Work, count_covers, derive_key, relay
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError
from gpuvol.scene.scene import Scene

_FIRST_ROUND, _LONGEST_ROUND = 2**8, 2**15


class EnclosedUnion:
    def __init__(self, scene: Scene, runner: Runner) -> None:
        chosen = scene.estimated
        self._runner, self._dim = runner, scene.dim
        self._known, self._enclosed = scene.without(chosen), scene.select(chosen)
        self._samplers = [sampler_for(body) for body in self._enclosed.python_bodies]

    @property
    def needs_a_walk(self) -> bool:
        return any(sampler.log_weight is None for sampler in self._samplers)

    def uniform_points(self, size: int, seed: int) -> Run[Floats]:
        points, found = np.empty((size, self._dim)), 0

        def progress(_: None) -> Progress[Floats]:
            return Progress(found / size, partial(np.copy, points[:found]))

        for number in itertools.count():
            trials = min(_FIRST_ROUND << min(number, 20), _LONGEST_ROUND)
            work = self._round(trials, derive_key(seed, "enclosed", number))
            taken = (yield from relay(work, progress))[: size - found]
            points[found : found + len(taken)] = taken
            found += len(taken)
            if found == size:
                break
        return points

    def _round(self, trials: int, key: int) -> Work[Floats]:
        """Return the points that are kept, in the order of their trials."""
        rng, known = np.random.default_rng(key), self._known
        logs = [known.log_sum if len(known) else -math.inf, *(s.log_weight for s in self._samplers)]
        weights = np.exp(np.array(logs) - np.max(np.array(logs)))
        picks = rng.choice(len(logs), trials, p=weights / weights.sum())
        points, kept = np.zeros((trials, self._dim)), np.zeros(trials, bool)
        for pick in np.unique(picks).tolist():
            rows, own_key = np.flatnonzero(picks == pick), derive_key(key, pick)
            if pick:
                points[rows], kept[rows] = yield from self._draw(pick - 1, len(rows), own_key)
            else:
                job = Trials.coverage(known, own_key, thinned=True, output="points")
                drawn = self._runner.collect(job, 0, len(rows))
                points[rows], kept[rows] = drawn[:, :-1], drawn[:, -1] > 0
            yield
        # The known bodies keep their whole union, and the others share what is left.
        for pick in np.unique(picks[picks > 0]).tolist():
            rows, rivals = np.flatnonzero(kept & (picks == pick)), self._enclosed.without(pick - 1)
            free = count_covers(known, self._runner, points[rows], cap=1) == 0
            covers = 1 + count_covers(rivals, self._runner, points[rows], cap=len(rivals))
            kept[rows] = free & (rng.random(len(rows)) * covers < 1)
        return points[kept]

    def _draw(self, body: int, count: int, key: int) -> Work[tuple[Floats, Bools]]:
        try:
            points, log_weights = yield from self._samplers[body].draw(count, self._runner, key)
        except OracleError as error:
            raise ValueError(f"body {self._enclosed.indices[body]}: {error}") from None
        return points, log_weights > -np.inf
