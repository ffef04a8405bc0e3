"""Uniform points of a union, by rejection."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Floats, warn
from gpuvol.estimators.base import (
    Progress,
    Request,
    Run,
    Work,
    count_covers,
    derive_key,
    log_sum,
    relay,
)
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.plans import plans_for, run_pilot
from gpuvol.estimators.union.auto import without_redundant
from gpuvol.estimators.unknown_volume.as_oracles import oracles_for_samples
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError
from gpuvol.scene.scene import Asked, Scene

_FIRST_ROUND, _LONGEST_ROUND = 2**8, 2**15
_PILOT_TRIALS, _FEWEST_PILOT_HITS = 512, 4
_FEWEST_PRUNED = 16  # fewer bodies cannot cost many trials a point


def points_run(region: Region, request: Request, size: int) -> Run[Floats]:
    nothing = Progress(0, partial(np.zeros, (0, region.bodies.dim)))
    yield nothing
    if not region.is_whole and (region := region.clipped()).is_empty:
        raise ValueError("there is nothing to sample: within and outside leave none of the bodies")
    scene = min(region.sides, key=lambda side: log_sum(side.log_bounds[:, 1]))
    if not region.is_whole and (plans := list(plans_for(region, None))):
        plan = min(plans, key=lambda plan: plan.log_unit + math.log(plan.nanoseconds_each))
        if not len(scene.estimated) or run_pilot(plan, request)[1] >= _FEWEST_PILOT_HITS:
            job = replace(plan.job, key=request.key("points"), output="accepted")
            assert isinstance(job, Trials)
            _warn_if_approximate(job.scene)
            return (yield from _by_rejection(job, request.runner, size, plan.nanoseconds_each))

    roles = region.roles(scene)
    if len(scene.estimated) and (union := EnclosedUnion(scene, roles, request.runner)).needs_a_walk:
        scene = yield from relay(oracles_for_samples(scene, request), lambda _: nothing)
    _warn_if_approximate(scene)
    if len(scene.estimated):
        return (yield from union.uniform_points(size, request.seed))
    costs = Trials.costs(scene)
    if len(scene) >= _FEWEST_PRUNED and scene.parts:
        kept = len(request.runner.collect(_job(scene, request.key("pilot")), 0, _PILOT_TRIALS))
        trials = size * (_PILOT_TRIALS / (kept + 0.5))
        scene = without_redundant(scene, request.runner, trials * (costs.draw + costs.scan))
    job = replace(_job(scene, request.key("points")), roles=roles)
    return (yield from _by_rejection(job, request.runner, size, costs.draw + costs.scan))


def _by_rejection(job: Trials, runner: Runner, size: int, nanoseconds_each: float) -> Run[Floats]:
    """Return the first `size` points that are accepted, in the order of their trials.

    Of a whole union, the share that is accepted is at least 1 / n, however the n bodies overlap.
    """
    points, found, trials = np.empty((size, job.scene.dim)), 0, 0
    most = cost_model.FRUITLESS_NS / (nanoseconds_each * runner.backend.slowness)
    most = cost_model.FRUITLESS_CALLS if job.python_count else max(most, cost_model.FRUITLESS_CALLS)
    while found < size:
        expected = 1.05 * (size - found) * (trials + 1) / (found + 1)
        for batch in runner.batches(job, trials, int(min(expected, 64 * trials + 2**16)) + 16):
            taken = batch.tally[: size - found]
            points[found : found + len(taken)] = taken
            found, trials = found + len(taken), trials + batch.size
            if found == size:
                break
            if job.roles and not found and trials >= most:
                raise _nothing_found(trials)
            yield Progress(found / size, partial(np.copy, points[:found]))
    return points


def _nothing_found(trials: int) -> ValueError:
    return ValueError(
        f"none of {trials:,} points was left by within and outside, so that part of the union is "
        "empty or too small to sample"
    )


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

    def __init__(self, scene: Scene, roles: tuple[Asked, ...], runner: Runner) -> None:
        chosen = scene.estimated
        self._roles, self._runner, self._dim = roles, runner, scene.dim
        self._known, self._enclosed = scene.without(chosen), scene.select(chosen)
        self._samplers = [sampler_for(body) for body in self._enclosed.python_bodies]

    @property
    def needs_a_walk(self) -> bool:
        return any(sampler.log_weight is None for sampler in self._samplers)

    def uniform_points(self, size: int, seed: int) -> Run[Floats]:
        points, found, tried = np.empty((size, self._dim)), 0, 0

        def progress(_: None) -> Progress[Floats]:
            return Progress(found / size, partial(np.copy, points[:found]))

        for number in itertools.count():
            trials = min(_FIRST_ROUND << min(number, 20), _LONGEST_ROUND)
            work = self._round(trials, derive_key(seed, "enclosed", number))
            taken = (yield from relay(work, progress))[: size - found]
            points[found : found + len(taken)] = taken
            found, tried = found + len(taken), tried + trials
            if found == size:
                break
            if self._roles and not found and tried >= cost_model.FRUITLESS_CALLS:
                raise _nothing_found(tried)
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
        if self._roles and kept.any():
            nobody = Scene(0, self._dim, (), {})
            job = Trials(
                nobody, 0, "GIVEN", "ALWAYS", "each", points=points[kept], roles=self._roles
            )
            kept[kept] = self._runner.collect(job, 0, len(job.points))
        return points[kept]

    def _draw(self, body: int, count: int, key: int) -> Work[tuple[Floats, Bools]]:
        try:
            points, log_weights = yield from self._samplers[body].draw(count, self._runner, key)
        except OracleError as error:
            raise ValueError(f"body {self._enclosed.indices[body]}: {error}") from None
        return points, log_weights > -np.inf
