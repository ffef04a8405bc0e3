"""What every question does with a scene before it is sampled."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Array, Ints, warn
from gpuvol.bodies.rounded_polytopes import near_origin
from gpuvol.geometry.matrices import transform
from gpuvol.geometry.resolution import COARSEST_RESOLUTION
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from gpuvol.scene.scene import Scene


def prepared(scene: Scene, in_union: bool = False) -> Scene:
    """Return a scene with the same volumes, moved near the origin if Python bodies need that."""
    if not scene.python_bodies:
        return scene
    if not in_union:  # in a union, a small body can only cause a small error
        _warn_of_rounded_points(scene)
    return near_origin(scene, in_union)


def _warn_of_rounded_points(scene: Scene) -> None:
    """Python bodies see the other bodies' points as plain coordinates, with no anchor."""
    for indices, part in scene.pieces:
        full = part.on_host.as_composite().with_matrix()
        with np.errstate(over="ignore"):
            shares = transform(abs(full.inverse), np.spacing(abs(full.anchor))) / full.scales
            coarse = shares.sum(axis=1) > COARSEST_RESOLUTION
        if coarse.any():
            warn(
                f"body {indices[coarse.argmax()]} is so small, for its distance from the "
                "origin, that a body of functions may misjudge its points; move them nearer"
            )
            return


def refuse_estimated(scene: Scene) -> None:
    """The paper's algorithms call this first."""
    if len(scene.estimated):
        body = scene.estimated[0]
        raise ValueError(
            "method='klm' needs every body's volume to be known almost exactly, but that of body "
            f"{scene.indices[body]} ({scene.python_bodies[body - scene.in_parts].name}) can only "
            "be estimated; use method='auto'"
        )


def near_origin_together(drawn: Scene, asked: Scene) -> tuple[Scene, Scene]:
    """Two scenes that meet in one trial can only be moved as one."""
    if not (drawn.python_bodies or asked.python_bodies):
        return drawn, asked
    both = drawn.joined(asked)
    moved = near_origin(both)
    if moved is both:
        return drawn, asked
    bodies = np.flatnonzero(moved.indices < drawn.given)
    own = moved.select(bodies)
    drawn = Scene(drawn.given, drawn.dim, own.pieces, own.indexed_python_bodies)
    return drawn, moved.without(bodies)


def count_covers(scene: Scene, runner: Runner, points: Array, cap: int) -> Ints:
    """Return how many of the scene's bodies hold each point, up to `cap`."""
    if not len(scene) or not len(points):
        return np.zeros(len(points), np.int64)
    job = Trials.coverage(scene, 0, "GIVEN", output="each", cap=cap, points=points)
    return runner.collect(job, 0, len(points))
