"""The candidates that sample a union by points. docs/theory/unions.md compares them."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial

from gpuvol import cost_model
from gpuvol.bounds import Bounds
from gpuvol.estimators.oracle_errors import UnionReport
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.pilots import FEWEST_HITS, PILOT_CAP, Pilots
from gpuvol.planning.candidate import LONG_ODDS, Candidate
from gpuvol.planning.plans import Plan, bet_on
from gpuvol.planning.runs import Attempt, Progress, Run, Work
from gpuvol.stats.betting import Betting, answer_values

USUAL_VARIANCE = 0.125  # of a trial, over its mean squared: half of what is common
_LEAST_CHANCE = 1e-100  # keeps a hopeless price finite
_USUAL_COVERS = 4  # that a trial counts, in a crowd


def follow(plan: Plan, pilots: Pilots) -> Run[Bounds[float]]:
    """Run the plan's trials until a bet has ruled out every union that is too far off."""
    request = pilots.request
    report = UnionReport(pilots.scene, plan.method, plan.log_unit)
    values = answer_values(plan.job.cap)
    betting = Betting(values, pilots.tolerance, request.delta, plan.pilot, plan.known)

    def so_far(state: Betting) -> Bounds[float]:
        return report.unfinished(state.mean, state.bounds(), state.trials, state.trials)

    for done in bet_on(plan, [betting], request):
        yield Progress(done, partial(so_far, copy.copy(betting)))
    centred = betting.mean * 2 / sum(report.errors.bias)
    return report.finished(centred, request.eps, betting.trials, betting.trials)


class _Piloted(Candidate[Bounds[float]]):
    """A candidate that one pilot turns into a plan."""

    is_ready = False

    def __init__(self, pilots: Pilots) -> None:
        self._pilots = pilots

    @abstractmethod
    def _plan(self) -> Plan: ...

    @abstractmethod
    def _pilot_trial_nanoseconds(self) -> float: ...

    @abstractmethod
    def _hoped_nanoseconds(self) -> float: ...

    def price(self) -> float:
        if self.is_ready:
            return self._plan().nanoseconds
        paid = self._pilots.costs.indexing if self._pilots.has_index else 0.0
        return self.set_up_price() - paid + self._hoped_nanoseconds()

    def set_up_price(self) -> float:
        pilots = self._pilots
        return pilots.costs.indexing + pilots.nanoseconds(self._pilot_trial_nanoseconds())

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        self._plan()
        self.is_ready = True

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        return follow(self._plan(), self._pilots)


class InBoundingBox(_Piloted):
    """Draws from the box around the bodies, and asks whether any of them holds the point."""

    def __init__(self, pilots: Pilots, name: str = "bounding-box") -> None:
        super().__init__(pilots)
        self.name = name

    def _plan(self) -> Plan:
        return self._pilots.in_bounding_box

    def _pilot_trial_nanoseconds(self) -> float:
        costs = self._pilots.costs
        return costs.draw_in_box + costs.scan + costs.cover

    def _hoped_nanoseconds(self) -> float:
        pilots = self._pilots
        chance = math.exp(min(pilots.log_hope - pilots.scene.log_bounding_box, 0))
        if not pilots.has_guess:
            chance = min(chance, 1 / (1 + USUAL_VARIANCE))
        chance = max(chance, _LEAST_CHANCE)
        return pilots.hit_or_miss_nanoseconds(chance, chance, pilots.crowding)

    def price(self) -> float:
        if self.is_ready:
            plan = self._plan()
            if plan.hits < FEWEST_HITS or plan.trials * plan.scans > self._pilots.most_scans:
                return math.inf
        return super().price()

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        return follow(replace(self._plan(), method=self.name), self._pilots)


class InBodies(_Piloted):
    """Draws from the bodies by volume, and scores 1 / coverage."""

    name = "coverage"

    def _plan(self) -> Plan:
        return self._pilots.in_bodies

    def price(self) -> float:
        if self.is_ready:
            return super().price()
        # Bodies that hardly meet leave no variance at all, which only a pilot can show.
        return min(super().price(), LONG_ODDS * self.set_up_price())

    def _pilot_trial_nanoseconds(self) -> float:
        costs = self._pilots.costs
        return costs.draw + costs.scan + costs.cover * min(self._pilots.crowding, PILOT_CAP)

    def _hoped_nanoseconds(self) -> float:
        pilots = self._pilots
        costs = pilots.costs
        variance = USUAL_VARIANCE
        if pilots.has_guess:  # where a share s of the points lies in two bodies, it is s / 4
            variance = min(variance, (pilots.crowding - 1) / 2)
        mean = 1 / min(pilots.crowding, _USUAL_COVERS)
        each = costs.draw + costs.scan + costs.cover / mean
        return cost_model.SAMPLING_NS + pilots.trials(variance * mean**2, mean) * each


class ApproxUnion(Candidate[Bounds[float]]):
    """The paper's algorithm. It is rarely the quickest, but its random order passes no crowd."""

    name = "klm"

    def __init__(self, pilots: Pilots) -> None:
        self._pilots = pilots

    def price(self) -> float:
        pilots = self._pilots
        costs = pilots.costs
        trials_a_step = pilots.crowding / len(pilots.scene)
        each = costs.random_test + costs.draw * trials_a_step
        return cost_model.SAMPLING_NS + costs.indexing + pilots.paper_steps * each

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        return approx_union(self._pilots.scene, self._pilots.request, self._pilots.kind)
