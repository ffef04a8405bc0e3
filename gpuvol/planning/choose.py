"""`choose`: the one place where an algorithm is picked, and where `method` is read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar, cast

from gpuvol import cost_model
from gpuvol.planning.candidate import EXACT_WORTH, Candidate, Question
from gpuvol.planning.runs import Attempt, Overrun, Progress, Run, relay
from gpuvol.stats.chernoff import MOST_STEPS

T = TypeVar("T")

NO_EXACT_ANSWER = (
    "method='exact' has no answer to this question about these bodies; use method='auto'. There "
    "are exact answers for hypervolumes; for unions, their parts and overlaps, intersections, "
    "contributions, improvements, histories and selections of axis-parallel boxes; for one body "
    "whose volume is known; for unions of co-boxes, and of convex bodies in one dimension; for "
    "small polytopes and their intersections; and for the coverage profile of up to 10 boxes and "
    "the count of up to 10 terms"
)

LEEWAY = 2  # a candidate may always take so many times its own price
_RETRY = 3  # one that has overrun its budget is thought to need so many times that
LONG_EXACT_NS = 3e8  # from here on, a user may well stop an exact run
_HEAD_START = 0.1  # of such a run's price: sampling goes first, to have something to report
# If `eps` is too fine for trials to be counted, sampling can only end in an error that says so.
# It gets this price, so that the error comes instead of an exact run of hours.
_REFUSAL_NS = 1e9
_BY_RANK = attrgetter("rank")


def choose(question: Question[T]) -> Run[T]:
    """Answer the question by the cheapest candidate that its `method` allows."""
    question.request.steering.note(question.name)
    evident = question.evident()
    if evident is not None:
        return evident
    if question.is_slow_to_list:
        yield Progress(0, question.so_far)
    answer = yield from _Contest(question, _allowed(question)).run()
    if answer is not None:
        return answer
    question.request.steering.check_unforced(question.name)
    raise ValueError(NO_EXACT_ANSWER)


def _allowed(question: Question[T]) -> Iterator[Candidate[T]]:
    steering = question.request.steering
    for candidate in _of_method(question):
        steering.tell(question.name, candidate, "listed")
        if steering.allows(question.name, candidate.name):
            yield candidate


def _of_method(question: Question[T]) -> Iterator[Candidate[T]]:
    method = question.request.method
    if method == "klm":
        yield question.paper()
        return
    yield from question.exact()
    if method == "auto":
        yield from question.sampled()


class _Bid(NamedTuple, Generic[T]):
    rank: float  # the price, with that of an exact candidate at a discount
    price: float
    candidate: Candidate[T]


def _is_sampled(candidate: Candidate[T]) -> bool:
    return not (candidate.is_exact or candidate.is_reduction)


class _Contest(Generic[T]):
    """The candidates for one call. The cheapest always takes the next step."""

    def __init__(self, question: Question[T], candidates: Iterable[Candidate[T]]) -> None:
        self._question = question
        self._unlisted: Iterator[Candidate[T]] | None = iter(candidates)
        self._listed: list[Candidate[T]] = []
        self._least_prices: dict[Candidate[T], float] = {}  # of those that have overrun
        self._sampled_so_far: Progress[T] | None = None
        eps = question.request.eps
        self._is_too_fine = eps * eps * MOST_STEPS < 1

    def run(self) -> Attempt[T]:
        question = self._question
        while bids := self._bids():
            best = bids[0]
            candidate = best.candidate
            to_beat, is_firm = self._to_beat(bids)
            if not candidate.is_ready:
                question.request.steering.tell(question.name, candidate, "prepare")
                yield from relay(candidate.prepare(to_beat), lambda _: Progress(0, question.so_far))
                continue

            # A price that is only a hope is usually too low.
            budget = max(to_beat if is_firm else LEEWAY * to_beat, LEEWAY * best.price)
            try:
                answer = yield from self._attempt(best, budget)
            except Overrun:
                self._least_prices[candidate] = _RETRY * budget
                continue
            if answer is not None:
                return answer
            self._listed.remove(candidate)
        return None

    def _bid(self, candidate: Candidate[T]) -> _Bid[T]:
        if self._is_too_fine and _is_sampled(candidate):
            return _Bid(_REFUSAL_NS, _REFUSAL_NS, candidate)
        price = max(candidate.price(), self._least_prices.get(candidate, 0.0))
        return _Bid(price / EXACT_WORTH if candidate.is_exact else price, price, candidate)

    def _bids(self) -> list[_Bid[T]]:
        """Return them, lowest first. No candidate is added while one beats any sampling."""
        bids = [self._bid(candidate) for candidate in self._listed]
        lowest = min([bid.rank for bid in bids], default=math.inf)
        while self._unlisted and lowest > cost_model.SAMPLING_NS:
            candidate = next(self._unlisted, None)
            if candidate is None:
                self._unlisted = None
                break
            self._listed.append(candidate)
            bids.append(self._bid(candidate))
            lowest = min(lowest, bids[-1].rank)
        bids.sort(key=_BY_RANK)
        return bids

    def _to_beat(self, bids: list[_Bid[T]]) -> tuple[float, bool]:
        """Return the price at which the best would lose, and whether that is more than a hope."""
        rank = cost_model.SAMPLING_NS if self._unlisted else math.inf
        is_firm = True
        for other in bids[1:]:
            if other.rank < rank and not other.candidate.is_reduction:
                rank = other.rank
                is_firm = other.candidate.is_ready
        return rank * EXACT_WORTH if bids[0].candidate.is_exact else rank, is_firm

    def _attempt(self, bid: _Bid[T], budget: float) -> Attempt[T]:
        candidate = bid.candidate
        if candidate.is_exact and bid.price > LONG_EXACT_NS and not self._is_too_fine:
            return self._after_a_head_start(bid, budget)
        self._question.request.steering.tell(self._question.name, candidate, "run")
        run = candidate.run(budget)
        return self._with_rounding(run, candidate.name) if _is_sampled(candidate) else run

    def _with_rounding(self, run: Attempt[T], name: str) -> Attempt[T]:
        widen = partial(self._question.with_rounding, candidate=name)
        answer = yield from relay(run, lambda own: own.converted(widen))
        return None if answer is None else widen(answer)

    def _after_a_head_start(self, bid: _Bid[T], budget: float) -> Attempt[T]:
        """Sample for a while, if the method allows that, and then make a long exact run.

        If that is stopped, it reports what sampling had found. If sampling ends, its answer counts.
        """
        if self._sampled_so_far is None:
            answer = yield from self._sample_for(_HEAD_START * bid.price)
            if answer is not None:
                return answer
        self._question.request.steering.tell(self._question.name, bid.candidate, "run")
        run = bid.candidate.run(budget)
        last_pause = self._sampled_so_far
        if last_pause is None:
            return (yield from run)
        return (yield from relay(run, lambda own: Progress(own.done, last_pause.so_far)))

    def _sample_for(self, nanoseconds: float) -> Attempt[T]:
        """Return the answer, in case that time is already enough."""
        sampled = list(filter(_is_sampled, self._listed))
        with closing(_Contest(self._question, sampled).run()) as sampling:
            while True:
                try:
                    progress = next(sampling)
                except StopIteration as stop:
                    return cast("T | None", stop.value)
                self._sampled_so_far = progress
                yield Progress(0, progress.so_far)
                whole = min(candidate.price() for candidate in sampled)
                if progress.done * whole >= nanoseconds:
                    return None
