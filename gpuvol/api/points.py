"""Questions about points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.api.call import Call
from gpuvol.arrays import Array, beside, on_device_of, real_array
from gpuvol.backends.trials import Trials
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.options import BackendName


def coverage(bodies: Bodies, points: ArrayLike, *, backend: BackendName = "auto") -> Array:
    """Return how many bodies hold each point, on the device that the points are on.

    `points` is (m, d), or (d,) for one point and one count. Bodies are closed, but those of
    volume 0 hold no point.

    >>> import gpuvol as gv
    >>> gv.coverage(gv.Balls([[0, 0], [1, 0]], 1), [[0.5, 0], [-1, 0], [3, 0]])
    array([2, 1, 0])
    """
    call, scene, given = Call(backend=backend), scene_of(bodies), real_array("points", points)
    if given.shape == (0,):
        given = given.reshape(0, scene.dim)
    if given.ndim not in (1, 2) or (scene.dim and given.shape[-1] != scene.dim):
        raise ValueError(
            f"points must have shape (m, {scene.dim}) or ({scene.dim},), got {given.shape}"
        )
    rows = given[None] if given.ndim == 1 else given
    counts = np.zeros(len(rows), np.int64)
    if len(scene) and len(rows):
        job = Trials(scene, 0, "GIVEN", "COVERAGE", "each", cap=len(scene), points=rows)
        counts = call.runner.collect(job, 0, len(rows))
    with on_device_of(given):
        return beside(counts, given)[0 if given.ndim == 1 else slice(None)]
