"""Uniform points of a union, by rejection."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from gpuvol.arrays import Bools, Floats, warn
from gpuvol.estimators.base import Progress, Request, Run, Work, count_covers, derive_key, relay
from gpuvol.estimators.union.auto import without_redundant
from gpuvol.estimators.unknown_volume.as_oracles import oracles_for_samples
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError
from gpuvol.scene.scene import Scene

_FIRST_ROUND, _LONGEST_ROUND = 2**8, 2**15
_PILOT_TRIALS = 512
_FEWEST_PRUNED = 16  # fewer bodies cannot cost many trials a point


def points_run(scene: Scene, request: Request, size: int) -> Run[Floats]:
    if len(scene.estimated) and (union := EnclosedUnion(scene, request.runner)).needs_a_walk:
        nothing = Progress(0, partial(np.zeros, (0, scene.dim)))
        scene = yield from relay(oracles_for_samples(scene, request), lambda _: nothing)
    _warn_if_approximate(scene)
    if len(scene.estimated):
        return (yield from union.uniform_points(size, request.seed))
    return (yield from _by_rejection(scene, request, size))


def _by_rejection(scene: Scene, request: Request, size: int) -> Run[Floats]:
    """Return the first `size` points that are accepted, in the order of their trials.

    The share that is accepted is at least 1 / n, however the n bodies overlap.
    """
    runner = request.runner
    points, found, trials = np.empty((size, scene.dim)), 0, 0
    if len(scene) >= _FEWEST_PRUNED and scene.parts:
        pilot = _job(scene, request.key("pilot"))
        trials_each = _PILOT_TRIALS / (len(runner.collect(pilot, 0, _PILOT_TRIALS)) + 0.5)
        costs = Trials.costs(scene)
        scene = without_redundant(scene, runner, size * trials_each * (costs.draw + costs.scan))
    job = _job(scene, request.key("points"))
    while found < size:
        expected = 1.05 * (size - found) * (trials + 1) / (found + 1)
        for batch in runner.batches(job, trials, int(min(expected, 64 * trials + 2**16)) + 16):
            taken = batch.tally[: size - found]
            points[found : found + len(taken)] = taken
            found, trials = found + len(taken), trials + batch.size
            if found == size:
                break
            yield Progress(found / size, partial(np.copy, points[:found]))
    return points


def _job(scene: Scene, key: int) -> Trials:
    """Trials have no strata, so that their points are independent."""
    if scene.log_bounding_box < scene.log_sum:
        return Trials.coverage(scene, key, "IN_BOUNDING_BOX", output="accepted")
    # Thinning at a cap of 1 keeps a point with probability 1 / coverage.
    return Trials.coverage(scene, key, thinned=True, output="accepted")


def _warn_if_approximate(scene: Scene) -> None:
    # Volumes only share the points out among the bodies, so that of a single body does not matter.
    approximate = [
        f"body {index} ({body.name})"
        for index, body in zip(scene.indices[scene.in_parts :], scene.python_bodies, strict=True)
        if body.eps_sample
        or body.eps_point
        or not body.proved
        or (body.eps_volume and len(scene) > 1)
    ]
    if approximate:
        more = f" and {len(approximate) - 3} more" if len(approximate) > 3 else ""
        warn(
            f"the points are only approximately uniform, as {', '.join(approximate[:3])}{more} "
            "can be sampled or measured only approximately"
        )


class EnclosedUnion:
    """A union with bodies of unknown volume, each within a solid that is known.

    Choosing such a body by its solid's volume, and giving up where the point misses the body, is
    the same as choosing it by its own volume. So that is never needed, and the points are exact.
    """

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
