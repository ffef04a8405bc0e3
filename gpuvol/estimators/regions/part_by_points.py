"""The candidates that sample a part of a union by points, and what their pilots find out."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial

from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import log_misjudged, with_misjudged
from gpuvol.estimators.oracle_errors import OracleErrors, RegionErrors
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.promise import (
    allowed_truths,
    finished_part,
    slack_in_units,
    stopped_part,
)
from gpuvol.estimators.regions.ways import (
    MOST_WASTED,
    hoped_crowding,
    in_bodies,
    piloted,
    set_up_nanoseconds,
    with_best_cap,
)
from gpuvol.estimators.union.question import union_run
from gpuvol.estimators.unknown_volume.as_oracles import as_oracles
from gpuvol.planning.candidate import LONG_ODDS, Candidate
from gpuvol.planning.plans import Plan, bet_on, betting_trials
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, converted, silently
from gpuvol.stats.betting import Betting, BettingBetween, answer_values

# A rough measure of each side's union, and its share of delta.
_ROUGH_EPS = 0.1
_ROUGH_RISK = 0.025
# The shares of eps and delta for volumes that must be estimated: just under half, so that the
# trials keep the larger part. See docs/theory/walks.md.
_VOLUMES_SHARE = 0.45
_VOLUMES_RISK = 0.45
_TELLING_HITS = 16  # of a pilot
_USUAL_PART = 1 / 2  # of U, as a hope
_LEAST_LOG_ERROR = -300  # keeps a hopeless price finite
_LEAST_ROOM = 0.1  # of the error, which sampling gets even if the oracles would leave it less


class Findings:
    """What is known of the part, and of U: the smaller of the unions that hold it."""

    def __init__(self, given: Region, request: Request) -> None:
        self._given = given
        self.request = request
        # U is at least this. Measuring it more closely takes some of delta.
        self.log_least = min(float(side.log_bounds[:, 0].max()) for side in given.sides)
        self.proved = True
        self.delta = request.delta
        self.has_measured_unions = False
        # The rest are guesses, on which only prices rest.
        self.log_whole = min(side.log_summed_ceilings for side in given.sides)
        self.log_guess = math.nan
        self.hits = 0.0  # behind that guess
        self.log_smallest_unit = math.inf  # of the plans with a pilot
        self.has_index = False

    @property
    def log_slack(self) -> float:
        return self.log_least + 2 * math.log(self.request.eps)

    @property
    def log_hope(self) -> float:
        """The guess at the part, or before any a usual one."""
        if math.isnan(self.log_guess):
            return self.log_whole + math.log(_USUAL_PART)
        return self.log_guess

    @property
    def may_be_tiny(self) -> bool:
        """Whether the slack may matter, so that a better bound on U is worth having."""
        is_small = self.log_hope < self.log_whole + math.log(self.request.eps)
        return is_small or self.hits < _TELLING_HITS

    def believe(self, log_guess: float) -> None:
        if not self.hits:
            self.log_guess = log_guess

    def learn(self, plan: Plan) -> None:
        """Take in a pilot of the part. With no hit, half of one is assumed."""
        self.has_index = True
        self.log_smallest_unit = min(self.log_smallest_unit, plan.log_unit)
        if plan.hits > self.hits:
            self.hits = plan.hits
            self.log_guess = plan.log_guess
        elif not self.hits:
            log_unseen = plan.log_unit - math.log(2 * plan.pilot.sum())
            self.log_guess = min(self.log_hope, log_unseen)

    def trials(self, log_unit: float, typical: float) -> float:
        """About how many a plan takes, whose hits are each worth about `typical`."""
        log_eps = math.log(self.request.eps)
        log_union = self.log_least if self.has_measured_unions else self.log_whole
        log_error = max(self.log_hope, log_union + log_eps) + log_eps
        error = math.exp(min(max(log_error - log_unit, _LEAST_LOG_ERROR), 0))
        mean = math.exp(min(self.log_hope - log_unit, 0))
        return betting_trials(mean * (typical - mean), error, self.delta)

    def measure_unions(self) -> Work[None]:
        request = self.request
        log_least = math.inf
        for place, side in enumerate(sorted(self._given.sides, key=len)):
            if side.log_bounds[:, 0].max() < log_least:
                floor = OracleErrors.of(side).union_floor
                rough = replace(
                    request,
                    eps=floor + (1 - floor) * _ROUGH_EPS,
                    delta=_ROUGH_RISK * request.delta,
                    seed=request.key("rough", place),
                    method="auto",
                )
                union = yield from silently(union_run(side, rough))
                log_least = min(log_least, union.log_low)
                self.proved = self.proved and union.source.proved
        self.log_least = log_least
        self.delta -= 2 * _ROUGH_RISK * request.delta
        self.has_measured_unions = True


class PartByPoints(Candidate[Bounds[float]]):
    """It prepares in two steps: its pilots, and then, if the part may be tiny, a measure of U."""

    is_ready = False

    def __init__(self, name: str, plan: Plan, findings: Findings) -> None:
        self.name = name
        self._plan = plan
        self._findings = findings
        self._has_pilot = False
        if plan.method == "bounding-box":
            findings.log_whole = min(findings.log_whole, plan.log_unit)
        self._typical = 1.0  # the worth of a hit
        self._is_too_coarse = _errors_of(plan).floor >= findings.request.eps

    def set_up_price(self) -> float:
        return set_up_nanoseconds(self._plan, self._findings.request, has_index=False)

    def price(self) -> float:
        findings = self._findings
        plan = self._plan
        if self._is_too_coarse:
            return math.inf
        if self._has_pilot:
            return replace(plan, trials=findings.trials(plan.log_unit, self._typical)).nanoseconds
        crowding = hoped_crowding(plan, findings.log_whole)
        trials = findings.trials(plan.log_unit, 1 / crowding)
        hoped = replace(plan, trials=trials, covers=plan.covers * crowding)
        set_up = set_up_nanoseconds(plan, findings.request, findings.has_index)
        if plan.method == "bounding-box":
            return set_up + hoped.nanoseconds
        # The part may be all of its bodies, which leaves no variance. Only a pilot can show that.
        return min(set_up + hoped.nanoseconds, LONG_ODDS * self.set_up_price())

    def prepare(self, to_beat: float) -> Work[None]:
        findings = self._findings
        yield
        findings.request.check_countable(1 / findings.request.eps / findings.request.eps)
        if not self._has_pilot:
            self._run_pilots()
            return
        if findings.may_be_tiny and not findings.has_measured_unions:
            yield from findings.measure_unions()
        self.is_ready = True

    def _run_pilots(self) -> None:
        findings = self._findings
        of_the_union = with_best_cap(self._plan, findings.request)
        findings.log_whole = min(findings.log_whole, of_the_union.log_guess)
        values = answer_values(of_the_union.job.cap)
        self._typical = float(of_the_union.pilot @ values**2) / float(of_the_union.pilot @ values)
        self._plan = piloted(of_the_union, findings.request)
        findings.learn(self._plan)
        self._has_pilot = True

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        trials = self._findings.trials(self._plan.log_unit, self._typical)
        run = _Betted(replace(self._plan, trials=trials), self._findings).measure()
        return converted(run, self._with_rounding)

    def _with_rounding(self, part: Bounds[float]) -> Bounds[float]:
        job = self._plan.job
        asked = [role.scene for role in job.roles]
        return with_misjudged(
            part, log_misjudged(job.scene, asked, part, self._findings.request.eps)
        )


class MeasuredFirst(Candidate[Bounds[float]]):
    """Estimates the volumes of a side's bodies, so that points can be drawn from them."""

    name = "measured first"

    def __init__(self, region: Region, findings: Findings) -> None:
        self._region = region
        self._findings = findings
        self._by_points: PartByPoints | None = None
        self.is_ready = False

    def price(self) -> float:
        """That takes far longer than any pilot, so it waits until the other ways have failed."""
        if self._by_points is not None:
            return self._by_points.price()
        findings = self._findings
        is_wasteful = findings.log_smallest_unit > findings.log_least + math.log(MOST_WASTED)
        have_failed = findings.has_measured_unions and findings.hits < _TELLING_HITS and is_wasteful
        return 0.0 if have_failed else math.inf

    def prepare(self, to_beat: float) -> Work[None]:
        if self._by_points is None:
            self._by_points = yield from self._estimate_volumes()
        yield from self._by_points.prepare(to_beat)
        self.is_ready = self._by_points.is_ready

    def _estimate_volumes(self) -> Work[PartByPoints]:
        """Spend some of eps and delta on the side that may be smallest, and so wastes least."""
        request = self._findings.request
        yield
        request.check_countable(1 / request.eps / request.eps)
        unknown = [side for side in self._region.sides if len(side.estimated)]
        side = min(unknown, key=lambda side: side.log_summed_ceilings)
        for_volumes = replace(
            request, eps=_VOLUMES_SHARE * request.eps, delta=_VOLUMES_RISK * request.delta
        )
        oracles = yield from as_oracles(side, for_volumes)
        self._findings.delta -= for_volumes.delta
        return PartByPoints(self.name, in_bodies(oracles, self._region.roles(side)), self._findings)

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        assert self._by_points is not None
        return self._by_points.run(budget)


def _errors_of(plan: Plan) -> RegionErrors:
    return RegionErrors(plan.job.scene, [asked.scene for asked in plan.job.roles], plan.log_unit)


class _Betted:
    """The trials of a plan, and what they say. Volumes are in the plan's unit."""

    def __init__(self, plan: Plan, findings: Findings) -> None:
        self._plan = plan
        self._request = findings.request
        self._errors = _errors_of(plan)
        self._errors.check(self._request.eps)
        self._proved = findings.proved and self._errors.proved
        self._slack = slack_in_units(findings.log_slack, plan.log_unit)
        values = answer_values(plan.job.cap)
        self._betting = BettingBetween(values, self._to_rule_out, findings.delta, plan.pilot)

    def _allowed(self, volume: float) -> tuple[float, float]:
        return allowed_truths(volume, self._slack, self._request.eps)

    def _to_rule_out(self, mean: float) -> tuple[float, float]:
        """Return the nearest expected means, below and above, for which `mean` is too far off."""
        centre = self._errors.centre
        allowed = self._allowed(centre * mean)
        low, high = self._errors.means(*allowed)
        nearest = [mean + _LEAST_ROOM * (end / centre - mean) for end in allowed]
        return min(low, nearest[0]), max(high, nearest[1])

    def measure(self) -> Run[Bounds[float]]:
        betting = self._betting
        plan = self._plan
        eps = self._request.eps
        for done in bet_on(plan, [betting], self._request):
            state = copy.copy(betting)
            yield Progress(done, partial(stopped_bet, state, plan, self._errors, self._proved))

        volume = self._errors.centre * betting.mean
        if self._to_rule_out(betting.mean) != self._errors.means(*self._allowed(volume)):
            raise self._errors.refusal(eps, volume)
        source = Source.of_trials(plan.method, betting.trials, self._proved)
        return finished_part(plan.log_unit, volume, self._slack, eps, source)


def stopped_bet(betting: Betting, plan: Plan, errors: RegionErrors, proved: bool) -> Bounds[float]:
    source = Source.of_trials(plan.method, betting.trials, proved)
    ends = errors.truths(*betting.bounds())
    return stopped_part(plan.log_unit, errors.centre * betting.mean, ends, source)
