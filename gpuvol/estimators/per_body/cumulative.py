"""The union of every prefix of the bodies, from one histogram of the first body to hold a point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import SMALLEST, Floats, Ints
from gpuvol.estimators.base import Progress, Request, Run, exp_or_inf, relay
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.exact import exclusive_volumes
from gpuvol.estimators.per_body.intervals import Intervals, scaled
from gpuvol.estimators.per_body.mixed import below
from gpuvol.estimators.union.exact import single_body
from gpuvol.jobs.dissection import Dissection
from gpuvol.jobs.trials import Proposal, Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.band import band_width, trials_for_band
from gpuvol.stats.looks import Schedule

_PLANNED_RISK = 0.8  # of delta, for the look that the pilot plans. The others share the rest
_FIRST_LOOK, _GROWTH, _LATE_GROWTH = 1024, 4, 1.5
_PILOT_HITS = 400


def proposal_for(scene: Scene, request: Request) -> tuple[Proposal, float]:
    """Return the proposal that rejects fewest points, and the logarithm of its volume."""
    if request.method != "klm" and scene.log_bounding_box < scene.log_sum:
        return "IN_BOUNDING_BOX", scene.log_bounding_box
    return "BY_VOLUME", scene.log_sum


def prefix_bounds(scene: Scene) -> Floats:
    """A row of logarithms for each prefix: its largest body, and the sum of its bodies."""
    low, high = np.full((2, scene.given), -np.inf)
    low[scene.indices], high[scene.indices] = scene.log_bounds.T
    return np.column_stack([np.maximum.accumulate(low), np.logaddexp.accumulate(high)])


def below_each_prefix(scene: Scene) -> Intervals:
    return below(prefix_bounds(scene)[:, 1])


def cumulative_run(scene: Scene, request: Request) -> Run[Intervals]:
    if not len(scene):
        return Intervals.zeros(scene.given)
    if not scene.only_boxes and single_body(scene):
        logs = prefix_bounds(scene)[:, [0, 0, 0]]
        with np.errstate(over="ignore"):
            return Intervals(np.exp(logs), logs)
    history = _History(scene, request)
    yield (unknown := Progress(0, history.so_far()))
    if exact := (
        yield from relay(_exactly(scene, request), lambda done: replace(unknown, done=done))
    ):
        return exact
    # The pilot has trials of its own, so that the looks at the others are fixed beforehand.
    for counts in history.looks("pilot", _with_risks(_growing(_FIRST_LOOK, _GROWTH))):
        yield Progress(0, history.so_far())
        if counts is not None and counts[1:].sum() >= min(_PILOT_HITS, 4 / request.eps):
            break
    assert counts is not None
    hits, trials = int(counts[1:].sum()), int(counts.sum())
    share = hits / trials * (1 - 2 * math.sqrt((1 - hits / trials) / (hits + 4)))  # to be safe
    for _ in history.enclose(share):
        yield Progress(0, history.so_far())
    planned = history.trials_needed(share)
    request.check_countable(planned)
    # Earlier looks serve only a run that is cut short, and later ones a pilot that was misled.
    early = itertools.takewhile(planned.__gt__, _growing(16 * trials + 2**16, _GROWTH))
    sizes = itertools.chain(early, _growing(planned, _LATE_GROWTH))
    looks = (
        (size, _PLANNED_RISK if size == planned else risk) for size, risk in _with_risks(sizes)
    )
    pauses = history.looks("history", looks)
    while history.error > request.eps:
        next(pauses)
        yield Progress(min(history.trials / planned, 1), history.so_far())
    return history.intervals(history.shares, history.trials, request.eps, complete=True)


def _exactly(scene: Scene, request: Request) -> Generator[float, None, Intervals | None]:
    """Add up what each box adds to those before it, if that is asked for or quick."""
    time = math.inf if request.method == "exact" else cost_model.SMALL_HISTORY_NS / len(scene)
    if request.method == "klm" or not scene.only_boxes or time < cost_model.EXACT_STEP_NS:
        return None
    added, kept = Intervals.zeros(scene.given), np.zeros(len(scene), bool)
    done = 0

    def share_done(_: object) -> float:
        return done / len(scene)

    for body in np.argsort(scene.indices):
        earlier, candidate = scene.select(np.flatnonzero(kept)), scene.select(np.array([body]))
        run = exclusive_volumes(earlier, request.threads, None, candidate, time)
        if (own := (yield from relay(run, share_done))) is None:
            return None
        added.numbers[scene.indices[body]], added.logs[scene.indices[body]] = own.numbers, own.logs
        kept[body], done = own.logs[0, 1] > -np.inf, done + 1
    with np.errstate(over="ignore"):
        return Intervals(added.numbers.cumsum(axis=0), np.logaddexp.accumulate(added.logs))


def _growing(first: int, factor: float) -> Iterator[int]:
    return (math.ceil(first * factor**step) for step in itertools.count())


def _with_risks(sizes: Iterable[int]) -> Iterator[tuple[int, float]]:
    """The shares of delta add up to half of what the planned look leaves."""
    schedule = Schedule(planned=(_PLANNED_RISK,))
    return ((size, schedule.share(look) / 2) for look, size in enumerate(sizes, 1))


class _History:
    """`shares` has a row (low, value, high) for each prefix, from the best look so far."""

    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene, self._request = scene, request
        self._proposal, log_unit = proposal_for(scene, request)
        self._scale = 1.0  # the volume that points come from, in units
        self._cells: dict[str, Any] = {}
        self._log_units = np.full(scene.given, log_unit)
        self._distortion = Distortion(scene, pooled=True)
        # Sums of logarithms are rounded, and a tiny prefix must not pass for an empty one.
        certain = prefix_bounds(scene)
        self._certain = np.exp(certain - log_unit) * [1 - 1e-9, 1 + 1e-9]
        self._certain[certain[:, 1] > -np.inf, 1] += SMALLEST
        question = "cumulative volumes"
        spare, _ = self._distortion.pooled_tolerance(
            request.eps, log_unit, self._certain[-1, 0], question
        )
        self._tolerance = spare / (1 + request.eps)
        request.check_countable(1 / spare / spare)
        self.shares = np.insert(self._certain, 1, np.where(self._certain[:, 1], np.nan, 0), axis=1)
        self.error, self.trials = 1.0, 0

    def trials_needed(self, union: float) -> int:
        """`union` is a guess, in units."""
        share, log_odds = min(union / self._scale, 1), self._log_odds(_PLANNED_RISK)
        return math.ceil(1.01 * trials_for_band(share, self._tolerance * share, log_odds))

    def enclose(self, union: float) -> Iterator[None]:
        """Draw from cells that hold a front closely, for as long as finding those pays."""
        scene, request, costs = self._scene, self._request, Trials.costs(self._scene)
        cells = Dissection.of(scene, request.threads, "ENCLOSING")
        if request.method == "klm" or cells is None:
            return
        unit = exp_or_inf(cells.log_unit - self._log_units[0])
        each = costs.draw_in_box + costs.scan + costs.cover
        while union / unit > 1e-100 and cells.refine(
            union / unit, self.trials_needed(union) * each / 3 - cells.nanoseconds
        ):
            if cells.room * unit < self._scale:
                self._proposal, self._scale = "IN_CELLS", cells.room * unit
                self._cells = {"cells": cells.cells, "cumulative": cells.cumulative}
            yield

    def looks(
        self, purpose: str, looks: Iterable[tuple[int, float]]
    ) -> Generator[Ints | None, None, None]:
        """Run new trials. Yield None after each batch, and their counts at each look."""
        job = Trials.first_body(self._scene, self._request.key(purpose), self._proposal)
        job, counts, done = replace(job, **self._cells), np.zeros(job.bins, np.int64), 0
        for size, risk in looks:
            for batch in self._request.runner.batches(job, done, size - done):
                counts, done = counts + batch.tally[0], done + batch.size
                self.trials += batch.size
                if done < size:
                    yield None
            self._look(counts[1:].cumsum() / size, size, self._log_odds(risk))
            yield counts

    def _log_odds(self, risk: float) -> float:
        return math.log(2 / risk) - math.log(self._request.delta)

    def _look(self, means: Floats, trials: int, log_odds: float) -> None:
        width = band_width(float(means[-1]), trials, log_odds)
        bounds = np.column_stack([means - width, means, np.minimum(means + width, 1)]) * self._scale
        low, value, high = self._distortion.widen(bounds, self._log_units).T
        least, most = self._certain.T
        # Values are not clipped: they would then rise at bodies that add nothing.
        low, high = np.maximum(low, least), np.minimum(high, most)
        low, high = np.minimum(low, value), np.maximum(high, value)
        error = float(np.maximum(value - low, high - value).max()) / max(low[-1], least[-1])
        if error < self.error:
            self.shares, self.error = np.column_stack([low, value, high]), error

    def so_far(self) -> partial[Intervals]:
        return partial(self.intervals, self.shares, self.trials, self.error, complete=False)

    def intervals(self, shares: Floats, trials: int, eps: float, complete: bool) -> Intervals:
        numbers, logs = scaled(shares, self._log_units)
        return Intervals(numbers, logs, eps, trials, self._distortion.errors.proved, complete)
