"""The body with the least exclusive volume, up to a factor 1 + eps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Bools, Floats
from gpuvol.bounds import Bounds, Guarantee
from gpuvol.estimators.per_body.mixed import VOLUMES_SHARE
from gpuvol.estimators.per_body.race import SLACK, Parts, Racing, errors_reached
from gpuvol.logs import log_differences
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run
from gpuvol.scene.scene import Scene


class Least(NamedTuple):
    """The caller's index, and its exclusive volume. The `eps` of that is the choice's."""

    body: int
    volume: Bounds[float]

    def widened(self, log_doubt: float) -> Least:
        """This body's part may be larger by the doubt, and the least one smaller."""
        return Least(self.body, self.volume.widened(log_doubt + math.log(2)))


def least_run(scene: Scene, request: Request) -> Run[Least]:
    return choose(FindingLeast(scene, request))


class FindingLeast(Racing[Least]):
    """The leader is the body with the lowest upper bound. A tie goes to the caller's first."""

    name = "least"
    subject = "the least contributor"
    seeks_least = True
    volumes_share = VOLUMES_SHARE / 2  # the errors of two bodies' volumes meet in one ratio

    def evident(self) -> Least | None:
        scene = self.scene
        if len(scene) == scene.given:
            return None
        of_no_volume = np.setdiff1d(np.arange(scene.given), scene.indices)
        return Least(int(of_no_volume[0]), bounds.NOTHING)

    def ask_again(self, scene: Scene, request: Request) -> Run[Least]:
        return least_run(scene, request)

    def _leader(self, parts: Parts) -> int:
        log_high = parts.logs[:, 2]
        tied = np.flatnonzero(log_high == log_high.min())
        return int(tied[self.scene.indices[tied].argmin()])

    def _log_excesses(self, parts: Parts) -> Floats:
        """By how much the leader's part may exceed each other one."""
        leader = self._leader(parts)
        excesses = log_differences(parts.logs[leader, 2], parts.logs[:, 0])
        excesses[leader] = -np.inf
        return excesses

    def in_doubt(self, parts: Parts) -> Bools:
        log_low, _, log_high = parts.logs.T
        log_allowed = np.maximum(log_low + math.log(self.request.eps), parts.log_floors)
        doubtful: Bools = self._log_excesses(parts) > log_allowed
        # The leader goes on while any other does, unless it is itself known closely enough.
        leader = self._leader(parts)
        log_width = log_differences(log_high[leader], log_low[leader])
        doubtful[leader] = doubtful.any() and log_width > log_allowed[leader]
        return doubtful

    def share_done(self, parts: Parts) -> float:
        return 1 - math.log(1 + np.count_nonzero(self.in_doubt(parts)), len(self.scene) + 2)

    def error_of(self, parts: Parts) -> float:
        return self._errors(parts)[1]

    def _errors(self, parts: Parts) -> tuple[float, float]:
        return errors_reached(self._log_excesses(parts), parts.logs[:, 0], parts, self.request.eps)

    def answer(self, parts: Parts) -> Least:
        leader = self._leader(parts)
        body = int(self.scene.indices[leader])
        log_low, log_value, log_high = parts.logs[leader].tolist()
        plain = float(parts.plain[leader])
        volume = Bounds(log_low, log_value, log_high, source=parts.source, plain=plain)
        volume = replace(volume, complete=parts.complete)
        # Only then is there no bound that the choice rests on and that could have failed.
        all_are_exact = parts.source.proved and (parts.logs[:, 0] == parts.logs[:, 2]).all()
        if all_are_exact or log_high == -math.inf:
            return Least(body, volume)

        if not parts.complete:  # with floors there is always an error that can be stated
            log_floors = self.scene.log_bounds[:, 0] + 2 * math.log(self.request.eps)
            parts = parts._replace(log_floors=log_floors)
        relative, either = self._errors(parts)
        eps = self.eps_kept(parts) if parts.complete else min(either, 1.0)
        guarantee: Guarantee = "relative" if relative <= eps * SLACK else "additive"
        log_scales = parts.logs[:, 0]
        if guarantee == "additive":
            log_scales = np.maximum(log_scales, parts.log_floors - math.log(self.request.eps))
        log_scale = float(log_scales.min())
        return Least(body, replace(volume, eps=eps, guarantee=guarantee, log_scale=log_scale))
