"""Each rule of `choose`, on candidates that only say what they were asked to do."""

import ast
import math
from pathlib import Path

import pytest

import gpuvol as gv
from gpuvol import cost_model
from gpuvol.planning.candidate import (
    Candidate,
    Exact,
    Forecast,
    Question,
    Reduction,
    worth_a_gamble_from,
)
from gpuvol.planning.choose import LEEWAY, LONG_EXACT_NS, choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Overrun, Progress, at_once, to_the_end
from gpuvol.planning.steering import Steering, current_steering, steered

UNIT = 100 * cost_model.SAMPLING_NS  # so dear that all candidates get listed
LONG = 10 * LONG_EXACT_NS / UNIT
STEPS = 100  # of a run


class Toy(Candidate):
    """Its answer is its name. It has the first of its `prices`, and after each pilot the next.

    Like `needs`, which is what a run really takes, they are in UNITs.
    """

    def __init__(self, name, *prices, exact=False, needs=0, answers=True):
        self.name = name
        self.is_exact = exact
        self.is_ready = len(prices) == 1
        self._prices = list(prices)
        self._needs = needs
        self._answers = answers
        self.prices_to_beat = []
        self.budgets = []
        self.steps = 0

    def price(self):
        return self._prices[0] * UNIT

    def prepare(self, to_beat):
        yield
        self.prices_to_beat.append(to_beat / UNIT)
        del self._prices[0]
        self.is_ready = len(self._prices) == 1

    def run(self, budget):
        self.budgets.append(budget / UNIT)
        assert len(self.budgets) < 20
        for step in range(STEPS):
            self.steps += 1
            yield Progress(step / STEPS, lambda: f"{self.name} so far")
        if budget < self._needs * UNIT:
            raise Overrun
        return self.name if self._answers else None


class Toys(Question):
    name = "toys"

    def __init__(self, *candidates, method="auto", eps=0.01, evident=None, **steering):
        self.request = Request(None, eps, 0.05, 0, method, steering=Steering(**steering))
        self._candidates = candidates
        self._evident = evident
        self.listed = []

    def so_far(self):
        return "nothing yet"

    def evident(self):
        return self._evident

    def _listing(self, exact):
        for candidate in self._candidates:
            if (candidate.is_exact or isinstance(candidate, Reduction)) == exact:
                self.listed.append(candidate.name)
                yield candidate

    def exact(self):
        return self._listing(exact=True)

    def sampled(self):
        return self._listing(exact=False)

    def paper(self):
        return Toy("paper", 1000)


def answer(*candidates, **options):
    return to_the_end(choose(Toys(*candidates, **options)))


def reports(*candidates, **options):
    return [progress.so_far() for progress in choose(Toys(*candidates, **options))]


def test_only_the_cheapest_runs():
    toys = Toy("dear", 3), Toy("cheap", 1), Toy("last resort", math.inf)
    assert answer(*toys) == "cheap"
    assert [len(toy.budgets) for toy in toys] == [0, 1, 0]
    assert answer(toys[-1]) == "last resort"


@pytest.mark.parametrize(("price", "winner"), [(1.99, "exact"), (2.01, "sampled")])
def test_an_exact_answer_counts_at_half_its_price(price, winner):
    assert answer(Toy("exact", price, exact=True), Toy("sampled", 1)) == winner


@pytest.mark.parametrize(("price", "listed"), [(0.019, 1), (0.021, 2)])
def test_nothing_more_is_listed_while_one_beats_any_sampling(price, listed):
    question = Toys(Toy("exact", price, exact=True), Toy("sampled", 1))
    assert to_the_end(choose(question)) == "exact"
    assert len(question.listed) == listed


def test_the_listing_goes_on_if_such_a_one_overruns():
    assert answer(Toy("exact", 0.001, exact=True, needs=100), Toy("sampled", 1)) == "sampled"


def test_the_cheapest_takes_the_next_step_of_its_preparation():
    first = Toy("first", 1, 3, 9)
    second = Toy("second", 2, 4)
    third = Toy("third", 5, 0)
    assert answer(first, second, third) == "second"
    assert (first.prices_to_beat, second.prices_to_beat, third.prices_to_beat) == ([2, 4], [3], [])


def test_a_preparation_pauses_with_what_the_question_knows():
    assert reports(Toy("toy", 1, 1))[:2] == ["nothing yet", "toy so far"]


def test_a_budget_is_the_price_to_beat_or_else_some_leeway():
    for others, budget in [([4], 8), ([0.6], LEEWAY), ([], math.inf)]:
        exact = Toy("exact", 1, exact=True)
        assert answer(exact, *(Toy("sampled", price) for price in others)) == "exact"
        assert exact.budgets == pytest.approx([budget])


def test_one_that_overruns_gives_way():
    exact = Toy("exact", 1, exact=True, needs=100)
    assert answer(exact, Toy("sampled", 4)) == "sampled"
    assert exact.budgets == [8]


def test_one_that_overran_is_tried_again_if_the_other_was_only_a_hope():
    exact = Toy("exact", 1, exact=True, needs=10)
    assert answer(exact, Toy("sampled", 2, 20)) == "exact"
    assert exact.budgets == [8, 48]


def test_two_that_overrun_take_turns_with_growing_budgets():
    slow = Toy("slow", 1, needs=1e6)
    quick = Toy("quick", 2, needs=1000)
    assert answer(slow, quick) == "quick"
    assert sum(slow.budgets) + sum(quick.budgets) < 10 * 1000


def test_one_with_no_answer_is_dropped():
    mute = Toy("mute", 1, answers=False)
    assert answer(mute, Toy("dear", 5)) == "dear"
    assert len(mute.budgets) == 1


def test_a_long_exact_run_reports_what_a_head_start_has_sampled():
    sampled = Toy("sampled", LONG)
    toys = Toy("exact", LONG, exact=True), sampled
    assert set(reports(*toys)) == {"sampled so far"}
    assert sampled.steps == pytest.approx(STEPS / 10, abs=2)
    assert answer(*toys) == "exact"


def test_a_head_start_that_is_enough_gives_the_answer():
    exact = Toy("exact", LONG, exact=True)
    assert answer(exact, Toy("sampled", LONG, LONG / 100)) == "sampled"
    assert not exact.budgets


def test_there_is_no_head_start_on_a_short_run_or_under_the_exact_method():
    sampled = Toy("sampled", LONG)
    assert set(reports(Toy("exact", LONG / 11, exact=True), sampled)) == {"exact so far"}
    assert set(reports(Toy("exact", LONG, exact=True), sampled, method="exact")) == {"exact so far"}
    assert not sampled.steps


@pytest.mark.parametrize(("seconds", "winner"), [(1, "exact"), (3600, "sampled")])
def test_if_eps_is_too_fine_sampling_refuses_only_instead_of_hours(seconds, winner):
    for price in (1e-9, math.inf):
        sampled = Toy("sampled", price)
        exact = Toy("exact", seconds * 1e9 / UNIT, exact=True)
        assert answer(exact, sampled, eps=1e-300) == winner
        assert bool(sampled.steps) == (winner == "sampled")


def test_each_method_has_its_own_candidates():
    toys = Toy("exact", 9, exact=True), Toy("sampled", 1)
    answers = [answer(*toys, method=method) for method in ("auto", "exact", "klm")]
    assert answers == ["sampled", "exact", "paper"]
    with pytest.raises(ValueError, match="method='exact' has no answer"):
        answer(Toy("exact", 1, exact=True, answers=False), toys[1], method="exact")


@pytest.mark.parametrize("method", ["auto", "exact", "klm"])
def test_every_method_accepts_what_is_evident(method):
    question = Toys(Toy("sampled", 1), method=method, evident="evident")
    assert to_the_end(choose(question)) == "evident"
    assert not question.listed


def test_a_slow_listing_comes_after_a_pause():
    question = Toys(Toy("sampled", 1))
    question.is_slow_to_list = True
    assert next(choose(question)).so_far() == "nothing yet"
    assert not question.listed


def test_forcing_and_banning():
    toys = Toy("cheap", 1), Toy("middling", 2), Toy("dear", 3)
    assert answer(*toys, forced=("toys", "dear")) == "dear"
    assert answer(*toys, forced=("another question", "dear")) == "cheap"
    assert answer(*toys, banned=["cheap"]) == "middling"
    assert answer(*toys, forced=("toys", "dear"), banned=["dear"]) == "dear"
    with pytest.raises(LookupError, match=r"this toys lists \[.*\], not 'absent'"):
        answer(*toys, forced=("toys", "absent"))


def test_steering_adds_up_and_ends_with_its_context():
    with steered(banned=["one"]), steered(forced=("union", "two")):
        assert current_steering() == Steering(("union", "two"), ["one"])
        gv.union_volume([])
    assert current_steering() == Steering()


def test_steering_that_would_do_nothing_is_refused():
    with pytest.raises(LookupError, match="'unoin'"), steered(forced=("unoin", "lines")):
        gv.union_volume([])
    with pytest.raises(TypeError, match="list of names"), steered(banned="coverage"):
        pass


class Doubtful(Forecast):
    """It expects the worst, until a third probe finds the truth. Each costs four times the last."""

    def __init__(self, truth):
        self.truth = truth
        self.probes = 0

    def expected(self):
        return UNIT * (self.truth if self.probes == 3 else 10_000)

    def hope(self):
        return math.inf if self.probes == 3 else worth_a_gamble_from(UNIT * 4**self.probes)

    def probe(self):
        self.probes += 1


@pytest.mark.parametrize(
    ("truth", "sampling", "probes", "winner"),
    [(4, 200, 3, "exact"), (5000, 200, 3, "sampled"), (4, 50, 2, "sampled"), (4, 7, 0, "sampled")],
)
def test_probes_stay_small_against_the_other_prices(truth, sampling, probes, winner):
    forecast = Doubtful(truth)
    exact = Exact("exact", [forecast], Toy("exact", 0).run)
    assert answer(exact, Toy("sampled", sampling)) == winner
    assert forecast.probes == probes


@pytest.mark.parametrize(
    ("worth_from", "smaller", "expected"),
    [(1, "smaller", "smaller"), (1, None, "sampled"), (3, "smaller", "sampled")],
)
def test_a_reduction_is_tried_before_a_dearer_run(worth_from, smaller, expected):
    request = Toys().request
    reduction = Reduction(
        "less", worth_from * UNIT, lambda: smaller, lambda p, _: at_once(p), request
    )
    assert answer(reduction, Toy("sampled", 2)) == expected


def _reads_a_requests_method(node):
    is_method = isinstance(node, ast.Attribute) and node.attr == "method"
    return is_method and "request" in ast.unparse(node.value).lower()


def _compares_with_a_method(node):
    """This finds it under any name. Other options can be "auto", and a guarantee "exact"."""
    if not isinstance(node, ast.Compare):
        return False
    text = ast.unparse(node)
    return "'klm'" in text or ("method" in text and ("'auto'" in text or "'exact'" in text))


def test_only_choose_reads_the_method():
    package = Path(gv.__file__).parent
    readers = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if "method" in (source := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if _reads_a_requests_method(node) or _compares_with_a_method(node)
    }
    assert readers == {"planning/choose.py"}
