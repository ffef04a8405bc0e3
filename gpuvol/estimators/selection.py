"""Chooses bodies greedily on shared samples, until the choice is proved good enough."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import (
    LogEstimate,
    Progress,
    Request,
    Run,
    Work,
    exact_estimate,
    log,
    log_sum,
    relay,
    unfinished_estimate,
)
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.per_body.cumulative import proposal_for
from gpuvol.estimators.union.auto import union_run
from gpuvol.estimators.union.exact import single_body
from gpuvol.geometry.wide import wide_logs
from gpuvol.jobs.dissection import BoxTable, expected_rows
from gpuvol.jobs.dissection_exact import ExactVolumes
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import chernoff_bounds
from gpuvol.stats.looks import OPEN_ENDED
from gpuvol.subsets import GREEDY_SHARE

_FIRST_TRIALS = 1024
_FIRST_UPDATES = 32


@dataclass(frozen=True)
class Chosen:
    """The caller's indices, their union, and how far below GREEDY_SHARE of the best it may be."""

    indices: Ints
    union: LogEstimate
    eps: float
    trials: int = 0
    proved: bool = True
    complete: bool = True


def by_volume(scene: Scene, size: int) -> Chosen:
    """What can be said before any trial: the largest bodies, and what their volumes prove."""
    if not (len(scene) and size):
        return Chosen(np.arange(size), exact_estimate(-math.inf, 0.0), 0.0)
    bounds = scene.log_bounds
    bodies = np.argsort(-bounds[:, 0], kind="stable")[:size]
    low, high = float(bounds[bodies, 0].max()), log_sum(bounds[bodies, 1].tolist())
    proved = all(body.proved for body in scene.python_bodies)
    union = unfinished_estimate((low, high), None, "none", 0, 0, proved)
    eps = GREEDY_SHARE - math.exp(low - _log_largest_sum(scene, size))
    return Chosen(_filled(scene, bodies, size), union, max(eps, 0), 0, proved, complete=False)


def selection_run(scene: Scene, request: Request, size: int) -> Run[Chosen]:
    latest, count = by_volume(scene, size), min(size, len(scene))
    if latest.complete:
        return latest
    if only := single_body(scene):
        return Chosen(latest.indices, only, 0.0)
    yield Progress(0, partial(replace, latest))
    points = max(cost_model.SELECTION_POINTS / request.eps / request.eps, count / request.eps)
    points, spent = min(points, 8 * cost_model.SELECTION_BYTES / scene.given), 0
    exactly = _exact_greedy(scene, request, count, points)
    so_far = partial(replace, latest)
    if bodies := (yield from relay(exactly, lambda done: Progress(done, so_far))):
        run = union_run(scene.select(np.sort(bodies)), replace(request, method="exact"))
        union = yield from relay(run, lambda _: Progress(1, so_far))
        return Chosen(_filled(scene, bodies, size), union, 0.0)
    samples = _Samples(scene, request)
    for number in itertools.count(1):
        so_far = partial(replace, latest)
        for done in samples.draw(points):
            yield Progress(0.8 * done, so_far)
        bodies, covered, most = yield from relay(samples.greedy(count), _as(0.8, so_far))
        # Half of this round's risk is the union's, and a quarter each is the two bounds'.
        delta = request.delta * OPEN_ENDED.share(number - 1)
        low, high = samples.log_bounds(covered, most, count, delta / 4)
        fresh = replace(request, delta=delta / 2, seed=request.key("selected", number))
        run = union_run(scene.select(np.sort(bodies)), fresh)
        indices = _filled(scene, bodies, size)
        report = partial(samples.chosen, indices, low, high, samples.trials + spent)
        union = yield from relay(run, partial(_during_union, report))
        latest, spent = report(union), spent + union.trials
        if latest.eps <= request.eps:
            break
        points *= 2
    return replace(latest, eps=request.eps, complete=True)


def _as(done: float, so_far: Callable[[], Chosen]) -> Callable[[None], Progress[Chosen]]:
    return lambda _: Progress(done, so_far)


def _during_union(
    report: Callable[[LogEstimate], Chosen], own: Progress[LogEstimate]
) -> Progress[Chosen]:
    return replace(own, done=0.8 + 0.2 * own.done).converted(report)


def _filled(scene: Scene, bodies: Ints | list[int], size: int) -> Ints:
    """Return the caller's indices. Bodies of no volume come last, if there are too few others."""
    flat = np.delete(np.arange(scene.given), scene.indices)
    return np.concatenate([scene.indices[bodies], flat[: size - len(bodies)]])


def _log_largest_sum(scene: Scene, size: int) -> float:
    return log_sum(np.sort(scene.log_bounds[:, 1])[-size:].tolist())


def best_after_updates(gains: Floats, update: Callable[[Ints], Floats | None]) -> int | None:
    """Return the body that gains most. `gains` are from earlier steps, and so can only fall.

    Only those that might still be the largest are updated, in place. One that is taken has -1.
    It gives up if `update` does.
    """
    best, most, count = 0, -1.0, _FIRST_UPDATES
    while len(stale := np.flatnonzero(gains > most)):
        if len(stale) > count:
            stale = stale[gains[stale] >= np.partition(gains[stale], -count)[-count]]
            stale = stale[np.argsort(-gains[stale], kind="stable")[:count]]
        if (updated := update(stale)) is None:
            return None
        if updated.max() > most:
            best, most = int(stale[updated.argmax()]), updated.max()
        gains[stale], count = updated, 4 * count
    return best


def _exact_greedy(
    scene: Scene, request: Request, count: int, points: float
) -> Generator[float, None, list[int] | None]:
    """Choose among boxes by their exact gains, if that is asked for or as quick as `points`."""
    if request.method == "klm" or not scene.only_boxes:
        return None
    boxes, time = BoxTable.of(scene), math.inf  # for an update
    if request.method != "exact":
        costs, rows = Trials.costs(scene), len(scene) * expected_rows(count / 2, scene.dim) / 8
        time = points * (costs.draw + costs.scan + len(scene) * costs.cover / 4) / count
        if cost_model.EXACT_STEP_NS + rows * boxes.row_nanoseconds > time:
            return None
    gains, chosen = np.exp(scene.log_volumes - scene.log_largest), list[int]()

    _, lower, upper = scene.boxes()
    windows = np.stack([lower, upper], axis=1)

    def update(bodies: Ints) -> Floats | None:
        if not chosen:
            return gains[bodies]
        rivals = BoxTable(lower[chosen], upper[chosen], boxes.is_front).reaching(windows[bodies])
        volumes = ExactVolumes(rivals, "UNCOVERED", windows[bodies], threads=request.threads)
        for _ in volumes.rounds(2 * time):
            pass
        return np.exp(wide_logs(volumes.known) - scene.log_largest) if volumes.finished else None

    while len(chosen) < count:
        if (body := best_after_updates(gains, update)) is None:
            return None
        chosen.append(body)
        gains[body] = -1
        yield len(chosen) / count
    return chosen


class _Samples:
    """Uniform points of the union, as a row of bits for each body: the points that it holds."""

    def __init__(self, scene: Scene, request: Request) -> None:
        self._scene, self._runner = scene, request.runner
        proposal, self._log_unit = proposal_for(scene, request)
        self._job = Trials.first_body(scene, request.key("selection"), proposal, holders=True)
        self._distortion = Distortion(scene, pooled=True)
        largest = math.exp(scene.log_bounds[:, 0].max() - self._log_unit)
        # Both ends of a ratio are distorted.
        self._distortion.pooled_tolerance(
            request.eps, self._log_unit, largest, "a selection", 2 * GREEDY_SHARE
        )
        request.check_countable(1 / request.eps / request.eps)
        self._rows: list[Ints] = []
        self.points = self.trials = 0

    def draw(self, points: float) -> Iterator[float]:
        """Double the trials until they have given about that many points, and at least once.

        Their number is then one of a list that is fixed beforehand.
        """
        while True:
            for batch in self._runner.batches(self._job, self.trials, self.trials or _FIRST_TRIALS):
                self._rows.append(batch.tally)
                self.points, self.trials = self.points + len(batch.tally), self.trials + batch.size
                yield min(self.points / points, 1)
            if self.points * math.sqrt(2) >= points:
                return

    def greedy(self, count: int) -> Work[tuple[list[int], int, int]]:
        """Return the bodies, the points that they hold, and the most that any so many can hold."""
        self._rows = [np.concatenate(self._rows)]
        bits = _transposed(self._rows[0])[self._scene.indices]
        held = np.bitwise_count(bits).sum(axis=1, dtype=np.int64)
        missing, left = np.full(bits.shape[1], ~np.uint64(0)), held.copy()
        # Known volumes are better than counts of points, above all for a body that got few.
        known = not self._distortion.errors.union_floor
        volumes = np.exp(self._scene.log_volumes - self._scene.log_largest) if known else 1.0 * held

        def update(bodies: Ints) -> Floats:
            left[bodies] = np.bitwise_count(bits[bodies] & missing).sum(axis=1)
            return volumes[bodies] * np.where(held[bodies], left[bodies] / held[bodies].clip(1), 1)

        gains, chosen, covered, most = volumes.copy(), [], 0, self.points
        for _ in range(count):
            body = best_after_updates(gains, update)
            assert body is not None
            # The best choice holds no more than it would together with those chosen so far.
            most = min(most, covered + int(np.partition(left, -count)[-count:].sum()))
            chosen.append(body)
            covered, missing = covered + int(left[body]), missing & ~bits[body]
            gains[body], left[body] = -1, 0
            yield
        return chosen, covered, most

    def log_bounds(self, covered: int, most: int, count: int, delta: float) -> tuple[float, float]:
        """Bound the chosen union from below and the best from above, each at a risk `delta`."""
        n, doublings = len(self._scene), (self.trials // _FIRST_TRIALS).bit_length()
        log_odds = -math.log(OPEN_ENDED.share(doublings - 1)) - math.log(delta)
        # The choice depends on the points, so its bound must hold for all choices at once.
        choices = math.lgamma(n + 1) - math.lgamma(count + 1) - math.lgamma(n - count + 1)
        means, odds = np.array([[covered, most], [log_odds + choices, log_odds]]) / self.trials
        shares = self._distortion.widen(chernoff_bounds(means, odds), np.full(2, self._log_unit))
        high = min(self._log_unit + log(shares[1, 2]), _log_largest_sum(self._scene, count))
        return self._log_unit + log(shares[0, 0]), high

    def chosen(
        self, indices: Ints, low: float, high: float, trials: int, union: LogEstimate
    ) -> Chosen:
        eps = GREEDY_SHARE - math.exp(min(max(low, union.log_interval[0]) - high, 0))
        proved = self._distortion.errors.proved
        return Chosen(indices, union, max(eps, 0), trials + union.trials, proved, complete=False)


def _transposed(rows: Ints) -> NDArray[Any]:
    """Turn a row of words for each point into one for each body, with a bit for each point."""
    columns = np.zeros((8 * rows.shape[1], -(-len(rows) // 64) * 64), np.uint8)
    columns[:, : len(rows)] = rows.view(np.uint8).T
    bits = np.stack([np.packbits(columns & (1 << bit), axis=1) for bit in range(8)], axis=1)
    return bits.reshape(8 * len(columns), -1).view(np.uint64)
