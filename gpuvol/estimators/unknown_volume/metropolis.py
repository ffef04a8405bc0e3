"""Metropolis walks on the uniform distribution of a body that is given by a membership function."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.convex import MemberBody
from gpuvol.estimators.base import Work
from gpuvol.geometry.frames import Frame
from gpuvol.geometry.rounding import round_samples
from gpuvol.scene.python_body import OracleError

_SNAPSHOTS = 4


def metropolis_step(
    body: MemberBody, points: Floats, moves: Floats, rng: np.random.Generator
) -> None:
    """Move each point, in the body's frame, by a random multiple of a random row of `moves`.

    Multiples run over several scales, and a point stays put if it would leave the body.
    """
    count = len(points)
    multiples = rng.standard_normal(count) * 0.5 * 8 ** rng.random(count)
    proposed = points + multiples[:, None] * moves[rng.integers(len(moves), size=count)]
    np.copyto(points, proposed, where=body.holds(proposed)[:, None])


def round_by_walking(body: MemberBody, recentre: bool, key: int) -> Work[Frame]:
    """Return a frame, inside the body's own, in which walkers find it round.

    Walkers spread along a long body by diffusion. Each round stretches the frame to where they have
    got, so they reach its ends in a number of rounds that is logarithmic in its length.
    """
    dim, rng = body.dim, np.random.default_rng(key)
    origin = np.zeros(dim)
    view = Frame.scaled(origin, np.full(dim, dim**-0.5))
    points = np.zeros((64 + 8 * dim, dim))
    calm = 0
    for _ in range(20 + 4 * int(np.log2(body.outer_ball.radius))):
        snapshots = []
        for _ in range(_SNAPSHOTS + 1):
            for _ in range(dim * (6 + dim // 3)):
                metropolis_step(body, points, view.matrix.T, rng)
                yield
            body.check_within_radius(points)
            snapshots.append(view.locate(points))
        centre, matrix, was_round = round_samples(np.vstack(snapshots[1:]), 1.5 * len(points))
        view = view.then(centre, matrix)
        calm += was_round
        if calm == 2:
            break
    if not recentre:
        return Frame(origin, origin, view.matrix, view.log_det)
    between = np.vstack([view.shift, (points[1:] + points[:-1]) / 2])
    if not body.holds(between).all():
        raise OracleError(f"{body.label} rejects points between those it accepts: it is not convex")
    return view
