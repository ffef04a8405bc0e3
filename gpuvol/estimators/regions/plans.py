"""Where to draw from for a part of a union: from either side, or from a box around it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats
from gpuvol.estimators.base import LogEstimate, Request, log, relative_estimate, unfinished_estimate
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.regions.clipping import Corners, Region, scene_of_boxes
from gpuvol.estimators.union.planner import Plan, Planner
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Asked, Scene

Facts: TypeAlias = tuple[str, int, int, bool]  # an estimate's method, trials, steps and `proved`


def with_roles(plan: Plan, roles: tuple[Asked, ...]) -> Plan:
    """Return the plan with more scenes to ask. Its pilot still speaks of the whole union."""
    costs = [Trials.costs(asked.scene) for asked in roles]
    extra = sum(cost_model.ASKING_NS + cost.scan + cost.cover for cost in costs)
    extra += cost_model.CALLBACK_NS * sum(len(asked.scene.python_bodies) for asked in roles)
    job = replace(plan.job, roles=roles)
    return replace(plan, job=job, nanoseconds_each=plan.nanoseconds_each + extra)


def in_box(corners: Corners, roles: tuple[Asked, ...]) -> Plan | None:
    """Return the plan of drawing from a box, if it is finite."""
    if not np.isfinite(corners).all():
        return None
    box = scene_of_boxes(corners[0][None], corners[1][None])
    job = Trials(box, 0, "IN_BOUNDING_BOX", "ALWAYS", "histogram")
    each = Trials.costs(box).draw_in_box
    return with_roles(Plan("bounding-box", job, box.log_sum, np.array([0, 1.0]), 0, each), roles)


def in_bodies(scene: Scene, roles: tuple[Asked, ...], request: Request | None) -> Plan:
    """Return the plan of drawing from bodies. Without a request, its points are uniform."""
    if request is not None and len(scene) > 1:
        # The planner only chooses a cap here, whatever the oracles support.
        floor = OracleErrors.of(scene).union_floor
        eps = floor + (1 - floor) * request.eps
        return with_roles(Planner(scene, replace(request, eps=eps)).in_bodies(), roles)
    costs, job = Trials.costs(scene), Trials.coverage(scene, 0, thinned=True)
    each = costs.draw + costs.scan + costs.cover
    if len(scene) == 1:
        job, each = replace(job, question="ALWAYS"), costs.draw
    return with_roles(Plan("coverage", job, scene.log_sum, np.array([0, 1.0]), 0, each), roles)


def plans_for(region: Region, request: Request | None) -> Iterator[Plan]:
    """Yield the ways to draw that need no volume to be estimated first, beginning with the box."""
    sides, least = region.sides, math.inf
    # Once it is clipped, a side that is one box is the box around the region.
    box = next((side for side in sides if len(side) == 1 and side.only_boxes), None)
    if plan := in_box(box.corners if box else region.corners, region.roles(box)):
        least = plan.log_unit
        yield plan
    sides = [side for side in sides if side is not box and not len(side.estimated)]
    for side in sorted(sides, key=lambda side: side.log_sum):
        if side.log_largest < least + math.log(cost_model.MOST_WASTED):
            least = min(least, side.log_sum)
            yield in_bodies(side, region.roles(side), request)


def run_pilot(plan: Plan, request: Request) -> Floats:
    """Return how often a short run gives each answer. Its key is its own, so it adds no bias."""
    bits = min(max(round(math.log2(0.05 / request.eps / request.eps)), 8), 11)
    key = request.key("region pilot", plan.method, plan.log_unit.hex())
    job = replace(plan.job, key=key, strata_bits=bits)
    return np.asarray(request.runner.total(job, 0, 2**bits)[0], np.float64)


def allowed_truths(volume: float, slack: float, eps: float) -> tuple[float, float]:
    """Return the truths for which `volume` keeps the promise. `slack` is at most eps² × U."""
    if volume * eps / (1 + eps) >= slack:
        return volume / (1 + eps), volume / (1 - eps)
    return volume - slack, volume + slack


def finished_part(
    log_unit: float, volume: float, slack: float, eps: float, facts: Facts
) -> LogEstimate:
    value, low, high = (log_unit + log(v) for v in (volume, *allowed_truths(volume, slack, eps)))
    if volume * eps / (1 + eps) >= slack:
        return relative_estimate(value, eps, *facts)
    scale = f"{100 * eps:.3g}% of the whole union"
    return LogEstimate(value, (low, high), eps, "additive", *facts, error_of=scale)


def stopped_part(
    log_unit: float, guess: float, bounds: tuple[float, float], facts: Facts
) -> LogEstimate:
    """What a run that was cut short can say. It has no value until 0 is ruled out."""
    low, high = (log_unit + log(end) for end in bounds)
    if low == -math.inf:
        return LogEstimate(high, (low, high), 1, "relative", *facts, False, has_value=False)
    return unfinished_estimate((low, high), log_unit + log(guess), *facts)
