"""A race spends work only on the bodies whose own part is still in doubt, whatever the question.

Every bound holds at every look, all at once. So any rule may say which bodies go on.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.doubt import moved_ends
from gpuvol.estimators.per_body.dissected import DissectedParts, exact_parts
from gpuvol.estimators.per_body.mixed import below, measured_first
from gpuvol.estimators.per_body.shares import Shares, looks_nanoseconds, narrowing_nanoseconds
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.exact import boxes
from gpuvol.jobs.dissection import BoxTable
from gpuvol.jobs.trials import Trials
from gpuvol.logs import exp_or_inf
from gpuvol.planning.candidate import Candidate, Exact, Question, Simple, last_resort, only_way
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, converted
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import MOST_STEPS
from gpuvol.stats.looks import Schedule

T = TypeVar("T")

_FIRST_TRIALS = 2**13  # of all bodies together
_FEWEST_EACH = 32
_GROWTH = 1.6
_GROWTH_AHEAD = 16
_MOST_LOOKS_AHEAD = 8  # between two looks at all bodies
_SAMPLING_SPENT = 0.05  # of an interval. If the oracles' errors are all the rest, trials are no use
_USUAL_LOOKS = 8
_USUAL_FIRST_LOOKS = 4  # the trials of a whole race, against those of its first look
SLACK = 1 + 1e-9  # on eps, for rounding


class Parts(NamedTuple):
    """What is known of each body's part outside the others."""

    logs: Floats  # rows (low, value, high)
    plain: Floats  # the values
    source: Source
    complete: bool
    log_floors: Floats  # an error that is this small is small enough for that body

    @classmethod
    def of(cls, entries: Bounds[Floats]) -> Parts:
        no_floors = np.full(len(entries.log_low), -np.inf)
        logs = bounds.as_rows(entries)
        return cls(logs, entries.value, entries.source, entries.complete, no_floors)


class Racing(Question[T]):
    """A question about the parts of bodies outside each other, or outside `others`."""

    seeks_least: ClassVar[bool]  # whether the smallest parts matter most, or else the largest
    subject: ClassVar[str]  # for an error message
    volumes_share: ClassVar[float]  # of eps, for volumes that must be estimated

    def __init__(self, scene: Scene, request: Request, others: Scene | None = None) -> None:
        self.scene = scene
        self.others = others
        self.request = request

    @abstractmethod
    def in_doubt(self, parts: Parts) -> Bools:
        """Mark the bodies that need more work."""

    @abstractmethod
    def share_done(self, parts: Parts) -> float: ...

    @abstractmethod
    def answer(self, parts: Parts) -> T: ...

    @abstractmethod
    def error_of(self, parts: Parts) -> float:
        """Return the least eps for which the parts settle the question."""

    @abstractmethod
    def ask_again(self, scene: Scene, request: Request) -> Run[T]:
        """Ask the same of other bodies."""

    @cached_property
    def asked(self) -> Scene:
        return self.scene if self.others is None else self.others

    @cached_property
    def only_boxes(self) -> bool:
        return self.scene.only_boxes and self.asked.only_boxes

    def so_far(self) -> T:
        return self.answer(Parts.of(below(self.scene.log_bounds[:, 1], self.scene)))

    def exact(self) -> Iterator[Candidate[T]]:
        if self.only_boxes:
            if self.others is None:
                forecast = boxes.own_parts_forecast(self.scene)
            else:
                forecast = boxes.uncovered_forecast(self.others, self.scene)
            yield Exact("dissection", [forecast], self._dissected)
        elif not len(self.scene.estimated):
            yield last_resort("no trials", self._without_trials)

    def _dissected(self, budget: float) -> Run[T]:
        everyone = np.arange(len(self.scene))
        run = exact_parts(self.scene, self.others, everyone, self.request.threads, budget)
        return converted(run, lambda entries: self.answer(Parts.of(entries)))

    def _without_trials(self) -> Attempt[T]:
        """A body that has a twin, for example, is known to add nothing."""
        race = Race(self, takes_shortcuts=True)
        yield from (Progress(0, self.so_far) for _ in race.shares.narrow_boxes())
        parts = race.parts(complete=True)
        is_settled = not len(race.doubtful()) and not self.error_of(parts)
        return self.answer(parts) if is_settled and parts.source.proved else None

    def sampled(self) -> Iterator[Candidate[T]]:
        if len(self.scene.estimated):
            yield measured_first(self, self.scene, self.ask_again, self.volumes_share)
        else:
            yield Simple("race", self._race_price, partial(self._raced, takes_shortcuts=True))

    def paper(self) -> Candidate[T]:
        if self.others is not None and len(self.scene.estimated):  # the paper has no such question
            return measured_first(self, self.scene, self.ask_again, self.volumes_share)
        refuse_estimated(self.scene)
        return only_way("race", partial(self._raced, takes_shortcuts=False))

    def _race_price(self) -> float:
        """How long a race lasts cannot be foreseen. But it dissects too, so it never loses much."""
        count = len(self.scene)
        costs = Trials.costs(self.asked)
        trials = _USUAL_FIRST_LOOKS * max(_FIRST_TRIALS, _FEWEST_EACH * count)
        set_up = costs.indexing + narrowing_nanoseconds(self.scene, self.asked)
        sampling = trials * (costs.draw_in_box + costs.scan + costs.cover)
        return cost_model.SAMPLING_NS + set_up + looks_nanoseconds(_USUAL_LOOKS, count) + sampling

    def _raced(self, takes_shortcuts: bool) -> Run[T]:
        eps = self.request.eps
        self.request.check_countable(1 / eps / eps)
        race = Race(self, takes_shortcuts)
        for _ in race.run():
            yield Progress(race.done, lambda: self.answer(race.with_rounding(race.parts())))
        parts = race.parts(complete=True)
        error = self.error_of(parts)
        if error > eps * SLACK:  # the oracles have kept it from eps
            race.shares.distortion.errors.spare(eps, error, f" for {self.subject}")
        return self.answer(race.with_rounding(parts))

    def eps_kept(self, parts: Parts) -> float:
        """Return the eps of a finished race, which rounding may have raised."""
        return max(self.request.eps, min(self.error_of(parts), 1.0))


class Race:
    """With shortcuts, boxes are narrowed, and dissected for as long as they are sampled."""

    def __init__(self, question: Racing[T], takes_shortcuts: bool) -> None:
        scene = question.scene
        others = question.others
        self._question = question
        self._request = question.request
        self._takes_shortcuts = takes_shortcuts
        self.shares = Shares(scene, others=others)
        self.done = 0.0
        self._log_floors = self.shares.log_volumes + 2 * math.log(self._request.eps)
        self._dissected = None
        if takes_shortcuts and question.only_boxes:
            self._dissected = DissectedParts(scene, others, self._request.threads)
            if BoxTable.of(scene.joined(others) if others else scene).is_front:
                self._log_floors[:] = -np.inf  # its zeros are proved, and dissection ends the rest

        count = len(scene)
        first = max(_FIRST_TRIALS / count, _FEWEST_EACH)
        steps = np.arange(int(math.log(MOST_STEPS / count / first, _GROWTH)))
        self._looks: Ints = (first * _GROWTH**steps).astype(np.int64)
        share_of_a_look = Schedule.even(len(steps)).share(0)
        self._log_odds = math.log(2 * count / share_of_a_look) - math.log(self._request.delta)

    def parts(self, complete: bool = False) -> Parts:
        shares = self.shares
        logs, plain = shares.volumes(shares.means)
        if self._dissected:
            logs, plain = self._dissected.narrow(logs, plain, shares.first_equal)
        source = Source.of_trials("race", shares.trials, shares.distortion.errors.proved)
        return Parts(logs, plain, source, complete, self._log_floors)

    def with_rounding(self, parts: Parts) -> Parts:
        """Widen each part by what its trials may have misjudged. A floor is eps² of a body."""
        log_doubts = self.shares.log_misjudged(self._request.eps**2)
        log_low, log_value, log_high = parts.logs.T
        log_low, log_high = moved_ends(log_low, log_high, log_doubts)
        return parts._replace(logs=np.column_stack([log_low, log_value, log_high]))

    def doubtful(self) -> Ints:
        """Return the bodies in doubt that work could help, those that matter most first."""
        shares = self.shares
        parts = self.parts()
        log_low, log_value, log_high = parts.logs.T
        sampling_width = shares.means[:, 2] - shares.means[:, 0]
        true_shares = shares.true_shares(shares.means)
        can_be_helped = sampling_width > _SAMPLING_SPENT * (true_shares[:, 2] - true_shares[:, 0])
        can_be_helped &= shares.is_open & (log_low < log_high)
        bodies = np.flatnonzero(self._question.in_doubt(parts) & can_be_helped)
        self.done = self._question.share_done(parts)
        sizes = np.where(np.isnan(log_value), log_high, log_value)[bodies]
        return bodies[np.argsort(sizes if self._question.seeks_least else -sizes, kind="stable")]

    def run(self) -> Iterator[None]:
        """Go on until no body is in doubt that work could help."""
        yield
        if self._takes_shortcuts:
            yield from self.shares.narrow_boxes()
        bodies = np.sort(self.doubtful())
        while len(bodies):
            places = np.searchsorted(self._looks, self.shares.trials_each[bodies], side="right")
            for place in np.unique(places).tolist():
                yield from self._look(bodies[places == place], place)
            if self._question.seeks_least:
                yield from self._send_one_ahead(bodies)
            if self._dissected:
                yield from self._dissect(self._dissected, int(self._looks[places.max()]))
            bodies = np.sort(self.doubtful())

    def _look(self, bodies: Ints, place: int) -> Iterator[None]:
        return self.shares.look(bodies, int(self._looks[place]), self._log_odds, self._request)

    def _send_one_ahead(self, bodies: Ints) -> Iterator[None]:
        """Give a body that has never scored ever more trials, and once it scores, another.

        Many bodies may be buried. Showing that of one ends the race, but takes very many trials.
        These get about as many as all bodies have had together.
        """
        shares = self.shares
        most_trials = 2 * shares.trials
        for _ in range(_MOST_LOOKS_AHEAD):
            has_a_floor = self._log_floors[bodies] > -np.inf
            unscored = bodies[(shares.means[bodies, 1] == 0) & has_a_floor]
            if len(unscored) < 2 or shares.trials >= most_trials:
                return
            log_highs = np.log(shares.means[unscored, 2]) + shares.log_regions[unscored]
            body = int(unscored[log_highs.argmin()])
            if log_highs.min() <= self._log_floors[unscored].min():
                return
            # With no score, a body's upper bound is inversely proportional to its trials.
            too_high = exp_or_inf(float(log_highs.min() - self._log_floors[unscored].min()))
            wanted = shares.trials_each[body] * min(too_high, _GROWTH_AHEAD)
            place = int(np.searchsorted(self._looks, wanted, side="right"))
            if place == len(self._looks):
                return
            yield from self._look(np.array([body]), place)

    def _dissect(self, dissected: DissectedParts, trials_each: int) -> Iterator[None]:
        each = self.shares.nanoseconds_each(mean=1.0)
        sampled = self.shares.trials * each
        if self._question.seeks_least:
            log_bar = float(self.parts().logs[:, 2].min())
            dissected.bound_below(self.doubtful(), log_bar, sampled)
        yield from dissected.finish_in_turn(self.doubtful, trials_each * each, sampled)


def errors_reached(
    log_errors: Floats, log_units: Floats, parts: Parts, eps: float
) -> tuple[float, float]:
    """Return the least e for which each error is within e units, and the same with an alternative.

    That is for the error to be within e² times the volume of which its floor is `eps`² times.
    """
    erring = log_errors > -np.inf
    in_units = log_errors[erring] - log_units[erring]
    by_floors = (log_errors[erring] - parts.log_floors[erring]) / 2 + math.log(eps)
    relative = in_units.max(initial=-np.inf)
    either = np.minimum(in_units, by_floors).max(initial=-np.inf)
    return exp_or_inf(float(relative)), exp_or_inf(float(either))
