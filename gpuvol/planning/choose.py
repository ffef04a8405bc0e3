"""`choose`: the one place where an algorithm is picked, and where `method` is read."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Generic, TypeVar, cast

from gpuvol import cost_model
from gpuvol.planning.candidate import EXACT_WORTH, Candidate, Question, Reduction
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


def choose(question: Question[T]) -> Run[T]:
    """Answer the question by the cheapest candidate that its `method` allows."""
    evident = question.evident()
    if evident is not None:
        return evident
    if question.is_slow_to_list:
        yield Progress(0, question.so_far)
    answer = yield from _Contest(question, _allowed(question)).run()
    if answer is not None:
        return answer
    forced = question.request.steering.forced
    if forced is not None:
        raise LookupError(f"the candidate {forced[1]!r} has no answer to this {forced[0]}")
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
        steering = question.request.steering
        while ranking := self._ranking():
            best = ranking[0]
            to_beat = self._to_beat(best, ranking[1:])
            if not best.is_ready:
                steering.tell(question.name, best, "prepare")
                yield from relay(best.prepare(to_beat), lambda _: Progress(0, question.so_far))
                continue

            # The price to beat may be only a hope, which is usually too low.
            is_firm = all(other.is_ready for other in ranking[1:2])
            budget = max(to_beat if is_firm else LEEWAY * to_beat, LEEWAY * self._price(best))
            try:
                answer = yield from self._attempt(best, budget)
            except Overrun:
                self._least_prices[best] = _RETRY * budget
                continue
            if answer is not None:
                return answer
            self._listed.remove(best)
        return None

    def _price(self, candidate: Candidate[T]) -> float:
        if self._is_too_fine and not (candidate.is_exact or isinstance(candidate, Reduction)):
            return _REFUSAL_NS
        return max(candidate.price(), self._least_prices.get(candidate, 0.0))

    def _rank(self, candidate: Candidate[T]) -> float:
        price = self._price(candidate)
        return price / EXACT_WORTH if candidate.is_exact else price

    def _ranking(self) -> list[Candidate[T]]:
        """Return the candidates, cheapest first. None is added while one beats any pilot."""
        ranks = {candidate: self._rank(candidate) for candidate in self._listed}
        while self._unlisted and min(ranks.values(), default=math.inf) > cost_model.SAMPLING_NS:
            candidate = next(self._unlisted, None)
            if candidate is None:
                self._unlisted = None
            else:
                self._listed.append(candidate)
                ranks[candidate] = self._rank(candidate)
        return sorted(ranks, key=ranks.__getitem__)

    def _to_beat(self, best: Candidate[T], others: list[Candidate[T]]) -> float:
        """Return the price at which `best` would lose to another algorithm."""
        algorithms = (other for other in others if not isinstance(other, Reduction))
        runner_up = next(algorithms, None)
        rank = math.inf if runner_up is None else self._rank(runner_up)
        if self._unlisted:
            rank = min(rank, cost_model.SAMPLING_NS)
        return rank * EXACT_WORTH if best.is_exact else rank

    def _attempt(self, best: Candidate[T], budget: float) -> Attempt[T]:
        question = self._question
        is_long = best.is_exact and self._price(best) > LONG_EXACT_NS
        if is_long and self._sampled_so_far is None and not self._is_too_fine:
            answer = yield from self._head_start(_HEAD_START * self._price(best))
            if answer is not None:
                return answer

        question.request.steering.tell(question.name, best, "run")
        if not (best.is_exact or isinstance(best, Reduction)):
            widen = partial(question.with_rounding, candidate=best.name)
            answer = yield from relay(best.run(budget), lambda own: own.converted(widen))
            return None if answer is None else widen(answer)
        sampled = self._sampled_so_far
        if sampled is None or not best.is_exact:
            return (yield from best.run(budget))
        return (yield from relay(best.run(budget), lambda own: Progress(own.done, sampled.so_far)))

    def _head_start(self, nanoseconds: float) -> Generator[Progress[T], None, T | None]:
        """Sample for about that long. Return the answer, in case that is already enough."""
        sampled = [
            candidate
            for candidate in self._listed
            if not (candidate.is_exact or isinstance(candidate, Reduction))
        ]
        with closing(_Contest(self._question, sampled).run()) as sampling:
            while True:
                try:
                    progress = next(sampling)
                except StopIteration as stop:
                    return cast("T | None", stop.value)
                self._sampled_so_far = progress
                yield Progress(0, progress.so_far)
                if progress.done * min(map(self._price, sampled)) >= nanoseconds:
                    return None
