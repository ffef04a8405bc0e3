"""Each body's exclusive volume or Shapley share: its volume times a mean over its own points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Bools, Floats
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import entries_with_misjudged
from gpuvol.estimators.per_body.mixed import below_each_body, in_callers_order, measured_first
from gpuvol.estimators.per_body.shares import Shares, looks_nanoseconds, narrowing_nanoseconds
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.exact import boxes
from gpuvol.exact.inclusion_exclusion import by_inclusion_exclusion
from gpuvol.exact.unions import single_body
from gpuvol.jobs.trials import Trials
from gpuvol.planning.candidate import Candidate, Exact, Question, last_resort
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, converted
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import half_widths, plan_looks, trials_for

# A body that may be the least goes on until a share of 0 would be this many times finer than eps.
_FINER_FOR_LEAST = 8
_OVERSHOOT = 1.2  # of the look at which a body stops, over the trials that it needs
_PILOT_BODIES = 32
_PILOT_REPEATS = 32
_USUAL_LOOKS = 8


def contributions_run(scene: Scene, request: Request, shapley: bool) -> Run[Bounds[Floats]]:
    return converted(choose(Contributing(scene, request, shapley)), _with_scales_of_flat_bodies)


def _with_scales_of_flat_bodies(entries: Bounds[Floats]) -> Bounds[Floats]:
    """They are 0. So if such a body is a sliver, no share of its volume can be promised."""
    assert entries.log_scale is not None
    is_flat = entries.log_scale == np.inf
    return replace(entries, log_scale=np.where(is_flat, -np.inf, entries.log_scale))


class Contributing(Question[Bounds[Floats]]):
    name = "contributions"

    def __init__(self, scene: Scene, request: Request, shapley: bool) -> None:
        self._scene = scene
        self._shapley = shapley
        self.request = request

    def so_far(self) -> Bounds[Floats]:
        return below_each_body(self._scene)

    def _placed(self, entries: Bounds[Floats]) -> Bounds[Floats]:
        """Errors are shares of the bodies themselves."""
        scene = self._scene
        return in_callers_order(replace(entries, log_scale=scene.log_bounds[:, 0]), scene)

    def evident(self) -> Bounds[Floats] | None:
        only = single_body(self._scene)
        return None if only is None else self._placed(bounds.repeated(only, len(self._scene)))

    def exact(self) -> Iterator[Candidate[Bounds[Floats]]]:
        scene = self._scene
        if scene.only_boxes:
            yield from by_inclusion_exclusion(
                scene, lambda terms: self._placed(terms.contributions(self._shapley))
            )
            forecast = boxes.own_parts_forecast(scene, self._shapley)
            yield Exact("dissection", [forecast], self._dissected)
        elif not len(scene.estimated):
            yield last_resort("no trials", self._without_trials)

    def _dissected(self, budget: float) -> Run[Bounds[Floats]]:
        everyone = np.arange(len(self._scene))
        run = boxes.own_parts(self._scene, everyone, self.request.threads, budget, self._shapley)
        return converted(run, self._placed)

    def _without_trials(self) -> Attempt[Bounds[Floats]]:
        """Bodies that all have twins, for example, need none."""
        shares = Shares(self._scene, self._shapley)
        if not self._shapley:
            yield from (Progress(0, self.so_far) for _ in shares.narrow_boxes())
        found = _bounds_of(shares, shares.means, self.request.eps)
        return found if found.is_exact else None

    def sampled(self) -> Iterator[Candidate[Bounds[Floats]]]:
        scene = self._scene
        if len(scene.estimated):
            yield measured_first(self, scene, partial(contributions_run, shapley=self._shapley))
        else:
            yield InEachBody(scene, self.request, self._shapley, narrows=not self._shapley)

    def paper(self) -> Candidate[Bounds[Floats]]:
        refuse_estimated(self._scene)
        return InEachBody(self._scene, self.request, self._shapley, narrows=False)


class InEachBody(Candidate[Bounds[Floats]]):
    """Gives all open bodies the same number of trials, and closes them look by look."""

    name = "in each body"
    is_ready = False

    def __init__(self, scene: Scene, request: Request, shapley: bool, narrows: bool) -> None:
        self._scene = scene
        self._request = request
        self._narrows = narrows
        self._shapley = shapley
        self._shares: Shares | None = None
        self._pilot_means = np.zeros(1)  # of a few of the open bodies. The hope is that all are 0

    def set_up_price(self) -> float:
        scene = self._scene
        narrowing = narrowing_nanoseconds(scene, scene) if self._narrows else 0.0
        return cost_model.PILOT_NS + Trials.costs(scene).indexing + narrowing

    def price(self) -> float:
        eps = self._request.eps
        shares = self._shares
        means = self._pilot_means
        count = len(self._scene) if shares is None else int(shares.is_open.sum())
        log_odds = math.log(2 * max(count, 1) * _USUAL_LOOKS) - math.log(self._request.delta)
        trials = trials_for(means, np.full(len(means), eps), log_odds)
        if shares is None:
            costs = Trials.costs(self._scene)
            each = costs.draw_in_box + costs.scan / 2 + costs.cover
            return self.set_up_price() + cost_model.SAMPLING_NS + count * float(trials[0]) * each

        is_least_known = (shares.log_regions == -np.inf).any()
        if not (self._shapley or is_least_known):  # those that have not scored may be the least
            racing = min(_FINER_FOR_LEAST / eps, 1 / (2 * eps * eps)) * log_odds
            trials = np.where(means == 0, np.maximum(trials, racing), trials)
        each = shares.nanoseconds_each(float(means.mean()))
        sampling = _OVERSHOOT * count * float(trials.mean()) * each
        return cost_model.SAMPLING_NS + looks_nanoseconds(_USUAL_LOOKS, count) + sampling

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        shares = Shares(self._scene, self._shapley)
        if self._narrows:
            yield from shares.narrow_boxes()
        bodies = np.flatnonzero(shares.is_open)
        # A pilot serves only the price, by which a head start before an exact run is timed too.
        if len(bodies) and (to_beat < math.inf or self._scene.only_boxes):
            some = bodies[:: len(bodies) // _PILOT_BODIES + 1]
            self._pilot_means = shares.pilot(some, _PILOT_REPEATS, self._request)
        self._shares = shares
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Bounds[Floats]]:
        assert self._shares is not None
        shares = self._shares.before_trials()
        eps = self._request.eps
        tolerances = shares.distortion.contribution_tolerances(eps, shares.log_regions > -np.inf)
        for done in _sample(shares, tolerances, self._request):
            yield Progress(done, partial(_bounds_of, shares, shares.means, eps, complete=False))
        return _bounds_of(shares, shares.means, eps)


def _sample(shares: Shares, tolerances: Floats, request: Request) -> Iterator[float]:
    """Yield the share of the work that is done."""
    bodies = np.flatnonzero(shares.is_open)
    if not len(bodies):
        return
    log_odds = math.log(2 * len(bodies)) - math.log(request.delta)  # for each end of each body
    finest = float(tolerances[bodies].min())
    request.check_countable(len(bodies) * log_odds / finest / finest)
    looks, log_odds = plan_looks(log_odds, finest, log_odds / request.eps)
    longest_race = min(_FINER_FOR_LEAST * log_odds / request.eps, looks[-1])

    yield 0
    before = 0
    may_be_least = _may_be_least(shares)
    for look in looks.tolist():
        means = np.nan_to_num(shares.means[bodies, 1], nan=0.5)
        needed = trials_for(means, tolerances[bodies], log_odds)
        needed = np.maximum(needed, np.where(may_be_least[bodies], longest_race, 0))
        expected = shares.trials + (np.maximum(_OVERSHOOT * needed, look) - before).sum()
        for _ in shares.look(bodies, look, log_odds, request):
            yield shares.trials / expected

        before = look
        may_be_least = _may_be_least(shares)
        is_racing = may_be_least[bodies] & (look < longest_race)
        is_too_wide = half_widths(shares.means[bodies]) > tolerances[bodies]
        bodies = bodies[is_too_wide | is_racing]
        if not len(bodies):
            return


def _may_be_least(shares: Shares) -> Bools:
    """Mark the bodies that the bounds so far leave in doubt as the least contributor."""
    if shares.shapley:
        return np.zeros(len(shares.means), bool)
    log_low, _, log_high = bounds.scaled_logs(shares.means, shares.log_regions).T
    lowest_high = log_high.min()
    is_contested = np.count_nonzero(log_low <= lowest_high) > 1
    return np.asarray((log_low < lowest_high) & is_contested)


def _bounds_of(shares: Shares, means: Floats, eps: float, complete: bool = True) -> Bounds[Floats]:
    logs, plain = shares.volumes(means)
    source = Source.of_trials("in each body", shares.trials, shares.distortion.errors.proved)
    entries = bounds.entries(logs, shares.log_volumes, source, eps if complete else None, plain)
    entries = entries_with_misjudged(entries, shares.log_misjudged(eps), own_scale=True)
    return in_callers_order(entries, shares.scene)
