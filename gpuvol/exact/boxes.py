"""The one entrance to exact volumes of boxes: their union, and what each has to itself.

A front of up to three objectives is swept, and all else is dissected. Each function takes a budget
of nanoseconds by the cost model, and raises `Overrun` if that is too little. The bounds that it
reports meanwhile are certain.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator
from functools import partial

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Floats, Ints, log_products
from gpuvol.bounds import Bounds, Source
from gpuvol.exact.forecasts import ADDED_AT_ONCE, AddedForecast, Shape, Windows, WindowsForecast
from gpuvol.geometry.wide import in_units, wide_logs, wide_products, wide_sums
from gpuvol.jobs.dissection import (
    BoxTable,
    Dissect,
    Measure,
)
from gpuvol.jobs.dissection_exact import LEAST_SHARE, ExactVolumes, sweep
from gpuvol.logs import log_sum
from gpuvol.planning.candidate import Forecast
from gpuvol.planning.runs import Overrun, Progress, Run
from gpuvol.scene.scene import Scene

_UNPAUSED_NS = 2e7  # a union that is this quick has no need of pauses, which cost 1 ms
_FEWEST_STAIRS = 2**15  # from which on NumPy's sort beats the kernel's


def volume_of(widths: Floats) -> Bounds[float]:
    """Return the volume of one box."""
    return bounds.exactly_scaled(*wide_products(widths).tolist())


def total_of(wide_volumes: Floats) -> Bounds[float]:
    one_group = np.zeros(len(wide_volumes), np.int64)
    return bounds.exactly_scaled(*wide_sums(wide_volumes, one_group, 1)[0].tolist())


def swept_union(boxes: BoxTable, threads: int | None) -> Bounds[float] | None:
    """Return the union of a front of up to three objectives, whose boxes may be flat.

    It is None if terms may have underflowed, or if the kernels are not built.
    """
    volume, exponent = sweep(boxes, threads)
    return bounds.exactly_scaled(volume, exponent) if volume >= LEAST_SHARE else None


def _staircase(boxes: BoxTable) -> Bounds[float] | None:
    """A front of two objectives: from the widest box on, each adds what it has in height."""
    sides = boxes.upper - boxes.lower
    exponents = np.frexp(sides.max(axis=0))[1]  # scaling by powers of two costs no digit
    widths, heights = np.ldexp(sides[np.argsort(-sides[:, 0])], -exponents).T
    rises = np.diff(np.maximum.accumulate(heights), prepend=0)
    volume = float((widths * rises).sum())
    return bounds.exactly_scaled(volume, int(exponents.sum())) if volume >= LEAST_SHARE else None


def union(boxes: BoxTable, threads: int | None, budget: float) -> Run[Bounds[float]]:
    count, dim = boxes.lower.shape
    shape = Shape(count, dim, boxes.is_front)
    expected = shape.union_nanoseconds()
    if expected > _UNPAUSED_NS and shape.is_swept:
        yield Progress(0, partial(_union_so_far, boxes, None))

    if shape.is_swept:
        swept = None if dim == 2 and count >= _FEWEST_STAIRS else swept_union(boxes, threads)
        if swept is None and dim == 2:
            swept = _staircase(boxes)
        if swept is not None:
            return swept
        budget = math.inf  # so that a build without the kernels gives the same answer
    elif min(expected, budget) <= _UNPAUSED_NS:
        each = boxes.visit_nanoseconds
        remains = Dissect(
            boxes,
            most_visits=int(min(budget, 2 * _UNPAUSED_NS) / each),
            expected_visits=min(expected, budget) / each,
            threads=threads,
        ).run()
        if remains is not None and not len(remains.cells):
            return bounds.exactly_scaled(*remains.known[0].tolist())
        if remains is None and budget <= 2 * _UNPAUSED_NS:
            raise Overrun

    bounding_box = np.array([[boxes.lower.min(axis=0), boxes.upper.max(axis=0)]])
    volumes = ExactVolumes(boxes, "COVERED", bounding_box, threads=threads)
    for done in _rounds(volumes, budget):
        yield Progress(done, partial(_union_so_far, boxes, volumes))
    return bounds.exactly_scaled(*volumes.known[0].tolist())


def _rounds(volumes: ExactVolumes, budget: float) -> Iterator[float]:
    yield 0.0
    yield from volumes.rounds(budget)
    if not volumes.finished:
        raise Overrun


def _union_so_far(boxes: BoxTable, volumes: ExactVolumes | None) -> Bounds[float]:
    log_volumes = log_products(boxes.upper - boxes.lower)
    log_low = float(log_volumes.max())
    log_high = log_sum(log_volumes)
    if volumes is not None:
        dissected_low, dissected_high = volumes.log_bounds()[0].tolist()
        log_low = max(log_low, dissected_low)
        log_high = min(log_high, dissected_high)
    return bounds.stopped(log_low, math.nan, log_high, Source())


def windows_of(scene: Scene) -> Floats:
    """Return both corners of each box, as (boxes, 2, dim)."""
    _, lower, upper = scene.boxes()
    return np.stack([lower, upper], axis=1)


def uncovered(
    boxes: BoxTable, windows: Floats, threads: int | None, budget: float
) -> Run[Bounds[Floats]]:
    """Return the volume of each window that no box covers."""
    if not len(boxes.lower) or not len(windows):
        return _exact_entries(wide_products((windows[:, 1] - windows[:, 0]).T))
    volumes = ExactVolumes(boxes.reaching(windows), "UNCOVERED", windows, None, threads)
    return (yield from _finished(volumes, budget))


def uncovered_forecast(scene: Scene, windows: Scene) -> Forecast:
    """For the boxes of `windows` among those of `scene`."""

    def job() -> Windows:
        return Windows(BoxTable.of(scene), windows_of(windows), are_the_boxes=False)

    shape = Shape.of(scene)
    if not len(scene):
        return Forecast(partial(shape.looking_nanoseconds, len(windows)))
    return WindowsForecast(shape, len(windows), job)


def own_parts_forecast(scene: Scene, shapley: bool = False) -> Forecast:
    shape = Shape.of(scene)
    if shape.is_swept and not shapley:
        return Forecast(shape.exclusive_sweep_nanoseconds)
    return WindowsForecast(shape, len(scene), partial(_own_windows, scene, shapley), shapley)


def _own_windows(scene: Scene, shapley: bool) -> Windows:
    measure: Measure = "SHARED" if shapley else "UNCOVERED"
    return Windows(BoxTable.of(scene), windows_of(scene), are_the_boxes=True, measure=measure)


def own_parts(
    scene: Scene, listed: Ints, threads: int | None, budget: float, shapley: bool = False
) -> Run[Bounds[Floats]]:
    """Return the exclusive volume of each listed box, or else its Shapley share."""
    boxes = BoxTable.of(scene)
    shape = Shape(len(scene), scene.dim, boxes.is_front)
    measure: Measure = "SHARED" if shapley else "UNCOVERED"
    volumes = ExactVolumes(boxes, measure, windows_of(scene)[listed], listed, threads)

    sweeping = shape.exclusive_sweep_nanoseconds() if shape.is_swept and not shapley else math.inf
    if sweeping < min(budget, shape.windows_nanoseconds(len(listed))):
        if sweeping > _UNPAUSED_NS:
            yield Progress(0, partial(_entries_so_far, volumes))
        exclusive = np.zeros(len(scene))
        whole, exponent = sweep(boxes, threads, exclusive)
        exclusive = exclusive[listed]
        is_sure = ((exclusive == 0) | (exclusive >= LEAST_SHARE)) & (whole > 0)
        volumes.settle(np.flatnonzero(is_sure), exclusive[is_sure], exponent)
        budget = math.inf  # for what has underflowed, or all if the kernels are not built
    return (yield from _finished(volumes, budget))


def added_forecast(scene: Scene, base: int, count: int) -> Forecast:
    """For `count` boxes that are added to `base` others. The scene has boxes like all of them."""
    return AddedForecast(Shape.of(scene), count, partial(_own_windows, scene, False), base)


def added(
    base: BoxTable, groups: Iterable[Floats], threads: int | None, budget: float
) -> Generator[int, None, Floats]:
    """Return what each box adds to `base` and to the boxes before it, as wide volumes.

    The boxes come in `groups`, each of the shape of windows. No sum of the results cancels. Their
    order becomes one more axis, on which box i is asked about in [i, i + 1], and covers all that
    lies beyond. So one dissection serves many boxes. Each pause gives how many are done.
    """
    kept = np.stack(np.broadcast_arrays(base.lower, base.upper), axis=1)
    found = [np.zeros((0, 2))]
    for windows in _in_pieces(groups):
        count = len(windows)
        places = np.arange(count, dtype=float)
        end = count + 1
        boxes = np.concatenate([_with_axis(kept, 0, end), _with_axis(windows, places + 1, end)])
        asked = _with_axis(windows, places, places + 1)
        table = BoxTable.of_corners(boxes[:, 0].copy(), boxes[:, 1].copy()).reaching(asked)
        volumes = ExactVolumes(table, "UNCOVERED", asked, None, threads)
        for _ in _rounds(volumes, budget):
            yield sum(map(len, found))
        budget -= (
            volumes.visits * table.visit_nanoseconds + count * len(boxes) * cost_model.LOOKING_NS
        )
        found.append(volumes.known)
        kept = np.concatenate([kept, windows[volumes.known[:, 0] > 0]])
    return np.concatenate(found)


def _in_pieces(groups: Iterable[Floats]) -> Iterator[Floats]:
    for group in groups:
        for first in range(0, len(group), ADDED_AT_ONCE):
            yield group[first : first + ADDED_AT_ONCE]


def _with_axis(windows: Floats, start: Floats | float, stop: Floats | float) -> Floats:
    extended = np.empty((len(windows), 2, windows.shape[2] + 1))
    extended[:, :, :-1] = windows
    extended[:, 0, -1] = start
    extended[:, 1, -1] = stop
    return extended


def _finished(volumes: ExactVolumes, budget: float) -> Run[Bounds[Floats]]:
    if not volumes.finished:
        for done in _rounds(volumes, budget):
            yield Progress(done, partial(_entries_so_far, volumes))
    return _exact_entries(volumes.known)


def _exact_entries(wide_volumes: Floats) -> Bounds[Floats]:
    return bounds.exact_entries(wide_logs(wide_volumes), in_units(wide_volumes))


def _entries_so_far(volumes: ExactVolumes) -> Bounds[Floats]:
    """Errors are shares of the windows."""
    log_low, log_high = volumes.log_bounds().T
    log_value = np.where(log_low == log_high, log_low, np.nan)
    logs = np.column_stack([log_low, log_value, log_high])
    return bounds.entries(logs, wide_logs(volumes.volumes), Source(), plain=in_units(volumes.known))
