"""Runs one estimator many times on a known union, whether or not "auto" would choose it."""

import dataclasses
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import gpuvol as gv
from gpuvol import cost_model
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.lines.plan import LinePlan
from gpuvol.estimators.per_body import dissected
from gpuvol.estimators.union import cells, pilots
from gpuvol.estimators.union.points import InBodies
from gpuvol.estimators.union.pruning import without_dominated, without_repeats
from gpuvol.planning.steering import steered
from gpuvol.runtime.runner import Runner
from support.statistics import covers

# The candidates that dissect, sweep or add up boxes.
EXACT_FOR_BOXES = ("sweep", "difference", "box by box", "dissection", "greedy")


def _with_a_lying_pilot(candidate):
    """The pilot claims that every answer is the largest, and that few trials will do."""
    plan = candidate._pilots.in_bodies
    pilot = np.zeros_like(plan.pilot)
    pilot[-1] = plan.pilot.sum()
    return dataclasses.replace(plan, pilot=pilot, trials=100)


# With so little time, a few steps of dissection are taken, and they leave cells to sample.
SHORT_PASSES = [
    (cells, "MOST_PASSES_NS", 2.5e5),
    (cells, "MOST_PASSES_BOX_NS", 0),
    (cells, "MOST_PASSES_SHARE", 1e-300),
    (cost_model, "PASS_NS", 1e5),
    (cost_model, "PASS_VISIT_NS", 6),
    (cost_model, "PASS_VISIT_AXIS_NS", 0.6),
]
# For each, the candidate that is forced, and what is patched.
ESTIMATORS = {
    "klm": (None, []),
    "auto": (None, []),
    "bounding-box": ("bounding-box", []),
    "coverage": ("coverage", []),
    "thinned to 1": ("coverage", [(pilots, "CAPS", (1,))]),
    "lying pilot": ("coverage", [(InBodies, "_plan", _with_a_lying_pilot)]),
    "cells": ("cells", SHORT_PASSES),
    "lines": ("lines", []),
    # Without a pilot, every difference is taken to be 0, and the first stake is the largest.
    "lines, no pilot": ("lines", [(LinePlan, "pilot", lambda *_: True)]),
}
# Of asking about subsets. Small boxes would be exact, so the last two keep dissection short.
WAYS = {
    "klm": None,
    "auto": None,
    "sampled": [(dissected, "FINISHING", 1e-9)],
    "in part": [(dissected, "FINISHING", 1e-3), (cost_model, "PASS_NS", 0)],
}


@contextmanager
def patched(patches):
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield


def run_many(bodies, estimator, eps, delta, runs):
    method = "klm" if estimator == "klm" else "auto"
    candidate, patches = ESTIMATORS[estimator]
    if candidate:  # a floor on the work would hide a stopping rule that stops too soon
        patches = [*patches, (cost_model, "STAGE_NS", 0)]
    options = {"eps": eps, "delta": delta, "method": method, "backend": "cpu", "threads": 1}
    with patched(patches), steered(forced=candidate and ("union", candidate)):
        return [gv.union_volume(bodies, rng=seed, **options) for seed in range(runs)]


def count_broken_promises(truths, question, way, eps, delta, runs):
    """The same for a question about subsets, on the `Truths` of support/subsets.py."""
    options = {"eps": eps, "delta": delta, "backend": "cpu", "threads": 1}
    method = "klm" if way == "klm" else "auto"
    with patched(WAYS[way] or []), steered(banned=EXACT_FOR_BOXES if WAYS[way] else ()):
        asked = (truths.ask(question, method=method, rng=seed, **options) for seed in range(runs))
        return sum(not keeps(result) for result, keeps in asked)


def count_misses(estimates, truth):
    return sum(not covers(estimate, truth) for estimate in estimates)


def pruned(bodies):
    """Return the indices of the bodies that pruning keeps."""
    scene = scene_of(bodies)
    scene = without_repeats(scene) or scene
    if scene.front:
        scene = without_dominated(scene, Runner(CpuBackend())) or scene
    return scene.indices.tolist()
