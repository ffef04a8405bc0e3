"""Metropolis walks on the uniform distribution of a body that is given by a membership function."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.convex import MemberBody
from gpuvol.geometry.frames import Frame
from gpuvol.geometry.rounding import round_samples
from gpuvol.planning.runs import Work
from gpuvol.scene.python_body import OracleError

# A step is a move times a normal number, times a scale that is log-uniform over a range.
_SMALLEST_SCALE = 0.5
_SCALE_RANGE = 8

_SNAPSHOTS = 4  # of the walkers in a round, after one that is thrown away
_SNAPSHOTS_WORTH = 1.5  # they are correlated, and count as this many independent ones
_CALM_ROUNDS = 2  # that must find the body round, since one may do so by chance


def metropolis_step(
    body: MemberBody, points: Floats, moves: Floats, rng: np.random.Generator
) -> None:
    """Move each point, in the body's frame, by a random multiple of a random row of `moves`.

    Multiples run over several scales, and a point stays put if it would leave the body.
    """
    count = len(points)
    multiples = rng.standard_normal(count) * _SMALLEST_SCALE * _SCALE_RANGE ** rng.random(count)
    chosen = moves[rng.integers(len(moves), size=count)]
    proposed = points + multiples[:, None] * chosen
    np.copyto(points, proposed, where=body.holds(proposed)[:, None])


def round_by_walking(body: MemberBody, recentre: bool, key: int) -> Work[Frame]:
    """Return a frame, inside the body's own, in which walkers find it round.

    Walkers spread along a long body by diffusion. Each round stretches the frame to where they have
    got, so they reach its ends in a number of rounds that is logarithmic in its length. Only a
    convex body may `recentre`: another is seen whole from its own centre alone.
    """
    dim = body.dim
    rng = np.random.default_rng(key)
    origin = np.zeros(dim)
    view = Frame.scaled(origin, np.full(dim, dim**-0.5))
    walkers = np.zeros((64 + 8 * dim, dim))  # enough for a covariance matrix
    most_rounds = 20 + 4 * int(np.log2(body.outer_ball.radius))
    calm_rounds = 0
    for _ in range(most_rounds):
        seen = yield from _snapshots(body, walkers, view, rng)
        centre, matrix, was_round = round_samples(seen, _SNAPSHOTS_WORTH * len(walkers))
        view = view.then(centre, matrix)
        calm_rounds += was_round
        if calm_rounds == _CALM_ROUNDS:
            break
    if not recentre:
        return Frame(origin, origin, view.matrix, view.log_det)
    midpoints = (walkers[1:] + walkers[:-1]) / 2
    if not body.holds(np.vstack([view.shift, midpoints])).all():
        raise OracleError(f"{body.label} rejects points between those it accepts: it is not convex")
    return view


def _snapshots(
    body: MemberBody, walkers: Floats, view: Frame, rng: np.random.Generator
) -> Work[Floats]:
    """Move the walkers along the axes of `view`, and return places where they were, in `view`."""
    steps_between = body.dim * (6 + body.dim // 3)  # diffusion takes some dim² steps to cross
    snapshots = []
    for _ in range(_SNAPSHOTS + 1):
        for _ in range(steps_between):
            metropolis_step(body, walkers, view.matrix.T, rng)
            yield
        body.check_within_radius(walkers)
        snapshots.append(view.locate(walkers))
    return np.vstack(snapshots[1:])
