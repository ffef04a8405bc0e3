"""Chooses, from a short pilot, how `method="auto"` samples a union, and follows that plan."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    Work,
    derive_key,
    log,
    scaled_estimate,
    strata_bits,
)
from gpuvol.estimators.oracle_errors import OracleErrors, UnionReport
from gpuvol.jobs.dissection import Dissection, expected_nanoseconds
from gpuvol.jobs.trials import BaseTrials, Costs, Trials
from gpuvol.scene.scene import Scene, Volumes
from gpuvol.stats.betting import Betting, answer_values, log_goal


@dataclass(frozen=True)
class Plan:
    """Trials whose answer a is worth 1 / a, or 0 for 0. Their mean, plus `known`, is the union."""

    method: str
    job: BaseTrials[Any]  # the pilot's; a run changes its key and strata
    log_unit: float  # the volume for a mean of 1
    pilot: Floats  # how often the pilot gave each answer
    trials: float  # expected
    nanoseconds_each: float
    known: float = 0.0

    @property
    def nanoseconds(self) -> float:
        return self.trials * self.nanoseconds_each

    @property
    def log_guess(self) -> float:
        mean = self.pilot @ answer_values(self.job.cap) / self.pilot.sum()
        return self.log_unit + log(self.known + float(mean))


def bet_on(plan: Plan, bettings: Sequence[Betting], request: Request) -> Iterator[float]:
    """Run the plan's trials, in whole rounds of strata, until all bettings are at their tolerance.

    Yield the share that is done after each batch. A stage's length depends on the tallies before it
    alone, so batch sizes change nothing.
    """
    request.check_countable(plan.trials)
    bits, trials = strata_bits(plan.trials, plan.nanoseconds_each), 0
    job, strata = replace(plan.job, key=request.key("union"), strata_bits=bits), 2**bits
    while needed := max(betting.plan_stage() for betting in bettings):
        expected = trials + needed
        # Stakes that rest on few trials are not trusted with many.
        length = min(1.02 * needed + trials / 64, 16 * trials + 2**14)
        rounds = math.ceil((length + cost_model.STAGE_NS / plan.nanoseconds_each) / strata)
        counts = np.zeros(1, np.int64)
        # If this stage is unlikely to be the last, the next one begins while it is being planned.
        sure = strata * math.ceil((trials / strata + rounds) / 64) * (rounds * strata < needed / 2)
        for batch in request.runner.batches(job, trials, rounds * strata, strata, then=sure):
            counts = counts + batch.tally[0]
            if (batch.first + batch.size) % strata == 0:
                for betting in bettings:
                    betting.add(counts)
                counts, trials = np.zeros(1, np.int64), batch.first + batch.size
            yield min(trials / expected, 1)


class Planner:
    """Pilots have a key of their own, so they add no bias."""

    def __init__(
        self, scene: Volumes, request: Request, kind: type[BaseTrials[Any]] = Trials
    ) -> None:
        self._scene, self._request, self._runner = scene, request, request.runner
        self._errors, self._goal = OracleErrors.of(scene), log_goal(request.delta)
        self._tolerance = tolerance = self._errors.union_tolerance(request.eps)
        request.check_countable(self._goal / tolerance / tolerance)
        self._kind = kind
        # A pilot after pruning must not ask a user's functions about the same points again.
        self._key = request.key("pilot", *([len(scene)] if scene.python_bodies else []))
        self._bits = min(max(round(math.log2(0.05 / tolerance / tolerance)), 6), 11)

    @cached_property
    def _costs(self) -> Costs:
        return self._kind.costs(self._scene)

    @property
    def _most_tests(self) -> float:
        """For each body."""
        most = cost_model.MOST_TESTS_OVER_KLM * 8 * self._goal / self._tolerance / self._tolerance
        return most * self._costs.together

    def so_far(self, plan: Plan | None = None) -> LogEstimate:
        """What the volumes alone say, and the guess of a plan's pilot."""
        scene = self._scene
        guess = math.exp(plan.log_guess - scene.log_sum) if plan else 0
        return UnionReport(scene, "coverage", scene.log_sum).unfinished(guess)

    def quickest(self) -> Plan:
        """Return the better of sampling the bounding box and sampling the bodies."""
        scene = self._scene
        if scene.log_bounding_box > scene.log_sum + 1:  # no bounds, or mostly empty ones
            return self.in_bodies()
        bounding_box = self.in_bounding_box()
        misses, hits = bounding_box.pilot
        if hits > 2 * misses or (hits >= 4 and bounding_box.nanoseconds < cost_model.PILOT_NS):
            return bounding_box
        bodies = self.in_bodies()
        if hits < 4 or bounding_box.trials > self._most_tests:
            return bodies
        return bounding_box if bounding_box.nanoseconds < bodies.nanoseconds else bodies

    def in_bounding_box(self) -> Plan:
        job = self._kind.coverage(self._scene, self._key, "IN_BOUNDING_BOX", strata_bits=self._bits)
        return self._hit_or_miss("bounding-box", job, self._scene.log_bounding_box)

    def in_bodies(self) -> Plan:
        """Choose the cap for thinning: a low one counts fewer bodies, and needs more trials."""
        scene, costs = self._scene, self._costs
        job = self._kind.coverage(
            scene, self._key, output="each", cap=cost_model.PILOT_CAP, strata_bits=self._bits
        )
        coverages = np.maximum(self._runner.collect(job, 0, 2**self._bits), 1.0)
        capped = coverages == cost_model.PILOT_CAP
        if capped.mean() > 0.5:  # a few full counts show by how much
            few = replace(job, key=derive_key(job.key), cap=len(scene), strata_bits=3)
            coverages[capped] = self._runner.collect(few, 0, 8).clip(cost_model.PILOT_CAP).mean()
        caps = np.array(cost_model.CAPS[: np.searchsorted(cost_model.CAPS, len(scene)) + 1])
        kept = np.minimum(caps[:, None] / coverages, 1)  # the chance that an answer is not 0
        mean = float(np.mean(1 / coverages))
        trials = self._expected_trials((1 / (kept * coverages**2)).mean(axis=1) - mean**2, mean)
        longest = np.minimum(kept * costs.together, 1)
        # The share of the bodies that counting goes through, for a trial and for those together.
        passed, scanned = (share * (1 - np.log(share)) for share in (kept, longest))
        counting = scanned * costs.scan + passed * costs.cover * coverages
        each = costs.draw + costs.in_vain + counting.mean(axis=1)
        tests = trials * scanned.mean(axis=1) * (1 - len(scene.python_bodies) / len(scene))
        # Among near equals the highest cap is safest: the pilot may have missed a crowded region.
        cost = trials * each * 0.99 ** np.arange(len(caps))
        best = int(np.where((tests <= self._most_tests) | (caps == 1), cost, np.inf).argmin())
        cap = int(caps[best])
        answers = np.minimum(coverages, cap).astype(np.int64)
        pilot = np.bincount(answers, kept[best], minlength=cap + 1).astype(np.float64)
        pilot[0] = len(coverages) - kept[best].sum()
        job = replace(job, question="THINNED_COVERAGE", output="histogram", cap=cap)
        return Plan("coverage", job, scene.log_sum, pilot, float(trials[best]), float(each[best]))

    def klm_is_quicker(self, plan: Plan) -> bool:
        """Whether ApproxUnion should beat `plan`: its random order never passes a crowd."""
        scene, costs = self._scene, self._costs
        if scene.python_bodies or plan.nanoseconds < cost_model.PILOT_NS:
            return False
        steps = (
            8 * self._goal * (1 + self._tolerance) * len(scene) / self._tolerance / self._tolerance
        )
        crowding = math.exp(min(scene.log_sum - plan.log_guess, math.log(len(scene))))
        return steps * (costs.cover + costs.draw * crowding / len(scene)) < plan.nanoseconds

    def dissect(self, plan: Plan) -> Work[Plan | LogEstimate]:
        """Measure part of a front exactly while that pays.

        Return a better plan, the exact volume, or else `plan`.
        """
        assert isinstance(self._scene, Scene)
        if plan.nanoseconds < cost_model.SHORTEST_DISSECTED_NS or not (
            cells := Dissection.of(self._scene, self._request.threads)
        ):
            return plan
        union = math.exp(plan.log_guess - cells.log_unit)
        if union < 1e-100:
            return plan  # shares of the bounding box could underflow
        sampling, exact = plan.nanoseconds, expected_nanoseconds(self._scene)
        saved = 1.0  # the share of sampling that the last pass saved, and so the next may
        allowance = cost_model.MOST_DISSECTING_NS * max(
            len(self._scene) / cost_model.DISSECTED_BOXES, 1
        )
        # Passes are lost on an exact answer, so they end once that is in sight.
        while sampling < exact or 8 * (cells.nanoseconds + cost_model.PILOT_NS) < exact:
            # Until the cells are the better plan, dissecting is a gamble with a small stake.
            paying = sampling < plan.nanoseconds / 2
            worth = sampling * saved if paying else plan.nanoseconds / 4 - cells.nanoseconds
            most = max(allowance, cost_model.MOST_DISSECTING_SHARE * sampling)
            if not cells.refine(union, min(worth, most - cells.nanoseconds)):
                break
            if (room := cells.room) <= 1e-17 * cells.known:
                return scaled_estimate(cells.known, cells.unit) or plan
            # The pilot knows the union only roughly, so assume that a tenth of it is still open.
            inside = min(max(union - cells.known, union / 10), room / 2)
            before, sampling = sampling, self._hit_or_miss_cost(inside / room, union / room)[1]
            saved = max(1 - sampling / before, 1 / 4)
            yield
        if sampling >= plan.nanoseconds:
            return plan
        room = cells.room
        choice: dict[str, Any] = {"cells": cells.cells, "cumulative": cells.cumulative}
        job = Trials.coverage(self._scene, self._key, "IN_CELLS", strata_bits=self._bits, **choice)
        return self._hit_or_miss("cells", job, math.log(room) + cells.log_unit, cells.known / room)

    def follow(self, plan: Plan) -> Run[LogEstimate]:
        request, report = self._request, UnionReport(self._scene, plan.method, plan.log_unit)
        values = answer_values(plan.job.cap)
        betting = Betting(values, self._tolerance, request.delta, plan.pilot, plan.known)

        def so_far(state: Betting) -> LogEstimate:
            return report.unfinished(state.mean, state.bounds(), state.trials, state.trials)

        for done in bet_on(plan, [betting], request):
            yield Progress(done, partial(so_far, copy.copy(betting)))
        centred = betting.mean * 2 / sum(self._errors.bias)
        return report.finished(centred, request.eps, betting.trials, betting.trials)

    def _expected_trials(self, variance: Floats | float, mean: float) -> Floats:
        """The variance asks for some, and ruling out a rare large value for some more."""
        error = self._tolerance * mean
        return np.asarray(self._goal * np.maximum(2 * variance / error / error, 1 / error))

    def _hit_or_miss_cost(self, hits: float, mean: float) -> tuple[float, float]:
        """Return the trials and the nanoseconds that it takes, if this share of points hit."""
        trials, costs = float(self._expected_trials(hits * (1 - hits), mean)), self._costs
        each = costs.draw_in_box + costs.scan * (1 - hits / 2) + costs.cover * hits
        return trials, trials * each

    def _hit_or_miss(
        self, method: str, job: BaseTrials[Any], log_unit: float, known: float = 0.0
    ) -> Plan:
        counts = self._runner.total(job, 0, 2**self._bits)[0]
        hits = float((counts[1] + 0.5) / (counts.sum() + 1))
        trials, nanoseconds = self._hit_or_miss_cost(hits, known + hits)
        return Plan(method, job, log_unit, counts, trials, nanoseconds / trials, known)
