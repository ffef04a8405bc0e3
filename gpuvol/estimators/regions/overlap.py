"""Two unions, what they share, their union and its share of that, all from the same trials.

Each point gets a label for either union that holds it. docs/theory/regions.md has the argument.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    before_set_up,
    exact_estimate,
    exp_or_inf,
    log,
    log_sum,
    refuse_estimated,
    relative_estimate,
    relay,
)
from gpuvol.estimators.oracle_errors import OracleErrors, RegionErrors
from gpuvol.estimators.regions.clipping import Region, corners_of
from gpuvol.estimators.regions.exact import LEAST_DIFFERENCE
from gpuvol.estimators.regions.lines import overlap_by_lines
from gpuvol.estimators.regions.plans import in_bodies, in_box, run_pilot
from gpuvol.estimators.regions.volume import region_run, stopped_estimate
from gpuvol.estimators.union.auto import union_run
from gpuvol.estimators.union.exact import exact_union
from gpuvol.estimators.union.planner import Plan, bet_on
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.scene.scene import Asked, Scene
from gpuvol.stats.betting import Betting, BettingBetween, answer_values, log_goal

_VOLUMES_SHARE, _VOLUMES_RISK = 0.3, 0.5  # of eps and delta, for volumes that must be estimated
_NOTHING = exact_estimate(-math.inf, 0.0)


class LogOverlap(NamedTuple):
    first: LogEstimate
    second: LogEstimate
    shared: LogEstimate
    union: LogEstimate
    jaccard: float = math.nan
    jaccard_interval: tuple[float, float] = (0.0, 1.0)

    @property
    def error_reached(self) -> float:
        """The widest interval's reach from its value, as a share of the least union."""
        if math.isnan(self.jaccard) or not self.union.has_value:
            return 1.0
        unit, rows = self.union.log_interval[0], [(self.jaccard, *self.jaccard_interval)]
        for volume in self[:4]:
            value, low, high = (
                exp_or_inf(v - unit) for v in (volume.log_volume, *volume.log_interval)
            )
            rows.append((value, low, high))
        return min(max(max(value - low, high - value) for value, low, high in rows), 1.0)


def overlap_run(first: Scene, second: Scene, request: Request) -> Run[LogOverlap]:
    both = first.joined(second)
    if not len(first) or not len(second):
        jaccard = 0.0 if len(both) else math.nan

        def alone(union: LogEstimate) -> LogOverlap:
            own = [union if len(side) else _NOTHING for side in (first, second)]
            return LogOverlap(own[0], own[1], _NOTHING, union, jaccard, (jaccard, jaccard))

        return alone((yield from relay(union_run(both, request), lambda p: p.converted(alone))))

    certain = Progress(0, partial(_certain, first, second, both))
    if both.python_bodies:
        yield certain  # their bounds can take long
    if request.method == "klm":
        refuse_estimated(both)
        known: list[LogEstimate | None] = [None] * 4
    elif request.method == "exact":
        known = yield from relay(_all_exact(first, second, both, request), lambda _: certain)
    else:
        known = _quickly_exact(first, second, both)
    if len(exact := [volume for volume in known if volume is not None]) == 4:
        jaccard = min(math.exp(exact[2].log_volume - exact[3].log_volume), 1.0)
        if exact[2].volume and exact[3].volume:
            jaccard = min(exact[2].volume / exact[3].volume, 1.0)
        return LogOverlap(exact[0], exact[1], exact[2], exact[3], jaccard, (jaccard, jaccard))
    request.check_countable(1 / request.eps / request.eps)
    yield certain
    labels = Asked(first, "LABEL", "first"), Asked(second, "LABEL", "second")
    by_lines = partial(overlap_by_lines, [first, second], request, partial(_with_known, known))
    lined = request.method == "auto" and not both.python_bodies
    if lined and (run := by_lines()):
        return (yield from run)
    plan, risk = yield from relay(_planned(both, labels, request), lambda _: certain)
    if lined and (run := by_lines(plan.nanoseconds)):
        return (yield from run)
    return (yield from _Labelled(plan, both, known, request, risk).measure())


def _with_known(
    known: list[LogEstimate | None],
    found: list[LogEstimate],
    jaccard: float,
    interval: tuple[float, float],
) -> LogOverlap:
    a, b, shared, union = (exact or own for exact, own in zip(known, found, strict=True))
    if shared.guarantee == "exact" and shared.log_volume == -math.inf:
        return LogOverlap(a, b, shared, union, 0.0, (0.0, 0.0))
    return LogOverlap(a, b, shared, union, jaccard, interval)


def _certain(first: Scene, second: Scene, both: Scene) -> LogOverlap:
    sides = first, second, both
    lows = [float(side.log_bounds[:, 0].max()) for side in sides]
    highs = [log_sum(side.log_bounds[:, 1]) for side in sides]
    bounds = zip([*lows[:2], -math.inf, lows[2]], [*highs[:2], min(highs), highs[2]], strict=True)
    proved = OracleErrors.of(both).proved
    a, b, shared, union = (before_set_up(ends, "relative", proved).so_far() for ends in bounds)
    return LogOverlap(a, b, shared, union)


def _all_exact(
    first: Scene, second: Scene, both: Scene, request: Request
) -> Generator[object, None, list[LogEstimate | None]]:
    known = _quickly_exact(first, second, both)
    for place, scene in ((0, first), (1, second), (3, both)):
        known[place] = known[place] or (yield from union_run(scene, request))
    known = _completed(*known)
    known[2] = known[2] or (yield from region_run(Region(first, second), request))
    return known


def _quickly_exact(first: Scene, second: Scene, both: Scene) -> list[LogEstimate | None]:
    """Return those of the four volumes that are quick and need no sampling."""
    if len(both.estimated):
        return [None] * 4
    common = Region(first, second).clipped()
    a, b, union = map(exact_union, (first, second, both))
    shared = exact_union(common.bodies) if common.is_whole or common.is_empty else None
    return _completed(a, b, shared, union)


def _completed(*volumes: LogEstimate | None) -> list[LogEstimate | None]:
    a, b, shared, union = volumes
    if a and b and (shared is None) != (union is None):
        # The two that are left add up to a + b.
        other = shared or union
        assert other is not None
        unit = max(a.log_volume, b.log_volume)
        rest = sum(
            sign * math.exp(v.log_volume - unit) for sign, v in ((1, a), (1, b), (-1, other))
        )
        if rest >= LEAST_DIFFERENCE:
            plain = [v.volume for v in (a, b, other) if v.volume is not None]
            volume = plain[0] + plain[1] - plain[2] if len(plain) == 3 else None
            found = exact_estimate(unit + math.log(rest), volume)
            shared, union = shared or found, union or found
    return [a, b, shared, union]


def _planned(
    both: Scene, labels: tuple[Asked, ...], request: Request
) -> Generator[object, None, tuple[Plan, float]]:
    """Return the quicker of drawing from a box and from the bodies, and the delta that is left."""
    plans, delta, goal = [], request.delta, log_goal(request.delta / 5)

    def piloted(plan: Plan) -> Plan:
        pilot = run_pilot(plan, request)
        weights = _weights(plan)
        mean = float(pilot @ weights + 0.5) / (pilot.sum() + 1)
        square = float(pilot @ weights**2 + 0.5) / (pilot.sum() + 1)
        # The union's own variance, or that of half of it.
        variance = max(square - mean**2, square / 2 - mean**2 / 4)
        return replace(plan, pilot=pilot, trials=2 * goal * variance / (request.eps * mean) ** 2)

    box = None if request.method == "klm" else in_box(corners_of(both), labels)
    most_wasted = math.log(cost_model.MOST_WASTED)
    if box and box.log_unit < log_sum(both.log_bounds[:, 1]) + most_wasted:
        box = piloted(box)
        if (filled := box.pilot[2:].sum() / box.pilot.sum()) > 1 / cost_model.MOST_WASTED:
            if filled > 0.25 or len(both.estimated):
                return box, delta
            plans.append(box)
    if len(both.estimated):
        share = replace(request, eps=_VOLUMES_SHARE * request.eps, delta=_VOLUMES_RISK * delta)
        both, delta = (yield from as_oracles(both, share)), (1 - _VOLUMES_RISK) * delta
    plans.append(piloted(in_bodies(both, labels, request)))
    return min(plans, key=lambda plan: plan.nanoseconds), delta


def _labels(plan: Plan) -> Ints:
    """For each answer, 1 if the first union holds the point, plus 2 if the second does."""
    return np.append(0, np.arange(4).repeat(plan.job.cap))


def _weights(plan: Plan) -> Floats:
    """What each answer is worth to the union."""
    values = np.append(0.0, np.tile(answer_values(plan.job.cap)[1:], 4))
    return np.where(_labels(plan) > 0, values, 0.0)


class _Labelled:
    """Five bettings on one histogram: the four volumes, in the plan's unit, and their ratio."""

    def __init__(
        self,
        plan: Plan,
        both: Scene,
        known: list[LogEstimate | None],
        request: Request,
        delta: float,
    ) -> None:
        self._plan, self._known, self._request = plan, known, request
        drawn = plan.job.scene
        self._errors = RegionErrors(drawn, [] if drawn.python_bodies else [both], plan.log_unit)
        self._tolerance = tolerance = self._errors.overlap_tolerance(
            request.eps, OracleErrors.of(drawn if drawn.python_bodies else both)
        )
        labels, weights, delta = _labels(plan), _weights(plan), delta / 5
        union = Betting(weights, tolerance, delta, plan.pilot)
        guess = float(plan.pilot @ weights + 0.5) / (plan.pilot.sum() + 1)

        def near(mean: float) -> tuple[float, float]:
            error = (union.mean or guess) * tolerance / (1 + tolerance)
            return mean - error, mean + error

        def near_ratio(ratio: float) -> tuple[float, float]:
            return ratio - tolerance, ratio + tolerance

        parts = [weights * (labels & label == label) for label in (1, 2, 3)]
        self._bettings = [
            *(BettingBetween(values, near, delta, plan.pilot) for values in parts),
            union,
            BettingBetween(1.0 * (labels == 3), near_ratio, delta, plan.pilot, weights),
        ]

    def measure(self) -> Run[LogOverlap]:
        for done in bet_on(self._plan, self._bettings, self._request):
            yield Progress(done, partial(self._so_far, list(map(copy.copy, self._bettings))))
        *parts, union, ratio = self._bettings
        plan, errors, eps = self._plan, self._errors, self._request.eps
        facts = plan.method, union.trials, union.trials, errors.proved

        def part(betting: Betting) -> LogEstimate:
            ends = errors.truths(*betting.rivals(betting.mean))
            value, low, high = (
                plan.log_unit + log(v) for v in (errors.centre * betting.mean, *ends)
            )
            return LogEstimate(value, (low, high), eps, "additive", *facts, error_of="the union")

        whole = relative_estimate(plan.log_unit + log(errors.centre * union.mean), eps, *facts)
        return self._result([*map(part, parts), whole], ratio.mean, ratio.rivals(ratio.mean))

    def _so_far(self, bettings: list[Betting]) -> LogOverlap:
        *volumes, ratio = bettings
        found = [
            stopped_estimate(b, self._plan, self._errors, self._errors.proved) for b in volumes
        ]
        return self._result(found, ratio.mean if volumes[3].mean else math.nan, ratio.bounds())

    def _result(
        self, found: list[LogEstimate], jaccard: float, bounds: tuple[float, float]
    ) -> LogOverlap:
        bias = self._request.eps - self._tolerance
        interval = max(bounds[0] - bias, 0.0), min(bounds[1] + bias, 1.0)
        return _with_known(self._known, found, jaccard, interval)
