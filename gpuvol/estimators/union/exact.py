"""Exact unions: those that are cheaper than any estimate, and that of any boxes at any cost."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Array, on_device_of, to_host, two_sum
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    exact_estimate,
    log,
    scaled_estimate,
    unfinished_estimate,
)
from gpuvol.estimators.oracle_errors import UnionReport
from gpuvol.geometry.subsets import alternating_sum, overlaps
from gpuvol.jobs.dissection import BoxTable, Dissect, expected_nanoseconds, sweep_nanoseconds
from gpuvol.jobs.dissection_exact import ExactVolumes, sweep
from gpuvol.scene.part import for_all, join
from gpuvol.scene.scene import Scene

_MOST_SUBSET_NUMBERS = 2**14  # subsets of the boxes, times their dimension


def single_body(scene: Scene) -> LogEstimate | None:
    """Return the volume of no body, or of one whose volume is known exactly."""
    if len(scene) == 0:
        return exact_estimate(-math.inf, 0.0)
    if len(scene) > 1 or any(body.eps_volume or not body.proved for body in scene.python_bodies):
        return None
    return _few_boxes(scene) or exact_estimate(scene.log_sum)


def exact_union(scene: Scene, threads: int | None = None) -> LogEstimate | None:
    """Return the volume, if it takes no longer than the shortest run."""
    if len(scene) <= 1:
        return single_body(scene)
    if scene.python_bodies:
        return None
    if scene.dim == 1 and all(part.is_convex for part in scene.parts):
        return _intervals(scene)
    if not scene.only_boxes:
        return _coboxes(scene)
    return (
        _few_boxes(scene)
        or _staircase(scene)
        or _small_front(scene, threads, cost_model.SMALL_FRONT_NS)
    )


def union_of_boxes(
    scene: Scene, threads: int | None, nanoseconds: float = math.inf
) -> Generator[Progress[LogEstimate], None, LogEstimate | None]:
    """Return the exact volume, or None if that takes longer. Meanwhile its bounds are certain."""
    if quick := _small_front(scene, threads, min(nanoseconds / 2, cost_model.UNPAUSED_NS)):
        return quick
    boxes = BoxTable.of(scene)
    window = np.array([[boxes.lower.min(axis=0), boxes.upper.max(axis=0)]])
    union = ExactVolumes(boxes, "COVERED", window, threads=threads)

    def so_far() -> LogEstimate:
        low, high = union.log_bounds()[0].tolist()
        least, most = UnionReport(scene, "exact", scene.log_sum).certain().log_interval
        return unfinished_estimate((max(low, least), min(high, most)), None, "exact", 0, 0)

    yield Progress(0, so_far)
    if (sweeping := boxes.sweep_nanoseconds) < math.inf:
        if sweeping > nanoseconds:
            return None
        if swept := scaled_estimate(*sweep(boxes, threads)):
            return swept
        nanoseconds = math.inf  # so that a build without the extension gives the same
    for done in union.rounds(nanoseconds):
        yield Progress(done, so_far)
    return scaled_estimate(*union.known[0].tolist()) if union.finished else None


def _few_boxes(scene: Scene) -> LogEstimate | None:
    count = len(scene)
    too_many = count > 12 or (count > 2 and scene.dim << count > _MOST_SUBSET_NUMBERS)
    if too_many or not scene.only_boxes:
        return None
    _, lower, upper = scene.boxes()
    exponents = np.frexp((upper - lower).max(axis=0))[1]
    subsets, low, high = overlaps(lower, upper)
    volumes = np.ldexp(high - low, -exponents).prod(axis=1)
    return scaled_estimate(alternating_sum(subsets, volumes), int(exponents.sum()))


def _staircase(scene: Scene) -> LogEstimate | None:
    """A front of two objectives: from the widest box on, each adds what it has in height."""
    if scene.dim != 2 or not scene.only_boxes:
        return None
    boxes = join([part.on_host for part in scene.parts]).as_boxes()
    if not (boxes and boxes.share_a_corner):
        return None
    sides = boxes.support()[1]
    exponents = np.frexp(sides.max(axis=0))[1]
    widths, heights = np.ldexp(sides[np.argsort(-sides[:, 0])], -exponents).T
    rises = np.diff(np.maximum.accumulate(heights), prepend=0)
    return scaled_estimate(float((widths * rises).sum()), int(exponents.sum()))


def small_sweep(lower: Array, upper: Array) -> LogEstimate | None:
    """The union of a front whose boxes may be flat, if sweeping it is sooner done than sampling."""
    if not len(lower) or sweep_nanoseconds(*lower.shape) > cost_model.SMALL_FRONT_NS:
        return None
    return scaled_estimate(*sweep(BoxTable(to_host(lower), to_host(upper), True), 1))


def _small_front(scene: Scene, threads: int | None, nanoseconds: float) -> LogEstimate | None:
    """A front that should take no longer than that, in one launch and with no pause."""
    if not scene.front or (expected := expected_nanoseconds(scene)) > nanoseconds:
        return None
    boxes = BoxTable.of(scene)
    if scene.dim <= 3:
        if swept := scaled_estimate(*sweep(boxes, threads)):
            return swept
        job = Dissect(boxes)
    else:
        each = boxes.row_nanoseconds
        most_rows = int(2 * nanoseconds / each)
        job = Dissect(boxes, most_rows=most_rows, expected_rows=expected / each, threads=threads)
    if (remains := job.run()) is None or len(remains.cells):
        return None
    return scaled_estimate(*remains.known[0].tolist())


def _intervals(scene: Scene) -> LogEstimate:
    """One dimension. Each end is a rounded number and its remainder, as bodies may be far away."""
    starts, stops = [], []
    for part in (part.on_host for part in scene.parts):
        low, high = part.support()
        starts.append(two_sum(part.anchor, low))
        exact_top = part.as_boxes() is not None
        stops.append(
            two_sum(for_all(part.forward, len(part)), 0.0)
            if exact_top
            else two_sum(part.anchor, high)
        )
    ends, remainders = (np.concatenate(side).ravel() for side in zip(*starts, *stops, strict=True))
    order = np.lexsort((remainders, ends))
    covered = np.where(order < len(scene), 1, -1).cumsum()[:-1] > 0
    length = float((np.diff(ends[order]) + np.diff(remainders[order]))[covered].sum())
    return exact_estimate(log(length), length)


def _coboxes(scene: Scene) -> LogEstimate | None:
    """What no co-box covers is the intersection of the boxes that were cut out."""
    gaps = np.zeros(scene.dim)
    for part in scene.parts:
        with on_device_of(part.anchor):
            if (own := part.cobox_gaps()) is None:
                return None
            gaps = np.maximum(gaps, to_host(own.max(axis=0)))
    volume = -math.expm1(np.log1p(-gaps).sum())
    return exact_estimate(log(volume), volume)
