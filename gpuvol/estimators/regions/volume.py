"""The volume of a part of a union, to within eps × itself or eps² × U, whichever is more.

U is the smaller of the unions that hold the part. docs/theory/regions.md has the argument.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

from gpuvol import cost_model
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
    relay,
)
from gpuvol.estimators.oracle_errors import OracleErrors, RegionErrors
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.exact import difference_of_boxes, part_of_boxes
from gpuvol.estimators.regions.lines import part_by_lines
from gpuvol.estimators.regions.plans import (
    allowed_truths,
    finished_part,
    in_bodies,
    plans_for,
    run_pilot,
    stopped_part,
)
from gpuvol.estimators.union.auto import union_run
from gpuvol.estimators.union.planner import Plan, bet_on
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.stats.betting import Betting, BettingBetween, answer_values, log_goal

_ROUGH_EPS, _ROUGH_RISK = 0.1, 0.025  # for each union; the second is a share of delta
_VOLUMES_SHARE, _VOLUMES_RISK = 0.45, 0.45  # of eps and delta, for volumes that must be estimated
_TELLING_HITS = 16  # of a pilot
_LEAST_ROOM = 0.1  # of the error, which sampling gets even if the oracles would leave it less


def region_run(whole: Region, request: Request) -> Run[LogEstimate]:
    if whole.is_whole:
        return (yield from union_run(whole.bodies, request))
    if whole.is_empty:
        return exact_estimate(-math.inf, 0.0)
    most = min(log_sum(side.log_bounds[:, 1]) for side in whole.sides)
    proved = all(OracleErrors.of(side).proved for side in whole.sides)
    certain = before_set_up((-math.inf, most), "relative", proved)
    if any(side.python_bodies for side in whole.sides):
        yield certain  # their bounds can take long
    region = whole if request.method == "klm" else whole.clipped()
    if region.is_empty or region.is_whole:
        return (yield from union_run(region.bodies, request))
    if request.method == "klm":
        refuse_estimated(region.bodies)
    elif (exact := difference_of_boxes(region)) is not None:
        return exact
    elif request.method == "exact":
        return (yield from part_of_boxes(region, request.threads, most))
    request.check_countable(1 / request.eps / request.eps)
    yield certain
    lined = request.method == "auto" and not any(side.python_bodies for side in whole.sides)
    if lined and (run := part_by_lines(region, request, min(s.log_largest for s in whole.sides))):
        return (yield from run)
    part = yield from relay(_planned(whole, region, request), lambda _: certain)
    return (yield from (lined and part.by_lines(region)) or part.measure())


def _planned(whole: Region, region: Region, request: Request) -> Generator[object, None, _Part]:
    """Choose how to draw. If the part may be tiny, also learn how large U is at least."""
    choice, risk, proved = _Choice(whole, request), 1.0, True
    if request.method == "klm":
        choice.add(in_bodies(region.bodies, region.roles(region.bodies), request))
    else:
        for way in plans_for(region, request):
            if choice.add(way):
                break
    plan = choice.quickest()
    is_rare = not plan or _hits(plan) < _TELLING_HITS
    if is_rare or (plan and plan.log_guess < choice.log_whole + math.log(request.eps)):
        choice.log_least, proved = yield from _least_union(whole, request)
        risk -= 2 * _ROUGH_RISK
    wasteful = not plan or plan.log_unit > choice.log_least + math.log(cost_model.MOST_WASTED)
    if is_rare and wasteful and (unknown := [side for side in region.sides if len(side.estimated)]):
        side = min(unknown, key=lambda side: log_sum(side.log_bounds[:, 1]))
        eps, delta = _VOLUMES_SHARE * request.eps, _VOLUMES_RISK * request.delta
        oracles = yield from as_oracles(side, replace(request, eps=eps, delta=delta))
        choice.add(in_bodies(oracles, region.roles(side), request))
        plan, risk = choice.quickest(), risk - _VOLUMES_RISK
    assert plan is not None
    plan = replace(plan, trials=choice.trials(plan, plan.log_guess))
    return _Part(plan, request, risk * request.delta, choice.log_least, proved)


def _hits(plan: Plan) -> float:
    return float(plan.pilot[1:].sum())


def _errors_of(plan: Plan) -> RegionErrors:
    return RegionErrors(plan.job.scene, [asked.scene for asked in plan.job.roles], plan.log_unit)


class _Choice:
    """Among the ways to draw. U is at least exp(`log_least`), and likely below exp(`log_whole`)."""

    def __init__(self, whole: Region, request: Request) -> None:
        self._request = request
        self._plans: list[Plan] = []
        self._piloted: dict[int, Plan] = {}
        self.log_least = min(float(side.log_bounds[:, 0].max()) for side in whole.sides)
        self.log_whole = min(log_sum(side.log_bounds[:, 1]) for side in whole.sides)

    def add(self, plan: Plan) -> bool:
        """Return whether it is so short that no other is worth planning."""
        self._plans.append(plan)
        is_promising = plan.method == "bounding-box" and plan.log_unit < self.log_whole + 1
        self.log_whole = min(self.log_whole, plan.log_guess)
        if (
            not is_promising
            or _hits(plan := self._with_pilot(len(self._plans) - 1)) < _TELLING_HITS
        ):
            return False
        return self.trials(plan, plan.log_guess) * plan.nanoseconds_each < cost_model.PILOT_NS

    def quickest(self) -> Plan | None:
        """Return it with a pilot of the part itself."""
        plans = dict(enumerate(self._plans))
        plans = {i: p for i, p in plans.items() if _errors_of(p).floor < self._request.eps} or plans
        if not plans:
            return None

        def best_for(guess: float) -> int:
            return min(
                plans, key=lambda i: self.trials(plans[i], guess) * plans[i].nanoseconds_each
            )

        first = self._with_pilot(place := best_for(self.log_whole - math.log(4)))
        unseen = plans[place].log_guess - math.log(2 * first.pilot.sum())
        return self._with_pilot(best_for(max(first.log_guess, unseen)))

    def trials(self, plan: Plan, log_volume: float) -> float:
        """About how many the plan takes, if the part has that volume."""
        values, log_eps = answer_values(plan.job.cap), math.log(self._request.eps)
        typical = float(plan.pilot @ values**2 + 1e-9) / float(plan.pilot @ values + 1e-9)
        log_error = max(log_volume, self.log_least + log_eps) + log_eps
        mean = math.exp(min(log_volume - plan.log_unit, 0))
        error = math.exp(min(max(log_error - plan.log_unit, -300), 0))
        goal = log_goal(self._request.delta)
        return goal * max(2 * mean * (typical - mean) / error / error, 1 / error)

    def _with_pilot(self, place: int) -> Plan:
        if place not in self._piloted:
            plan = self._plans[place]
            self._piloted[place] = replace(plan, pilot=run_pilot(plan, self._request))
        return self._piloted[place]


def _least_union(whole: Region, request: Request) -> Generator[object, None, tuple[float, bool]]:
    """Return the logarithm of a lower bound on U, and whether it is proved."""
    least, proved = math.inf, True
    for place, side in enumerate(sorted(whole.sides, key=len)):
        if side.log_bounds[:, 0].max() < least:
            floor = OracleErrors.of(side).union_floor
            eps, delta = floor + (1 - floor) * _ROUGH_EPS, _ROUGH_RISK * request.delta
            rough = Request(request.runner, eps, delta, request.key("rough", place), "auto")
            union = yield from union_run(side, rough)
            least, proved = min(least, union.log_interval[0]), proved and union.proved
    return least, proved


class _Part:
    """The trials of a plan, and what they say. Volumes are in the plan's unit."""

    def __init__(
        self, plan: Plan, request: Request, delta: float, log_least: float, proved: bool
    ) -> None:
        self._plan, self._request, self._errors = plan, request, _errors_of(plan)
        self._errors.check(request.eps)
        self._left, self._log_least = replace(request, delta=delta), log_least
        self._proved = proved and self._errors.proved
        self._slack = math.exp(min(log_least - plan.log_unit, 600)) * request.eps * request.eps
        self._betting = BettingBetween(answer_values(plan.job.cap), self._rivals, delta, plan.pilot)

    def by_lines(self, region: Region) -> Run[LogEstimate] | None:
        """Return a run that should be quicker than this one."""
        return part_by_lines(region, self._left, self._log_least, self._plan.nanoseconds)

    def _allowed(self, volume: float) -> tuple[float, float]:
        return allowed_truths(volume, self._slack, self._request.eps)

    def _rivals(self, mean: float) -> tuple[float, float]:
        centre = self._errors.centre
        allowed = self._allowed(centre * mean)
        low, high = self._errors.means(*allowed)
        nearest = [mean + _LEAST_ROOM * (end / centre - mean) for end in allowed]
        return min(low, nearest[0]), max(high, nearest[1])

    def measure(self) -> Run[LogEstimate]:
        betting, plan, eps = self._betting, self._plan, self._request.eps
        for done in bet_on(plan, [betting], self._request):
            yield Progress(done, partial(self._so_far, copy.copy(betting)))
        volume = self._errors.centre * betting.mean
        low, high = self._allowed(volume)
        if self._rivals(betting.mean) != self._errors.means(low, high):
            raise ValueError(
                f"eps={eps:g} is more than the oracles can support for a part of about "
                f"{exp_or_inf(plan.log_unit + log(volume)):.3g}: by their eps_point, membership "
                f"may be wrong on {exp_or_inf(plan.log_unit + log(self._errors.gap)):.3g}"
            )
        facts = plan.method, betting.trials, betting.trials, self._proved
        return finished_part(plan.log_unit, volume, self._slack, eps, facts)

    def _so_far(self, betting: Betting) -> LogEstimate:
        return stopped_estimate(betting, self._plan, self._errors, self._proved)


def stopped_estimate(
    betting: Betting, plan: Plan, errors: RegionErrors, proved: bool
) -> LogEstimate:
    facts = plan.method, betting.trials, betting.trials, proved
    bounds = errors.truths(*betting.bounds())
    return stopped_part(plan.log_unit, errors.centre * betting.mean, bounds, facts)
