"""Where to draw from for a part of a union: from either side, or from a box around it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuvol import cost_model
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.regions.clipping import Corners, Region, scene_of_boxes
from gpuvol.estimators.union.pilots import Pilots
from gpuvol.jobs.trials import Trials
from gpuvol.logs import exp_or_inf
from gpuvol.planning.plans import Plan, indexing_nanoseconds, pilot_bits
from gpuvol.planning.request import Request
from gpuvol.scene.scene import Asked, Scene

MOST_WASTED = 30  # trials for each point, before it pays to estimate bodies' volumes and use those
_FEWEST_PILOT_BITS = 8
_MOST_HOPED_CROWDING = 16  # beyond which thinning sets in
_ALL_HITS = np.array([0, 1.0])  # stands in for a pilot


def in_box(corners: Corners, roles: tuple[Asked, ...]) -> Plan | None:
    """Return the plan of drawing from a box, if it is finite."""
    if not np.isfinite(corners).all():
        return None
    box = scene_of_boxes(corners[0][None], corners[1][None])
    job = Trials(box, 0, "IN_BOUNDING_BOX", "ALWAYS", "histogram", roles=roles)
    return Plan("bounding-box", job, box.log_sum, _ALL_HITS)


def in_bodies(scene: Scene, roles: tuple[Asked, ...]) -> Plan:
    """Return the plan of drawing from bodies. The points that it accepts are uniform."""
    job = Trials.coverage(scene, 0, thinned=True, roles=roles)
    if len(scene) == 1:
        return Plan("coverage", replace(job, question="ALWAYS"), scene.log_sum, _ALL_HITS)
    return Plan("coverage", job, scene.log_sum, _ALL_HITS, scans=1, covers=1)


def ways_to_draw(region: Region) -> Iterator[tuple[str, Plan]]:
    """Yield those that need no volume to be estimated first, each with its candidate's name."""
    # Once it is clipped, a side that is one box is the box around the region.
    box = next((side for side in region.sides if len(side) == 1 and side.only_boxes), None)
    plan = in_box(box.corners if box else region.corners, region.roles(box))
    if plan is not None:
        yield "bounding-box", plan
    for name, side in zip(("coverage", "coverage of within"), region.sides, strict=False):
        if side is not box and not len(side.estimated):
            yield name, in_bodies(side, region.roles(side))


def with_best_cap(plan: Plan, request: Request) -> Plan:
    """Run a pilot of the union that is drawn from. The plan's pilot then speaks of that union."""
    if plan.job.question != "THINNED_COVERAGE":
        return plan
    # Only a cap is wanted here, so the oracles' errors must not get `eps` refused.
    floor = OracleErrors.of(plan.job.scene).union_floor
    lenient = replace(request, eps=floor + (1 - floor) * request.eps)
    best = Pilots(plan.job.scene, lenient).in_bodies
    return replace(best, job=replace(best.job, roles=plan.job.roles))


def hoped_crowding(plan: Plan, log_union: float) -> float:
    """Before a pilot: how many bodies a trial counts. A hit is worth 1 over that."""
    if plan.job.question != "THINNED_COVERAGE":
        return 1.0
    return min(max(exp_or_inf(plan.log_unit - log_union), 1), _MOST_HOPED_CROWDING)


def set_up_nanoseconds(plan: Plan, request: Request, has_index: bool) -> float:
    pilots = 2 if plan.job.question == "THINNED_COVERAGE" else 1
    each = cost_model.PILOT_NS + _pilot_trials(request) * plan.nanoseconds_each
    return pilots * each + (0.0 if has_index else indexing_nanoseconds(plan.job))


def _pilot_trials(request: Request) -> int:
    return 1 << pilot_bits(request.eps, _FEWEST_PILOT_BITS)


def piloted(plan: Plan, request: Request, most_trials: float = math.inf) -> Plan:
    """Return the plan with the answers of a short run. Its key is its own, so it adds no bias."""
    bits = int(math.log2(min(_pilot_trials(request), most_trials)))
    key = request.key("region pilot", plan.method, plan.log_unit.hex())
    job = replace(plan.job, key=key, strata_bits=bits)
    return replace(plan, pilot=np.asarray(request.runner.total(job, 0, 1 << bits)[0], np.float64))
