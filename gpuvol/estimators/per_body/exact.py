"""A handful of boxes, by inclusion and exclusion. It is done in integers, so nothing cancels."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.geometry.subsets import overlaps
from gpuvol.scene.scene import Scene

_MOST_BOXES, _MOST_AXES, _MOST_NUMBERS = 10, 200, 2**14

# The volume of each intersection that has any, by its members, and the volumes' denominator.
Overlaps = tuple[dict[tuple[int, ...], int], int]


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
