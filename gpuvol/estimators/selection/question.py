"""Which bodies to keep: the question and its candidates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds
from gpuvol.estimators.doubt import log_misjudged_in_union, with_misjudged
from gpuvol.estimators.oracle_errors import certain_union
from gpuvol.estimators.per_body.mixed import measured_first
from gpuvol.estimators.scenes import refuse_estimated
from gpuvol.estimators.selection.chosen import Chosen, callers_indices, log_largest_sum
from gpuvol.estimators.selection.exact import exact_greedy
from gpuvol.estimators.selection.sampled import OnSamples
from gpuvol.exact.unions import single_body
from gpuvol.planning.candidate import Candidate, Question
from gpuvol.planning.choose import choose
from gpuvol.planning.proposals import ProposalPilot, by_volume, proposals
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run
from gpuvol.scene.scene import Scene
from gpuvol.subsets import GREEDY_SHARE


def selection_run(scene: Scene, request: Request, size: int) -> Run[Chosen]:
    return choose(Selecting(scene, request, size))


class Selecting(Question[Chosen]):
    name = "selection"

    def __init__(self, scene: Scene, request: Request, size: int) -> None:
        self._scene = scene
        self._size = size
        self.request = request

    def so_far(self) -> Chosen:
        """The largest bodies, and what their volumes prove."""
        scene = self._scene
        largest = np.argsort(-scene.log_bounds[:, 0], kind="stable")[: self._size]
        union = certain_union(scene.select(np.sort(largest)))
        share_of_best = math.exp(union.log_low - log_largest_sum(scene, self._size))
        indices = callers_indices(scene, largest, self._size)
        eps = max(GREEDY_SHARE - share_of_best, 0)
        return Chosen(indices, union, eps, union.source, complete=False)

    def evident(self) -> Chosen | None:
        if not (len(self._scene) and self._size):
            return Chosen(np.arange(self._size), bounds.NOTHING)
        only = single_body(self._scene)
        return None if only is None else Chosen(callers_indices(self._scene, [0], self._size), only)

    def exact(self) -> Iterator[Candidate[Chosen]]:
        if self._scene.only_boxes:
            yield exact_greedy(self._scene, self._size, self.request.threads, self.so_far)

    def sampled(self) -> Iterator[Candidate[Chosen]]:
        scene = self._scene
        if len(scene.estimated):
            yield measured_first(self, scene, partial(selection_run, size=self._size))
            return
        pilot = ProposalPilot(scene, self.request)
        for proposal in proposals(scene):
            yield OnSamples(proposal, pilot, self._size, self.so_far)

    def with_rounding(self, answer: Chosen, candidate: str) -> Chosen:
        """The chosen union may be smaller by the doubt, and the best one larger."""
        log_doubt = log_misjudged_in_union(self._scene, candidate, answer.union, self.request.eps)
        if log_doubt == -math.inf:
            return answer
        return replace(answer.widened(log_doubt), union=with_misjudged(answer.union, log_doubt))

    def paper(self) -> Candidate[Chosen]:
        refuse_estimated(self._scene)
        pilot = ProposalPilot(self._scene, self.request)
        return OnSamples(by_volume(self._scene), pilot, self._size, self.so_far)
