"""Chooses bodies greedily on a shared sample, until the choice is proved good enough."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.lines.candidate import has_lines
from gpuvol.estimators.selection.chosen import Chosen, callers_indices
from gpuvol.estimators.selection.sample import Sample, trials_at_once, trials_for
from gpuvol.estimators.union.question import union_run
from gpuvol.exact.forecasts import Shape
from gpuvol.jobs.trials import Trials
from gpuvol.planning.candidate import Candidate
from gpuvol.planning.proposals import Proposal, ProposalPilot
from gpuvol.planning.runs import Attempt, Progress, Run, Work, relay
from gpuvol.stats.looks import OPEN_ENDED
from gpuvol.subsets import GREEDY_SHARE

# The first round. Its size serves the quality of the choice, and the guarantee needs far less.
_POINTS = 2  # over eps², which leaves the union within about eps of exact greedy's
_MOST_POINTS = 2**20
_MOST_BITS = 2**30  # one for each body and point
_PASSES = 16  # over all bodies, to bound the best choice. They double with the points

# Its price.
_RUNS = 3  # the host's work is that of so many plain runs of trials
_CROWDED = 8  # bodies that hold a point, on average
_PROVING_POINTS = 30  # for each body that is chosen among such
_PILOT_CAP = 8192  # on the bodies counted at a point. The price grows in step with that count
_UNION_TRIALS = 6  # over eps², for bodies that overlap much

_DRAWING = 0.8  # of the work, as the progress bar counts it


class _Proof(NamedTuple):
    """What a sample says of a choice."""

    indices: Ints
    log_low: float  # of their union
    log_best: float  # no choice has a larger one
    trials: int
    proved: bool

    def with_union(self, union: Bounds[float]) -> Chosen:
        """Fresh trials have measured the union, and may give the better lower bound."""
        log_low = max(self.log_low, union.log_low)
        share_of_best = math.exp(min(log_low - self.log_best, 0))
        eps = max(GREEDY_SHARE - share_of_best, 0)
        source = Source.of_trials("greedy", self.trials + union.source.trials, self.proved)
        return Chosen(self.indices, union, eps, source, complete=False)


class OnSamples(Candidate[Chosen]):
    """Each round chooses anew, on twice the points of the one before. One is usually enough."""

    is_ready = False

    def __init__(
        self, proposal: Proposal, pilot: ProposalPilot, size: int, before: Callable[[], Chosen]
    ) -> None:
        """`before` gives what can be said until there is a first choice."""
        self.name = proposal.name
        self._proposal = proposal
        self._pilot = pilot
        self._size = size
        self._before = before
        self._count = min(size, len(proposal.scene))
        eps = pilot.request.eps
        wanted = max(_POINTS / eps / eps, self._count / eps)
        self._most_points = min(_MOST_POINTS, _MOST_BITS / proposal.scene.given)
        self._first_points = min(wanted, self._most_points)

    def price(self) -> float:
        scene = self._proposal.scene
        costs = Trials.costs(scene)
        share = self._pilot.share_of(self._proposal)
        trials = trials_for(self._likely_points(), share)
        scans = self._pilot.scans_to_the_first(self._proposal)
        each_trial = self._proposal.nanoseconds_each(0, scans) + cost_model.HOLDERS_TRIAL_NS
        finding_holders = costs.scan + self._pilot.crowding * costs.cover
        each_point = finding_holders + len(scene) * cost_model.HOLDER_NS
        drawing = trials * (each_trial + share * each_point)
        launching = trials / trials_at_once(scene) * cost_model.STAGE_NS
        choosing = self._count * cost_model.GREEDY_STEP_NS
        set_up = _RUNS * cost_model.SAMPLING_NS + costs.indexing
        return set_up + drawing + launching + choosing + self._measuring_nanoseconds()

    def _likely_points(self) -> float:
        """Volumes alone prove little about crowded bodies, which may take several rounds."""
        if self._pilot.crowding < _CROWDED:
            return self._first_points
        for_the_proof = min(_PROVING_POINTS * self._count, self._most_points)
        return max(self._first_points, for_the_proof)

    def _measuring_nanoseconds(self) -> float:
        """Guess at the time for the chosen union, as if the bodies had been taken at random."""
        scene = self._proposal.scene
        if has_lines([scene]):  # they take little, even at a fine eps
            return 0.0
        eps = self._pilot.request.eps
        share_of_bodies = self._count / len(scene)
        overlap = min((self._pilot.crowding - 1) * share_of_bodies, 1)
        trials = _UNION_TRIALS * overlap / eps / eps
        costs = Trials.costs(scene)
        sampling = trials * (costs.draw + share_of_bodies * costs.scan)
        if not scene.only_boxes:
            return sampling
        return min(sampling, Shape.of(scene)._replace(boxes=self._count).union_nanoseconds())

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        # The hopeful price may be too low by the number of bodies, so a pilot is always worth it.
        self._pilot.run_if_it_can_tell(math.inf, to_beat, _PILOT_CAP)
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Chosen]:
        request = self._pilot.request
        so_far = self._before
        yield Progress(0, so_far)
        sample = Sample(self._proposal, request)
        measuring_trials = 0
        for number in itertools.count():
            chosen = yield from self._round(number, sample, measuring_trials, so_far)
            if chosen.eps <= request.eps:
                break
            measuring_trials += chosen.union.source.trials
            so_far = _constant(chosen)
        return replace(chosen, eps=request.eps, complete=True)

    def _round(
        self, number: int, sample: Sample, measuring_trials: int, so_far: Callable[[], Chosen]
    ) -> Run[Chosen]:
        """Return a choice, with the `eps` that is proved for it. Rounds are numbered from 0."""
        request = self._pilot.request
        scene = self._proposal.scene
        growth = 2**number
        for done in sample.grow_to(growth * self._first_points):
            yield Progress(_DRAWING * done, so_far)

        choosing = sample.choose_greedily(self._count, growth * _PASSES)
        pause = Progress(_DRAWING, so_far)
        choice = yield from relay(choosing, lambda _: pause)

        # Half of this round's risk is the union's, and a quarter each is the two bounds'.
        delta = request.delta * OPEN_ENDED.share(number)
        log_low, log_best = sample.log_bounds(choice, delta / 4)
        indices = callers_indices(scene, choice.bodies, self._size)
        trials = sample.trials + measuring_trials
        proof = _Proof(indices, log_low, log_best, trials, sample.proved)

        def while_measuring(own: Progress[Bounds[float]]) -> Progress[Chosen]:
            done = _DRAWING + (1 - _DRAWING) * own.done
            return replace(own, done=done).converted(proof.with_union)

        fresh = replace(request, delta=delta / 2, seed=request.key("selected", number + 1))
        measuring = union_run(scene.select(np.sort(choice.bodies)), fresh)
        union = yield from relay(measuring, while_measuring)
        return proof.with_union(union)


def _constant(chosen: Chosen) -> Callable[[], Chosen]:
    return lambda: chosen
