"""Makes small trials of the same kind as others, for checking a GPU."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from gpuvol.scene.scene import Scene

if TYPE_CHECKING:
    from gpuvol.jobs.trials import Trials

_SPECIMENS = 20  # of each part: enough to be indexed


def specimen_of(job: Trials) -> Trials:
    """The job on a few built-in bodies: no function is asked, and no set leaves its GPU."""
    if not job.scene.parts:
        return job

    def few(scene: Scene) -> Scene:
        starts = zip(scene.firsts, scene.parts, strict=False)
        chosen = [first + k for first, part in starts for k in range(min(len(part), _SPECIMENS))]
        return scene.select(np.array(chosen))

    roles = tuple(
        asked._replace(scene=few(asked.scene)) for asked in job.roles if asked.scene.parts
    )
    job = dataclasses.replace(job, scene=few(job.scene), roles=roles)
    if job.listed is None:
        return job
    return dataclasses.replace(job, listed=np.zeros(1, np.int64), repeats=2**62, cells=None)
