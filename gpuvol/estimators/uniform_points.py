"""Uniform points of a union, by rejection."""

from __future__ import annotations

from functools import partial

import numpy as np

from gpuvol.arrays import Floats, warn
from gpuvol.estimators.base import Progress, Request, Run, relay
from gpuvol.estimators.union.pruning import without_redundant
from gpuvol.estimators.unknown_volume.as_oracles import oracles_for_samples
from gpuvol.estimators.unknown_volume.enclosed import EnclosedUnion
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Scene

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
