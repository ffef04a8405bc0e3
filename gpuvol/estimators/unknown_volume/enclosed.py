"""Uniform points of a union with bodies whose volume is not known."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.estimators.scenes import count_covers
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.jobs.trials import Trials
from gpuvol.planning.request import derive_key
from gpuvol.planning.runs import Progress, Run, Work, relay
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError
from gpuvol.scene.scene import Asked, Scene

FRUITLESS_CALLS = 2**18  # a region counts as empty if so many calls of a function find no point
_FIRST_ROUND = 2**8
_LONGEST_ROUND = 2**15
_KNOWN = 0  # the source of a trial: all the known bodies, or else 1 + the enclosed body


def nothing_found(trials: int) -> ValueError:
    return ValueError(
        f"none of {trials:,} points was left by within and outside, so that part of the union is "
        "empty or too small to sample"
    )


class EnclosedUnion:
    """A union with bodies of unknown volume, each within a solid that is known.

    Choosing such a body by its solid's volume, and giving up where the point misses the body, is
    the same as choosing it by its own volume. So that is never needed, and the points are exact.
    """

    def __init__(self, scene: Scene, roles: tuple[Asked, ...], runner: Runner) -> None:
        self._roles = roles
        self._runner = runner
        self._dim = scene.dim
        self._known = scene.without(scene.estimated)
        self._enclosed = scene.select(scene.estimated)
        self._samplers = [sampler_for(body) for body in self._enclosed.python_bodies]

    @property
    def needs_a_walk(self) -> bool:
        return any(sampler.log_weight is None for sampler in self._samplers)

    def uniform_points(self, size: int, seed: int) -> Run[Floats]:
        points = np.empty((size, self._dim))
        found = 0
        tried = 0
        trials = _FIRST_ROUND

        def progress(_: None) -> Progress[Floats]:
            return Progress(found / size, partial(np.copy, points[:found]))

        for number in itertools.count():
            work = self._round(trials, derive_key(seed, "enclosed", number))
            taken = (yield from relay(work, progress))[: size - found]
            points[found : found + len(taken)] = taken
            found += len(taken)
            tried += trials
            if found == size:
                break
            if self._roles and not found and tried >= FRUITLESS_CALLS:
                raise nothing_found(tried)
            trials = min(2 * trials, _LONGEST_ROUND)
        return points

    def _round(self, trials: int, key: int) -> Work[Floats]:
        """Return the points that are kept, in the order of their trials."""
        rng = np.random.default_rng(key)
        sources = self._sources(trials, rng)
        points = np.zeros((trials, self._dim))
        kept = np.zeros(trials, bool)
        for source in np.unique(sources).tolist():
            own = np.flatnonzero(sources == source)
            points[own], kept[own] = yield from self._draw(
                source, len(own), derive_key(key, source)
            )
            yield

        # The known bodies keep their whole union, and the others share what is left.
        for source in np.unique(sources[sources != _KNOWN]).tolist():
            own = np.flatnonzero(kept & (sources == source))
            others = self._enclosed.without(source - 1)
            is_free = count_covers(self._known, self._runner, points[own], cap=1) == 0
            covers = 1 + count_covers(others, self._runner, points[own], cap=len(others))
            kept[own] = is_free & (rng.random(len(own)) * covers < 1)

        if self._roles and kept.any():
            nobody = Scene(0, self._dim, (), {})
            given = points[kept]
            job = Trials(nobody, 0, "GIVEN", "ALWAYS", "each", points=given, roles=self._roles)
            kept[kept] = self._runner.collect(job, 0, len(given))
        return points[kept]

    def _sources(self, trials: int, rng: np.random.Generator) -> Ints:
        log_known = self._known.log_sum if len(self._known) else -math.inf
        log_weights = np.array([log_known, *(sampler.log_weight for sampler in self._samplers)])
        weights = np.exp(log_weights - log_weights.max())
        return rng.choice(len(weights), trials, p=weights / weights.sum())

    def _draw(self, source: int, count: int, key: int) -> Work[tuple[Floats, Bools]]:
        """Return points, and which of them are kept so far."""
        if source == _KNOWN:
            job = Trials.coverage(self._known, key, thinned=True, output="points")
            drawn = self._runner.collect(job, 0, count)
            return drawn[:, :-1], drawn[:, -1] > 0
        body = source - 1
        try:
            points, log_weights = yield from self._samplers[body].draw(count, self._runner, key)
        except OracleError as error:
            raise ValueError(f"body {self._enclosed.indices[body]}: {error}") from None
        return points, log_weights > -np.inf
