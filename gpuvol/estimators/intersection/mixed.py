"""Intersections that include bodies whose own volume has to be estimated.

As in the paper, points come from the smallest body and the error is a share of its volume. Rough
volumes are enough to find that body, and to bound its volume from below.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.oracle_errors import OracleErrors, mixed_intersection_floor
from gpuvol.estimators.scenes import count_covers
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Integral, Term
from gpuvol.logs import exp_or_inf, log
from gpuvol.planning.request import Request, derive_key
from gpuvol.planning.runs import Progress, Run, Work, relay
from gpuvol.scene.python_body import PartBody, PythonBody
from gpuvol.scene.scene import Scene

_ROUGH = 0.2  # the relative error of the volumes
_AIM = 0.9  # of that, so that one more step is usually enough
_VOLUMES_RISK = 0.2  # of delta
_LOW, _GUESS, _HIGH = range(3)  # the columns of a body's volume


def mixed_intersection(scene: Scene, request: Request) -> Run[Bounds[float]]:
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
        self._scene = scene
        self._runner = request.runner
        self._eps = request.eps
        self._delta = request.delta
        self._key = request.key("estimated intersection")
        self._errors = OracleErrors.of(scene)
        self._samplers = {
            body: sampler_for(_python_body(scene, body)) for body in scene.estimated.tolist()
        }
        # For each body: a lower bound, a guess and an upper bound, as logarithms.
        self._log_volumes = np.repeat(scene.log_volumes[:, None], 3, axis=1)
        for body, sampler in self._samplers.items():
            low, high = sampler.log_bounds
            self._log_volumes[body] = low, high, high
        self.integrals: list[Integral] = []
        self._shared: Integral | None = None  # over the smallest body, of being in all others

    def find_smallest(self) -> Work[None]:
        """Estimate volumes roughly, starting with the body that may be smallest."""
        risk = _VOLUMES_RISK * self._delta / len(self._samplers)
        for body in sorted(self._samplers, key=lambda body: self._log_volumes[body, _LOW]):
            sampler = self._samplers[body]
            term = Term(self._scene.indices[body], sampler)
            integral = integral_of([term], self._runner, risk, derive_key(self._key, body))
            while self._needs_a_closer_look(body):
                if integral not in self.integrals:
                    self.integrals.append(integral)
                log_error = self._log_volumes[body, _GUESS] + math.log(_AIM * _ROUGH)
                yield from integral.refine(log_error)
                self._log_volumes[body] = np.maximum(integral.bracket, sampler.log_bounds[0])
                if integral.disagreeing:
                    return

    def _needs_a_closer_look(self, body: int) -> bool:
        low, _, high = self._log_volumes[body]
        may_be_smallest = low < self._log_volumes[:, _HIGH].min()
        return bool(may_be_smallest and high - low > 2 * _ROUGH)

    def sample_smallest(self) -> Iterator[float]:
        """Integrate until `eps` is reached, and yield the share that is done."""
        scene = self._scene
        smallest = int(self._log_volumes[:, _GUESS].argmin())
        others = scene.without(smallest)

        def in_all(points: Floats) -> Ints:
            covers = count_covers(others, self._runner, points, cap=len(others))
            return np.asarray(covers == len(others), np.int64)

        spare = self._errors.spare(self._eps, mixed_intersection_floor(scene, self._log_volumes))
        sampler = self._samplers.get(smallest) or sampler_for(_python_body(scene, smallest))
        term = Term(scene.indices[smallest], sampler, in_all)
        risk = (1 - _VOLUMES_RISK) * self._delta
        shared = integral_of([term], self._runner, risk, self._key)
        self._shared = shared
        self.integrals.append(shared)

        log_least, _ = self._errors.smallest_within(self._log_volumes)
        log_error = log_least + math.log(spare)
        while not shared.disagreeing:
            reached = self.estimate()
            if reached.complete:
                return
            for _ in shared.refine(log_error):
                yield min(self._eps / reached.eps, 1) ** 2  # the work grows as 1 / eps²

    def estimate(self) -> Bounds[float]:
        """Plain numbers here are shares of the least that the smallest body can be."""
        log_unit, log_most = self._errors.smallest_within(self._log_volumes)
        source = self._source()
        shared = self._shared
        if shared is None:
            return bounds.unknown(-math.inf, log_most, source, "additive")

        floor = mixed_intersection_floor(self._scene, self._log_volumes)
        low, guess, high = (exp_or_inf(value - log_unit) for value in shared.bracket)
        high = min(high + floor, exp_or_inf(log_most - log_unit))
        low = min(max(low - floor, 0), high)
        if high - low <= 2 * self._eps:
            # The value is the nearest to the guess that is within eps of both ends.
            lowest = max(high - self._eps, low)
            highest = min(low + self._eps, high)
            near_both_ends = min(max(guess, lowest), highest)
            return bounds.additive(low, near_both_ends, high, 1, source, self._eps).times(log_unit)
        if not shared.has_value or high == math.inf:
            return bounds.unknown(log_unit + log(low), log_most, source, "additive")
        value = min(max(guess, low), high)
        return bounds.additive(low, value, high, 1, source).times(log_unit)

    def _source(self) -> Source:
        has_walked = not all(integral.proved for integral in self.integrals)
        return Source(
            method="walk" if has_walked else "rejection",
            trials=sum(integral.trials for integral in self.integrals),
            steps=sum(integral.steps for integral in self.integrals),
            proved=self._errors.proved and not has_walked,
        )


def _python_body(scene: Scene, body: int) -> PythonBody:
    if body >= scene.in_parts:
        return scene.python_bodies[body - scene.in_parts]
    part = int(np.searchsorted(scene.firsts, body, side="right")) - 1
    return PartBody(scene.parts[part], body - scene.firsts[part])
