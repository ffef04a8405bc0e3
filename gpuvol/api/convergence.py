"""What a run knew along the way, for a picture of its convergence."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

from gpuvol.api.call import Call
from gpuvol.backends.base import Batch, Job
from gpuvol.bounds import Bounds
from gpuvol.estimate import Estimate
from gpuvol.estimators.union.question import union_run
from gpuvol.planning.runs import Progress, relay
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene

_GROWTH = 1.05  # in the number of trials, from one estimate to the next
_FEWEST_TRIALS = 32  # between two estimates


class _GradualRunner(Runner):
    """Keeps each batch short against the trials before it. No result depends on that."""

    def batches(
        self, job: Job, first: int, count: int, align: int = 1, then: int = 0
    ) -> Generator[Batch, None, None]:
        end = first + count
        while first < end:
            aim = int(first * _GROWTH + _FEWEST_TRIALS)
            next_aligned = (aim // align + 1) * align
            stop = min(next_aligned, end)
            yield from super().batches(job, first, stop - first, align)
            first = stop


def union_history(scene: Scene, call: Call) -> list[Estimate]:
    """Return what the run would have said if stopped at a growing number of trials, and its end."""
    estimates: list[Estimate] = []
    request = replace(call.request, runner=_GradualRunner(call.request.runner.backend))

    def recorded(progress: Progress[Bounds[float]]) -> Progress[Bounds[float]]:
        estimate = call.estimate(call.doubts.allowed_for(progress.so_far()))
        trials_before = estimates[-1].trials if estimates else 0
        if estimate.trials > trials_before:
            estimates.append(estimate)
        return progress

    last = call.answer(relay(union_run(scene, request), recorded), call.estimate)
    earlier = [estimate for estimate in estimates if estimate.trials < last.trials]
    return [*earlier, last]
