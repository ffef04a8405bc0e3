"""The union of every prefix of the bodies, from one histogram of the first body to hold a point."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import SMALLEST, Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import entries_with_misjudged, log_misjudged_in_union
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.mixed import below, measured_first
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.exact import boxes
from gpuvol.exact.unions import single_body
from gpuvol.geometry.wide import in_units, wide_logs
from gpuvol.jobs.dissection import BoxTable, Dissection
from gpuvol.jobs.trials import Trials
from gpuvol.logs import exp_or_inf, log
from gpuvol.planning.candidate import Candidate, Exact, Question
from gpuvol.planning.choose import choose
from gpuvol.planning.proposals import Proposal, ProposalPilot, by_volume, proposals
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, Work, relay
from gpuvol.scene.scene import Scene
from gpuvol.stats.band import band_width, trials_for_band
from gpuvol.stats.looks import Schedule

_PLANNED_RISK = 0.8  # of delta, for the look that the pilot plans
# The rest goes in equal parts to the pilots of two proposals, and to the run's other looks.
_OTHER_SERIES = 3
_FIRST_LOOK = 1024
_GROWTH = 4
_LATE_GROWTH = 1.5  # after the planned look, which falls short only if the pilot was misled
_FIRST_EARLY_LOOK = 2**16  # beyond the pilot's, for a run that is stopped
_PILOT_HITS = 400
_PILOT_HITS_OVER_EPS = 4  # are enough where they are fewer
_SPARE_TRIALS = 1.01
_ENCLOSED_SHARE = 0.5  # of the trials in cells that are hoped to count
_ENCLOSING_ODDS = 3  # finding cells may take this part of what sampling would take without
_LEAST_SHARE = 1e-100  # of the bounding box. Shares of a smaller union could underflow
_SUM_ROUNDING = 1e-9  # of a running sum of logarithms


def cumulative_run(scene: Scene, request: Request) -> Run[Bounds[Floats]]:
    return choose(Accumulating(scene, request))


def _prefix_bounds(scene: Scene) -> Floats:
    """A row of logarithms for each prefix: its largest body, and the sum of its bodies."""
    own = np.full((scene.given, 2), -np.inf)
    own[scene.indices] = scene.log_bounds
    return np.column_stack([np.maximum.accumulate(own[:, 0]), np.logaddexp.accumulate(own[:, 1])])


def _running_sums(logs: Floats, plain: Floats, scene: Scene) -> Bounds[Floats]:
    """Return the exact history of bodies that add so much each, in the caller's order."""
    added = bounds.scattered(bounds.exact_entries(logs, plain), np.sort(scene.indices), scene.given)
    log_sums = np.logaddexp.accumulate(added.log_value)
    with np.errstate(over="ignore"):
        history = bounds.exact_entries(log_sums, added.value.cumsum())
    return replace(history, log_scale=np.full(scene.given, log_sums.max(initial=-np.inf)))


class Accumulating(Question[Bounds[Floats]]):
    name = "history"

    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene = scene
        self.request = request

    def so_far(self) -> Bounds[Floats]:
        return below(_prefix_bounds(self._scene)[:, 1], self._scene)

    def evident(self) -> Bounds[Floats] | None:
        only = single_body(self._scene)
        if only is None:
            return None
        added = bounds.repeated(only, len(self._scene))
        return _running_sums(added.log_value, added.value, self._scene)

    def exact(self) -> Iterator[Candidate[Bounds[Floats]]]:
        if self._scene.only_boxes:
            forecast = boxes.added_forecast(self._scene, base=0, count=len(self._scene))
            yield Exact("box by box", [forecast], self._box_by_box)

    def _box_by_box(self, budget: float) -> Run[Bounds[Floats]]:
        scene = self._scene
        in_order = boxes.windows_of(scene)[np.argsort(scene.indices)]
        nothing = BoxTable.of_corners(in_order[:0, 0], in_order[:0, 1])
        adding = boxes.added(nothing, [in_order], self.request.threads, budget)
        added = yield from relay(adding, lambda done: Progress(done / len(scene), self.so_far))
        return _running_sums(wide_logs(added), in_units(added), scene)

    def sampled(self) -> Iterator[Candidate[Bounds[Floats]]]:
        if len(self._scene.estimated):
            yield measured_first(self, self._scene, cumulative_run)
            return
        guess = ProposalPilot(self._scene, self.request)
        for proposal in proposals(self._scene):
            yield FirstBodies(proposal, guess, encloses=True)

    def with_rounding(self, answer: Bounds[Floats], candidate: str) -> Bounds[Floats]:
        log_doubt = log_misjudged_in_union(self._scene, candidate, answer, self.request.eps)
        return entries_with_misjudged(answer, log_doubt)

    def paper(self) -> Candidate[Bounds[Floats]]:
        refuse_estimated(self._scene)
        guess = ProposalPilot(self._scene, self.request)
        return FirstBodies(by_volume(self._scene), guess, encloses=False)


class FirstBodies(Candidate[Bounds[Floats]]):
    """Counts each point for the first body that holds it.

    If it `encloses`, a front's points come from cells that hold it closely, where that pays.
    """

    is_ready = False

    def __init__(self, proposal: Proposal, guess: ProposalPilot, encloses: bool) -> None:
        self.name = proposal.name
        self._proposal = proposal
        self._guess = guess
        self._encloses = encloses and proposal.scene.front is not None
        self._history: _History | None = None
        self._pilot_looks: Iterator[Ints | None] = iter(())
        self._union = math.nan  # a safe guess, in the proposal's unit

    def _nanoseconds_each(self) -> float:
        return self._proposal.nanoseconds_each(scans=self._guess.scans_to_the_first(self._proposal))

    def set_up_price(self) -> float:
        pilot = cost_model.PILOT_NS + _FIRST_LOOK * self._nanoseconds_each()
        return Trials.costs(self._proposal.scene).indexing + pilot

    def price(self) -> float:
        history = self._history
        if history is not None and self.is_ready:
            trials: float = history.trials_needed(self._union)
        else:
            trials = self._hoped_trials()
        running = cost_model.SAMPLING_NS + cost_model.LOOK_NS + trials * self._nanoseconds_each()
        return running + self.set_up_price() if history is None else running

    def _hoped_trials(self) -> float:
        request = self._guess.request
        share = self._guess.share_of(self._proposal)
        best_share = max(map(self._guess.share_of, proposals(self._proposal.scene)))
        if self._encloses:  # cells may waste few trials, and the better proposal should find them
            share = max(share, _ENCLOSED_SHARE * share / best_share)
        return trials_for_band(share, request.eps * share, math.log(2 / request.delta))

    def prepare(self, to_beat: float) -> Work[None]:
        """Take one look of the pilot. Its trials are its own, so the run's looks can rest on it."""
        yield
        if self._history is None:
            self._history = _History(self._proposal, self._guess.request)
            sizes = _growing(_FIRST_LOOK, _GROWTH)
            self._pilot_looks = self._history.looks("pilot", _with_risks(sizes))
        counts = next(self._pilot_looks)
        while counts is None:
            yield
            counts = next(self._pilot_looks)

        hits = int(counts[1:].sum())
        share = max(hits, 0.5) / int(counts.sum())
        self._guess.believe(self._proposal.log_unit + math.log(share))
        if hits < min(_PILOT_HITS, _PILOT_HITS_OVER_EPS / self._guess.request.eps):
            return
        two_deviations = 2 * math.sqrt((1 - share) / (hits + 4))
        self._union = share * (1 - two_deviations)
        if self._encloses:
            yield from self._history.enclose(self._union)
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Bounds[Floats]]:
        assert self._history is not None
        history = copy.copy(self._history)
        request = self._guess.request
        planned = history.trials_needed(self._union)
        request.check_countable(planned)
        # Earlier looks serve only a run that is cut short, and later ones a pilot that was misled.
        first_early = _GROWTH**2 * history.trials + _FIRST_EARLY_LOOK
        early = itertools.takewhile(lambda size: size < planned, _growing(first_early, _GROWTH))
        sizes = itertools.chain(early, _growing(planned, _LATE_GROWTH))
        looks = (
            (size, _PLANNED_RISK if size == planned else risk) for size, risk in _with_risks(sizes)
        )
        pauses = history.looks("history", looks)
        while history.error > request.eps:
            yield Progress(min(history.trials / planned, 1), history.so_far())
            next(pauses)
        return history.report(history.shares, history.trials, request.eps)


def _growing(first: int, factor: float) -> Iterator[int]:
    return (math.ceil(first * factor**step) for step in itertools.count())


def _with_risks(sizes: Iterable[int]) -> Iterator[tuple[int, float]]:
    """Give each look of one series its share of delta."""
    schedule = Schedule(planned=(_PLANNED_RISK,))
    return ((size, schedule.share(look) / _OTHER_SERIES) for look, size in enumerate(sizes, 1))


class _History:
    """`shares` has a row (low, value, high) for each prefix, from the best look so far."""

    def __init__(self, proposal: Proposal, request: Request) -> None:
        scene = self._scene = proposal.scene
        self._request = request
        self._proposal = proposal
        self._drawn_from = 1.0  # the volume that points come from, in units
        self._cells: dict[str, Any] = {}
        self._log_units = np.full(scene.given, proposal.log_unit)
        self._distortion = Distortion(scene, pooled=True)

        log_certain = _prefix_bounds(scene)
        self._least, self._most = np.exp(log_certain - proposal.log_unit).T
        self._least *= 1 - _SUM_ROUNDING
        self._most *= 1 + _SUM_ROUNDING
        self._most[log_certain[:, 1] > -np.inf] += SMALLEST  # a tiny prefix is not an empty one

        spare, _ = self._distortion.pooled_tolerance(
            request.eps, proposal.log_unit, self._least[-1], "cumulative volumes"
        )
        self._tolerance = spare / (1 + request.eps)
        request.check_countable(1 / spare / spare)
        self.shares = np.column_stack([self._least, np.where(self._most, np.nan, 0), self._most])
        self.error = math.inf
        self.trials = 0

    def trials_needed(self, union: float) -> int:
        """`union` is a guess, in units."""
        share = min(union / self._drawn_from, 1)
        trials = trials_for_band(share, self._tolerance * share, self._log_odds(_PLANNED_RISK))
        return math.ceil(_SPARE_TRIALS * trials)

    def enclose(self, union: float) -> Iterator[None]:
        """Draw from cells that hold a front closely, for as long as finding those pays."""
        dissection = Dissection.of(self._scene, self._request.threads, "ENCLOSING")
        if dissection is None:
            return
        its_unit = exp_or_inf(dissection.log_unit - self._proposal.log_unit)
        while union / its_unit > _LEAST_SHARE:
            worth = self.trials_needed(union) * self._proposal.nanoseconds_each() / _ENCLOSING_ODDS
            if not dissection.refine(union / its_unit, worth - dissection.nanoseconds):
                return
            if dissection.room * its_unit < self._drawn_from:
                self._drawn_from = dissection.room * its_unit
                self._cells = {"cells": dissection.cells, "cumulative": dissection.cumulative}
                self._proposal = self._proposal._replace(drawn="IN_CELLS")
            yield

    def looks(
        self, purpose: str, looks: Iterable[tuple[int, float]]
    ) -> Generator[Ints | None, None, None]:
        """Run new trials. Yield None after each batch, and their counts at each look."""
        job = Trials.first_body(self._scene, self._request.key(purpose), self._proposal.drawn)
        job = replace(job, **self._cells)
        counts = np.zeros(job.bins, np.int64)
        done = 0
        for size, risk in looks:
            for batch in self._request.runner.batches(job, done, size - done):
                counts = counts + batch.tally[0]
                done += batch.size
                self.trials += batch.size
                if done < size:
                    yield None
            self._look(counts[1:].cumsum() / size, size, self._log_odds(risk))
            yield counts

    def _log_odds(self, risk: float) -> float:
        return math.log(2 / risk) - math.log(self._request.delta)

    def _look(self, means: Floats, trials: int, log_odds: float) -> None:
        width = band_width(float(means[-1]), trials, log_odds)
        band = np.column_stack([means - width, means, np.minimum(means + width, 1)])
        low, value, high = self._distortion.widen(band * self._drawn_from, self._log_units).T
        # Values are not clipped: they would then rise at bodies that add nothing.
        low = np.minimum(np.maximum(low, self._least), value)
        high = np.maximum(np.minimum(high, self._most), value)
        least_union = max(low[-1], self._least[-1])
        error = float(np.maximum(value - low, high - value).max()) / least_union
        if error < min(self.error, 1):
            self.shares = np.column_stack([low, value, high])
            self.error = error

    def so_far(self) -> Callable[[], Bounds[Floats]]:
        return partial(self.report, self.shares, self.trials)

    def report(self, shares: Floats, trials: int, eps: float | None = None) -> Bounds[Floats]:
        """Without `eps` the run is unfinished."""
        logs = bounds.scaled_logs(shares, self._log_units)
        log_least_union = self._log_units + log(max(shares[-1, 0], self._least[-1]))
        source = Source.of_trials(self._proposal.name, trials, self._distortion.errors.proved)
        return bounds.entries(logs, log_least_union, source, eps)
