"""Volumes in two and three dimensions from lines, on which lengths are measured exactly.

A round has one random line in each cell of the cross-section. Finer cells beat more rounds, so a
pilot finds how fine they must be for one round to do. docs/theory/lines.md has the proof.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    exp_or_inf,
    log,
)
from gpuvol.estimators.oracle_errors import UnionReport
from gpuvol.jobs.convex_forms import has_chords
from gpuvol.jobs.lines import Cells, Lines
from gpuvol.jobs.lines_numpy import DITHERS, LARGEST_TALLY
from gpuvol.jobs.pillars import PATCH_CELLS, UNION, Measures, Pillars, pillars_for
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.betting import log_goal
from gpuvol.stats.residuals import Round, Total, best_stake, error_for_gain

T = TypeVar("T")

_MOST_CELLS = 2**31  # of a round, but for a patch or two in each pillar: tallies have 63 bits
_MOST_PILOTS = 6


class Aim(NamedTuple):
    """Every set is wanted to within `share` of the last one's volume, or exp(`log_floor`)."""

    share: float
    log_guess: float  # of that volume
    log_floor: float = -math.inf
    log_sum: float = -math.inf  # of the bodies' volumes, if the last set is the union of them all


class Found(NamedTuple):
    """For each set its volume and the bounds on it, in units of exp(`log_unit`)."""

    log_unit: float
    volumes: list[float]  # before the first round, only the last has a guess
    bounds: list[tuple[float, float]]
    error: float  # that the aim allows
    lines: int

    @property
    def is_enough(self) -> bool:
        return all(high - low <= 2 * self.error for low, high in self.bounds)


def union_by_lines(scene: Scene, request: Request, plan: LinePlan) -> Run[LogEstimate]:
    report = UnionReport(scene, "lines", plan.log_unit)

    def so_far(found: Found) -> LogEstimate:
        return report.unfinished(found.volumes[0], found.bounds[0], found.lines, found.lines)

    found = yield from plan.follow(so_far)
    return report.finished(found.volumes[0], request.eps, found.lines, found.lines)


def plan_union(scene: Scene, request: Request, log_guess: float, rival: float) -> LinePlan | None:
    aim = Aim(request.eps, log_guess, log_sum=scene.log_sum)
    return plan_lines([scene], UNION, request, aim, rival)


def plan_before_points(scene: Scene, request: Request) -> LinePlan | None:
    """Return a plan that is so likely to beat points that their index and pilot can be spared."""
    usual = usual_nanoseconds([scene], request)
    if (plan := plan_union(scene, request, scene.log_sum, usual)) is None:
        return None
    # The relative variance of a trial in the bodies, as it usually is, or of one in the box.
    in_bodies, in_box = (exp_or_inf(v - plan.log_guess) - 1 for v in (scene.log_sum, plan.log_unit))
    set_up = cost_model.PILOT_NS + cost_model.INDEXING_NS * len(scene)
    return plan if plan.nanoseconds < set_up + usual * min(in_bodies, 4 * in_box, 1) else None


def usual_nanoseconds(sides: Sequence[Scene], request: Request) -> float:
    """A low guess at what points would take, before any pilot."""
    trials = cost_model.USUAL_TRIALS * log_goal(request.delta) / request.eps / request.eps
    return trials * sum(costs.draw + costs.scan + costs.cover for costs in map(Trials.costs, sides))


def plan_lines(
    sides: Sequence[Scene], measures: Measures, request: Request, aim: Aim, rival: float
) -> LinePlan | None:
    """Return a plan, if lines apply and should take fewer nanoseconds than the `rival` plan.

    Each step of the set-up is taken only if the ones before leave hope.
    """
    model = cost_model
    if sides[0].dim not in (2, 3) or not all(map(has_chords, sides)):
        return None
    share = max(aim.share, exp_or_inf(aim.log_floor - aim.log_guess))
    cells = model.CELLS_FOR_GOAL * log_goal(request.delta / len(measures.signs)) / min(share, 1)
    rival -= model.LINES_NS + model.FORM_NS * sum(map(len, sides))
    if rival < 2 * model.LINE_NS * cells:
        return None
    pillars = pillars_for(sides, measures, cells, rival)
    if not pillars or 2 * PATCH_CELLS * pillars.nanoseconds.max(initial=0) > model.LONGEST_PATCH_NS:
        return None
    plan = LinePlan(pillars, request, aim)
    return plan if plan.pilot(rival) else None


class LinePlan:
    """Volumes are in units of the window. Pilots have keys of their own, so they add no bias."""

    def __init__(self, pillars: Pillars, request: Request, aim: Aim) -> None:
        self._pillars, self._request, self._share = pillars, request, aim.share
        self.log_unit = pillars.log_unit
        self._floor = exp_or_inf(aim.log_floor - self.log_unit)
        low, high, count = 0.0, pillars.hull, len(pillars.measures.signs)
        if pillars.summed is not None:
            low, high = max(pillars.summed - high, 0), pillars.summed
        self._totals = [Total(request.delta / count, low, high)] * count
        # What the last set has at least. No point is in more bodies than a pillar is.
        summed = exp_or_inf(aim.log_sum - self.log_unit) - pillars.blur
        self._least = max(summed / pillars.longest, low)
        self._believe(min(exp_or_inf(aim.log_guess - self.log_unit), (low + high) / 2))
        # The largest sum of D² in a round with this unit. It grows as a power of 1 / unit.
        self._unit, self._squares, self._growth = 1.0, 0.0, cost_model.SQUARES_GROWTH

    @property
    def log_guess(self) -> float:
        return self.log_unit + log(self._guess)

    @property
    def nanoseconds(self) -> float:
        return 0.0 if self._found(0).is_enough else self._nanoseconds(self._unit_needed())

    def pilot(self, rival: float) -> bool:
        """Try a few patches of ever finer cells. Say whether a run should beat `rival`."""
        model, pillars = cost_model, self._pillars
        if self._found(0).is_enough:
            return True
        rounding = pillars.blur + 16 * pillars.hull / LARGEST_TALLY / DITHERS
        for attempt in range(_MOST_PILOTS + 1):
            if not 16 * rounding < self._allowed(self._guess):
                return False
            unit = self._unit_needed()
            if self._nanoseconds(unit) > rival:
                return False
            if attempt == _MOST_PILOTS or (attempt and unit > self._unit / model.FARTHEST_FORECAST):
                break
            cells = self._cells(unit)
            few = max(model.PILOT_PATCHES, 1.5 * math.sqrt(cells.patches))
            step = int(cells.patches / few) | 1
            count = -(-cells.patches // step)
            job = Lines(cells, self._request.key("line pilot", attempt), step)
            tally = self._request.runner.total(job, 0, count)
            if pillars.summed is None:  # by Chernoff's bound, but for a chance of exp(-100)
                seen = cells.most * (float(tally[-1, 0]) / LARGEST_TALLY / 2 - 100)
                self._least = max(self._least, seen)
            rounds = _rounds(cells, tally * (cells.patches / count))
            self._learn(rounds)
            self._believe(rounds[-1].values * cells.most)
        # However wrong the guess is, rounding must leave room for the run to end.
        return 4 * rounding < self._allowed(self._least)

    def follow(self, report: Callable[[Found], T]) -> Generator[Progress[T], None, Found]:
        """Run rounds until every set is known well enough. Only whole rounds count."""
        found, spent, number = self._found(0), 0.0, 0
        while not found.is_enough:
            unit, so_far = self._unit_needed(), partial(report, found)
            expected = spent + self._nanoseconds(unit)
            yield Progress(spent / expected, so_far)
            # Coarser rounds lead up to a long one, so that a run that is stopped has something.
            longest = max(cost_model.LONGEST_ROUND_NS, 2 * cost_model.ROUND_GROWTH * spent)
            while (time := self._nanoseconds(unit)) > longest and time > 2 * self._nanoseconds(1):
                unit *= cost_model.ROUND_GROWTH
            cells, number = self._cells(unit), number + 1
            # With one stake for all sets, their guesses add up as their volumes do.
            stake = best_stake(self._wanted() / cells.most, self._forecast(cells.most))
            job, tally = Lines(cells, self._request.key("lines", number)), np.zeros(1, np.int64)
            for batch in self._request.runner.batches(job, 0, cells.patches):
                tally = tally + batch.tally
                if (done := batch.first + batch.size) < cells.patches:
                    part = cells.nanoseconds * done / cells.patches
                    yield Progress(min((spent + part) / expected, 1), so_far)
            rounds, spent = _rounds(cells, tally), spent + cells.nanoseconds
            self._totals = [t.after(r, stake) for t, r in zip(self._totals, rounds, strict=True)]
            self._learn(rounds)
            self._believe(self._totals[-1].guess)
            found = self._found(found.lines + 2 * PATCH_CELLS * cells.patches)
        return found

    def _allowed(self, volume: float) -> float:
        return max(self._share * volume, self._floor)

    def _wanted(self) -> float:
        """The error that sampling should reach, if the guess is right."""
        allowed = self._allowed(self._guess / (1 + self._share))
        return min(allowed - self._pillars.blur, self._pillars.hull)

    def _found(self, lines: int) -> Found:
        blur = self._pillars.blur
        bounds = [(max(total.low - blur, 0), total.high + blur) for total in self._totals]
        error = self._allowed(bounds[-1][0])
        volumes, guesses = [], [*(total.guess for total in self._totals[:-1]), self._guess]
        for guess, (low, high) in zip(guesses, bounds, strict=True):
            if high - low <= 2 * error:
                low, high = max(high - error, low), min(low + error, high)
            volumes.append(min(max(guess, low), high))
        return Found(self.log_unit, volumes, bounds, error, lines)

    def _believe(self, guess: float) -> None:
        last = self._totals[-1]
        self._guess = max(min(guess, last.high), last.low, self._least)

    def _learn(self, rounds: list[Round]) -> None:
        squares, unit = max(each.squares for each in rounds), rounds[0].unit
        if self._squares and unit < self._unit / 2:
            growth = math.log(squares / self._squares) / math.log(self._unit / unit)
            self._growth = min(max(growth, 0), 1)
        self._unit, self._squares = unit, squares

    def _forecast(self, unit: float) -> float:
        """The largest sum of D² in a round with this unit. One large D may have gone unseen."""
        return self._squares * math.pow(self._unit / unit, self._growth) + 1

    def _unit_needed(self) -> float:
        """The largest unit with which one more round should end the run."""
        error, unit = self._wanted(), self._unit
        gain = max(0, *(total.shortfall(error) for total in self._totals))
        gain += cost_model.SPARE_GAIN * log_goal(self._totals[0].delta)
        for _ in range(4):
            unit = error / error_for_gain(gain, self._forecast(unit))
        return unit

    def _cells(self, unit: float) -> Cells:
        return Cells(self._pillars, max(unit, self._pillars.hull / _MOST_CELLS))

    def _nanoseconds(self, unit: float) -> float:
        pillars = self._pillars
        cells = pillars.heights * (pillars.area / unit) + PATCH_CELLS / 2
        return 2 * float((np.maximum(cells, PATCH_CELLS) * pillars.nanoseconds).sum())


def _rounds(cells: Cells, tally: Floats | Ints) -> list[Round]:
    """Turn each set's tally into its sums, with the most that rounding can have taken."""
    rounding = cells.patches * PATCH_CELLS / 2 / LARGEST_TALLY
    sums, summed = tally / LARGEST_TALLY, cells.pillars.summed
    if summed is not None:
        sums[:, 0] = summed / cells.most - sums[:, 0]
    return [
        Round(cells.most, values, squares + rounding, cubes + rounding, rounding / DITHERS)
        for values, squares, cubes in sums.tolist()
    ]
