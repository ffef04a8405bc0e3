"""The volume that is covered exactly k times, for every k, from one histogram of coverages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import entries_with_misjudged, log_misjudged_in_union
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.contributions import contributions_run
from gpuvol.estimators.per_body.mixed import below, measured_first
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.exact.inclusion_exclusion import Intersections, by_inclusion_exclusion
from gpuvol.jobs.trials import Trials
from gpuvol.logs import log, log_sum
from gpuvol.planning.candidate import Candidate, Question
from gpuvol.planning.choose import choose
from gpuvol.planning.proposals import Proposal, ProposalPilot, by_volume, proposals
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, converted
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import chernoff_bounds, half_widths, plan_looks, trials_for
from gpuvol.stats.looks import OPEN_ENDED

_OVERSHOOT = 1.2  # of the last look, over the trials that are needed
_USUAL_LOOKS = 8
_FRINGE = 0.5  # of the unevenness of coverages, which the lowest of them makes
_USUAL_LOG_ODDS = 5  # what sharing delta among looks and coverages adds


def profile_run(scene: Scene, request: Request) -> Run[Bounds[Floats]]:
    if len(scene) > 1:
        return choose(Profiling(scene, request))

    def covered_once(own: Bounds[Floats]) -> Bounds[Floats]:
        return _by_coverage(bounds.selected(own, scene.indices), scene)

    if not len(scene.estimated):  # a body on its own takes no trials, so every method accepts it
        request = replace(request, method="auto")
    return converted(contributions_run(scene, request, shapley=True), covered_once)


def _by_coverage(from_one_on: Bounds[Floats], scene: Scene) -> Bounds[Floats]:
    return bounds.scattered(from_one_on, np.arange(1, len(scene) + 1), scene.given + 1)


class Profiling(Question[Bounds[Floats]]):
    name = "profile"

    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene = scene
        self.request = request

    def so_far(self) -> Bounds[Floats]:
        """What is covered k times counts k times in the sum of the volumes."""
        scene = self._scene
        coverages = np.arange(1, len(scene) + 1)
        log_ceilings = scene.log_summed_ceilings - np.log(coverages)
        return _by_coverage(below(log_ceilings, scene), scene)

    def exact(self) -> Iterator[Candidate[Bounds[Floats]]]:
        yield from by_inclusion_exclusion(self._scene, self._of_intersections)

    def _of_intersections(self, intersections: Intersections) -> Bounds[Floats]:
        profile = intersections.profile()
        log_unions = np.full(len(self._scene), log_sum(profile.log_value))
        return _by_coverage(replace(profile, log_scale=log_unions), self._scene)

    def sampled(self) -> Iterator[Candidate[Bounds[Floats]]]:
        if len(self._scene.estimated):
            yield measured_first(self, self._scene, profile_run)
            return
        pilot = ProposalPilot(self._scene, self.request)
        for proposal in proposals(self._scene):
            yield Histogram(proposal, pilot)

    def with_rounding(self, answer: Bounds[Floats], candidate: str) -> Bounds[Floats]:
        log_doubt = log_misjudged_in_union(self._scene, candidate, answer, self.request.eps)
        return entries_with_misjudged(answer, log_doubt)

    def paper(self) -> Candidate[Bounds[Floats]]:
        refuse_estimated(self._scene)
        return Histogram(by_volume(self._scene), ProposalPilot(self._scene, self.request))


class Histogram(Candidate[Bounds[Floats]]):
    """Counts the bodies that hold each point of a proposal."""

    def __init__(self, proposal: Proposal, pilot: ProposalPilot) -> None:
        self.name = proposal.name
        self._proposal = proposal
        self._pilot = pilot
        self.is_ready = False

    def price(self) -> float:
        """The commonest coverage takes longest, unless points of the union are rare."""
        pilot = self._pilot
        request = pilot.request
        scene = pilot.scene
        share = pilot.share_of(self._proposal)
        commonest = min(1 / math.sqrt(2 * math.pi * pilot.crowding), 0.25)  # as if Poisson
        if self._proposal.drawn == "BY_VOLUME":
            variance = commonest + _FRINGE * (pilot.unevenness - 1)
            covers = max(pilot.crowding, pilot.mean_coverage)
        else:
            variance = commonest / share
            covers = pilot.crowding * share
        log_odds = _USUAL_LOG_ODDS - math.log(request.delta)
        trials = log_odds * (2 * variance / request.eps + 1 / share) / request.eps
        sampling = _OVERSHOOT * trials * self._proposal.nanoseconds_each(covers)
        looking = _USUAL_LOOKS * (cost_model.LOOK_NS + cost_model.LOOK_ENTRY_NS * len(scene))
        return cost_model.SAMPLING_NS + Trials.costs(scene).indexing + looking + sampling

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        self._pilot.run_if_it_can_tell(self.price(), to_beat)
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Bounds[Floats]]:
        scene = self._pilot.scene
        request = self._pilot.request
        profile = _Profile(self._proposal, request)
        job = Trials.coverage(scene, request.key("profile"), self._proposal.drawn, cap=len(scene))
        counts = np.zeros(len(scene) + 1, np.int64)
        shares = profile.shares(counts)
        trials = 0
        expected = math.inf
        for look in profile.looks.tolist():
            for batch in request.runner.batches(job, trials, look - trials):
                counts = counts + batch.tally[0]
                trials += batch.size
                yield Progress(
                    trials / max(expected, look), partial(profile.report, shares, trials)
                )
            shares = profile.shares(counts)
            if profile.error(shares) <= request.eps:
                break
            expected = _OVERSHOOT * profile.expected_trials(shares, request.eps)
        return profile.report(shares, trials, request.eps)


class _Profile:
    """Rows of shares of the proposal's unit: row 0 for the union, and row k for a coverage of k."""

    def __init__(self, proposal: Proposal, request: Request) -> None:
        scene = self._scene = proposal.scene
        self._method = proposal.name
        self._distortion = Distortion(scene, pooled=True)
        self._errors = self._distortion.errors
        self._log_units = np.full(len(scene) + 1, proposal.log_unit)
        coverages = np.arange(len(scene) + 1)
        self._weights = np.ones(len(coverages))
        if proposal.drawn == "BY_VOLUME":  # a point that k bodies hold is drawn k times as often
            self._weights /= np.maximum(coverages, 1)
        self._largest = math.exp(scene.log_largest - proposal.log_unit) / (1 + self._errors.volume)

        spare, tolerance = self._distortion.pooled_tolerance(
            request.eps, proposal.log_unit, self._largest, "a coverage profile"
        )
        # Rows share delta as looks would: low coverages weigh most, and need it most.
        shares_of_delta = OPEN_ENDED.shares(len(coverages))
        log_odds = np.log(2 / shares_of_delta) - math.log(request.delta)
        of_the_union = float(log_odds[0])
        request.check_countable(of_the_union / spare / spare)
        tolerance *= math.sqrt(of_the_union / log_odds[-1])  # so that the last look serves all rows
        self.looks, raised = plan_looks(of_the_union, tolerance, of_the_union / request.eps)
        self._log_odds = log_odds + (raised - of_the_union)

    def shares(self, counts: Ints) -> Floats:
        """Return the rows (low, value, high) after the trials that gave these coverages."""
        rows = np.tile([0.0, math.nan, 1.0], (len(counts), 1))
        trials = int(counts.sum())
        if trials:
            means = counts / trials
            means[0] = (means[1:] * self._weights[1:]).sum()
            rows = chernoff_bounds(means, self._log_odds / trials)
        shares = self._distortion.widen(rows * self._weights[:, None], self._log_units)
        shares[0, 0] = max(shares[0, 0], self._largest)
        return shares

    def error(self, shares: Floats) -> float:
        """The largest error of any row, over the least that the union can be."""
        return float(half_widths(shares[1:]).max() / shares[0, 0])

    def expected_trials(self, shares: Floats, eps: float) -> float:
        tolerances = eps * max(shares[0, :2]) / self._weights
        means = np.minimum(shares[:, 1] / self._weights, 1)
        return float(trials_for(means, tolerances, self._log_odds)[1:].max())

    def report(self, shares: Floats, trials: int, eps: float | None = None) -> Bounds[Floats]:
        """Without `eps` the run is unfinished."""
        log_units = self._log_units[1:]
        logs = bounds.scaled_logs(shares[1:], log_units)
        source = Source.of_trials(self._method, trials, self._errors.proved)
        log_least_union = log_units + log(shares[0, 0])
        return _by_coverage(bounds.entries(logs, log_least_union, source, eps), self._scene)
