"""Many volumes at once, among bodies whose own volume has to be estimated first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Floats
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.planning.candidate import Candidate, Question, only_way
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress, Run, relay
from gpuvol.scene.scene import Scene

T = TypeVar("T")

VOLUMES_SHARE = 0.45  # of eps


def measured_first(
    question: Question[T],
    scene: Scene,
    answer: Callable[[Scene, Request], Run[T]],
    share: float = VOLUMES_SHARE,
) -> Candidate[T]:
    """Measure such bodies with a `share` of eps and half of delta, and then `answer` about them."""

    def run() -> Run[T]:
        request = replace(question.request.unforced(), delta=question.request.delta / 2)
        request.check_countable(1 / request.eps / request.eps)
        unknown = Progress(0, question.so_far)
        yield unknown
        measuring = as_oracles(scene, replace(request, eps=share * request.eps))
        oracles = yield from relay(measuring, lambda _: unknown)
        return (yield from answer(oracles, request))

    return only_way("measured first", run)


def below(log_ceilings: Floats, scene: Scene) -> Bounds[Floats]:
    """Return the bounds on volumes of which only upper bounds are known."""
    logs = np.full((len(log_ceilings), 3), -np.inf)
    logs[log_ceilings > -np.inf, 1] = np.nan
    logs[:, 2] = log_ceilings + bounds.ROUNDING
    proved = OracleErrors.of(scene).proved and not len(scene.estimated)
    return bounds.entries(logs, log_ceilings, Source("none", proved=proved))


def below_each_body(scene: Scene) -> Bounds[Floats]:
    return in_callers_order(below(scene.log_bounds[:, 1], scene), scene)


def in_callers_order(entries: Bounds[Floats], scene: Scene) -> Bounds[Floats]:
    """Turn an entry for each body of a scene into one for each that the caller gave."""
    return bounds.scattered(entries, scene.indices, scene.given)
