"""Many volumes at once, among bodies whose own volume has to be estimated first."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.estimators.base import Progress, Request, exp_or_inf, log_sum, relay
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.scene.scene import Scene

_VOLUMES_SHARE = 0.45  # of eps


def oracles_for_intervals(
    scene: Scene, request: Request, rows: int
) -> Generator[Progress[Intervals], None, Scene]:
    """Estimate the bodies with a share of `eps`. Until then, `rows` volumes have only ceilings."""
    request.check_countable(1 / request.eps / request.eps)
    ceilings = _log_ceilings(scene, rows)
    logs, numbers = np.full((rows, 3), -np.inf), np.zeros((rows, 3))
    logs[:, 2], numbers[:, 2] = ceilings, [exp_or_inf(value) for value in ceilings.tolist()]
    logs[ceilings > -np.inf, 1] = numbers[ceilings > -np.inf, 1] = math.nan
    unknown = Progress(0, lambda: Intervals(numbers, logs, eps=1.0, proved=False, complete=False))
    yield unknown
    work = as_oracles(scene, replace(request, eps=_VOLUMES_SHARE * request.eps))
    return (yield from relay(work, lambda _: unknown))


def _log_ceilings(scene: Scene, rows: int) -> Floats:
    """Bound a row for each body, or, given one more, a row for each coverage from 0 up."""
    own = scene.log_bounds[:, 1].tolist()
    ceilings = np.full(rows, -np.inf)
    if rows == scene.given:
        ceilings[scene.indices] = own
    else:
        ceilings[1 : len(own) + 1] = log_sum(own) - np.log(np.arange(1, len(own) + 1))
    return ceilings
