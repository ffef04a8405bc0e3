"""ApproxUnion, from section 2.2 of Bringmann and Friedrich, after Karp, Luby and Madras."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gpuvol.bounds import Bounds
from gpuvol.estimators.oracle_errors import OracleErrors, UnionReport
from gpuvol.jobs.trials import BaseTrials, Trials
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress, Run
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Volumes
from gpuvol.stats.budget import mean_length_bounds, paper_budget

_LISTED_TRIALS = 2**13  # the most whose lengths are fetched one by one
_FIRST_RANGE = 1024
_FASTEST_GROWTH = 64
_SHORT_BY = 16  # a range of sums leaves one in so many of the trials that should fit


def approx_union(
    scene: Volumes, request: Request, kind: type[BaseTrials[Any]] = Trials
) -> Run[Bounds[float]]:
    """Estimate the union's volume as T V' / (n M)."""
    n = len(scene)
    report = UnionReport(scene, "klm", scene.log_sum)
    budget = step_budget(n, request, report.errors)
    job = kind.steps(scene, request.key("klm"))

    def so_far(trials: int, steps: int) -> Bounds[float]:
        ends = mean_length_bounds(trials, steps / n, request.delta / 4)
        return report.unfinished(steps / (n * trials), ends, trials, steps)

    yield Progress(0, report.unfinished)
    trials = 0
    for trials, steps in finished_trials(request.runner, job, n, budget):
        yield Progress(steps / budget, partial(so_far, trials, steps))
    # If not even one trial finished, all that is known is that overlap is slight.
    mean = budget / (n * trials) if trials else math.inf
    return report.finished(mean, request.eps, trials, budget)


def step_budget(n: int, request: Request, errors: OracleErrors) -> int:
    steps = paper_budget(n, *errors.klm_terms(request.eps, n), request.delta)
    request.check_countable(steps)
    return math.ceil(steps)


def finished_trials(
    runner: Runner, sums: BaseTrials[Any], n: int, budget: int
) -> Iterator[tuple[int, int]]:
    """Yield (m, t_0 + ... + t_{m-1}) for growing m, up to M: the last whose sum is within `budget`.

    Trials count in index order. Counting whichever finish first would favour short ones.
    """
    trials = steps = 0
    overrun = 2**63  # the trials before this one are known to pass the budget
    lengths = sums.untallied()
    while True:
        # Only sums leave the device, in ranges that should stop short of the budget.
        expected = (budget - steps) * trials // steps if steps else budget // n
        expected = min(expected, overrun - trials)
        # One that does not is run again, which a user's functions must be spared.
        if expected > _LISTED_TRIALS and not sums.asks_functions:
            trusted = _FASTEST_GROWTH * trials + _FIRST_RANGE
            count = min(expected - expected // _SHORT_BY, trusted, (overrun - trials) // 2)
            for batch in runner.batches(sums, trials, count):
                if steps + int(batch.tally[0]) > budget:
                    overrun = trials + batch.size
                    break
                trials += batch.size
                steps += int(batch.tally[0])
                yield trials, steps
            continue
        two_deviations_more = expected + 2 * math.isqrt(expected) + 8
        for batch in runner.batches(lengths, trials, two_deviations_more):
            totals = steps + batch.tally.cumsum()
            within = int(np.searchsorted(totals, budget, side="right"))
            if within:
                trials += within
                steps = int(totals[within - 1])
                yield trials, steps
            if within < batch.size:
                return
