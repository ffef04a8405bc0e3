"""Two unions, what they share, their union and its share of that: the question and its candidates.

docs/theory/regions.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

from gpuvol import bounds
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.lines.candidate import ByLines, has_lines
from gpuvol.estimators.lines.plan import Aim, Found
from gpuvol.estimators.oracle_errors import certain_union
from gpuvol.estimators.regions.clipping import Region, corners_of
from gpuvol.estimators.regions.exact import box_by_box
from gpuvol.estimators.regions.labels import ByLabels, LabelledUnion, MeasuredFirst
from gpuvol.estimators.regions.measures import OVERLAP
from gpuvol.estimators.regions.overlap_bounds import ANY_RATIO, Known, OverlapBounds
from gpuvol.estimators.regions.promise import stopped_part
from gpuvol.estimators.regions.ways import in_bodies, in_box
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.estimators.union.question import union_run
from gpuvol.exact.unions import ExactUnion, all_of, exact_union, forecasts_of, if_quick, signed_sum
from gpuvol.planning.candidate import Candidate, Exact, Question
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Run, converted, relay
from gpuvol.scene.scene import Asked, Scene

_SUM_LESS_THIRD = (1, 1, -1)  # what two sets share and their union add up to the sum of the two


def overlap_run(first: Scene, second: Scene, request: Request) -> Run[OverlapBounds]:
    if len(first) and len(second):
        return choose(Overlapping(first, second, request))

    def beside_nothing(union: Bounds[float]) -> OverlapBounds:
        own = [union if len(side) else bounds.NOTHING for side in (first, second)]
        volumes = [*own, bounds.NOTHING, union]
        return OverlapBounds.sampled([None] * 4, volumes, 0.0, (0.0, 0.0))

    return converted(union_run(first.joined(second), request), beside_nothing)


class Overlapping(Question[OverlapBounds]):
    name = "overlap"

    def __init__(self, first: Scene, second: Scene, request: Request) -> None:
        self._first = first
        self._second = second
        self._both = first.joined(second)
        self.request = request
        self.is_slow_to_list = bool(self._both.python_bodies)  # for their bounds
        self._labels = Asked(first, "LABEL", "first"), Asked(second, "LABEL", "second")

    def so_far(self) -> OverlapBounds:
        first, second, union = map(certain_union, (self._first, self._second, self._both))
        shared = bounds.unknown(-math.inf, min(first.log_high, second.log_high), union.source)
        return OverlapBounds(first, second, shared, union)

    @cached_property
    def _common(self) -> Region:
        return Region(self._first, self._second).clipped()

    @cached_property
    def _exact_unions(self) -> list[ExactUnion | None]:
        """The candidates for the four volumes, where they have one."""
        if len(self._both.estimated):
            return [None] * 4
        common = self._common
        scenes = (
            self._first,
            self._second,
            common.bodies if common.is_whole or common.is_empty else None,
            self._both,
        )
        threads = self.request.threads
        return [None if scene is None else exact_union(scene, threads) for scene in scenes]

    def exact(self) -> Iterator[Candidate[OverlapBounds]]:
        first, second, shared, union = self._exact_unions
        thirds = [third for third in (shared, union) if third is not None]
        if first is not None and second is not None and thirds:
            three = [first, second, min(thirds, key=lambda third: third.expected())]
            attempt = partial(self._from_three, three)
            yield Exact("difference", forecasts_of(three), attempt)

    def _from_three(self, three: list[ExactUnion], budget: float) -> Attempt[OverlapBounds]:
        _, _, shared, union = self._exact_unions
        volumes = yield from relay(all_of(three, budget), lambda done: Progress(done, self.so_far))
        fourth = signed_sum(volumes, _SUM_LESS_THIRD)
        if fourth is None:  # so little is shared that it has to be measured on its own
            own = shared or box_by_box(self._common, self.request.threads, lambda: bounds.NOTHING)
            if own is None:
                return None
            fourth = yield from relay(own.attempt(budget), lambda _: Progress(1, self.so_far))
            assert fourth is not None
        volumes.insert(2 if three[2] is union else 3, fourth)
        return OverlapBounds.exact(volumes)

    @cached_property
    def _known(self) -> Known:
        """Those of the four volumes that are exact in next to no time."""
        first, second, shared, union = map(if_quick, self._exact_unions)
        third = shared or union
        if first is None or second is None or third is None:
            return first, second, shared, union
        fourth = signed_sum([first, second, third], _SUM_LESS_THIRD)
        return first, second, shared or fourth, union or fourth

    def sampled(self) -> Iterator[Candidate[OverlapBounds]]:
        both = self._both
        union = LabelledUnion(both, self.request, lambda: self._known)
        box = in_box(corners_of(both), self._labels)
        if box is not None:
            yield ByLabels(box, union)
        if len(both.estimated):
            yield MeasuredFirst(self._labels, union)
        else:
            yield ByLabels(in_bodies(both, self._labels), union)
        sides = [self._first, self._second]
        if has_lines(sides):
            aim = Aim(self.request.eps, self.request.delta, both.log_sum, log_sum=both.log_sum)
            yield ByLines(sides, OVERLAP, self.request, lambda: aim, self._of_lines, union.believe)

    def paper(self) -> Candidate[OverlapBounds]:
        refuse_estimated(self._both)
        union = LabelledUnion(self._both, self.request, lambda: [None] * 4)
        return ByLabels(in_bodies(self._both, self._labels), union)

    def _of_lines(self, found: Found) -> OverlapBounds:
        eps = self.request.eps
        source = Source.of_trials("lines", found.lines)
        first, second, shared, _, union = zip(found.volumes, found.ends, strict=True)
        jaccard, (low, high) = _jaccard_of(found)
        if not found.is_enough:
            sets = first, second, shared, union
            volumes = [stopped_part(found.log_unit, *own, source) for own in sets]
            return OverlapBounds.sampled(self._known, volumes, jaccard, (low, high))

        least_union = union[1][0]
        volumes = [
            bounds.additive(ends[0], volume, ends[1], least_union, source, eps, "the union")
            for volume, ends in (first, second, shared)
        ]
        volumes.append(bounds.within_factor(math.log(union[0]), eps, source))
        volumes = [volume.times(found.log_unit) for volume in volumes]
        near_both_ends = min(max(jaccard, high - eps), low + eps)
        return OverlapBounds.sampled(self._known, volumes, near_both_ends, (low, high))


def _jaccard_of(found: Found) -> tuple[float, tuple[float, float]]:
    """Shared / (shared + unshared) is off by no more than the worse of the two, over the union."""
    least_union = found.ends[-1][0]
    if not found.lines or not least_union:
        return math.nan, ANY_RATIO
    shared, unshared, union = found.volumes[2:]
    error = max(
        max(value - low, high - value)
        for value, (low, high) in zip((shared, unshared), found.ends[2:4], strict=True)
    )
    centre = shared / (shared + unshared) if shared else 0.0
    low = max(centre - error / least_union, 0.0)
    high = min(centre + error / least_union, 1.0)
    return min(max(shared / union, low), high), (low, high)
