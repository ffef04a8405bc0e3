"""Chooses, from a short pilot, how `method="auto"` samples a union.

Costs are a fixed model in nanoseconds, never a timing, so every backend makes the same choice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.backends.runner import Runner
from gpuvol.backends.trials import Trials
from gpuvol.bodies.scene import Scene
from gpuvol.estimators.betting import log_goal
from gpuvol.philox import derive_key

_CAPS = np.array([1, 4, 16, 64, 256])
_HOST_CALL_NS = 100.0
# Should the index be of no use, a plan may test at most this many times the paper's T bodies.
_MOST_TESTS_OVER_KLM = 4


@dataclass(frozen=True)
class Plan:
    """Trials whose answer a is worth 1 / a, or 0 for 0, with the union's volume as their mean."""

    method: str
    in_frame: bool
    cap: int
    log_unit: float  # the volume for a mean of 1
    pilot: Floats  # how often the pilot gave each answer
    trials: float  # expected
    nanoseconds_each: float

    @property
    def nanoseconds(self) -> float:
        return self.trials * self.nanoseconds_each

    def job(self, scene: Scene, key: int, strata_bits: int) -> Trials:
        if self.in_frame:
            return Trials(scene, key, "IN_FRAME", "COVERAGE", "histogram", 1, strata_bits)
        return Trials(
            scene, key, "BY_VOLUME", "THINNED_COVERAGE", "histogram", self.cap, strata_bits
        )


def answer_values(cap: int) -> Floats:
    return np.concatenate([[0.0], 1 / np.arange(1, cap + 1)])


@dataclass(frozen=True)
class Costs:
    draw: float  # a point from a body
    scan: float  # passing every body that does not hold the point
    cover: float  # testing one that does

    @classmethod
    def of(cls, scene: Scene) -> Costs:
        draw, scan, cover = 0.0, 0.0, 0.0
        for part in scene.parts:
            fields, boxes = part.filter_fields, part.family == "BOXES"
            draw = max(draw, 30 + (2 if boxes else 4) * fields)
            cover = max(cover, 5 + fields / 4)
            # Bounds say little about a curved or rotated body in many dimensions.
            indexed = boxes or scene.dim <= 5
            scan += min(len(part), 50_000) * scene.dim / 300 if indexed else len(part) * fields / 40
        return cls(draw + _HOST_CALL_NS * (1 + len(scene.hosts)) * bool(scene.hosts), scan, cover)


def choose_plan(scene: Scene, runner: Runner, eps: float, delta: float, seed: int) -> Plan:
    """Return the plan that should be quickest. The pilot has its own key, so it adds no bias."""
    bits = min(max(round(math.log2(0.05 / eps / eps)), 6), 11)
    costs, key = Costs.of(scene), derive_key(seed, "pilot")
    frame = None
    if not scene.hosts:
        log_frame = float(np.log(scene.frame[1]).sum())
        if log_frame < scene.log_sum + 1:  # else most of the frame is surely empty
            job = Trials(scene, key, "IN_FRAME", "COVERAGE", "histogram", 1, bits)
            frame = _frame_plan(
                scene, costs, log_frame, runner.total(job, 0, 2**bits)[0], eps, delta
            )
            if frame.pilot[1] > 2 * frame.pilot[0]:
                return frame
    job = Trials(scene, key, "BY_VOLUME", "COVERAGE", "each", min(len(scene), 1024), bits)
    coverages = np.maximum(runner.collect(job, 0, 2**bits), 1).astype(np.float64)
    by_coverage = _coverage_plan(scene, costs, coverages, eps, delta)
    if frame is None or frame.pilot[1] < 4:
        return by_coverage
    # Counts stop at the cap. Where they did, the frame knows better how small the mean is.
    excess = (
        math.log(np.mean(1 / coverages) * 2**bits / frame.pilot[1]) + scene.log_sum - frame.log_unit
    )
    penalty = max(math.exp(min(excess, 50)), 1) if coverages.max() == 1024 else 1
    affordable = frame.trials <= _MOST_TESTS_OVER_KLM * _klm_steps_each(eps, delta)
    return (
        frame
        if affordable and frame.nanoseconds < penalty * by_coverage.nanoseconds
        else by_coverage
    )


def _klm_steps_each(eps: float, delta: float) -> float:
    return 8 * log_goal(delta) / eps / eps


def _expected_trials(mean: float, mean_square: Floats, eps: float, delta: float) -> Floats:
    """The variance asks for some, and ruling out a rare large value for some more."""
    by_variance = 2 * np.maximum(mean_square / mean**2 - 1, 0) / eps / eps
    return np.asarray(log_goal(delta) * np.maximum(by_variance, 1 / (eps * mean)))


def _frame_plan(
    scene: Scene, costs: Costs, log_frame: float, counts: Floats, eps: float, delta: float
) -> Plan:
    share = float((counts[1] + 0.5) / (counts.sum() + 1))
    trials = float(_expected_trials(share, np.array(share), eps, delta))
    each = 20 + 3 * scene.dim + costs.scan * (1 - share / 2) + costs.cover * share
    return Plan("bounding-box", True, 1, log_frame, counts, trials, each)


def _coverage_plan(scene: Scene, costs: Costs, coverages: Floats, eps: float, delta: float) -> Plan:
    caps = _CAPS[: np.searchsorted(_CAPS, len(scene)) + 1]
    kept = np.minimum(caps[:, None] / coverages, 1)  # the chance that thinning keeps an answer
    mean = float(np.mean(1 / coverages))
    mean_square = (1 / (kept * coverages**2)).mean(axis=1)
    trials = _expected_trials(mean, mean_square, eps, delta)
    passed = kept * (1 - np.log(kept))  # the share of the bodies that counting goes through
    each = costs.draw + (passed * (costs.scan + costs.cover * coverages)).mean(axis=1)
    tests = trials * passed.mean(axis=1) * scene.in_parts / len(scene)
    affordable = (tests <= _MOST_TESTS_OVER_KLM * _klm_steps_each(eps, delta)) | (caps == 1)
    # Among near equals the highest cap is safest: the pilot may have missed a crowded region.
    cost = np.where(affordable, trials * each * 0.99 ** np.arange(len(caps)), np.inf)
    best = int(cost.argmin())
    cap = int(caps[best])
    answers = np.minimum(coverages, cap).astype(np.int64)
    pilot = np.bincount(answers, kept[best], minlength=cap + 1).astype(np.float64)
    pilot[0] = len(coverages) - kept[best].sum()
    return Plan(
        "coverage", False, cap, scene.log_sum, pilot, float(trials[best]), float(each[best])
    )
