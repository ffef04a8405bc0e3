"""The candidate that measures most of a front exactly, and samples the cells that are left."""

from __future__ import annotations

import math

from gpuvol import bounds
from gpuvol.bounds import Bounds
from gpuvol.estimators.union.pilots import Pilots
from gpuvol.estimators.union.points import follow
from gpuvol.jobs.dissection import Dissection
from gpuvol.jobs.trials import Trials
from gpuvol.planning.candidate import Candidate
from gpuvol.planning.plans import Plan
from gpuvol.planning.runs import Attempt, Work
from gpuvol.scene.scene import Scene

_SHORTEST_NS = 3e6  # a shorter run cannot repay a pass and another pilot
_ODDS = 4  # until cells lead, their passes are a gamble, and get this share of the price to beat
_LEAST_SAVING = 1 / 4  # of the sampling, that the next pass is hoped to bring
_LEAST_OPEN = 0.1  # of the union, which a pilot knows only roughly
_LEAST_SHARE = 1e-100  # of the bounding box. Shares of a smaller union could underflow
_BELOW_ROUNDING = 1e-17  # of the known volume: open cells that cannot change its last digit
# Passes run on the host, which a GPU or a large machine must not wait long for. They get the most
# of a fixed time, a time for each box, and a share of one core's time for the sampling.
MOST_PASSES_NS = 3e8
MOST_PASSES_BOX_NS = 1.5e4
MOST_PASSES_SHARE = 0.01


class InCells(Candidate[Bounds[float]]):
    """Each step of its preparation is one finer pass of the dissection."""

    name = "cells"
    is_ready = False

    def __init__(self, scene: Scene, pilots: Pilots) -> None:
        self._scene = scene
        self._pilots = pilots
        self._dissection: Dissection | None = None
        self._plan: Plan | None = None
        self._exact: Bounds[float] | None = None
        self._worth_a_pass_from = _SHORTEST_NS
        self._sampling = math.inf  # the time that the cells so far would take
        self._saving = 1.0  # the share of that which the last pass saved

    def set_up_price(self) -> float:
        pilots = self._pilots
        costs = pilots.costs
        passes = 0.0 if self._dissection is None else self._dissection.nanoseconds
        each = costs.draw_in_box + costs.scan + costs.cover
        return costs.indexing + 2 * pilots.nanoseconds(each) + passes

    def price(self) -> float:
        if self._exact is not None:
            return 0.0
        if self.is_ready:
            return math.inf if self._plan is None else self._plan.nanoseconds
        if not self._pilots.has_guess:
            return self._worth_a_pass_from + self._pilots.costs.indexing
        return min(self._worth_a_pass_from, self._sampling)

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        pilots = self._pilots
        if not pilots.has_guess:
            pilots.make_a_guess()
            return
        if self._dissection is None:
            self._dissection = Dissection(self._scene, pilots.request.threads)
        dissection = self._dissection
        union = math.exp(pilots.log_guess - dissection.log_unit)
        if union < _LEAST_SHARE:
            self.is_ready = True
        elif dissection.refine(union, self._time_for_a_pass(dissection, to_beat)):
            self._after_a_pass(dissection, union)
        elif self._sampling <= to_beat:
            self._plan = self._piloted(dissection)
            self.is_ready = True
        else:  # the price to beat may have been only a hope
            self._worth_a_pass_from = 2 * max(to_beat, self._worth_a_pass_from)

    def _time_for_a_pass(self, dissection: Dissection, to_beat: float) -> float:
        spent = dissection.nanoseconds
        worth = to_beat / _ODDS - spent
        if self._sampling <= to_beat:  # cells lead, so a pass may take what it is likely to save
            worth = self._sampling * self._saving
        allowed = max(
            MOST_PASSES_NS,
            MOST_PASSES_BOX_NS * len(self._scene),
            MOST_PASSES_SHARE * min(self._sampling, to_beat),
        )
        return min(worth, allowed - spent)

    def _after_a_pass(self, dissection: Dissection, union: float) -> None:
        room = dissection.room
        if room <= _BELOW_ROUNDING * dissection.known:
            self._exact = bounds.exactly_scaled(dissection.known, dissection.unit)
            self.is_ready = True
            return
        in_cells = min(max(union - dissection.known, _LEAST_OPEN * union), room / 2)
        sampling = self._pilots.hit_or_miss_nanoseconds(in_cells / room, union / room)
        self._saving = max(1 - sampling / self._sampling, _LEAST_SAVING)
        self._sampling = sampling
        self._worth_a_pass_from = max(self._worth_a_pass_from, _ODDS * dissection.nanoseconds)

    def _piloted(self, dissection: Dissection) -> Plan | None:
        if not len(dissection.cells):
            return None
        pilots = self._pilots
        job = Trials.coverage(
            self._scene,
            pilots.key,
            "IN_CELLS",
            strata_bits=pilots.bits,
            cells=dissection.cells,
            cumulative=dissection.cumulative,
        )
        log_room = math.log(dissection.room) + dissection.log_unit
        return pilots.hit_or_miss(self.name, job, log_room, dissection.known / dissection.room)

    def run(self, budget: float) -> Attempt[Bounds[float]]:
        if self._plan is None:
            return self._exact
        return (yield from follow(self._plan, self._pilots))
