"""Many volumes at once, among bodies whose own volume has to be estimated first."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.estimators.base import Progress, Request, Run, log_sum, relay
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.scene.scene import Scene

T = TypeVar("T")

VOLUMES_SHARE = 0.45  # of eps


def with_oracles(
    estimator: Callable[[Scene, Request], Run[T]],
    scene: Scene,
    request: Request,
    until_then: Callable[[Scene], T],
    share: float = VOLUMES_SHARE,
) -> Run[T]:
    """Run `estimator`, after measuring such bodies with a `share` of eps and half of delta."""
    if len(scene.estimated):
        request.check_countable(1 / request.eps / request.eps)
        request, known = replace(request, delta=request.delta / 2), until_then(scene)
        yield (unknown := Progress(0, lambda: known))
        work = as_oracles(scene, replace(request, eps=share * request.eps))
        scene = yield from relay(work, lambda _: unknown)
    return (yield from estimator(scene, request))


def below(log_ceilings: Floats) -> Intervals:
    """Volumes of which only upper bounds are known."""
    logs = np.full((len(log_ceilings), 3), -np.inf)
    logs[:, 2], logs[log_ceilings > -np.inf, 1] = log_ceilings, math.nan
    with np.errstate(over="ignore"):
        return Intervals(np.exp(logs), logs, eps=1.0, proved=False, complete=False)


def below_each_body(scene: Scene) -> Intervals:
    ceilings = np.full(scene.given, -np.inf)
    ceilings[scene.indices] = scene.log_bounds[:, 1]
    return below(ceilings)


def below_each_coverage(scene: Scene) -> Intervals:
    ceilings, coverages = np.full(scene.given + 1, -np.inf), np.arange(1, len(scene) + 1)
    ceilings[coverages] = log_sum(scene.log_bounds[:, 1].tolist()) - np.log(coverages)
    return below(ceilings)
