"""`method="auto"` for unions: the paper's guarantee, from as few trials as this input needs."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Generator
from functools import partial

import numpy as np

from gpuvol.backends.base import Job
from gpuvol.backends.runner import Runner
from gpuvol.bodies.scene import Scene, Volumes
from gpuvol.estimators.betting import Betting, log_goal
from gpuvol.estimators.exact import exact_union
from gpuvol.estimators.findings import Finding, Progress, Run, check_countable
from gpuvol.estimators.klm import approx_union
from gpuvol.estimators.oracles import UnionReport
from gpuvol.estimators.plans import Plan, Planner, answer_values
from gpuvol.estimators.pruning import without_redundant
from gpuvol.philox import derive_key

_LONGEST_ROUND_NS = 1e8  # only whole rounds of strata count, also when a run is cut short
_SHORTEST_STAGE_NS = 5e4  # about what the host spends on planning one


def adaptive_union(
    scene: Scene, runner: Runner, eps: float, delta: float, seed: int
) -> Run[Finding]:
    if (exact := exact_union(scene)) is not None:
        return exact
    report = UnionReport(scene, "coverage", scene.log_sum)
    sampling_eps = report.errors.sampling_eps(eps)
    check_countable(log_goal(delta) / sampling_eps / sampling_eps, eps, delta)
    yield Progress(0, report.unfinished)

    planner = Planner(scene, runner, sampling_eps, delta, seed)
    plan = planner.quickest()
    yield (
        piloted := Progress(0, partial(report.unfinished, math.exp(plan.log_guess - scene.log_sum)))
    )
    if (fewer := without_redundant(scene, runner, plan.nanoseconds)) is not scene:
        if (exact := exact_union(fewer)) is not None:
            return exact
        scene, planner = fewer, Planner(fewer, runner, sampling_eps, delta, seed)
        plan = planner.quickest()
    if isinstance(better := (yield from planner.dissect(plan, piloted)), Finding):
        return better
    if planner.klm_is_quicker(better):
        return (yield from approx_union(scene, runner, eps, delta, seed))
    return (yield from follow_plan(scene, better, runner, eps, delta, seed))


def follow_plan(
    scene: Volumes, plan: Plan, runner: Runner, eps: float, delta: float, seed: int
) -> Run[Finding]:
    check_countable(plan.trials, eps, delta)
    report = UnionReport(scene, plan.method, plan.log_unit)
    sampling_eps = report.errors.sampling_eps(eps)
    bits = strata_bits(plan.trials, plan.nanoseconds_each)
    job = dataclasses.replace(plan.job, key=derive_key(seed, "union"), strata_bits=bits)
    betting = Betting(answer_values(job.cap), sampling_eps, delta, plan.pilot, plan.known)
    yield from bet_until_sure(runner, job, betting, 2**bits, plan.nanoseconds_each, report)
    centred = betting.mean * 2 / sum(report.errors.bias)
    return report.finished(centred, eps, betting.trials, betting.trials)


def strata_bits(trials: float, nanoseconds_each: float) -> int:
    return int(math.log2(max(min(trials / 16, _LONGEST_ROUND_NS / nanoseconds_each, 2**19), 1)))


def bet_until_sure(
    runner: Runner,
    job: Job,
    betting: Betting,
    strata: int,
    nanoseconds_each: float,
    report: UnionReport,
) -> Generator[Progress[Finding], None, None]:
    """Feed `betting` the job's histograms, in whole rounds of its strata, until it is satisfied.

    A stage's length depends on the tallies before it alone, so batch sizes change nothing.
    """

    def so_far(state: Betting) -> Finding:
        return report.unfinished(state.mean, state.bounds(), state.trials, state.trials)

    while needed := betting.plan_stage():
        expected = betting.trials + needed
        # Stakes that rest on few trials are not trusted with many.
        length = min(1.02 * needed + betting.trials / 64, 16 * betting.trials + 2**14)
        rounds = math.ceil((length + _SHORTEST_STAGE_NS / nanoseconds_each) / strata)
        unsettled = np.zeros(1, np.int64)
        for batch in runner.batches(job, betting.trials, rounds * strata, align=strata):
            unsettled = unsettled + batch.tally[0]
            if (batch.first + batch.size) % strata == 0:
                betting.add(unsettled)
                unsettled = np.zeros(1, np.int64)
            yield Progress(min(betting.trials / expected, 1), partial(so_far, copy.copy(betting)))
