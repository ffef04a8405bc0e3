"""`threads` reaches every exact step of every question."""

from unittest import mock

import numpy as np
import pytest
from support.questions import QUESTIONS, Sets

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.jobs import dissection, dissection_exact
from gpuvol.planning.steering import steered


@pytest.fixture
def limits():
    """The limits that the kernels of a test were given. None allows all threads."""
    seen = []
    launch = CpuBackend.launch

    def recorded(backend, kernel, *args, **options):
        if kernel not in ("dissect", "sweep"):  # these start their own threads
            seen.append(backend._threads)
        return launch(backend, kernel, *args, **options)

    def one_thread(nanoseconds, threads):
        seen.append(threads)
        return 1

    with (
        mock.patch.object(CpuBackend, "launch", recorded),
        mock.patch.object(dissection, "threads_for", one_thread),
        mock.patch.object(dissection_exact, "threads_for", one_thread),
    ):
        yield seen


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "question", sorted(QUESTIONS.keys() - {"formula", "intersection", "profile"})
)
def test_exact_steps_keep_to_the_limit(question, threads, limits):
    for guise, dim in [("boxes", 2), ("front", 3), ("front", 4)]:
        case = QUESTIONS[question](Sets(guise, 3, dim, seed=0))
        for banned in (["inclusion-exclusion"], ["inclusion-exclusion", "sweep", "difference"]):
            if question != "overlap" or "difference" not in banned:
                with steered(banned=banned):
                    case.check(case.ask(method="exact", threads=threads))
    assert set(limits) == {threads}


@pytest.mark.parametrize(
    ("question", "candidate"),
    [("union", "cells"), ("overlap", "coverage"), ("least", "race"), ("history", "coverage")],
)
def test_so_do_those_that_help_sampling(question, candidate, limits):
    points = np.random.default_rng(0).dirichlet(np.ones(5), 40)
    front = gv.Boxes.from_front(points, 1)
    ask = {
        "union": lambda **options: gv.union_volume(front, eps=1e-3, **options),
        "overlap": lambda **options: gv.overlap(front, gv.Balls(np.ones(5), 1), eps=0.2, **options),
        "least": lambda **options: gv.least_contributor(front, **options),
        "history": lambda **options: gv.cumulative_volumes(front, eps=3e-3, **options),
    }[question]
    with steered(forced=(question, candidate)):
        ask(threads=3, backend="cpu", rng=0)
    assert set(limits) - {1} == {3}  # small steps on the host take one
