"""What the estimators for scenes with estimated bodies share."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats, Ints, warn
from gpuvol.backends.runner import Runner
from gpuvol.backends.trials import Trials
from gpuvol.bodies.framed import is_estimated
from gpuvol.bodies.scene import Scene
from gpuvol.estimators.walks.integrals import Integral


def estimated_bodies(scene: Scene) -> Ints:
    return scene.in_parts + np.flatnonzero([is_estimated(body) for body in scene.hosts])


def without(scene: Scene, bodies: Ints | int) -> Scene:
    return scene.select(np.delete(np.arange(len(scene)), bodies))


def count_covers(scene: Scene, runner: Runner, points: Floats, cap: int) -> Ints:
    """Return how many of the scene's bodies hold each point, up to `cap`."""
    if not len(scene) or not len(points):
        return np.zeros(len(points), np.int64)
    job = Trials(scene, 0, "GIVEN", "COVERAGE", "each", cap=cap, points=points)
    return runner.collect(job, 0, len(points))


def refuse_klm(scene: Scene, method: str) -> None:
    if method == "klm":
        body = estimated_bodies(scene)[0]
        raise ValueError(
            "method='klm' needs every body's volume to be known almost exactly, but that of body "
            f"{scene.indices[body]} ({scene.hosts[body - scene.in_parts].name}) can only be "
            "estimated; use method='auto'"
        )


def warn_of_disagreement(integral: Integral) -> None:
    if integral.disagreeing:
        warn(
            f"the chains in body {integral.disagreeing[0]} disagree even at their greatest length, "
            "so eps was not reached and its volume may be far too low",
            RuntimeWarning,
        )
