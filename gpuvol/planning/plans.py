"""A plan: trials with a pilot that says how many are needed, and the loop that bets on them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats
from gpuvol.jobs.trial_costs import CALLBACK_NS
from gpuvol.jobs.trials import BaseTrials, Trials
from gpuvol.logs import log
from gpuvol.planning.request import Request
from gpuvol.stats.betting import Betting, answer_values, log_goal

LONGEST_ROUND_NS = 1e8  # only whole rounds of strata count, also in a run that is stopped
_MOST_STRATA = 2**19
_FEWEST_ROUNDS = 16  # so that rounding a run up to whole rounds adds little

_PILOT_TRIALS = 0.05  # over the tolerance squared: a few hundredths of a usual run
_MOST_PILOT_BITS = 11

# A stage is a little longer than it should need to be, as another one would cost more.
_SPARE_OF_STAGE = 0.02
_SPARE_OF_RUN = 1 / 64
# Stakes that rest on few trials are not trusted with many.
_LONGEST_FIRST_STAGE = 2**14
_FASTEST_GROWTH = 16


@dataclass(frozen=True)
class Plan:
    """Trials whose answer a is worth 1 / a, or 0 for 0. Their mean, plus `known`, is the volume."""

    method: str
    job: BaseTrials[Any]  # the pilot's; a run changes its key and strata
    log_unit: float  # the volume for a mean of 1
    pilot: Floats  # how often the pilot gave each answer
    trials: float = 0.0  # expected
    scans: float = 0.0  # the share of the bodies that a trial passes, on average
    covers: float = 0.0  # the bodies that it finds to hold its point
    known: float = 0.0

    @property
    def nanoseconds_each(self) -> float:
        return trial_nanoseconds(self.job, self.scans, self.covers)

    @property
    def nanoseconds(self) -> float:
        return cost_model.SAMPLING_NS + self.trials * self.nanoseconds_each

    @property
    def hits(self) -> float:
        """The pilot's trials whose answer was not 0."""
        return float(self.pilot[1:].sum())

    @property
    def log_guess(self) -> float:
        mean = self.pilot @ answer_values(self.job.cap) / self.pilot.sum()
        return self.log_unit + log(self.known + float(mean))


def trial_nanoseconds(job: BaseTrials[Any], scans: float = 1.0, covers: float = 1.0) -> float:
    """Return the time to draw a point, to test it, and to ask the job's other scenes about it."""
    costs = job.costs(job.scene)
    is_from_a_body = job.proposal in ("BY_VOLUME", "LISTED") and job.cells is None
    total = costs.draw + costs.in_vain if is_from_a_body else costs.draw_in_box
    total += scans * costs.scan + covers * costs.cover
    for asked in job.roles:
        own = Trials.costs(asked.scene)
        total += cost_model.ASKING_NS + own.scan + own.cover
        total += CALLBACK_NS * len(asked.scene.python_bodies)
    return total


def indexing_nanoseconds(job: BaseTrials[Any]) -> float:
    """Return the time to index the scenes of a job."""
    asked = sum(Trials.costs(asked.scene).indexing for asked in job.roles)
    return job.costs(job.scene).indexing + asked


def betting_trials(variance: float, error: float, delta: float) -> float:
    """Return about the trials after which a bet has bounded a mean of values in [0, 1].

    The variance asks for some, and ruling out a rare large value for some more.
    """
    return log_goal(delta) * max(2 * variance / error / error, 1 / error)


def pilot_bits(tolerance: float, fewest: int) -> int:
    """A pilot has 2 to the power of this many trials: one round of strata."""
    wanted = math.log2(_PILOT_TRIALS) - 2 * math.log2(tolerance)
    return min(max(round(wanted), fewest), _MOST_PILOT_BITS)


def strata_bits(trials: float, nanoseconds_each: float) -> int:
    """A run has 2 to the power of this many strata."""
    most = min(trials / _FEWEST_ROUNDS, LONGEST_ROUND_NS / nanoseconds_each, _MOST_STRATA)
    return int(math.log2(max(most, 1)))


def bet_on(plan: Plan, bettings: Sequence[Betting], request: Request) -> Iterator[float]:
    """Run the plan's trials, in whole rounds of strata, until all bettings are at their tolerance.

    Yield the share that is done after each batch. A stage's length depends on the tallies before it
    alone, so batch sizes change nothing.
    """
    request.check_countable(plan.trials)
    nanoseconds_each = plan.nanoseconds_each
    bits = strata_bits(plan.trials, nanoseconds_each)
    strata = 2**bits
    job = replace(plan.job, key=request.key("union"), strata_bits=bits)
    trials = 0
    while needed := max(betting.plan_stage() for betting in bettings):
        expected = trials + needed
        length = _rounded_up(_stage_length(needed, trials, nanoseconds_each), strata)
        # If this stage is unlikely to be the last, the next one begins while it is being planned.
        ahead = _rounded_up((trials + length) * _SPARE_OF_RUN, strata) if length < needed / 2 else 0
        counts = np.zeros(1, np.int64)
        for batch in request.runner.batches(job, trials, length, strata, then=ahead):
            counts = counts + batch.tally[0]
            end = batch.first + batch.size
            if end % strata == 0:
                for betting in bettings:
                    betting.add(counts)
                counts = np.zeros(1, np.int64)
                trials = end
            yield min(trials / expected, 1)


def _stage_length(needed: float, trials: int, nanoseconds_each: float) -> float:
    wanted = (1 + _SPARE_OF_STAGE) * needed + _SPARE_OF_RUN * trials
    trusted = _FASTEST_GROWTH * trials + _LONGEST_FIRST_STAGE
    as_long_as_its_planning = cost_model.STAGE_NS / nanoseconds_each
    return min(wanted, trusted) + as_long_as_its_planning


def _rounded_up(trials: float, strata: int) -> int:
    return strata * math.ceil(trials / strata)
