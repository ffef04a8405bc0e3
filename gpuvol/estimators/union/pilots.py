"""Short runs that show what sampling a union would take. Their own key keeps out any bias."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.jobs.trial_costs import Costs
from gpuvol.jobs.trials import BaseTrials, Trials
from gpuvol.logs import exp_or_inf
from gpuvol.planning.plans import Plan, betting_trials, pilot_bits
from gpuvol.planning.proposals import pilot_coverages
from gpuvol.planning.request import Request
from gpuvol.scene.scene import Volumes
from gpuvol.stats.budget import paper_budget

CAPS = (1, 4, 16, 64, 256)  # for thinning. The cost is flat between them
PILOT_CAP = 1024  # well above those
FEWEST_HITS = 4  # of a pilot. Fewer say too little about their chance
_FEWEST_PILOT_BITS = 6
_MOST_TESTS_OVER_KLM = 4  # should the index be of no use, against the paper's T
_BONUS_OF_A_HIGHER_CAP = 0.99  # among near equals it is safest: a pilot may have missed a crowd


class Pilots:
    """The pilots of one union, each of which is run at most once, and what they make of it."""

    def __init__(
        self, scene: Volumes, request: Request, kind: type[BaseTrials[Any]] = Trials
    ) -> None:
        self.scene = scene
        self.request = request
        self.kind = kind
        self.log_guess = math.nan  # at the union
        self.has_index = False

    @cached_property
    def tolerance(self) -> float:
        return OracleErrors.of(self.scene).union_tolerance(self.request.eps)

    @cached_property
    def bits(self) -> int:
        return pilot_bits(self.tolerance, _FEWEST_PILOT_BITS)

    @cached_property
    def key(self) -> int:
        # A pilot after pruning must not ask a user's functions about the same points again.
        size = [len(self.scene)] if self.scene.python_bodies else []
        return self.request.key("pilot", *size)

    @property
    def costs(self) -> Costs:
        return self.kind.costs(self.scene)

    @property
    def has_guess(self) -> bool:
        return not math.isnan(self.log_guess)

    @property
    def log_hope(self) -> float:
        """The guess, or before any the most that the union can be."""
        if self.has_guess:
            return self.log_guess
        return min(self.scene.log_sum, self.scene.log_bounding_box)

    @property
    def crowding(self) -> float:
        """How many bodies hold a point of the union, on average, if the hope is right."""
        log_crowding = self.scene.log_sum - self.log_hope
        return math.exp(min(max(log_crowding, 0), math.log(len(self.scene))))

    @cached_property
    def paper_steps(self) -> float:
        """The paper's T."""
        return paper_budget(len(self.scene), self.tolerance, 1.0, self.request.delta)

    @property
    def most_scans(self) -> float:
        """How often a plan may pass all the bodies."""
        return _MOST_TESTS_OVER_KLM * self.paper_steps / len(self.scene) * self.costs.together

    def trials(self, variance: float, mean: float) -> float:
        return betting_trials(variance, self.tolerance * mean, self.request.delta)

    def nanoseconds(self, each: float) -> float:
        """Return the time for a pilot whose trials take so long."""
        return cost_model.PILOT_NS + (1 << self.bits) * each

    def believe(self, log_guess: float) -> None:
        """Take a guess from elsewhere, unless a pilot has given one."""
        if not self.has_guess:
            self.log_guess = log_guess

    def make_a_guess(self) -> None:
        if self.scene.log_bounding_box < self.scene.log_sum:
            _ = self.in_bounding_box
        if not self.has_guess:
            _ = self.in_bodies

    @cached_property
    def in_bounding_box(self) -> Plan:
        job = self.kind.coverage(self.scene, self.key, "IN_BOUNDING_BOX", strata_bits=self.bits)
        plan = self.hit_or_miss("bounding-box", job, self.scene.log_bounding_box)
        if plan.hits >= FEWEST_HITS:
            self.believe(plan.log_guess)
        return plan

    def hit_or_miss(
        self, method: str, job: BaseTrials[Any], log_unit: float, known: float = 0.0
    ) -> Plan:
        self._begin()
        counts = self.request.runner.total(job, 0, 1 << self.bits)[0].astype(np.float64)
        chance = float((counts[1] + 0.5) / (counts.sum() + 1))  # never 0 or 1, by Jeffreys's prior
        trials = self.trials(chance * (1 - chance), known + chance)
        crowding = exp_or_inf(self.scene.log_sum - log_unit) / (known + chance)
        scans = self._scans(chance, crowding if job.cells is None else 1.0)
        return Plan(method, job, log_unit, counts, trials, scans, chance, known)

    def _scans(self, chance: float, crowding: float) -> float:
        """A miss passes all bodies, and a hit those before the first that holds its point.

        Trials that go together wait for the last of them.
        """
        together = self.costs.together
        after_hits = min((1 + math.log(together)) / (max(crowding, 1) + 1), 1)
        all_hit = math.pow(chance, together)
        return 1 - all_hit * (1 - after_hits)

    def hit_or_miss_nanoseconds(self, chance: float, mean: float, crowding: float = 1.0) -> float:
        """Return what that plan would take, if its trials hit with this chance."""
        costs = self.costs
        each = costs.draw_in_box + costs.scan * self._scans(chance, crowding) + costs.cover * chance
        return cost_model.SAMPLING_NS + self.trials(chance * (1 - chance), mean) * each

    @cached_property
    def in_bodies(self) -> Plan:
        """The plan with the best cap: a low one counts fewer bodies, and needs more trials."""
        job = self.kind.coverage(
            self.scene, self.key, output="each", cap=PILOT_CAP, strata_bits=self.bits
        )
        self._begin()
        coverages = pilot_coverages(job, self.request.runner)
        useful_caps = CAPS[: np.searchsorted(CAPS, len(self.scene)) + 1]
        plans = [self._thinned(job, coverages, cap) for cap in useful_caps]
        in_kernels = 1 - len(self.scene.python_bodies) / len(self.scene)

        def rank(place: int) -> float:
            plan = plans[place]
            if place and plan.trials * plan.scans * in_kernels > self.most_scans:
                return math.inf
            return plan.trials * plan.nanoseconds_each * _BONUS_OF_A_HIGHER_CAP**place

        best = plans[min(range(len(plans)), key=rank)]
        self.log_guess = best.log_guess
        return best

    def _thinned(self, job: BaseTrials[Any], coverages: Floats, cap: int) -> Plan:
        """Return the plan for one cap. docs/theory/unions.md explains thinning."""
        count = len(coverages)
        kept = np.minimum(cap / coverages, 1)  # the chance that an answer is not 0
        answers = np.minimum(coverages, cap)
        pilot = np.bincount(answers.astype(np.int64), kept, minlength=cap + 1).astype(np.float64)
        pilot[0] = count - kept.sum()
        mean = float(kept @ (1 / answers)) / count
        variance = float(kept @ (1 / answers**2)) / count - mean**2

        # Counting ends after the share min(kept / u, 1) of the bodies, for a uniform u.
        def mean_share(shares: Floats) -> Floats:
            return np.asarray(shares * (1 - np.log(shares)))

        passed = mean_share(kept)
        together = self.costs.together
        scanned = passed if together == 1 else mean_share(np.minimum(kept * together, 1))
        return Plan(
            method="coverage",
            job=replace(job, question="THINNED_COVERAGE", output="histogram", cap=cap),
            log_unit=self.scene.log_sum,
            pilot=pilot,
            trials=self.trials(variance, mean),
            scans=float(scanned.sum()) / count,
            covers=float(passed @ coverages) / count,
        )

    def _begin(self) -> None:
        """Any pilot builds the index. None is run for an `eps` that can only be refused."""
        self.request.check_countable(self.trials(0.5, 1.0))
        self.has_index = True
