"""The volume of a part of a union: the question and its candidates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

from gpuvol import bounds
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.lines.candidate import ByLines, has_lines
from gpuvol.estimators.lines.plan import Aim, Found
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.regions.clipping import Region
from gpuvol.estimators.regions.exact import box_by_box, by_difference
from gpuvol.estimators.regions.measures import measures_of
from gpuvol.estimators.regions.part_by_points import Findings, MeasuredFirst, PartByPoints
from gpuvol.estimators.regions.promise import finished_part, slack_in_units, stopped_part
from gpuvol.estimators.regions.ways import in_bodies, ways_to_draw
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.estimators.union.question import union_run
from gpuvol.planning.candidate import Candidate, Question, Reduction
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run


def region_run(region: Region, request: Request) -> Run[Bounds[float]]:
    if region.is_whole:
        return union_run(region.bodies, request)
    return choose(Part(region, request))


class Part(Question[Bounds[float]]):
    name = "part"

    def __init__(self, given: Region, request: Request) -> None:
        self._given = given
        self.request = request
        self.is_slow_to_list = any(side.python_bodies for side in given.sides)  # for their bounds

    @cached_property
    def _region(self) -> Region:
        return self._given.clipped()

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self._given, self.request)

    @property
    def _is_a_union(self) -> bool:
        return self._region.is_empty or self._region.is_whole

    def so_far(self) -> Bounds[float]:
        sides = self._given.sides
        log_most = min(side.log_summed_ceilings for side in sides)
        proved = all(OracleErrors.of(side).proved for side in sides)
        return bounds.unknown(-math.inf, log_most, Source("none", proved=proved))

    def evident(self) -> Bounds[float] | None:
        return bounds.NOTHING if self._given.is_empty else None

    def exact(self) -> Iterator[Candidate[Bounds[float]]]:
        region = self._region
        if self._is_a_union:
            yield Reduction("clipped", 0.0, lambda: region.bodies, union_run, self.request)
            return
        for algorithm in (by_difference, box_by_box):
            candidate = algorithm(region, self.request.threads, self.so_far)
            if candidate is not None:
                yield candidate

    def sampled(self) -> Iterator[Candidate[Bounds[float]]]:
        if self._is_a_union:
            return
        region = self._region
        findings = self._findings
        for name, plan in ways_to_draw(region):
            yield PartByPoints(name, plan, findings)
        if any(len(side.estimated) for side in region.sides):
            yield MeasuredFirst(region, findings)
        has_functions = any(side.python_bodies for side in self._given.sides)
        if has_lines(region.scenes) and not has_functions:
            measures = measures_of(region)
            report = partial(_of_lines, eps=self.request.eps)
            yield ByLines(
                region.scenes, measures, self.request, self._aim, report, findings.believe
            )

    def paper(self) -> Candidate[Bounds[float]]:
        """Points come from `bodies`, and nothing is clipped."""
        given = self._given
        refuse_estimated(given.bodies)
        plan = in_bodies(given.bodies, given.roles(given.bodies))
        return PartByPoints("coverage", plan, self._findings)

    def _aim(self) -> Aim:
        findings = self._findings
        eps = self.request.eps
        return Aim(
            share=eps / (1 + eps),
            delta=findings.delta,
            log_guess=min(side.log_sum for side in self._region.sides),
            log_floor=findings.log_slack,
            proved=findings.proved,
        )


def _of_lines(found: Found, eps: float) -> Bounds[float]:
    source = Source.of_trials("lines", found.lines, found.aim.proved)
    if not found.is_enough:
        return stopped_part(found.log_unit, found.volumes[0], found.ends[0], source)
    slack = slack_in_units(found.aim.log_floor, found.log_unit)
    return finished_part(found.log_unit, found.volumes[0], slack, eps, source)
