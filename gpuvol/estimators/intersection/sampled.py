"""Section 3 of Bringmann and Friedrich: sample the smallest body, and count the points in all.

docs/theory/intersections.md has the argument for the guarantee.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Generator
from functools import partial

from gpuvol.bounds import Bounds
from gpuvol.estimators.oracle_errors import IntersectionReport
from gpuvol.jobs.trials import Trials
from gpuvol.planning.plans import strata_bits
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress, Run
from gpuvol.scene.scene import Scene
from gpuvol.stats.binomial import (
    anytime_interval,
    binomial_interval,
    stratified_interval,
    trials_at_most,
    trials_needed,
)
from gpuvol.stats.looks import Schedule

# Shares of delta. The first stage nearly always ends the run, and the last one surely does.
_STAGES = Schedule(planned=(0.92, 0.04, 0.01))
_CUT_SHORT_SHARE = _STAGES.spare
_PILOT_LOG_TAIL = math.log(0.02)  # affects the work alone
_PILOT_ODDS = 3  # more trials of a pilot must be able to save so many times their number
_HARDEST_SHARE = 0.5  # of hits, at which their variance is largest


def sampled_intersection(scene: Scene, request: Request, adaptive: bool) -> Run[Bounds[float]]:
    """Estimate the volume to within `eps` times the smallest body's.

    Each stage has fresh trials, whose number is fixed beforehand, so binomial tails bound its hits.
    If `adaptive`, that number follows from the hits so far, and the trials come in strata.
    """
    eps = request.eps
    delta = request.delta
    report = IntersectionReport(scene, "smallest-body" if adaptive else "klm")
    if len(scene) == 1:
        return report.only_body(eps)
    tolerance = report.tolerance(eps)
    # A stage's interval may miss on either side, with half of the stage's risk.
    log_tails = [math.log(delta) + math.log(share / 2) for share in _STAGES.planned]
    request.check_countable(sum(trials_at_most(tolerance, tail) for tail in log_tails))
    counter = _Counter(scene, request, report, math.log(delta) + math.log(_CUT_SHORT_SHARE))
    yield counter.progress(1)

    if adaptive:
        yield from _pilot(counter, tolerance, log_tails[0])
    for log_tail in log_tails:
        if log_tail == log_tails[-1]:
            trials = math.ceil(trials_at_most(tolerance, log_tail))
        else:
            hardest = counter.hardest if adaptive else _HARDEST_SHARE
            trials = math.ceil(trials_needed(hardest, tolerance, log_tail))
        bits = counter.strata_bits(trials) if adaptive else 0
        trials = _in_whole_rounds(trials, 2**bits)
        hits = yield from counter.count(trials, remaining=trials, bits=bits)
        share = hits / trials
        low, high = stratified_interval(hits, trials, log_tail)
        if max(share - low, high - share) <= tolerance:
            break
    return report.estimate(share, (low, high), counter.trials, eps)


def _in_whole_rounds(trials: int, strata: int) -> int:
    """Round up to a multiple of `strata`."""
    return trials + -trials % strata


def _pilot(
    counter: _Counter, tolerance: float, log_tail: float
) -> Generator[Progress[Bounds[float]], None, None]:
    """Learn the share of hits, for as long as knowing it better saves more trials than it costs."""
    size = math.ceil(1 / tolerance)
    planned = trials_needed(_HARDEST_SHARE, tolerance, log_tail)
    while True:
        yield from counter.count(size, remaining=size + planned)
        size = 2 * counter.trials
        planned = trials_needed(counter.hardest, tolerance, log_tail)
        at_best = trials_needed(counter.hits / counter.trials, tolerance, log_tail)
        if planned - at_best < _PILOT_ODDS * size:
            return


class _Counter:
    """Runs trials in order, and keeps their hits."""

    def __init__(
        self, scene: Scene, request: Request, report: IntersectionReport, log_risk: float
    ) -> None:
        self._job = Trials.in_all(scene, request.key("intersection"), report.sampled)
        self._runner = request.runner
        self._report = report
        self._log_risk = log_risk
        self._next_trial = 0
        # As of the last whole round of strata, since the bounds hold only there.
        self.hits = 0
        self.trials = 0

    @property
    def hardest(self) -> float:
        """Of the shares of hits that are still plausible, the one that needs most trials."""
        low, high = binomial_interval(self.hits, self.trials, _PILOT_LOG_TAIL)
        return min(max(_HARDEST_SHARE, low), high)

    def strata_bits(self, trials: int) -> int:
        """Python functions get no strata: a round of theirs may take any time."""
        if self._job.scene.python_bodies:
            return 0
        return strata_bits(trials, self._job.worst_nanoseconds)

    def count(
        self, trials: int, remaining: float, bits: int = 0
    ) -> Generator[Progress[Bounds[float]], None, int]:
        """Run `trials` more, of about `remaining`, in whole rounds of strata. Return their hits."""
        expected = self.trials + remaining
        strata = 2**bits
        job = dataclasses.replace(self._job, strata_bits=bits) if bits else self._job
        first = _in_whole_rounds(self._next_trial, strata)
        self._next_trial = first + trials
        hits_before = self.hits
        trials_before = self.trials
        hits = 0
        for batch in self._runner.batches(job, first, trials, align=strata):
            hits += int(batch.tally[0])
            end = batch.first + batch.size
            if end % strata == 0:
                self.hits = hits_before + hits
                self.trials = trials_before + end - first
            yield self.progress(expected)
        return hits

    def progress(self, expected: float) -> Progress[Bounds[float]]:
        return Progress(self.trials / expected, partial(self._so_far, self.hits, self.trials))

    def _so_far(self, hits: int, trials: int) -> Bounds[float]:
        # Misses are quicker than hits, so even a clock's stop depends on the data.
        ends = anytime_interval(hits, trials, self._log_risk)
        return self._report.estimate(hits / max(trials, 1), ends, trials)
