"""Many exact volumes of a handful of boxes, by inclusion and exclusion.

The sums are taken in integers, so each result is accurate relative to itself, however much cancels.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpuvol import bounds, cost_model
from gpuvol.arrays import Floats
from gpuvol.bounds import Bounds
from gpuvol.geometry.subsets import overlaps
from gpuvol.planning.candidate import Exact
from gpuvol.planning.runs import at_once
from gpuvol.scene.scene import Scene

_MOST_BOXES = 10
_MOST_AXES = 200  # the integers grow with each
_MOST_NUMBERS = 2**14  # subsets, times axes


class Intersections(NamedTuple):
    """The volume of each intersection that has any, as a fraction."""

    boxes: int
    numerators: dict[tuple[int, ...], int]  # by the intersection's members
    denominator: int

    @classmethod
    def of(cls, scene: Scene) -> Intersections:
        count = len(scene)
        _, lower, upper = scene.boxes()
        ends = np.empty((2 * count, scene.dim), object)
        denominator = 1
        for axis, column in enumerate(np.vstack([lower, upper]).T.tolist()):
            ratios = [end.as_integer_ratio() for end in column]
            common = max(below for _, below in ratios)  # all are powers of two
            ends[:, axis] = [above * (common // below) for above, below in ratios]
            denominator *= common

        subsets, low, high = overlaps(ends[:count], ends[count:])
        members = (_members(subset, count) for subset in subsets.tolist())
        volumes = (high - low).prod(axis=1).tolist()
        return cls(count, dict(zip(members, volumes, strict=True)), denominator)

    def contributions(self, shapley: bool) -> Bounds[Floats]:
        """Each intersection counts for all its members, or is shared among them."""
        whole = math.factorial(self.boxes)  # which any number of members divides
        totals = [0] * self.boxes
        for members, volume in self.numerators.items():
            sign = (-1) ** (len(members) - 1)
            weight = whole // len(members) if shapley else whole
            for box in members:
                totals[box] += sign * weight * volume
        return _entries(totals, self.denominator * whole)

    def profile(self) -> Bounds[Floats]:
        """Return the volume that is covered exactly k times, from k = 1 on: Waring's formula."""
        sums_by_size = [0] * (self.boxes + 1)
        for members, volume in self.numerators.items():
            sums_by_size[len(members)] += volume

        def covered(k: int) -> int:
            sizes = range(k, self.boxes + 1)
            return sum((-1) ** (m - k) * math.comb(m, k) * sums_by_size[m] for m in sizes)

        return _entries([covered(k) for k in range(1, self.boxes + 1)], self.denominator)


def by_inclusion_exclusion(
    scene: Scene, answer: Callable[[Intersections], Bounds[Floats]]
) -> list[Exact[Bounds[Floats]]]:
    """List the candidate, if the scene has only boxes, and few."""
    if not scene.only_boxes or len(scene) > _MOST_BOXES or scene.dim > _MOST_AXES:
        return []
    numbers = scene.dim << len(scene)
    if numbers > _MOST_NUMBERS:
        return []
    return [
        Exact(
            "inclusion-exclusion",
            lambda: cost_model.EXACT_NS + cost_model.SUBSET_AXIS_NS * numbers,
            lambda _: at_once(answer(Intersections.of(scene))),
        )
    ]


def _members(subset: int, count: int) -> tuple[int, ...]:
    return tuple(box for box in range(count) if subset >> box & 1)


def _entries(numerators: Sequence[int], denominator: int) -> Bounds[Floats]:
    logs = np.full(len(numerators), -np.inf)
    plain = np.zeros(len(numerators))
    for entry, numerator in enumerate(numerators):
        if numerator:
            volume = Fraction(numerator, denominator)
            exponent = numerator.bit_length() - denominator.bit_length()
            logs[entry] = math.log(volume / Fraction(2) ** exponent) + exponent * math.log(2)
            plain[entry] = float(volume) if volume <= sys.float_info.max else math.inf
    return bounds.exact_entries(logs, plain)
