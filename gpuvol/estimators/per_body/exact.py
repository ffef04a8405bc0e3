"""Exact contributions of boxes, each accurate relative to itself.

A handful go by inclusion and exclusion, in integers. For more, each box is a window among the
others, which is dissected or swept.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Generator, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import Progress
from gpuvol.estimators.per_body.intervals import Intervals
from gpuvol.geometry.subsets import overlaps
from gpuvol.geometry.wide import in_units, wide_logs, wide_products
from gpuvol.jobs.dissection import BoxTable, expected_nanoseconds, row_nanoseconds
from gpuvol.jobs.dissection_exact import LEAST_SHARE, ExactVolumes, sweep
from gpuvol.scene.scene import Scene

_MOST_BOXES, _MOST_AXES, _MOST_NUMBERS = 10, 200, 2**14

# The volume of each intersection that has any, by its members, and the volumes' denominator.
Overlaps = tuple[dict[tuple[int, ...], int], int]


def exclusive_volumes(
    scene: Scene,
    threads: int | None,
    listed: Ints | None = None,
    candidates: Scene | None = None,
    nanoseconds: float = math.inf,
    shapley: bool = False,
) -> Generator[Progress[Intervals], None, Intervals | None]:
    """Return what each of the `listed` bodies, by default all, has that no other box covers.

    With `candidates` the listed bodies are theirs, and each stands alone against the scene. Both
    must have only boxes. There is a row for each listed body, in that order. The result is None if
    the work takes longer than `nanoseconds` by the cost model. Meanwhile the bounds are certain.
    """
    _, lower, upper = (scene if candidates is None else candidates).boxes()
    listed = np.arange(len(lower)) if listed is None else listed
    windows = np.stack([lower[listed], upper[listed]], axis=1)
    if not len(scene) or not len(listed):
        return _exact_rows(wide_products((windows[:, 1] - windows[:, 0]).T))
    boxes = BoxTable.of(scene)
    if candidates is not None:
        boxes = boxes.reaching(windows)
    skipped = listed if candidates is None else None
    volumes = ExactVolumes(boxes, "SHARED" if shapley else "UNCOVERED", windows, skipped, threads)
    yield Progress(0, partial(_bounded_rows, volumes))
    sweeping = boxes.sweep_nanoseconds if candidates is None and not shapley else math.inf
    if sweeping < min(nanoseconds, len(listed) * len(scene) * boxes.row_nanoseconds):
        shares, nanoseconds = np.zeros(len(scene)), math.inf
        union, exponent = sweep(boxes, threads, shares)
        shares = shares[listed]
        sure = np.flatnonzero(((shares == 0) | (shares >= LEAST_SHARE)) & (union > 0))
        volumes.settle(sure, shares[sure], exponent)
    for done in volumes.rounds(nanoseconds):
        yield Progress(done, partial(_bounded_rows, volumes))
    return _exact_rows(volumes.known) if volumes.finished else None


def contributions_nanoseconds(scene: Scene, shapley: bool) -> float:
    """What `exclusive_volumes` should take for all the boxes of a scene."""
    count, dim, is_front = len(scene), scene.dim, scene.front is not None
    if shapley:  # each box is cut into all the parts that the others make of it
        log2_parts = min(count + math.log2(dim), dim * math.log2(count), 200)
        return count * math.exp2(log2_parts) * row_nanoseconds(dim, False)
    if is_front and dim <= 3:
        return expected_nanoseconds(scene)
    pairs = cost_model.EXCLUSIVE_PAIR_ROWS * count * count * row_nanoseconds(dim, is_front)
    return pairs + cost_model.EXCLUSIVE_UNIONS * expected_nanoseconds(scene)


def _exact_rows(volumes: Floats) -> Intervals:
    numbers, logs = in_units(volumes), wide_logs(volumes)
    return Intervals(numbers[:, None].repeat(3, axis=1), logs[:, None].repeat(3, axis=1))


def _bounded_rows(volumes: ExactVolumes) -> Intervals:
    low, high = volumes.log_bounds().T
    done = low == high
    logs = np.column_stack([low, np.where(done, low, np.logaddexp(low, high) - math.log(2)), high])
    with np.errstate(over="ignore"):
        numbers = np.where(done[:, None], in_units(volumes.known)[:, None], np.exp(logs))
    shares = np.exp(logs - wide_logs(volumes.volumes)[:, None])
    return Intervals(numbers, logs, float((shares[:, 2] - shares[:, 0]).max() / 2), complete=False)


def overlaps_of(scene: Scene) -> Overlaps | None:
    """Return None unless the scene has only boxes, and few."""
    count, dim = len(scene), scene.dim
    if (
        count > _MOST_BOXES
        or dim > _MOST_AXES
        or dim << count > _MOST_NUMBERS
        or not scene.only_boxes
    ):
        return None
    ends, denominator = np.empty((2 * count, dim), object), 1
    for axis, column in enumerate(np.vstack(scene.boxes()[1:]).T.tolist()):
        ratios = [end.as_integer_ratio() for end in column]
        common = max(below for _, below in ratios)  # all are powers of two
        ends[:, axis] = [above * (common // below) for above, below in ratios]
        denominator *= common
    subsets, low, high = overlaps(ends[:count], ends[count:])
    members = (
        tuple(box for box in range(count) if subset >> box & 1) for subset in subsets.tolist()
    )
    return dict(zip(members, (high - low).prod(axis=1).tolist(), strict=True)), denominator


def exact_contributions(terms: Overlaps, count: int, shapley: bool) -> tuple[Floats, Floats]:
    volumes, denominator = terms
    whole, totals = math.factorial(count), [0] * count
    for members, volume in volumes.items():
        term = (-1) ** (len(members) - 1) * volume * (whole // len(members) if shapley else whole)
        for box in members:
            totals[box] += term
    return _rows(totals, denominator * whole)


def exact_profile(terms: Overlaps, count: int) -> tuple[Floats, Floats]:
    """Return the rows for coverages 1 to `count`."""
    volumes, denominator = terms
    sums = [0] * (count + 1)
    for members, volume in volumes.items():
        sums[len(members)] += volume
    totals = [
        sum((-1) ** (size - k) * math.comb(size, k) * sums[size] for size in range(k, count + 1))
        for k in range(1, count + 1)
    ]
    return _rows(totals, denominator)


def _rows(numerators: Sequence[int], denominator: int) -> tuple[Floats, Floats]:
    numbers, logs = np.zeros((len(numerators), 3)), np.full((len(numerators), 3), -np.inf)
    for row, numerator in enumerate(numerators):
        if numerator:
            twos = numerator.bit_length() - denominator.bit_length()
            volume = Fraction(numerator, denominator)
            numbers[row] = float(volume) if volume <= sys.float_info.max else math.inf
            logs[row] = math.log(volume / Fraction(2) ** twos) + twos * math.log(2)
    return numbers, logs
