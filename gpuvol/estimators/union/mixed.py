"""Unions that include bodies whose own volume has to be estimated.

The other bodies stay in the kernels, and their union is measured as usual. What the estimated
bodies add to it is an integral over them, of 1 / coverage where no other body reaches. So there is
no separate error for their volumes or their samples, only that of the one integral.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    before_set_up,
    count_covers,
    exact_estimate,
    log,
    log_sum,
    relative_estimate,
    relay,
    unfinished_estimate,
)
from gpuvol.estimators.oracle_errors import OracleErrors, UnionReport, mixed_union_bounds
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Bracket, Term
from gpuvol.scene.scene import Scene

Estimator: TypeAlias = Callable[[Scene, Request], Run[LogEstimate]]

# The known bodies' shares of eps and delta. Their trials are far cheaper than chains.
_KERNELS_SHARE, _KERNELS_RISK = 0.5, 0.2
_ROUGH = 0.4  # the relative error of a first look


def mixed_union(scene: Scene, request: Request, known_union: Estimator) -> Run[LogEstimate]:
    """`known_union` measures the bodies whose own volume is known."""
    request.check_countable(1 / request.eps / request.eps)
    low, high = scene.log_bounds.T
    yield before_set_up((float(low.max()), log_sum(high.tolist())), "relative", proved=False)
    union = _Union(scene, request)
    yield Progress(0, union.estimate)
    yield from union.measure_known(known_union)
    yield from union.narrow()
    union.rest.warn_of_disagreement()
    return union.estimate()


class _Union:
    """The union of the `known` bodies, plus the `rest`."""

    def __init__(self, scene: Scene, request: Request) -> None:
        self._request, self._runner, self._eps = request, request.runner, request.eps
        eps, delta = request.eps, request.delta
        chosen = scene.estimated
        self._known = known = scene.without(chosen)
        self._others = others = scene.select(chosen)
        self._errors, self._known_errors = OracleErrors.of(scene), OracleErrors.of(known)
        self._other_errors = OracleErrors.of(others)
        floor = self._errors.union_floor + 2 * self._known_errors.point_sum
        self._spare = self._errors.spare(eps, floor)

        self._known_delta = _KERNELS_RISK * delta if len(known) else 0.0
        terms = [
            Term(
                int(index),
                sampler_for(body),
                partial(self._score, place) if len(scene) > 1 else None,
            )
            for place, (index, body) in enumerate(
                zip(others.indices, others.python_bodies, strict=True)
            )
        ]
        self.rest = integral_of(
            terms, self._runner, delta - self._known_delta, request.key("estimated")
        )
        self._least = max(term.sampler.log_bounds[0] for term in terms) - log(
            self._other_errors.bias[1]
        )
        self._base = exact_estimate(-math.inf)
        if len(known):
            self._base = UnionReport(known, "", known.log_sum).certain()

    def _score(self, place: int, points: Floats) -> Ints:
        scores = np.zeros(len(points), np.int64)
        free = count_covers(self._known, self._runner, points, cap=1) == 0
        # A point is in the body that it was drawn from, whatever rounding says.
        rivals = self._others.without(place)
        scores[free] = 1 + count_covers(rivals, self._runner, points[free], cap=len(rivals))
        return scores

    def measure_known(self, known_union: Estimator) -> Generator[Progress[LogEstimate], None, None]:
        """Measure the known bodies, as roughly as their part in the whole allows."""
        if not len(self._known):
            return
        yield from self._run(self._rest_is_rough, 0.5 * _ROUGH)
        low, high = self._base.log_interval
        leeway = math.exp(min(max(self._bracket().low - high, 0), 50))
        eps = min(_KERNELS_SHARE * self._spare * leeway, 0.5 * (1 - self._eps + self._spare))
        eps += self._known_errors.union_floor
        if Bracket(low, low, high).relative_error <= eps / 2:
            return
        run = known_union(self._known, replace(self._request, eps=eps, delta=self._known_delta))
        self._base = yield from relay(
            run, lambda own: replace(own, done=0).converted(self.estimate)
        )

    def _rest_is_rough(self) -> bool:
        rest = self.rest.bracket
        spread = _log_difference(rest.high, rest.low)
        return spread < log_sum([self._base.log_interval[0], rest.low]) + math.log(2 * _ROUGH)

    def narrow(self) -> Generator[Progress[LogEstimate], None, None]:
        def is_done() -> bool:
            whole, rest = self._bracket(), self.rest.bracket
            # The second test ends a run whose known part came out too wide, which is rare.
            hopeless = _log_difference(rest.high, rest.low) < whole.low + math.log(
                0.01 * self._spare
            )
            return whole.relative_error <= self._eps or hopeless

        yield from self._run(is_done, self._spare)

    def _run(
        self, is_done: Callable[[], bool], tolerance: float
    ) -> Generator[Progress[LogEstimate], None, None]:
        """Refine the rest, aiming at what the known part leaves of `tolerance`."""
        while not is_done() and not self.rest.disagreeing:
            whole = self._bracket()
            base_low, base_high = self._base.log_interval
            used = math.exp(min(_log_difference(base_high, base_low) - whole.guess, 0)) / 2
            done = (self._eps / max(whole.relative_error, self._eps)) ** 2
            for _ in self.rest.refine(
                whole.guess + math.log(max(tolerance - used, 0.1 * tolerance))
            ):
                yield Progress(done, self.estimate)

    def _bracket(self, base: LogEstimate | None = None) -> Bracket:
        base, rest = base or self._base, self.rest.bracket
        errors = self._known_errors, self._other_errors
        low, high = mixed_union_bounds(*errors, base.log_interval, (rest.low, rest.high))
        low = min(max(low, self._least), high)
        return Bracket(low, min(max(log_sum([base.log_volume, rest.guess]), low), high), high)

    def estimate(self, base: LogEstimate | None = None) -> LogEstimate:
        base, rest, eps = base or self._base, self.rest, self._eps
        whole = self._bracket(base)
        facts = rest.method, rest.trials + base.trials, rest.steps + base.steps
        proved = rest.proved and self._errors.proved
        if whole.relative_error <= eps:
            return relative_estimate(whole.within(eps), eps, *facts, proved)
        # A part with no value may be passed over only if it is small beside the other.
        parts = (base.has_value, base.log_interval[1]), (rest.has_value, rest.bracket.high)
        half = whole.guess - math.log(2)
        guess = whole.guess if all(known or most < half for known, most in parts) else None
        return unfinished_estimate((whole.low, whole.high), guess, *facts, proved)


def _log_difference(larger: float, smaller: float) -> float:
    return larger + log(-math.expm1(smaller - larger)) if larger > smaller else -math.inf
