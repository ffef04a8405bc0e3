"""Uniform points of a union, by rejection."""

from __future__ import annotations

from functools import partial

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.backends.runner import Runner
from gpuvol.backends.trials import Trials
from gpuvol.bodies.scene import Scene
from gpuvol.estimators.findings import Progress, Run
from gpuvol.estimators.plans import Costs
from gpuvol.estimators.pruning import without_redundant
from gpuvol.estimators.questions.profile import log_tight_frame
from gpuvol.philox import derive_key

_PILOT_TRIALS = 512
_FEWEST_PRUNED = 16  # fewer bodies cannot cost many trials a point


def uniform_points(scene: Scene, runner: Runner, size: int, seed: int) -> Run[Floats]:
    """Return the first `size` points that are accepted, in the order of their trials.

    The share that is accepted is at least 1 / n, however the n bodies overlap.
    """
    points, found, trials = np.empty((size, scene.dim)), 0, 0
    if len(scene) >= _FEWEST_PRUNED and scene.parts:
        pilot = _job(scene, derive_key(seed, "pilot"))
        trials_each = _PILOT_TRIALS / (len(runner.collect(pilot, 0, _PILOT_TRIALS)) + 0.5)
        costs = Costs.of(scene)
        scene = without_redundant(scene, runner, size * trials_each * (costs.draw + costs.scan))
    job = _job(scene, derive_key(seed, "points"))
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
    if log_tight_frame(scene) is not None:
        return Trials(scene, key, "IN_FRAME", "COVERAGE", "accepted")
    # Thinning at a cap of 1 keeps a point with probability 1 / coverage.
    return Trials(scene, key, "BY_VOLUME", "THINNED_COVERAGE", "accepted")
