"""The candidates that measure a part of a union with no sampling."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bounds import Bounds
from gpuvol.estimators.regions.clipping import Region, common_boxes, scene_of_boxes
from gpuvol.estimators.regions.measures import measures_of
from gpuvol.exact import boxes
from gpuvol.exact.unions import (
    ExactUnion,
    all_of,
    exact_union,
    forecasts_of,
    may_be_exact,
    signed_sum,
)
from gpuvol.jobs.dissection import BoxTable
from gpuvol.planning.candidate import Exact
from gpuvol.planning.runs import Attempt, Progress, relay
from gpuvol.scene.scene import Scene

SoFar = Callable[[], Bounds[float]]

_PAIRS_AT_ONCE = 2**14  # of a box and one of `within`


def by_difference(region: Region, threads: int | None, so_far: SoFar) -> ExactUnion | None:
    """Add and subtract exact unions. That has no answer if too much cancels."""
    if not may_be_exact(region.scenes):
        return None
    measures = measures_of(region)
    sides = _with_outside_clipped(region).scenes
    unions = []
    for bits in measures.unions:
        members = [side for place, side in enumerate(sides) if bits >> place & 1]
        union = exact_union(reduce(Scene.joined, members), threads)
        if union is None:
            return None
        unions.append(union)

    def attempt(budget: float) -> Attempt[Bounds[float]]:
        volumes = yield from relay(all_of(unions, budget), lambda done: Progress(done, so_far))
        return signed_sum(volumes, measures.signs[0])

    return Exact("difference", forecasts_of(unions), attempt)


def _with_outside_clipped(region: Region) -> Region:
    """What `outside` has beyond the region would only cancel."""
    if region.outside is None or not region.outside.only_boxes:
        return region
    _, lower, upper = region.outside.boxes()
    low, high = region.corners
    return replace(region, outside=scene_of_boxes(np.maximum(lower, low), np.minimum(upper, high)))


def box_by_box(region: Region, threads: int | None, so_far: SoFar) -> ExactUnion | None:
    """Add up what each box has beyond the earlier ones and `outside`, so that nothing cancels."""
    if not all(scene.only_boxes for scene in region.scenes):
        return None
    windows = math.prod(map(len, region.sides))
    outside = region.outside or region.bodies.select(np.zeros(0, np.int64))
    forecast = boxes.added_forecast(reduce(Scene.joined, region.scenes), len(outside), windows)

    def attempt(budget: float) -> Attempt[Bounds[float]]:
        adding = boxes.added(BoxTable.of(outside), _boxes_of(region), threads, budget)
        added = yield from relay(adding, lambda seen: Progress(seen / windows, so_far))
        return boxes.total_of(added)

    return Exact("box by box", [forecast], attempt)


def _boxes_of(region: Region) -> Iterator[Floats]:
    """Yield groups of boxes whose union is what the sides share."""
    if region.within is None:
        yield boxes.windows_of(region.bodies)
        return
    _, lower, upper = region.bodies.boxes()
    within = region.within.boxes()[1:]
    step = _PAIRS_AT_ONCE // len(region.within) + 1
    for first in range(0, len(lower), step):
        some = lower[first : first + step], upper[first : first + step]
        yield np.stack(common_boxes(some, within), axis=1)
