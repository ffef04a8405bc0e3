"""The volume of an intersection: the question and its candidates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from gpuvol import bounds
from gpuvol.bodies.rounded_polytopes import from_halfspaces
from gpuvol.bounds import Bounds, Source
from gpuvol.deadline import check_deadline
from gpuvol.estimators.doubt import misjudged_shares, with_misjudged
from gpuvol.estimators.intersection.mixed import mixed_intersection
from gpuvol.estimators.intersection.sampled import sampled_intersection
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.estimators.scenes import prepared, refuse_estimated
from gpuvol.estimators.union.question import union_run
from gpuvol.exact.intersections import exact_intersection
from gpuvol.geometry.exact_rows import stacked
from gpuvol.geometry.frames import Halfspaces
from gpuvol.logs import log
from gpuvol.planning.candidate import Candidate, Exact, Question, Reduction, only_way
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run, at_once
from gpuvol.scene.part import Part
from gpuvol.scene.polytopes import PolytopePart
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.scene import Scene

_CLEARANCE = 2**31  # how many times its margin a row must be from the centre, not to matter
_LOG_SPREAD = math.log(4)  # a finished run knows the smallest volume to within this factor


def intersection_run(scene: Scene, request: Request) -> Run[Bounds[float]]:
    if not scene.given:
        raise ValueError(
            "bodies must hold at least one body: the intersection of none is the whole space"
        )
    if scene.given == 1 and len(scene.estimated):
        return union_run(scene, request)
    return choose(Intersection(scene, request))


class Intersection(Question[Bounds[float]]):
    """Each candidate promises more than the next, so the first that has an answer gives it."""

    name = "intersection"

    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene = scene
        self.request = request
        # The rows of polytopes can take long, and so can the bounds of Python bodies.
        self.is_slow_to_list = _may_have_polytopes(scene) and len(scene) > 1

    @cached_property
    def _prepared(self) -> Scene:
        return prepared(self._scene)

    def so_far(self) -> Bounds[float]:
        log_smallest = float(self._scene.log_bounds[:, 1].min())
        source = Source("none", proved=OracleErrors.of(self._scene).proved)
        return bounds.unknown(-math.inf, log_smallest, source, "additive")

    def evident(self) -> Bounds[float] | None:
        scene = self._scene
        if scene.python_bodies and len(scene) == scene.given > 1:
            return None
        return exact_intersection(scene)

    def exact(self) -> Iterator[Candidate[Bounds[float]]]:
        scene = self._scene
        if _may_have_polytopes(scene):
            reduce = partial(common_polytope, scene)
            yield Reduction("polytope", 0.0, reduce, union_run, self.request)
        if scene.python_bodies:
            yield Exact("apart", lambda: 0.0, lambda _: at_once(exact_intersection(scene)))

    def sampled(self) -> Iterator[Candidate[Bounds[float]]]:
        yield only_way("smallest-body", self._in_the_smallest)

    def with_rounding(self, answer: Bounds[float], candidate: str) -> Bounds[float]:
        """Points come from the smallest body, of which the error is a share."""
        if not answer.source.trials:
            return answer
        scene = self._prepared
        share = _misjudged_share(scene, self.request.eps)
        log_smallest = float(scene.log_volume_bounds[:, 1].min())
        if answer.log_scale is not None and answer.complete:
            log_smallest = min(log_smallest, answer.log_scale + _LOG_SPREAD)
        return with_misjudged(answer, log(share) + log_smallest, own_scale=True)

    def paper(self) -> Candidate[Bounds[float]]:
        return only_way("klm", self._as_in_the_paper)

    def _in_the_smallest(self) -> Run[Bounds[float]]:
        scene = self._prepared
        if len(scene.estimated):
            return mixed_intersection(scene, self.request)
        return sampled_intersection(scene, self.request, adaptive=True)

    def _as_in_the_paper(self) -> Run[Bounds[float]]:
        apart = exact_intersection(self._scene) if self._scene.python_bodies else None
        if apart is not None:
            return at_once(apart)
        refuse_estimated(self._scene)
        return sampled_intersection(self._prepared, self.request, adaptive=False)


def _misjudged_share(scene: Scene, eps: float) -> float:
    """Bound the share of the smallest body's points that the others may misjudge."""
    if len(scene.estimated):  # any body may be taken for the smallest
        return float(misjudged_shares(scene, (), eps).max())
    smallest = int(scene.log_volumes.argmin())
    if not scene.python_bodies:
        return float(misjudged_shares(scene, (), eps)[smallest])
    drawn = scene.select(np.array([smallest]))  # so that no other body is asked for samples
    return float(misjudged_shares(drawn, [scene.without(smallest)], eps)[0])


def _may_have_polytopes(scene: Scene) -> bool:
    return bool(scene.python_bodies) or any(isinstance(p, PolytopePart) for p in scene.parts)


def common_polytope(scene: Scene) -> Scene | None:
    """Return the intersection as a scene, if all bodies have rows that will do."""
    if len(scene) < 2:
        return None
    pieces = []
    bodies: list[Part | PythonBody] = [
        # Polytopes' rows take longest, and any other body may have none.
        *(p.on_host for p in sorted(scene.parts, key=lambda p: isinstance(p, PolytopePart))),
        *scene.python_bodies,
    ]
    for body in bodies:
        check_deadline()
        rows = body.halfspaces()
        if rows is None:
            return None
        pieces.append(rows)
    rows = stacked(pieces)
    common = from_halfspaces(Halfspaces.nearest(rows.table), "the intersection")
    if common is None:
        return Scene(1, scene.dim, (), {})
    if rows.margins.any():
        rows = rows.shifted(-common.frame.anchor).shifted(-common.frame.shift)
        if (rows.margins * _CLEARANCE > rows.table[:, -1]).any():
            return None
    return Scene(1, scene.dim, (), {0: common})
