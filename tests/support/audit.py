"""Runs one estimator many times on a known union, whether or not "auto" would choose it."""

import dataclasses
from contextlib import ExitStack
from unittest import mock

import numpy as np

import gpuvol as gv
from gpuvol import cost_model
from gpuvol.estimators.lines import LinePlan, plan_union
from gpuvol.estimators.union import auto
from gpuvol.estimators.union.planner import Planner
from support.statistics import covers


def _with_a_lying_pilot(planner):
    """The pilot claims that every answer is the largest, and that few trials will do."""
    plan = planner.in_bodies()
    pilot = np.zeros_like(plan.pilot)
    pilot[-1] = plan.pilot.sum()
    return dataclasses.replace(plan, pilot=pilot, trials=100)


def _worth_dissecting(planner):
    """With this cost a few steps of dissection are taken, and they leave cells to sample."""
    return dataclasses.replace(planner.in_bodies(), trials=1e9)


def _lines_at_any_cost(scene, request):
    return plan_union(scene, request, scene.log_sum, np.inf)


_LINES = [(auto, "exact_union", lambda *_: None), (auto, "plan_before_points", _lines_at_any_cost)]
NEVER_EXACT = {"ROW_NS": 1e30, "SWEEP_NS": 1e30}  # boxes are then never dissected to the end
_PLAIN = (cost_model, "SHORTEST_DISSECTED_NS", np.inf)
ESTIMATORS = {
    "klm": [],
    "auto": [],
    "bounding-box": [(Planner, "quickest", Planner.in_bounding_box), _PLAIN],
    "coverage": [(Planner, "quickest", Planner.in_bodies), _PLAIN],
    "thinned to 1": [
        (Planner, "quickest", Planner.in_bodies),
        (cost_model, "CAPS", (1,)),
        _PLAIN,
    ],
    "lying pilot": [(Planner, "quickest", _with_a_lying_pilot), _PLAIN],
    "cells": [
        (Planner, "quickest", _worth_dissecting),
        (cost_model, "MOST_DISSECTING_NS", 2.5e5),
        (cost_model, "MOST_DISSECTING_SHARE", 0),
    ],
    "lines": _LINES,
    # Without a pilot, every difference is taken to be 0, and the first stake is the largest.
    "lines, no pilot": [*_LINES, (LinePlan, "pilot", lambda *_: True)],
}
# Of asking about subsets. Small boxes would be exact, so the last two keep dissection short.
_SAMPLED = [(cost_model, "SMALL_RACE_NS", 0), (cost_model, "EXACT_STEP_NS", np.inf)]
WAYS = {
    "klm": [],
    "auto": [],
    "sampled": [*_SAMPLED, (cost_model, "RACE_FINISHING", 1e-9)],
    "in part": [*_SAMPLED, (cost_model, "RACE_FINISHING", 1e-3), (cost_model, "PASS_NS", 0)],
}


def run_many(bodies, estimator, eps, delta, runs):
    method = "klm" if estimator == "klm" else "auto"
    with ExitStack() as patches:
        for patch in ESTIMATORS[estimator]:
            patches.enter_context(mock.patch.object(*patch))
        # Shortcuts and a floor on the work would hide a stopping rule that stops too soon.
        if estimator not in ("auto", "klm"):
            patches.enter_context(mock.patch.multiple(cost_model, STAGE_NS=0, **NEVER_EXACT))
            patches.enter_context(mock.patch.object(Planner, "klm_is_quicker", return_value=False))
            keep_all = lambda scene, *_: scene  # noqa: E731
            patches.enter_context(
                mock.patch("gpuvol.estimators.union.auto.without_redundant", keep_all)
            )
        options = {"eps": eps, "delta": delta, "method": method, "backend": "cpu", "threads": 1}
        return [gv.union_volume(bodies, rng=seed, **options) for seed in range(runs)]


def count_broken_promises(truths, question, way, eps, delta, runs):
    """The same for a question about subsets, on the `Truths` of support/subsets.py."""
    options = {"eps": eps, "delta": delta, "backend": "cpu", "threads": 1}
    with ExitStack() as patches:
        for patch in WAYS[way]:
            patches.enter_context(mock.patch.object(*patch))
        method = "klm" if way == "klm" else "auto"
        asked = (truths.ask(question, method=method, rng=seed, **options) for seed in range(runs))
        return sum(not keeps(result) for result, keeps in asked)


def count_misses(estimates, truth):
    return sum(not covers(estimate, truth) for estimate in estimates)
