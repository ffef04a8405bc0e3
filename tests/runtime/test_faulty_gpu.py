"""`"auto"` notices a GPU that goes wrong in only one of the kernels' paths."""

import re
import sys
from contextlib import closing
from functools import cache
from unittest import mock

import numpy as np
import pytest
from support import gpu, scenes
from support.examples.lines import line_job
from support.formulas import dnf_jobs
from support.jobs import KEY
from support.runs import bits

import gpuvol as gv
from gpuvol.backends.cuda import sources
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs import trials
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner, choose_backend
from gpuvol.scene.scene import Asked

# Which fault is active is set in the PTX, so that each module is compiled only once.
SWITCH = 1_234_567_891
PRELUDE = f"""
__device__ int active_fault() {{
    int fault;
    asm volatile("mov.s32 %0, {SWITCH};" : "=r"(fault));
    return fault;
}}
"""
RECORD = r"void record\([^{]*\{"
DECIDE = r"u32 decide\([^{]*\{"
FILTER = r"void write_filter\([^{]*\{"
PATCHES = r"trial < args.count; trial \+= warps\)"
IS_ROUGH = "!sample.exact.anchor"  # a rough point has none
IS_OTHER = "part.first + body_in(part, slot) != sample.body"
LAST_THREAD = "threadIdx.x == THREADS - 1"
WRONG = "answer = !answer;"
# After what each is planted, when it strikes, and what it does.
FAULTS = {
    "full pool": (RECORD, LAST_THREAD, WRONG),
    "full pool of block 39": (RECORD, f"blockIdx.x == 39 && {LAST_THREAD}", WRONG),
    "second round": (RECORD, "index >= thread_count()", WRONG),
    "close calls hold": (DECIDE, f"!{IS_ROUGH}", "return 1;"),
    "close calls miss": (DECIDE, f"!{IS_ROUGH} && {IS_OTHER}", "return 0;"),
    "rough points stay": (DECIDE, f"{IS_ROUGH} && {IS_OTHER}", "return in_doubt;"),
    "second round of filters": (FILTER, "slot >= gridDim.x * blockDim.x", "return;"),
    "second round of lines": (PATCHES, "trial >= warps", "break; else"),
}
plain_source = sources.source_of


@cache
def source_with_faults(path):
    source = plain_source(path)
    for number, (place, when, what) in enumerate(FAULTS.values()):
        source = re.sub(place, rf"\g<0> if (active_fault() == {number} && {when}) {what}", source)
    return PRELUDE + source


@cache
def switching_on(fault):
    number = list(FAULTS).index(fault) if fault else -1
    return lambda ptx: ptx.replace(str(SWITCH), str(number))


@pytest.fixture(params=[40, 132])
def card(request):
    """A GPU with so many multiprocessors. No fault is active until `edit` is changed."""
    with (
        gpu.stand_in(auto=True) as machine,
        gpu.as_shipped(),
        gpu.eager_handover(),
        mock.patch.object(machine, "processors", request.param),
        mock.patch.object(sources, "source_of", source_with_faults),
        mock.patch.object(trials, "_BODIES_LIKE_A_FUNCTION", 0),
    ):
        machine.edit = switching_on(None)
        gpu.unload_kernels()
        yield machine
        gpu.unload_kernels()


def discs(n=20):
    return scenes.balls(n, 2, np.random.default_rng(0))


def front(put=np.asarray):
    return gv.Boxes.from_front(put(np.random.default_rng(0).random((40, 2))), 1.1)


def in_cells():
    cells = np.array([[[0, 0], [0.5, 0.5]], [[0.5, 0], [0.5, 0.5]]])
    shares = np.array([0.5, 2])
    return Trials.coverage(scene_of(front()), KEY, "IN_CELLS", cells=cells, cumulative=shares)


def given():
    points = np.random.default_rng(0).random((50, 2))
    return Trials.coverage(scene_of(front()), KEY, "GIVEN", output="each", cap=9, points=points)


def within():
    return Trials.coverage(scene_of(front()), KEY, roles=(Asked(scene_of(front()), "WITHIN"),))


def on_the_gpu():
    return Trials.coverage(scene_of(front(sys.modules["cupy"].asarray)), KEY, "IN_BOUNDING_BOX")


JOBS = {
    "thinned": lambda: Trials.coverage(scene_of(discs()), KEY, thinned=True, cap=2, strata_bits=4),
    "in the box": lambda: Trials.coverage(scene_of(front()), KEY, "IN_BOUNDING_BOX", strata_bits=4),
    "in cells": in_cells,
    "given": given,
    "in all": lambda: Trials.in_all(scene_of(discs(3)), KEY, 0),
    "within": within,
    "steps": lambda: Trials.steps(scene_of(discs(3)), KEY),
    "holders": lambda: Trials.first_body(scene_of(front()), KEY, "BY_VOLUME", holders=True),
    "on the GPU": on_the_gpu,
    "functions": lambda: Trials.coverage(scene_of([discs(), scenes.oracle_cube(2)]), KEY, cap=3),
    "formula": lambda: dnf_jobs(4, 6, 2, weighted=False)["thinned"],
    "steps on a formula": lambda: dnf_jobs(4, 6, 2, weighted=False)["step sum"],
    "lines": lambda: line_job(discs(3), squares=2, tiles=1000),
}
CLOSE_CALLS = ["close calls hold", "close calls miss"]
CASES = {
    "thinned": ["full pool of block 39", *CLOSE_CALLS, "rough points stay"],
    "in the box": [*CLOSE_CALLS, "rough points stay", "second round of filters"],
    "in cells": CLOSE_CALLS,
    "given": ["full pool", *CLOSE_CALLS],
    "in all": CLOSE_CALLS,
    "within": CLOSE_CALLS,
    "steps": ["second round", *CLOSE_CALLS],
    "holders": CLOSE_CALLS,
    "on the GPU": ["full pool", "close calls hold"],
    "functions": ["full pool", "close calls miss"],
    "formula": ["full pool of block 39", "second round"],
    "steps on a formula": ["full pool", "second round"],
    "lines": ["second round of lines"],
}


def run_under_auto(job):
    """Return the backend that ran a few trials, once they are seen to be right."""
    with closing(choose_backend("auto")) as backend:
        for first, size, tally in Runner(backend).batches(job, 0, 20):
            np.testing.assert_array_equal(tally, job.mirror(first, size))
    return backend.name


@pytest.mark.parametrize("fault", ["full pool", "second round", *CLOSE_CALLS])
def test_a_call_warns_and_gives_the_answer_of_the_cpu(card, fault):
    card.edit = switching_on(fault)
    options = {"eps": 0.05, "rng": 1, "method": "klm"}
    with pytest.warns(RuntimeWarning, match="using the CPU.*tallies differ"):
        found = gv.union_volume(discs(3), **options)
    assert found.backend == "cpu"
    assert bits(found) == bits(gv.union_volume(discs(3), backend="cpu", **options))


@pytest.mark.parametrize(("name", "fault"), [(name, f) for name in CASES for f in CASES[name]])
def test_every_kind_of_job_is_kept_from_a_faulty_gpu(card, name, fault):
    card.edit = switching_on(fault)
    with pytest.warns(RuntimeWarning, match="using the CPU.*tallies differ"):
        assert run_under_auto(JOBS[name]()) == "cpu"


@pytest.mark.parametrize("card", [40], indirect=True)
@pytest.mark.parametrize("name", JOBS)
def test_every_kind_of_job_is_given_to_a_sound_gpu(card, name):
    assert run_under_auto(JOBS[name]()) == "cuda"
