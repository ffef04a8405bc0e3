"""Each body's exclusive volume or Shapley share: its volume times a mean over its own points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.estimators.base import Progress, Request, Run, relay
from gpuvol.estimators.per_body.exact import exact_contributions, exclusive_volumes, overlaps_of
from gpuvol.estimators.per_body.intervals import Intervals, scaled, scatter
from gpuvol.estimators.per_body.shares import Shares
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import half_widths, plan_looks, trials_for

# A body that may be the least goes on until a share of 0 would be this many times finer than eps.
_FINER_FOR_LEAST = 8


def contributions_run(scene: Scene, request: Request, shapley: bool) -> Run[Intervals]:
    plain = request.method == "klm"  # which takes no shortcut for boxes
    if not len(scene):
        return Intervals.zeros(scene.given)
    if (len(scene) == 1 or not plain) and (overlaps := overlaps_of(scene)) is not None:
        rows = exact_contributions(overlaps, len(scene), shapley)
        return Intervals(*scatter(rows, scene.indices, scene.given))
    if request.method == "exact" and scene.only_boxes:
        placed = partial(_placed, scene)
        run = exclusive_volumes(scene, request.threads, shapley=shapley)
        if exact := (yield from relay(run, lambda progress: progress.converted(placed))):
            return placed(exact)
    shares = Shares(scene, shapley)
    if not (shapley or plain):
        for _ in shares.narrow_boxes():
            yield Progress(0, partial(_intervals, shares, shares.bounds))
    yield from _sample(shares, request)
    return _intervals(shares, shares.bounds, request.eps)


def _placed(scene: Scene, own: Intervals) -> Intervals:
    """Put the rows of a scene's bodies where the caller has those bodies."""
    numbers, logs = scatter((own.numbers, own.logs), scene.indices, scene.given)
    return replace(own, numbers=numbers, logs=logs)


def _sample(shares: Shares, request: Request) -> Iterator[Progress[Intervals]]:
    """Give all open bodies the same number of trials, and close them look by look."""
    eps, delta = request.eps, request.delta
    tolerances = shares.distortion.contribution_tolerances(eps, shares.log_regions > -np.inf)
    bodies = np.flatnonzero(shares.open)
    if not len(bodies):
        return
    log_odds, finest = math.log(2 * len(bodies)) - math.log(delta), tolerances[bodies].min()
    request.check_countable(len(bodies) * log_odds / finest / finest)
    looks, log_odds = plan_looks(log_odds, finest, log_odds / eps)
    longest_race, before = min(_FINER_FOR_LEAST * log_odds / eps, looks[-1]), 0
    yield Progress(0, partial(_intervals, shares, shares.bounds))
    for look in looks.tolist():
        ends = trials_for(shares.bounds[bodies, 1], tolerances[bodies], log_odds)
        ends = np.maximum(ends, np.where(_may_be_least(shares)[bodies], longest_race, 0))
        expected = shares.trials + np.maximum(1.2 * ends - before, look - before).sum()
        for _ in shares.look(bodies, look, log_odds, request):
            yield Progress(shares.trials / expected, partial(_intervals, shares, shares.bounds))
        racing, before = _may_be_least(shares)[bodies] & (look < longest_race), look
        bodies = bodies[(half_widths(shares.bounds[bodies]) > tolerances[bodies]) | racing]
        if not len(bodies):
            return


def _may_be_least(shares: Shares) -> Bools:
    """Mark the bodies that the bounds so far leave in doubt as the least contributor."""
    if shares.shapley:
        return np.zeros(len(shares.bounds), bool)
    logs = scaled(shares.bounds, shares.log_regions)[1]
    doubtful: Bools = logs[:, 0] < logs[:, 2].min()
    return doubtful & (np.count_nonzero(logs[:, 0] <= logs[:, 2].min()) > 1)


def _intervals(shares: Shares, bounds: Floats, eps: float | None = None) -> Intervals:
    """Without `eps` the run is unfinished, and the result has the error that it reached."""
    scene, distortion, true = shares.scene, shares.distortion, shares.true_shares(bounds)
    rows = scatter(shares.volumes(true), scene.indices, scene.given)
    reached = half_widths(true) * np.exp(shares.log_regions - scene.log_volumes) * distortion.swell
    proved = distortion.errors.proved
    return Intervals(*rows, eps or float(reached.max()), shares.trials, proved, eps is not None)
