"""The volume of a union: the question and its candidates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from gpuvol.bounds import Bounds
from gpuvol.estimators.doubt import log_misjudged_in_union, with_misjudged
from gpuvol.estimators.lines.candidate import ByLines, has_lines
from gpuvol.estimators.lines.plan import Aim, Found
from gpuvol.estimators.oracle_errors import UnionReport, certain_union
from gpuvol.estimators.scenes import prepared, refuse_estimated
from gpuvol.estimators.union.apart import apart
from gpuvol.estimators.union.cells import InCells
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.mixed import mixed_union
from gpuvol.estimators.union.pilots import Pilots
from gpuvol.estimators.union.points import ApproxUnion, InBodies, InBoundingBox
from gpuvol.estimators.union.pruning import prunings
from gpuvol.exact.unions import exact_union, single_body
from gpuvol.jobs.dissection import MOST_AXES
from gpuvol.jobs.pillars import UNION
from gpuvol.planning.candidate import Candidate, Question, only_way
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run
from gpuvol.scene.scene import Scene


def union_run(scene: Scene, request: Request) -> Run[Bounds[float]]:
    return _measure(prepared(scene, in_union=True), request)


def _measure(scene: Scene, request: Request) -> Run[Bounds[float]]:
    return choose(Union(scene, request))


class Union(Question[Bounds[float]]):
    name = "union"

    def __init__(self, scene: Scene, request: Request) -> None:
        self.scene = scene
        self.request = request
        self.pilots = Pilots(scene, request)

    def so_far(self) -> Bounds[float]:
        if len(self.scene.estimated):
            return certain_union(self.scene)
        return guessed_union(self.pilots)

    def evident(self) -> Bounds[float] | None:
        return single_body(self.scene)

    def exact(self) -> Iterator[Candidate[Bounds[float]]]:
        scene = self.scene
        if len(scene.estimated):
            return
        exact = exact_union(scene, self.request.threads)
        if exact is not None:
            yield exact
        yield from apart(scene, self.request, _measure)
        yield from prunings(scene, self.request, _measure)

    def sampled(self) -> Iterator[Candidate[Bounds[float]]]:
        scene = self.scene
        if len(scene.estimated):
            yield only_way("mixed", partial(mixed_union, scene, self.request, _measure))
            return
        if scene.log_bounding_box < math.inf:
            yield InBoundingBox(self.pilots)
        yield InBodies(self.pilots)
        if scene.front and scene.dim <= MOST_AXES:
            yield InCells(scene, self.pilots)
        if has_lines([scene]) and not scene.front:  # a front's chords all overlap
            yield ByLines(
                [scene], UNION, self.request, self._aim, self._report, self.pilots.believe
            )
        if not scene.python_bodies:
            yield ApproxUnion(self.pilots)

    def with_rounding(self, answer: Bounds[float], candidate: str) -> Bounds[float]:
        log_doubt = log_misjudged_in_union(self.scene, candidate, answer, self.request.eps)
        return with_misjudged(answer, log_doubt)

    def paper(self) -> Candidate[Bounds[float]]:
        refuse_estimated(self.scene)
        return only_way("klm", partial(approx_union, self.scene, self.request))

    def _aim(self) -> Aim:
        pilots = self.pilots
        log_sum = self.scene.log_sum
        log_guess = pilots.log_guess if pilots.has_guess else log_sum
        return Aim(self.request.eps, self.request.delta, log_guess, log_sum=log_sum)

    def _report(self, found: Found) -> Bounds[float]:
        report = UnionReport(self.scene, "lines", found.log_unit)
        if found.is_enough:
            return report.finished(found.volumes[0], self.request.eps, found.lines, found.lines)
        return report.unfinished(found.volumes[0], found.ends[0], found.lines, found.lines)


def guessed_union(pilots: Pilots) -> Bounds[float]:
    """Return what the bodies' own volumes say, with the pilots' guess for a value."""
    log_sum = pilots.scene.log_sum
    guess = math.exp(pilots.log_guess - log_sum) if pilots.has_guess else 0
    return UnionReport(pilots.scene, "coverage", log_sum).unfinished(guess)
