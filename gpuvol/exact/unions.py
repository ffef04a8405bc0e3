"""Exact unions of any bodies that have one, and signed sums of such unions."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Floats, on_device_of, to_host, two_sum
from gpuvol.bounds import Bounds
from gpuvol.exact import boxes
from gpuvol.exact.forecasts import union_forecast
from gpuvol.geometry.wide import wide_products
from gpuvol.jobs.dissection import BoxTable
from gpuvol.logs import log
from gpuvol.planning.candidate import Exact, Forecast
from gpuvol.planning.runs import Overrun, Progress, at_once, relay, to_the_end
from gpuvol.scene.part import Part, for_all
from gpuvol.scene.scene import Scene

ExactUnion: TypeAlias = Exact[Bounds[float]]

_LEAST_DIFFERENCE = 1e-4  # of exact volumes, as a share of the largest: 12 digits are left
_QUICK_NS = 2e6  # an exact volume that only improves another answer may take so long


def single_body(scene: Scene) -> Bounds[float] | None:
    """Return the volume of no body, or of one whose volume is known exactly."""
    if len(scene) == 0:
        return bounds.NOTHING
    if len(scene) > 1 or len(scene.estimated):
        return None
    if any(body.eps_volume or not body.proved for body in scene.python_bodies):
        return None
    return disjoint_bodies(scene)


def disjoint_bodies(scene: Scene) -> Bounds[float]:
    """Return the sum of the volumes, which must be known exactly."""
    if not len(scene):
        return bounds.NOTHING
    if not scene.only_boxes:
        return bounds.exactly(scene.log_sum)
    _, lower, upper = scene.boxes()
    return boxes.total_of(wide_products((upper - lower).T))


def exact_union(scene: Scene, threads: int | None) -> ExactUnion | None:
    """Return the candidate for the exact union, if these bodies have one."""
    if len(scene) <= 1:
        only = single_body(scene)
        return None if only is None else _closed_form(lambda: only)
    if scene.python_bodies:
        return None
    if scene.dim == 1 and all(part.is_convex for part in scene.parts):
        return _closed_form(partial(_union_of_intervals, scene))
    if scene.only_boxes:
        return Exact(
            "dissection",
            [union_forecast(scene)],
            lambda budget: boxes.union(BoxTable.of(scene), threads, budget),
        )
    gaps = _largest_cobox_gaps(scene)
    return None if gaps is None else _closed_form(partial(_union_of_coboxes, gaps))


def may_be_exact(scenes: Sequence[Scene]) -> bool:
    """Whether it is worth joining these scenes to ask `exact_union`. The two change together."""
    return all(scene.dim == 1 or scene.only_boxes for scene in scenes)


def if_quick(union: ExactUnion | None) -> Bounds[float] | None:
    """Return the exact union if it takes next to no time."""
    if union is None or union.expected() > _QUICK_NS:
        return None
    try:
        return to_the_end(union.attempt(2 * _QUICK_NS))
    except Overrun:
        return None


def _closed_form(formula: Callable[[], Bounds[float]]) -> ExactUnion:
    """It takes less than any sampling would to set up."""
    return Exact("closed form", lambda: 0.0, lambda _: at_once(formula()))


def forecasts_of(unions: Sequence[ExactUnion]) -> list[Forecast]:
    return [forecast for union in unions for forecast in union.forecasts]


def all_of(
    unions: Sequence[ExactUnion], budget: float
) -> Generator[float, None, list[Bounds[float]]]:
    """Take each union to its end, and yield the share that is done.

    One that takes longer than expected may use the budget of those after it.
    """
    expected = [union.expected() + 1 for union in unions]
    found = []
    for place, union in enumerate(unions):
        before = sum(expected[:place])
        done = partial(_share_done, before / sum(expected), expected[place] / sum(expected))
        volume = yield from relay(union.attempt(max(budget - before, expected[place])), done)
        assert volume is not None
        found.append(volume)
    return found


def _share_done(before: float, own_share: float, progress: Progress[Bounds[float]]) -> float:
    return before + own_share * progress.done


def signed_sum(volumes: Sequence[Bounds[float]], signs: Sequence[int]) -> Bounds[float] | None:
    """Add and subtract exact volumes. Return None if so much cancels that digits are in doubt."""
    log_unit = max(volume.log_value for volume in volumes)
    if log_unit == -math.inf:
        return bounds.NOTHING
    terms = list(zip(signs, volumes, strict=True))
    share = math.fsum(sign * math.exp(volume.log_value - log_unit) for sign, volume in terms)
    if share < _LEAST_DIFFERENCE:
        return None
    if any(volume.plain is None for volume in volumes):
        return bounds.exactly(log_unit + math.log(share))
    try:
        plain = math.fsum(sign * volume.value for sign, volume in terms)
    except OverflowError:
        return bounds.exactly(log_unit + math.log(share))
    return bounds.exactly(log(plain), plain)


def _union_of_intervals(scene: Scene) -> Bounds[float]:
    """One dimension. Each end is a rounded number and its remainder, as bodies may be far away."""
    parts = [part.on_host for part in scene.parts]
    starts = [two_sum(part.anchor, part.support()[0]) for part in parts]
    stops = [_upper_ends(part) for part in parts]
    ends = np.concatenate([rounded for rounded, _ in starts + stops]).ravel()
    remainders = np.concatenate([remainder for _, remainder in starts + stops]).ravel()

    order = np.lexsort((remainders, ends))
    depths = np.where(order < len(scene), 1, -1).cumsum()
    steps = np.diff(ends[order]) + np.diff(remainders[order])
    length = float(steps[depths[:-1] > 0].sum())
    return bounds.exactly(log(length), length)


def _upper_ends(part: Part) -> tuple[Floats, Floats]:
    as_boxes = part.as_boxes()
    if as_boxes is None:
        return two_sum(part.anchor, part.support()[1])
    return two_sum(for_all(as_boxes.upper, len(part)), 0.0)  # a box's width would be rounded


def _largest_cobox_gaps(scene: Scene) -> Floats | None:
    """Return None unless all bodies are co-boxes."""
    gaps = np.zeros(scene.dim)
    for part in scene.parts:
        with on_device_of(part.anchor):
            own = part.cobox_gaps()
            if own is None:
                return None
            gaps = np.maximum(gaps, to_host(own.max(axis=0)))
    return gaps


def _union_of_coboxes(gaps: Floats) -> Bounds[float]:
    """What no co-box covers is the intersection of the boxes that were cut out."""
    volume = -math.expm1(np.log1p(-gaps).sum())
    return bounds.exactly(log(volume), volume)
