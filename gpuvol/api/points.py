"""Questions about points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.api.call import Call
from gpuvol.arrays import Array, beside, on_device_of, real_array, warn
from gpuvol.backends.trials import Trials
from gpuvol.bodies.framed import has_estimated
from gpuvol.bodies.scene import Scene
from gpuvol.bodies.sets import Bodies, scene_of
from gpuvol.estimators.questions.enclosed import EnclosedUnion
from gpuvol.estimators.questions.uniform import uniform_points
from gpuvol.estimators.walks.settling import settle_for_samples
from gpuvol.options import BackendName, Rng, check_count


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


def sample_union(
    bodies: Bodies, size: int, *, rng: Rng = None, backend: BackendName = "auto"
) -> Array:
    """Return (size, d) independent points, exactly uniform on the union of `bodies`.

    They come back on the device that the bodies are on. A point takes at most as many trials, on
    average, as the bodies' summed volume is times the union's. A body whose own sampler or volume
    is only approximate makes the points approximate too, and gets a warning.

    >>> import gpuvol as gv
    >>> discs = gv.Balls([[0, 0], [1, 0]], 1)
    >>> points = gv.sample_union(discs, 1000, rng=1)
    >>> points.shape, int(gv.coverage(discs, points).min())
    ((1000, 2), 1)
    """
    call, scene = Call(backend=backend, rng=rng), scene_of(bodies)
    size = check_count("size", size, least=0)
    if size and not len(scene):
        raise ValueError("bodies must have some volume to sample from, but their union has none")
    home = scene.parts[0].anchor if scene.parts else np.zeros(0)

    def finish(points: Array) -> Array:
        with on_device_of(home):
            return beside(points, home)

    if not size:
        return finish(np.zeros((0, scene.dim)))
    if has_estimated(scene):
        union = EnclosedUnion(scene, call.runner)
        if not union.needs_a_walk:
            _warn_if_approximate(scene)
            return call.drive(union.uniform_points(size, call.seed), finish)
        scene = settle_for_samples(scene, call.runner, call.seed)
    _warn_if_approximate(scene)
    return call.drive(uniform_points(scene, call.runner, size, call.seed), finish)


def _warn_if_approximate(scene: Scene) -> None:
    # Volumes only share the points out among the bodies, so that of a single body does not matter.
    approximate = [
        f"body {index} ({body.name})"
        for index, body in zip(scene.indices[scene.in_parts :], scene.hosts, strict=True)
        if body.eps_sample
        or body.eps_point
        or not body.proved
        or (body.eps_volume and len(scene) > 1)
    ]
    if approximate:
        more = f" and {len(approximate) - 3} more" if len(approximate) > 3 else ""
        warn(
            f"the points are only approximately uniform, as {', '.join(approximate[:3])}{more} "
            "can be sampled or measured only approximately"
        )
