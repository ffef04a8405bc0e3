"""What a run knew along the way, for a picture of its convergence."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

from gpuvol.api.call import Call
from gpuvol.backends.base import Batch, Job
from gpuvol.estimators.base import Finding, Progress, relay
from gpuvol.estimators.union.auto import union_run
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene

_GROWTH = 1.05  # in the number of trials, from one finding to the next


class _GradualRunner(Runner):
    """Keeps each batch short against the trials before it. No result depends on that."""

    def batches(
        self, job: Job, first: int, count: int, align: int = 1
    ) -> Generator[Batch, None, None]:
        end = first + count
        while first < end:
            stop = min((int(first * _GROWTH + 32) // align + 1) * align, end)
            yield from super().batches(job, first, stop - first, align)
            first = stop


def union_history(scene: Scene, call: Call) -> list[Finding]:
    """Return what the run would have said if stopped at a growing number of trials, and its end."""
    findings: list[Finding] = []
    request = replace(call.request, runner=_GradualRunner(call.request.runner.backend))

    def recorded(progress: Progress[Finding]) -> Progress[Finding]:
        if (finding := progress.so_far()).trials > (findings[-1].trials if findings else 0):
            findings.append(finding)
        return progress

    last = call.drive(relay(union_run(scene, request), recorded), lambda finding: finding)
    return [*(finding for finding in findings if finding.trials < last.trials), last]
