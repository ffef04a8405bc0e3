"""What each candidate alone would add to a union, within eps times the most that any would."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Bools, Floats
from gpuvol.bounds import Bounds
from gpuvol.estimators.per_body.mixed import VOLUMES_SHARE, in_callers_order
from gpuvol.estimators.per_body.race import SLACK, Parts, Racing, errors_reached
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run
from gpuvol.scene.scene import Scene


def improvements_run(candidates: Scene, request: Request, bodies: Scene) -> Run[Bounds[Floats]]:
    return choose(Improving(candidates, request, others=bodies))


class Improving(Racing[Bounds[Floats]]):
    name = "improvements"
    subject = "these improvements"
    seeks_least = False
    volumes_share = VOLUMES_SHARE

    def evident(self) -> Bounds[Floats] | None:
        return None if len(self.scene) else bounds.zeros(self.scene.given)

    def ask_again(self, scene: Scene, request: Request) -> Run[Bounds[Floats]]:
        return improvements_run(scene, request, self.asked)

    def in_doubt(self, parts: Parts) -> Bools:
        log_allowed = np.maximum(math.log(self.request.eps) + _log_largest(parts), parts.log_floors)
        # Each gets a first look, so that one which adds nothing has the value 0.
        return np.asarray((_log_errors(parts) > log_allowed) | np.isnan(parts.logs[:, 1]))

    def share_done(self, parts: Parts) -> float:
        eps = self.request.eps
        by_error = eps / max(self.error_of(parts), eps)
        by_count = 1 - float(self.in_doubt(parts).mean())
        return max(by_error, by_count) ** 2

    def error_of(self, parts: Parts) -> float:
        return self._errors(parts)[1]

    def _errors(self, parts: Parts) -> tuple[float, float]:
        return errors_reached(_log_errors(parts), _log_largest(parts), parts, self.request.eps)

    def answer(self, parts: Parts) -> Bounds[Floats]:
        """A run that was stopped states its error as a share of the largest, however large."""
        eps = self.eps_kept(parts)
        log_scale = _log_largest(parts)
        is_relative = not parts.complete or self._errors(parts)[0] <= eps * SLACK
        if not is_relative:
            log_scale = np.maximum(log_scale, parts.log_floors - math.log(self.request.eps))
        reached = eps if parts.complete else None
        entries = bounds.entries(parts.logs, log_scale, parts.source, reached, parts.plain)
        if is_relative and not entries.is_exact:
            entries = replace(entries, guarantee="relative")
        return in_callers_order(entries, self.scene)


def _log_errors(parts: Parts) -> Floats:
    return bounds.log_errors(*parts.logs.T)


def _log_largest(parts: Parts) -> Floats:
    """The least that the largest improvement can be, once for each candidate."""
    return np.full(len(parts.logs), parts.logs[:, 0].max())
