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

from gpuvol import bounds
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.oracle_errors import OracleErrors, certain_union, mixed_union_bounds
from gpuvol.estimators.scenes import count_covers
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Bracket, Term
from gpuvol.logs import log, log_difference, log_sum
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress, Run, relay
from gpuvol.scene.scene import Scene

Estimator: TypeAlias = Callable[[Scene, Request], Run[Bounds[float]]]
Steps: TypeAlias = Generator[Progress[Bounds[float]], None, None]

# The known bodies' shares of eps and delta. Their trials are far cheaper than chains.
_KNOWN_SHARE = 0.5
_KNOWN_RISK = 0.2
_ROUGH = 0.4  # the relative error of a first look
_LEAST_SHARE = 0.1  # of the tolerance, which the rest gets however wide the known part is
_HOPELESS = 0.01  # of the tolerance. A rest that is this narrow cannot narrow the whole
_LARGEST_LOG_LEEWAY = 50


def mixed_union(scene: Scene, request: Request, known_union: Estimator) -> Run[Bounds[float]]:
    """`known_union` measures the bodies whose own volume is known."""
    request.check_countable(1 / request.eps / request.eps)
    yield Progress(0, partial(certain_union, scene))
    union = _Union(scene, request)
    yield Progress(0, union.so_far)
    yield from union.measure_known(known_union)
    yield from union.narrow()
    union.rest.warn_of_disagreement()
    return union.so_far()


class _Union:
    """The union of the `known` bodies, which is the base, plus the `rest`."""

    def __init__(self, scene: Scene, request: Request) -> None:
        self._request = request
        self._known = scene.without(scene.estimated)
        self._estimated = scene.select(scene.estimated)
        self._errors = OracleErrors.of(scene)
        self._known_errors = OracleErrors.of(self._known)
        self._estimated_errors = OracleErrors.of(self._estimated)
        floor = self._errors.union_floor + 2 * self._known_errors.point_sum
        self._tolerance = self._errors.spare(request.eps, floor)
        self._known_delta = _KNOWN_RISK * request.delta if len(self._known) else 0.0

        terms = []
        for place, body in enumerate(self._estimated.python_bodies):
            score = partial(self._score, place) if len(scene) > 1 else None
            terms.append(Term(int(self._estimated.indices[place]), sampler_for(body), score))
        rest_delta = request.delta - self._known_delta
        self.rest = integral_of(terms, request.runner, rest_delta, request.key("estimated"))
        log_largest = max(term.sampler.log_bounds[0] for term in terms)
        self._log_least = log_largest - log(self._estimated_errors.bias[1])
        self._base = certain_union(self._known)

    def _score(self, place: int, points: Floats) -> Ints:
        runner = self._request.runner
        scores = np.zeros(len(points), np.int64)
        free = count_covers(self._known, runner, points, cap=1) == 0
        # A point is in the body that it was drawn from, whatever rounding says.
        others = self._estimated.without(place)
        scores[free] = 1 + count_covers(others, runner, points[free], cap=len(others))
        return scores

    def measure_known(self, known_union: Estimator) -> Steps:
        """Measure the known bodies, as roughly as their part in the whole allows."""
        if not len(self._known):
            return
        yield from self._refine_until(self._rest_is_rough, _ROUGH / 2)
        base = self._base
        log_leeway = self._bracket(base).low - base.log_high  # the whole, over the base
        leeway = math.exp(min(max(log_leeway, 0), _LARGEST_LOG_LEEWAY))
        halfway_to_1 = (1 - self._request.eps + self._tolerance) / 2
        eps = min(_KNOWN_SHARE * self._tolerance * leeway, halfway_to_1)
        eps += self._known_errors.union_floor
        if Bracket(base.log_low, base.log_low, base.log_high).relative_error <= eps / 2:
            return
        request = replace(self._request.unforced(), eps=eps, delta=self._known_delta)
        run = known_union(self._known, request)
        self._base = yield from relay(run, lambda own: replace(own, done=0).converted(self.so_far))

    def _rest_is_rough(self) -> bool:
        rest = self.rest.bracket
        log_least_whole = log_sum([self._base.log_low, rest.low])
        return log_difference(rest.high, rest.low) < log_least_whole + math.log(2 * _ROUGH)

    def narrow(self) -> Steps:
        def is_done() -> bool:
            whole = self._bracket(self._base)
            rest = self.rest.bracket
            # This ends a run whose known part came out too wide, which is rare.
            log_negligible = whole.low + math.log(_HOPELESS * self._tolerance)
            is_hopeless = log_difference(rest.high, rest.low) < log_negligible
            return whole.relative_error <= self._request.eps or is_hopeless

        yield from self._refine_until(is_done, self._tolerance)

    def _refine_until(self, is_done: Callable[[], bool], tolerance: float) -> Steps:
        """Refine the rest, aiming at what the known part leaves of `tolerance`."""
        eps = self._request.eps
        while not is_done() and not self.rest.disagreeing:
            whole = self._bracket(self._base)
            log_base_width = log_difference(self._base.log_high, self._base.log_low)
            used = math.exp(min(log_base_width - whole.guess, 0)) / 2
            left = max(tolerance - used, _LEAST_SHARE * tolerance)
            done = (eps / max(whole.relative_error, eps)) ** 2
            for _ in self.rest.refine(whole.guess + math.log(left)):
                yield Progress(done, self.so_far)

    def _bracket(self, base: Bounds[float]) -> Bracket:
        rest = self.rest.bracket
        low, high = mixed_union_bounds(
            self._known_errors,
            self._estimated_errors,
            (base.log_low, base.log_high),
            (rest.low, rest.high),
        )
        low = min(max(low, self._log_least), high)
        base_guess = base.log_value if base.has_value else base.log_low
        guess = log_sum([base_guess, rest.guess])
        return Bracket(low, min(max(guess, low), high), high)

    def so_far(self, base: Bounds[float] | None = None) -> Bounds[float]:
        base = base or self._base
        rest = self.rest
        eps = self._request.eps
        whole = self._bracket(base)
        source = Source(
            rest.method,
            rest.trials + base.source.trials,
            rest.steps + base.source.steps,
            rest.proved and self._errors.proved,
        )
        if whole.relative_error <= eps:
            return bounds.within_factor(whole.within(eps), eps, source)
        # A part with no value may be passed over only if it is small beside the other.
        log_half = whole.guess - math.log(2)
        base_will_do = base.has_value or base.log_high < log_half
        rest_will_do = rest.has_value or rest.bracket.high < log_half
        log_guess = whole.guess if base_will_do and rest_will_do else math.nan
        return bounds.stopped(whole.low, log_guess, whole.high, source)
