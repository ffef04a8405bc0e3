"""The hypervolume of a front. A small one is swept sooner than a scene could be made of it."""

from __future__ import annotations

from collections.abc import Iterator

from gpuvol.arrays import Array, to_host
from gpuvol.bodies.boxes import box_part
from gpuvol.bounds import Bounds
from gpuvol.estimators.oracle_errors import certain_union
from gpuvol.estimators.union.question import union_run
from gpuvol.exact.boxes import swept_union
from gpuvol.jobs.dissection import BoxTable, sweep_nanoseconds
from gpuvol.planning.candidate import Candidate, Exact, Question, only_way
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Run, at_once
from gpuvol.scene.part import solid_pieces
from gpuvol.scene.scene import Scene

_SHORT_SWEEP_NS = 2e6  # no sampling is quicker, and it has no need of a pause


class Front(Question[Bounds[float]]):
    """The boxes may be flat. All but the sweep is left to the question of their union."""

    name = "front"

    def __init__(self, lower: Array, upper: Array, request: Request) -> None:
        self._lower = lower
        self._upper = upper
        self.request = request

    def so_far(self) -> Bounds[float]:
        return certain_union(self._scene())

    def exact(self) -> Iterator[Candidate[Bounds[float]]]:
        count, dim = self._lower.shape
        if count and sweep_nanoseconds(count, dim) <= _SHORT_SWEEP_NS:
            yield Exact("sweep", lambda: 0.0, self._swept)
        yield self.paper()

    def sampled(self) -> Iterator[Candidate[Bounds[float]]]:
        yield from ()

    def paper(self) -> Candidate[Bounds[float]]:
        return only_way("union", self._as_a_union)

    def _swept(self, budget: float) -> Attempt[Bounds[float]]:
        boxes = BoxTable(to_host(self._lower), to_host(self._upper), is_front=True)
        return at_once(swept_union(boxes, threads=1))

    def _as_a_union(self) -> Run[Bounds[float]]:
        return union_run(self._scene(), self.request)

    def _scene(self) -> Scene:
        part = box_part(self._lower, self._upper)
        return Scene(len(part), part.dim, solid_pieces(part), {})
