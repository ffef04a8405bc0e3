"""The candidate that measures by lines, for any question whose sets are signed sums of unions."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from gpuvol import cost_model
from gpuvol.estimators.lines.plan import Aim, Found, LinePlan
from gpuvol.jobs.convex_forms import has_chords
from gpuvol.jobs.pillars import LINE_EFFORT, PATCH_TILES, Measures, Pillars, Sketch
from gpuvol.logs import exp_or_inf
from gpuvol.planning.candidate import Candidate
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Work, converted
from gpuvol.scene.ellipsoids import AlignedPart
from gpuvol.scene.scene import Scene
from gpuvol.stats.betting import log_goal

T = TypeVar("T")

_TILES_FOR_GOAL = 5  # about the tiles of a run, in units of ln(2 / delta) / eps
_LONGEST_PATCH_NS = 1e7  # a patch cannot be interrupted


def has_lines(sides: Sequence[Scene]) -> bool:
    return sides[0].dim in (2, 3) and all(map(has_chords, sides))


def _longest_patch_nanoseconds(pillars: Pillars) -> float:
    return 2 * PATCH_TILES * cost_model.CHORD_NS * float(pillars.efforts.max(initial=0))


class ByLines(Candidate[T]):
    """It prepares in two steps, each only if the one before leaves hope: a sketch, and a pilot."""

    name = "lines"
    is_ready = False

    def __init__(
        self,
        sides: Sequence[Scene],
        measures: Measures,
        request: Request,
        aim: Callable[[], Aim],
        report: Callable[[Found], T],
        share_guess: Callable[[float], None],
    ) -> None:
        """`aim` may improve as other candidates prepare, and `share_guess` helps them in turn."""
        self._sides = sides
        self._measures = measures
        self._request = request
        self._aim = aim
        self._report = report
        self._share_guess = share_guess
        self._sketch: Sketch | None = None
        self._plan: LinePlan | None = None
        self._effort = math.inf  # of the plan
        self._worth_a_pilot_from = 0.0

    def set_up_price(self) -> float:
        price = cost_model.LINES_NS
        for side in self._sides:
            for part in side.parts:
                fields = part.filter_fields + part.unfiltered_fields
                is_aligned = isinstance(part, AlignedPart)
                each = cost_model.FORM_NS if is_aligned else cost_model.GENERAL_FORM_NS
                each += cost_model.FORM_FIELD_NS * fields
                price += len(part) * each
        members = 0.0 if self._sketch is None else self._sketch.members
        return price + cost_model.MEMBER_NS * members

    def price(self) -> float:
        if self.is_ready:
            return cost_model.ROUND_NS + cost_model.CHORD_NS * self._effort
        if self._worth_a_pilot_from:
            return self._worth_a_pilot_from
        effort = 2 * self._tiles() * LINE_EFFORT
        if self._sketch is not None:
            effort += self._sketch.chords
        return self.set_up_price() + cost_model.ROUND_NS + cost_model.CHORD_NS * effort

    def _tiles(self) -> float:
        aim = self._aim()
        share = max(aim.share, exp_or_inf(aim.log_floor - aim.log_guess))
        return _TILES_FOR_GOAL * log_goal(aim.delta / len(self._measures.signs)) / min(share, 1)

    def prepare(self, to_beat: float) -> Work[None]:
        yield
        self._request.check_countable(1 / self._request.eps / self._request.eps)
        if self._sketch is None:
            self._sketch = Sketch.of(self._sides, self._measures, self._tiles())
            return
        pillars = self._sketch.pillars()
        if pillars is None or _longest_patch_nanoseconds(pillars) > _LONGEST_PATCH_NS:
            self.is_ready = True
            return
        plan = LinePlan(pillars, self._request, self._aim())
        will_do = plan.pilot(to_beat / cost_model.CHORD_NS)
        if plan.log_guess > -math.inf:
            self._share_guess(plan.log_guess)
        if will_do:
            self._plan = plan
            self._effort = plan.effort
        # The price to beat may have been only a hope, and the aim may yet become easier.
        self._worth_a_pilot_from = 2 * to_beat
        self.is_ready = will_do or to_beat == math.inf

    def run(self, budget: float) -> Attempt[T]:
        if self._plan is None:
            return None
        return (yield from converted(copy.copy(self._plan).follow(), self._report))
