"""The volume that is covered exactly k times, for every k, from one histogram of coverages."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import Progress, Request, Run
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.contributions import contributions_run
from gpuvol.estimators.per_body.exact import exact_profile, overlaps_of
from gpuvol.estimators.per_body.intervals import Intervals, scaled, scatter
from gpuvol.jobs.trials import Proposal, Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import chernoff_bounds, half_widths, plan_looks, trials_for


def profile_run(scene: Scene, request: Request) -> Run[Intervals]:
    """Under "klm" points always come from the bodies by volume, as in the paper."""
    count, eps, plain = len(scene), request.eps, request.method == "klm"
    if count <= 1:
        alone = yield from contributions_run(scene, request, shapley=True)
        rows = alone.numbers[scene.indices], alone.logs[scene.indices]
        return Intervals(*_by_coverage(scene, rows), alone.eps, proved=alone.proved)
    if not plain and (overlaps := overlaps_of(scene)) is not None:
        return Intervals(*_by_coverage(scene, exact_profile(overlaps, count)))

    log_bounding_box = (
        scene.log_bounding_box if not plain and scene.log_bounding_box < scene.log_sum else None
    )
    profile = _Profile(scene, log_bounding_box, request)
    proposal: Proposal = "BY_VOLUME" if log_bounding_box is None else "IN_BOUNDING_BOX"
    job = Trials.coverage(scene, request.key("profile"), proposal, cap=count)
    counts, trials = np.zeros(count + 1, np.int64), 0
    shares, expected = profile.shares(counts), math.inf
    yield Progress(0, partial(profile.intervals, shares, 0))
    for look in profile.looks.tolist():
        for batch in request.runner.batches(job, trials, look - trials):
            counts, trials = counts + batch.tally[0], trials + batch.size
            yield Progress(trials / max(expected, look), partial(profile.intervals, shares, trials))
        shares = profile.shares(counts)
        if profile.error(shares) <= eps:
            break
        expected = 1.2 * profile.expected_trials(shares, eps)
    return profile.intervals(shares, trials, eps)


def _by_coverage(scene: Scene, rows: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return scatter(rows, np.arange(1, len(scene) + 1), scene.given + 1)


class _Profile:
    """Rows of shares of one unit: row 0 for the union, and row k for a coverage of k."""

    def __init__(self, scene: Scene, log_bounding_box: float | None, request: Request) -> None:
        eps, delta = request.eps, request.delta
        self._scene, self._distortion = scene, Distortion(scene, pooled=True)
        self._errors = self._distortion.errors
        log_unit = scene.log_sum if log_bounding_box is None else log_bounding_box
        self._log_units = np.full(len(scene) + 1, log_unit)
        k = np.arange(len(scene) + 1.0)
        # By volume, a point that k bodies hold is drawn k times as often.
        self._weights = 1 / np.maximum(k, 1) if log_bounding_box is None else np.ones(len(k))
        self._largest = math.exp(scene.log_largest - log_unit) / (1 + self._errors.volume)

        spare, tolerance = self._distortion.pooled_tolerance(
            eps, log_unit, self._largest, "a coverage profile"
        )
        log_odds = math.log(4) - math.log(delta)
        request.check_countable(log_odds / spare / spare)
        # Row k takes 1 / ((k + 1)(k + 2)) of delta: low coverages weigh most, and need it most.
        extra = np.log((k + 1) * (k + 2) / 2)
        tolerance *= math.sqrt(log_odds / (log_odds + extra[-1]))
        self.looks, log_odds = plan_looks(log_odds, tolerance, log_odds / eps)
        self._log_odds = log_odds + extra

    def shares(self, counts: Ints) -> Floats:
        """Return the rows (low, value, high) after the trials that gave these coverages."""
        bounds = np.tile([0.0, math.nan, 1.0], (len(counts), 1))
        if trials := int(counts.sum()):
            means = counts / trials
            means[0] = (means[1:] * self._weights[1:]).sum()
            bounds = chernoff_bounds(means, self._log_odds / trials)
        shares = self._distortion.widen(bounds * self._weights[:, None], self._log_units)
        shares[0, 0] = max(shares[0, 0], self._largest)
        return shares

    def error(self, shares: Floats) -> float:
        """The largest error of any row, over the least that the union can be."""
        return (
            1.0 if np.isnan(shares[0, 1]) else float(half_widths(shares[1:]).max() / shares[0, 0])
        )

    def expected_trials(self, shares: Floats, eps: float) -> float:
        tolerances = eps * max(shares[0, :2]) / self._weights
        means = np.minimum(shares[:, 1] / self._weights, 1)
        return float(trials_for(means, tolerances, self._log_odds)[1:].max())

    def intervals(self, shares: Floats, trials: int, eps: float | None = None) -> Intervals:
        """Without `eps` the run is unfinished, and the result has the error that it reached."""
        rows = _by_coverage(self._scene, scaled(shares[1:], self._log_units[1:]))
        return Intervals(
            *rows, eps or self.error(shares), trials, self._errors.proved, eps is not None
        )
