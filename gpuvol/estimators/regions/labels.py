"""The candidates that sample an overlap. Each point gets a label for either union that holds it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import log_misjudged
from gpuvol.estimators.oracle_errors import OracleErrors, RegionErrors
from gpuvol.estimators.regions.overlap_bounds import Known, OverlapBounds
from gpuvol.estimators.regions.part_by_points import stopped_bet
from gpuvol.estimators.regions.ways import (
    MOST_WASTED,
    hoped_crowding,
    in_bodies,
    piloted,
    set_up_nanoseconds,
    with_best_cap,
)
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.logs import log
from gpuvol.planning.candidate import Candidate
from gpuvol.planning.plans import Plan, bet_on, betting_trials
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, converted
from gpuvol.scene.scene import Asked, Scene
from gpuvol.stats.betting import Betting, BettingBetween, answer_values

# The shares of eps and delta for volumes that must be estimated.
_VOLUMES_SHARE = 0.3
_VOLUMES_RISK = 0.5
_BETS = 5  # on four volumes and a ratio
_LEAST_MEAN = 1e-100  # keeps a hopeless price finite
_FIRST, _SECOND, _BOTH = 1, 2, 3  # labels


class LabelledUnion:
    """The bodies of both sides, and what the pilots have found out about their union."""

    def __init__(self, scene: Scene, request: Request, known: Callable[[], Known]) -> None:
        self.scene = scene
        self.request = request
        self.known = known
        self.log_hope = scene.log_summed_ceilings
        self.has_index = False
        self.is_box_wasteful = False

    def believe(self, log_guess: float) -> None:
        self.log_hope = min(self.log_hope, log_guess)


class ByLabels(Candidate[OverlapBounds]):
    is_ready = False

    def __init__(self, plan: Plan, union: LabelledUnion, delta: float | None = None) -> None:
        self.name = plan.method
        self._plan = plan
        self._union = union
        self._delta = union.request.delta if delta is None else delta
        if plan.method == "bounding-box":
            union.believe(plan.log_unit)

    def _trials(self, mean: float, mean_square: float) -> float:
        """The bet that takes longest is on the union, or on a side that has half of it."""
        variance = max(mean_square - mean**2, mean_square / 2 - mean**2 / 4)
        return betting_trials(variance, self._union.request.eps * mean, self._delta / _BETS)

    def set_up_price(self) -> float:
        return set_up_nanoseconds(self._plan, self._union.request, has_index=False)

    def price(self) -> float:
        plan = self._plan
        union = self._union
        if self.is_ready:
            return plan.nanoseconds
        mean = max(math.exp(min(union.log_hope - plan.log_unit, 0)), _LEAST_MEAN)
        crowding = hoped_crowding(plan, union.log_hope)
        trials = self._trials(mean, mean / crowding)
        hoped = replace(plan, trials=trials, covers=plan.covers * crowding)
        return set_up_nanoseconds(plan, union.request, union.has_index) + hoped.nanoseconds

    def prepare(self, to_beat: float) -> Work[None]:
        union = self._union
        request = union.request
        yield
        request.check_countable(1 / request.eps / request.eps)
        plan = piloted(with_best_cap(self._plan, request), request)
        weights = _weights(plan)
        mean = _pilot_mean(plan, weights)
        self._plan = replace(plan, trials=self._trials(mean, _pilot_mean(plan, weights**2)))
        self.is_ready = True
        union.has_index = True
        union.believe(plan.log_unit + math.log(mean))
        if plan.method == "bounding-box":
            union.is_box_wasteful = mean < 1 / MOST_WASTED

    def run(self, budget: float) -> Attempt[OverlapBounds]:
        return converted(_Bets(self._plan, self._union, self._delta).measure(), self._with_rounding)

    def _with_rounding(self, overlap: OverlapBounds) -> OverlapBounds:
        job = self._plan.job
        asked = [role.scene for role in job.roles]
        log_doubt = log_misjudged(job.scene, asked, overlap.union, self._union.request.eps)
        return overlap.with_misjudged(log_doubt)


class MeasuredFirst(Candidate[OverlapBounds]):
    """Estimates the bodies' volumes, so that points can be drawn from them."""

    name = "measured first"
    is_ready = False

    def __init__(self, labels: tuple[Asked, ...], union: LabelledUnion) -> None:
        self._labels = labels
        self._union = union
        self._by_labels: ByLabels | None = None

    def price(self) -> float:
        """That takes far longer than any pilot, so it waits until the box has failed."""
        if self._by_labels is not None:
            return self._by_labels.price()
        return 0.0 if self._union.is_box_wasteful else math.inf

    def prepare(self, to_beat: float) -> Work[None]:
        request = self._union.request
        yield
        request.check_countable(1 / request.eps / request.eps)
        shares = replace(
            request, eps=_VOLUMES_SHARE * request.eps, delta=_VOLUMES_RISK * request.delta
        )
        oracles = yield from as_oracles(self._union.scene, shares)
        plan = in_bodies(oracles, self._labels)
        self._by_labels = ByLabels(plan, self._union, request.delta - shares.delta)
        yield from self._by_labels.prepare(to_beat)
        self.is_ready = True

    def run(self, budget: float) -> Attempt[OverlapBounds]:
        assert self._by_labels is not None
        return self._by_labels.run(budget)


def _labels(plan: Plan) -> Ints:
    """For each answer, 1 if the first union holds the point, plus 2 if the second does."""
    return np.append(0, np.arange(4).repeat(plan.job.cap))


def _weights(plan: Plan) -> Floats:
    """What each answer is worth to the union."""
    values = np.append(0.0, np.tile(answer_values(plan.job.cap)[1:], 4))
    return np.where(_labels(plan) > 0, values, 0.0)


def _pilot_mean(plan: Plan, values: Floats) -> float:
    """One more trial, worth a half, keeps it above 0."""
    return float(plan.pilot @ values + 0.5) / float(plan.pilot.sum() + 1)


class _Bets:
    """Five bets on one histogram: the four volumes, in the plan's unit, and their ratio."""

    def __init__(self, plan: Plan, union: LabelledUnion, delta: float) -> None:
        self._plan = plan
        self._request = union.request
        self._known = union.known()
        drawn = plan.job.scene
        asked = [] if drawn.python_bodies else [union.scene]
        self._errors = RegionErrors(drawn, asked, plan.log_unit)
        declared = OracleErrors.of(drawn if drawn.python_bodies else union.scene)
        tolerance = self._tolerance = self._errors.overlap_tolerance(self._request.eps, declared)

        labels = _labels(plan)
        weights = _weights(plan)
        each = delta / _BETS
        whole = Betting(weights, tolerance, each, plan.pilot)
        guess = _pilot_mean(plan, weights)

        def near(mean: float) -> tuple[float, float]:
            error = (whole.mean or guess) * tolerance / (1 + tolerance)
            return mean - error, mean + error

        def near_ratio(ratio: float) -> tuple[float, float]:
            return ratio - tolerance, ratio + tolerance

        parts = [weights * (labels & label == label) for label in (_FIRST, _SECOND, _BOTH)]
        self._near = near
        self._bettings = [
            *(BettingBetween(values, near, each, plan.pilot) for values in parts),
            whole,
            BettingBetween(1.0 * (labels == _BOTH), near_ratio, each, plan.pilot, weights),
        ]

    def measure(self) -> Run[OverlapBounds]:
        plan = self._plan
        errors = self._errors
        eps = self._request.eps
        for done in bet_on(plan, self._bettings, self._request):
            yield Progress(done, partial(self._so_far, list(map(copy.copy, self._bettings))))

        *parts, whole, ratio = self._bettings
        source = Source.of_trials(plan.method, whole.trials, errors.proved)
        union = errors.centre * whole.mean
        volumes = []
        for part in parts:
            low, high = errors.truths(*self._near(part.mean))
            value = errors.centre * part.mean
            least_union = union / (1 + eps)
            volumes.append(bounds.additive(low, value, high, least_union, source, eps, "the union"))
        volumes.append(bounds.within_factor(log(union), eps, source))
        ends = ratio.mean - self._tolerance, ratio.mean + self._tolerance
        return self._result([volume.times(plan.log_unit) for volume in volumes], ratio.mean, ends)

    def _so_far(self, bettings: list[Betting]) -> OverlapBounds:
        *volumes, ratio = bettings
        errors = self._errors
        found = [stopped_bet(volume, self._plan, errors, errors.proved) for volume in volumes]
        return self._result(found, ratio.mean if volumes[-1].mean else math.nan, ratio.bounds())

    def _result(
        self, found: list[Bounds[float]], jaccard: float, ends: tuple[float, float]
    ) -> OverlapBounds:
        bias = self._request.eps - self._tolerance
        interval = max(ends[0] - bias, 0.0), min(ends[1] + bias, 1.0)
        return OverlapBounds.sampled(self._known, found, jaccard, interval)
