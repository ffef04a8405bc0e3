"""Intersections that include bodies whose own volume has to be estimated.

As in the paper, points come from the smallest body and the error is a share of its volume. Rough
volumes are enough to find that body, and to bound its volume from below.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    Work,
    count_covers,
    derive_key,
    exp_or_inf,
    log,
    relay,
)
from gpuvol.estimators.oracle_errors import OracleErrors, mixed_intersection_floor
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Bracket, Integral, Term
from gpuvol.scene.python_body import PartBody, PythonBody
from gpuvol.scene.scene import Scene

_ROUGH = 0.2  # the relative error of the volumes
_VOLUMES_SHARE = 0.2  # of delta


def mixed_intersection(scene: Scene, request: Request) -> Run[LogEstimate]:
    request.check_countable(1 / request.eps / request.eps)
    common = _Intersection(scene, request)
    yield Progress(0, common.estimate)
    yield from relay(common.find_smallest(), lambda _: Progress(0, common.estimate))
    if not any(integral.disagreeing for integral in common.integrals):
        for done in common.sample_smallest():
            yield Progress(done, common.estimate)
    for integral in common.integrals:
        integral.warn_of_disagreement()
    return common.estimate()


class _Intersection:
    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene, self._runner = scene, request.runner
        self._eps, self._delta = request.eps, request.delta
        self._key = request.key("estimated intersection")
        self._errors = OracleErrors.of(scene)
        self._samplers = {
            body: sampler_for(_python_body(scene, body)) for body in scene.estimated.tolist()
        }
        # For each body: a lower bound, a guess and an upper bound, as logarithms.
        self._volumes = np.repeat(scene.log_volumes[:, None], 3, axis=1)
        for body, sampler in self._samplers.items():
            self._volumes[body] = (
                sampler.log_bounds[0],
                sampler.log_bounds[1],
                sampler.log_bounds[1],
            )
        self.integrals: list[Integral] = []
        self._shared: Integral | None = None

    def find_smallest(self) -> Work[None]:
        risk = _VOLUMES_SHARE * self._delta / len(self._samplers)
        for body in sorted(self._samplers, key=lambda body: self._volumes[body, 0]):
            volume, term = (
                self._volumes[body],
                Term(self._scene.indices[body], self._samplers[body]),
            )
            integral = integral_of([term], self._runner, risk, derive_key(self._key, body))
            # A body that is surely not the smallest needs no closer look.
            while volume[0] < self._volumes[:, 2].min() and volume[2] - volume[0] > 2 * _ROUGH:
                if integral not in self.integrals:
                    self.integrals.append(integral)
                yield from integral.refine(volume[1] + math.log(0.9 * _ROUGH))
                volume[:] = np.maximum(integral.bracket, term.sampler.log_bounds[0])
                if integral.disagreeing:
                    return

    def sample_smallest(self) -> Iterator[float]:
        scene, smallest = self._scene, int(self._volumes[:, 1].argmin())
        others = scene.without(smallest)

        def in_all(points: Floats) -> Ints:
            covers = count_covers(others, self._runner, points, cap=len(others))
            return np.asarray(covers == len(others), np.int64)

        spare = self._errors.spare(self._eps, mixed_intersection_floor(scene, self._volumes))
        sampler = self._samplers.get(smallest) or sampler_for(_python_body(scene, smallest))
        term, risk = (
            Term(scene.indices[smallest], sampler, in_all),
            (1 - _VOLUMES_SHARE) * self._delta,
        )
        shared = self._shared = integral_of([term], self._runner, risk, self._key)
        self.integrals.append(shared)
        while not (estimate := self.estimate()).complete and not shared.disagreeing:
            for _ in shared.refine(
                self._errors.smallest_within(self._volumes)[0] + math.log(spare)
            ):
                yield (self._eps / estimate.eps) ** 2

    def estimate(self) -> LogEstimate:
        unit, most = self._errors.smallest_within(self._volumes)
        extra = mixed_intersection_floor(self._scene, self._volumes)
        bracket = (
            Bracket(-math.inf, -math.inf, most) if self._shared is None else self._shared.bracket
        )
        low, guess, high = (exp_or_inf(value - unit) for value in bracket)
        high = min(high + extra, exp_or_inf(most - unit))
        low = min(max(low - extra, 0), high)
        complete = self._shared is not None and high - low <= 2 * self._eps
        # The nearest value to the estimate that is within eps of the whole interval.
        volume = min(max(guess, high - self._eps), low + self._eps) if complete else guess
        has_value = self._shared is not None and (complete or self._shared.has_value)
        volume = min(max(volume, low), high)
        walked = not all(integral.proved for integral in self.integrals)
        # The truth is at most the smallest volume, however loose the bounds on that are.
        error = min(max(volume - low, high - volume), max(volume, 1.0))
        return LogEstimate(
            log_volume=unit + log(volume),
            log_interval=(unit + log(low), min(unit + log(high), most)),
            eps=self._eps if complete else error,
            guarantee="additive",
            method="walk" if walked else "rejection",
            trials=sum(integral.trials for integral in self.integrals),
            steps=sum(integral.steps for integral in self.integrals),
            proved=self._errors.proved and not walked,
            complete=complete,
            has_value=has_value,
        )


def _python_body(scene: Scene, body: int) -> PythonBody:
    if body >= scene.in_parts:
        return scene.python_bodies[body - scene.in_parts]
    part = int(np.searchsorted(scene.firsts, body, side="right")) - 1
    return PartBody(scene.parts[part], body - scene.firsts[part])
