"""Every candidate of every question is right, at its end and whenever it is stopped."""

from contextlib import suppress
from functools import partial
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.questions import GUISES, QUESTIONS, Sets
from support.stops import at_pauses, out_of_time

from gpuvol import cost_model
from gpuvol.planning.steering import steered

OPTIONS = {"eps": 0.2, "delta": 1e-4, "backend": "cpu", "threads": 1}
# These answer only special bodies, and have tests of their own in test_shortcuts.py.
SELDOM_ANSWER = {"distinct", "undominated", "no trials", "polytope", "apart"}

PARTS = {"difference", "box by box", "bounding-box", "coverage", "lines", "measured first"}
CANDIDATES = {
    "union": {"dissection", "bounding-box", "coverage", "cells", "lines", "klm", "mixed"},
    "front": {"sweep", "union"},
    "part within": {"clipped", "coverage of within", *PARTS} - {"difference", "box by box"},
    "part outside": PARTS,
    "part within and outside": {"coverage of within", *PARTS},
    "intersection": {"smallest-body"},
    "overlap": PARTS - {"box by box"},
    "contributions exclusive": {"inclusion-exclusion", "dissection", "in each body"},
    "contributions shapley": {"inclusion-exclusion", "dissection", "in each body"},
    "profile": {"inclusion-exclusion", "bounding-box", "coverage", "measured first"},
    "history": {"box by box", "bounding-box", "coverage", "measured first"},
    "improvements": {"dissection", "race", "measured first"},
    "least": {"dissection", "race", "measured first"},
    "selection": {"greedy", "bounding-box", "coverage", "measured first"},
    "formula": {"inclusion-exclusion", "uniform", "coverage"},
}


class Listed(Exception):
    pass


def candidates_of(case, question):
    names = []

    def observe(asked, candidate, step):
        if step != "listed":
            raise Listed
        if asked == question.split()[0]:
            names.append(candidate.name)

    # No price is so low that the listing would end early.
    everything = mock.patch.object(cost_model, "SAMPLING_NS", -1e-9)
    with steered(observer=observe), everything, suppress(Listed):
        case.ask(**OPTIONS)
    return names


def check_every_candidate(question, sets, seed):
    """Return the names of those that have answered."""
    case = QUESTIONS[question](sets)
    answered = set()
    for name in candidates_of(case, question):
        try:
            with steered(forced=(question.split()[0], name)):
                results = at_pauses(partial(case.ask, rng=seed, **OPTIONS))
        except LookupError:
            assert name in {*SELDOM_ANSWER, "difference"}  # where too much cancels
            continue
        assert results[-1].complete
        assert results[-1].eps <= OPTIONS["eps"]
        for result in results:
            case.check(result)
        answered.add(name)
    return answered


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_candidate_at_its_pauses(question):
    answered = set()
    for guise in GUISES:
        answered |= check_every_candidate(question, Sets(guise, 3, 2, seed=0), seed=0)
    assert answered >= CANDIDATES[question]


@pytest.mark.parametrize("question", QUESTIONS)
@settings(max_examples=5)
@given(st.sampled_from(GUISES[:3]), st.integers(2, 5), st.integers(1, 3), st.integers(0, 2**32))
def test_every_candidate_on_random_bodies(question, guise, count, dim, seed):
    check_every_candidate(question, Sets(guise, count, dim, seed), seed)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    ("method", "guise"),
    [("auto", "turned"), ("auto", "estimated"), ("klm", "oracles"), ("exact", "boxes")],
)
def test_every_method_when_time_runs_out(question, method, guise):
    """That can happen between two pauses too, when a run's state is half changed."""
    case = QUESTIONS[question](Sets(guise, 3, 3, seed=1))
    ask = partial(case.ask, method=method, rng=1, **OPTIONS)
    for checks in (0, 3, 8, 20):
        result = out_of_time(ask, checks)
        case.check(result)
        if result.complete:
            break
