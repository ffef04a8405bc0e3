"""Chooses bodies greedily on shared samples, until the choice is proved good enough."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds, Source
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.selection.chosen import Chosen, callers_indices, log_largest_sum
from gpuvol.estimators.selection.lazy import best_after_updates
from gpuvol.estimators.union.question import union_run
from gpuvol.jobs.trials import Trials
from gpuvol.logs import log
from gpuvol.planning.candidate import Candidate
from gpuvol.planning.proposals import Proposal, ProposalPilot
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Attempt, Progress, Work, relay
from gpuvol.stats.chernoff import chernoff_bounds
from gpuvol.stats.looks import OPEN_ENDED
from gpuvol.subsets import GREEDY_SHARE

_FIRST_TRIALS = 1024
_POINTS = 2  # over eps², which leaves the union within about eps of exact greedy's
MOST_BYTES = 2**27  # for a bit for each body and point
_DRAWING = 0.8  # of the work, as the progress bar counts it


class OnSamples(Candidate[Chosen]):
    """More points are drawn if the first do not prove the choice."""

    def __init__(
        self, proposal: Proposal, pilot: ProposalPilot, size: int, before: Callable[[], Chosen]
    ) -> None:
        self.name = proposal.name
        self._proposal = proposal
        self._pilot = pilot
        self._size = size
        self._before = before
        self._count = min(size, len(proposal.scene))
        eps = pilot.request.eps
        wanted = max(_POINTS / eps / eps, self._count / eps)
        self._points = min(wanted, 8 * MOST_BYTES / proposal.scene.given)

    def price(self) -> float:
        scene = self._proposal.scene
        trials = max(self._points / self._pilot.share_of(self._proposal), _FIRST_TRIALS)
        drawing = trials * self._proposal.nanoseconds_each()
        holders = self._points * len(scene) * cost_model.HOLDER_NS
        choosing = self._count * cost_model.GREEDY_STEP_NS
        set_up = 2 * cost_model.SAMPLING_NS + Trials.costs(scene).indexing
        return set_up + drawing + holders + choosing

    def run(self, budget: float) -> Attempt[Chosen]:
        request = self._pilot.request
        scene = self._proposal.scene
        so_far = self._before
        yield Progress(0, so_far)
        samples = _Samples(self._proposal, request)
        points = self._points
        measuring_trials = 0
        for number in itertools.count(1):
            for done in samples.draw(points):
                yield Progress(_DRAWING * done, so_far)
            choosing = Progress(_DRAWING, so_far)
            bodies, covered, most = yield from relay(samples.greedy(self._count), _always(choosing))

            # Half of this round's risk is the union's, and a quarter each is the two bounds'.
            delta = request.delta * OPEN_ENDED.share(number - 1)
            low, high = samples.log_bounds(covered, most, self._count, delta / 4)
            fresh = replace(request, delta=delta / 2, seed=request.key("selected", number))
            indices = callers_indices(scene, bodies, self._size)
            report = partial(samples.chosen, indices, low, high, samples.trials + measuring_trials)
            measuring = union_run(scene.select(np.sort(bodies)), fresh)
            union = yield from relay(measuring, partial(_during_union, report))
            measuring_trials += union.source.trials

            so_far = partial(report, union)
            if so_far().eps <= request.eps:
                break
            points *= 2
        return replace(so_far(), eps=request.eps, complete=True)


def _always(progress: Progress[Chosen]) -> Callable[[None], Progress[Chosen]]:
    return lambda _: progress


def _during_union(
    report: Callable[[Bounds[float]], Chosen], own: Progress[Bounds[float]]
) -> Progress[Chosen]:
    return replace(own, done=_DRAWING + (1 - _DRAWING) * own.done).converted(report)


class _Samples:
    """Uniform points of the union, as a row of bits for each body: the points that it holds."""

    def __init__(self, proposal: Proposal, request: Request) -> None:
        scene = self._scene = proposal.scene
        self._runner = request.runner
        self._log_unit = proposal.log_unit
        self._job = Trials.first_body(scene, request.key("selection"), proposal.drawn, holders=True)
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
        high = min(self._log_unit + log(shares[1, 2]), log_largest_sum(self._scene, count))
        return self._log_unit + log(shares[0, 0]), high

    def chosen(
        self, indices: Ints, low: float, high: float, trials: int, union: Bounds[float]
    ) -> Chosen:
        eps = GREEDY_SHARE - math.exp(min(max(low, union.log_low) - high, 0))
        proved = self._distortion.errors.proved
        source = Source.of_trials("greedy", trials + union.source.trials, proved)
        return Chosen(indices, union, max(eps, 0), source, complete=False)


def _transposed(rows: Ints) -> NDArray[Any]:
    """Turn a row of words for each point into one for each body, with a bit for each point."""
    columns = np.zeros((8 * rows.shape[1], -(-len(rows) // 64) * 64), np.uint8)
    columns[:, : len(rows)] = rows.view(np.uint8).T
    bits = np.stack([np.packbits(columns & (1 << bit), axis=1) for bit in range(8)], axis=1)
    return bits.reshape(8 * len(columns), -1).view(np.uint64)
