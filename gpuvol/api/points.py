"""Questions about points."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question, region_of
from gpuvol.arrays import Array, check_count, on_device_of, real_array, to_device_of
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.estimators.scenes import count_covers
from gpuvol.estimators.uniform_points import points_run


@public_question
def coverage(bodies: Bodies, points: ArrayLike, *, backend: BackendName = "auto") -> Array:
    """Return how many bodies hold each point. Bodies are closed, but those of volume 0 hold none.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    points
        (m, d), or (d,) for one point.
    backend
        As for `union_volume`.

    Returns
    -------
    ndarray
        (m,) integers, or one, on the device that the points are on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.coverage(gv.Balls([[0, 0], [1, 0]], 1), [[0.5, 0], [-1, 0], [3, 0]])
    array([2, 1, 0])
    """
    call = Call(backend=backend)
    scene = scene_of(bodies)
    given = real_array("points", points)
    if given.shape == (0,):
        given = given.reshape(0, scene.dim)
    if given.ndim not in (1, 2) or (scene.dim and given.shape[-1] != scene.dim):
        raise ValueError(
            f"points must have shape (m, {scene.dim}) or ({scene.dim},), got {given.shape}"
        )
    rows = given[None] if given.ndim == 1 else given
    with call.running():
        counts = count_covers(scene, call.request.runner, rows, cap=len(scene))
    with on_device_of(given):
        return to_device_of(counts, given)[0 if given.ndim == 1 else slice(None)]


@public_question
def sample_union(
    bodies: Bodies,
    size: int,
    *,
    within: Bodies | None = None,
    outside: Bodies | None = None,
    rng: Rng = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    executor: Any = None,
    time_limit: float | None = None,
    progress: ShowProgress = "auto",
) -> Array:
    """Return independent points, exactly uniform on the union of `bodies`, or on a part of it.

    A point takes at most as many trials, on average, as the bodies' summed volume is times the
    union's. A body whose own sampler or volume is only approximate makes the points approximate
    too, and gets a warning. A part in which a long search finds no point is a ValueError.

    Parameters
    ----------
    bodies
        As for `union_volume`.
    size
        The number of points.
    within, outside, rng, backend, threads, executor
        As for `union_volume`.
    time_limit
        Seconds after which to return the points found so far, which are then fewer.
    progress
        As for `union_volume`.

    Returns
    -------
    ndarray
        (size, d), on the device that the bodies are on.

    Examples
    --------
    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> points = gv.sample_union(discs, 1000, rng=1)
    >>> points.shape, int(gv.coverage(discs, points).min())
    ((1000, 2), 1)
    """
    call = Call(
        backend=backend,
        rng=rng,
        threads=threads,
        executor=executor,
        time_limit=time_limit,
        progress=progress,
    )
    region = region_of(call, bodies, within, outside)
    size = check_count("size", size, least=0)
    scene = region.bodies
    if size and not len(scene):
        raise ValueError("bodies must have some volume to sample from, but their union has none")
    home = scene.parts[0].anchor if scene.parts else np.zeros(0)

    def finish(points: Array) -> Array:
        with on_device_of(home):
            return to_device_of(points, home)

    if not size:
        return finish(np.zeros((0, scene.dim)))
    return call.drive(points_run(region, call.request, size), finish)
