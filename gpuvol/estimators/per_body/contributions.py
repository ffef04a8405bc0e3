"""Each body's exclusive volume or Shapley share: its volume times a mean over its own points."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Floats
from gpuvol.estimators.base import Progress, Request, Run, cheaper_of, relay
from gpuvol.estimators.per_body.exact import (
    contributions_nanoseconds,
    exact_contributions,
    exclusive_volumes,
    overlaps_of,
)
from gpuvol.estimators.per_body.intervals import Intervals, scaled, scatter
from gpuvol.estimators.per_body.shares import Shares
from gpuvol.jobs.trials import Trials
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
    exactly = partial(_exactly, scene, request, shapley)
    exact = (
        contributions_nanoseconds(scene, shapley) if scene.only_boxes and not plain else math.inf
    )
    least = cost_model.SMALL_FRONT_NS + cost_model.NARROWING_NS * len(scene)
    if request.method == "exact" and scene.only_boxes:
        exact, least = 0, math.inf
    return (yield from cheaper_of(_narrowed(scene, request, shapley, exact), least, exactly, exact))


def _narrowed(scene: Scene, request: Request, shapley: bool, exact: float) -> Run[Intervals]:
    """Only once the boxes are narrowed is it known what sampling costs, against `exact`."""
    shares = Shares(scene, shapley)
    if not shapley and request.method != "klm":
        for _ in shares.narrow_boxes():
            yield Progress(0, partial(_intervals, shares, shares.bounds))
    tolerances = shares.distortion.contribution_tolerances(
        request.eps, shares.log_regions > -np.inf
    )

    def sampling() -> Run[Intervals]:
        yield from _sample(shares, tolerances, request)
        return _intervals(shares, shares.bounds, request.eps)

    if exact == math.inf:
        return (yield from sampling())
    log_odds, costs = math.log(2 * len(scene) / request.delta), Trials.costs(scene)
    with np.errstate(over="ignore"):
        trials = trials_for(shares.bounds[shares.open, 1], tolerances[shares.open], log_odds).sum()
    nanoseconds = float(trials) * (costs.draw + costs.scan + costs.cover)
    exactly = partial(_exactly, scene, request, shapley)
    return (yield from cheaper_of(sampling(), nanoseconds, exactly, exact))


def _exactly(
    scene: Scene, request: Request, shapley: bool, nanoseconds: float
) -> Generator[Progress[Intervals], None, Intervals | None]:
    def placed(own: Intervals) -> Intervals:
        numbers, logs = scatter((own.numbers, own.logs), scene.indices, scene.given)
        return replace(own, numbers=numbers, logs=logs)

    run = exclusive_volumes(scene, request.threads, nanoseconds=nanoseconds, shapley=shapley)
    found = yield from relay(run, lambda progress: progress.converted(placed))
    return found and placed(found)


def _sample(shares: Shares, tolerances: Floats, request: Request) -> Iterator[Progress[Intervals]]:
    """Give all open bodies the same number of trials, and close them look by look."""
    eps, delta = request.eps, request.delta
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
