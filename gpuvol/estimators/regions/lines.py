"""Parts of a union and overlaps by lines, on which each is a signed sum of unions' lengths.

A plan is tried before points are, against what they usually take, and again against their pilot.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from gpuvol.estimators.base import (
    LogEstimate,
    Request,
    Run,
    exp_or_inf,
    log,
    log_sum,
    relative_estimate,
)
from gpuvol.estimators.lines import Aim, Found, LinePlan, plan_lines, usual_nanoseconds
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.plans import finished_part, stopped_part
from gpuvol.jobs.pillars import Measures
from gpuvol.scene.scene import Scene

T = TypeVar("T")

# By whether there is a `within` and an `outside`. Sides have the bits 1, 2 and 4, in their order.
_PARTS = {
    (True, False): Measures((1, 2, 3), ((1, 1, -1),), holders=(1, 2)),
    (False, True): Measures((3, 2), ((1, -1),), holders=(1,)),
    (True, True): Measures((5, 6, 7, 4), ((1, 1, -1, -1),), holders=(1, 2)),
}
# The first, the second, what is in both, what is in only one, and what is in either.
_OVERLAP = Measures(
    (3, 1, 2), ((0, 1, 0), (0, 0, 1), (-1, 1, 1), (2, -1, -1), (1, 0, 0)), holders=(3,)
)


def part_by_lines(
    region: Region, request: Request, log_least: float, rival: float | None = None
) -> Run[LogEstimate] | None:
    """Return a run that should beat `rival` nanoseconds. U is at least exp(`log_least`)."""
    sides = [*region.sides, *([region.outside] if region.outside else [])]
    measures = _PARTS[region.within is not None, region.outside is not None]
    eps, log_most = request.eps, min(side.log_sum for side in region.sides)
    aim = Aim(eps / (1 + eps), log_most, log_floor=log_least + 2 * math.log(eps))
    plan = plan_lines(sides, measures, request, aim, rival or usual_nanoseconds(sides, request))

    def run(plan: LinePlan) -> Run[LogEstimate]:
        found = yield from plan.follow(partial(_stopped, place=0))
        slack = exp_or_inf(min(aim.log_floor - found.log_unit, 600))
        return finished_part(found.log_unit, found.volumes[0], slack, eps, _facts(found))

    return run(plan) if plan else None


def overlap_by_lines(
    sides: list[Scene],
    request: Request,
    result: Callable[[list[LogEstimate], float, tuple[float, float]], T],
    rival: float | None = None,
) -> Run[T] | None:
    """`result` takes the four volumes, the Jaccard index and its bounds."""
    summed = log_sum([side.log_sum for side in sides])
    aim, eps = Aim(request.eps, summed, log_sum=summed), request.eps
    plan = plan_lines(sides, _OVERLAP, request, aim, rival or usual_nanoseconds(sides, request))

    def so_far(found: Found) -> T:
        return result([_stopped(found, place) for place in (0, 1, 2, 4)], *_jaccard(found))

    def run(plan: LinePlan) -> Run[T]:
        found = yield from plan.follow(so_far)
        unit, facts, volumes = found.log_unit, _facts(found), []
        for volume, (low, high) in zip(found.volumes[:3], found.bounds, strict=False):
            value, ends = unit + log(volume), (unit + log(low), unit + log(high))
            volumes.append(LogEstimate(value, ends, eps, "additive", *facts, error_of="the union"))
        union = relative_estimate(unit + log(found.volumes[-1]), eps, *facts)
        jaccard, (low, high) = _jaccard(found)
        return result([*volumes, union], min(max(jaccard, high - eps), low + eps), (low, high))

    return run(plan) if plan else None


def _jaccard(found: Found) -> tuple[float, tuple[float, float]]:
    """Shared / (shared + unshared) is off by no more than the worse of the two, over the union."""
    if not found.lines or not (least := found.bounds[-1][0]):
        return math.nan, (0.0, 1.0)
    (shared, unshared, union), bounds = found.volumes[2:], found.bounds[2:4]
    error = max(
        max(value - low, high - value)
        for value, (low, high) in zip((shared, unshared), bounds, strict=True)
    )
    centre = shared / (shared + unshared) if shared else 0.0
    low, high = max(centre - error / least, 0.0), min(centre + error / least, 1.0)
    return min(max(shared / union, low), high), (low, high)


def _facts(found: Found) -> tuple[str, int, int, bool]:
    return "lines", found.lines, found.lines, True


def _stopped(found: Found, place: int) -> LogEstimate:
    return stopped_part(found.log_unit, found.volumes[place], found.bounds[place], _facts(found))
