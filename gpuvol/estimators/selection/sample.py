"""Uniform points of a union, the greedy choice on them, and what they prove about it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.oracle_errors import Distortion
from gpuvol.estimators.selection.chosen import log_largest_sum
from gpuvol.estimators.selection.holdings import holdings_for
from gpuvol.estimators.selection.lazy import LazyGreedy
from gpuvol.jobs.trials import Trials
from gpuvol.logs import log
from gpuvol.planning.proposals import Proposal
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Work
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import chernoff_bounds
from gpuvol.stats.looks import OPEN_ENDED
from gpuvol.subsets import GREEDY_SHARE

_FIRST_TRIALS = 1024
_BITS_AT_ONCE = 2**27  # one for each body and trial. Larger arrays are fresh memory every time
_NEAR = math.sqrt(2)  # within this factor of the points wanted, twice as many would be no nearer


def trials_for(points: float, share: float) -> float:
    """Return the trials that `grow_to` should take, if that share of them gives a point."""
    doublings = math.ceil(math.log2(points / _NEAR / share / _FIRST_TRIALS))
    return math.ldexp(_FIRST_TRIALS, max(doublings, 0))


def trials_at_once(scene: Scene) -> int:
    return _BITS_AT_ONCE // scene.given + 1


class Choice(NamedTuple):
    bodies: list[int]
    covered: int  # the points that they hold
    most_covered: int  # no choice of so many bodies holds more


class Sample:
    """Each point comes with all the bodies that hold it."""

    def __init__(self, proposal: Proposal, request: Request) -> None:
        scene = proposal.scene
        self._scene = scene
        self._runner = request.runner
        self._log_unit = proposal.log_unit
        self._job = Trials.first_body(scene, request.key("selection"), proposal.drawn, holders=True)
        self._distortion = Distortion(scene, pooled=True)
        self._refuse_too_fine(request)
        self.points = 0
        self.trials = 0

    def _refuse_too_fine(self, request: Request) -> None:
        """Raise an error if the oracles' errors, or 64-bit counts, do not allow that `eps`."""
        least_union = math.exp(self._scene.log_bounds[:, 0].max() - self._log_unit)
        weight = 2 * GREEDY_SHARE  # both ends of a ratio are distorted
        self._distortion.pooled_tolerance(
            request.eps, self._log_unit, least_union, "a selection", weight
        )
        request.check_countable(1 / request.eps / request.eps)

    @property
    def proved(self) -> bool:
        return self._distortion.errors.proved

    def grow_to(self, points: float) -> Iterator[float]:
        """Double the trials, at least once, until they have given about that many points.

        Their number is then one of a list that is fixed beforehand. Yields the share that is done.
        """
        while True:
            doubling = self._double() if self.trials else self._begin()
            for _ in doubling:
                yield min(self.points / points, 1)
            if self.points * _NEAR >= points:
                return

    def _begin(self) -> Work[None]:
        tallies = []
        for batch in self._runner.batches(self._job, 0, _FIRST_TRIALS):
            tallies.append(batch.tally)
            yield
        rows = np.concatenate(tallies)
        self._holdings = holdings_for(rows, self._scene.given)
        self.points = len(rows)
        self.trials = _FIRST_TRIALS

    def _double(self) -> Work[None]:
        end = 2 * self.trials
        while self.trials < end:
            count = min(trials_at_once(self._scene), end - self.trials)
            for batch in self._runner.batches(self._job, self.trials, count):
                self._holdings.add(batch.tally)
                self.points += len(batch.tally)
                self.trials += batch.size
                yield

    def choose_greedily(self, count: int, passes: int) -> Work[Choice]:
        """Choose `count` bodies. About `passes` of the steps also bound the best choice."""
        indices = self._scene.indices  # by which the trials name the bodies
        holdings = self._holdings
        holdings.uncover_all()
        held = holdings.count_uncovered(indices)
        volumes = self._volumes(held)
        left = held.copy()  # each body's uncovered points, when they were last counted

        def present_gains(bodies: Ints) -> Floats:
            left[bodies] = holdings.count_uncovered(indices[bodies])
            # A body that got no point is taken to be uncovered: its share is 1 / 1.
            has_none = held[bodies] == 0
            shares = (left[bodies] + has_none) / (held[bodies] + has_none)
            return np.asarray(volumes[bodies] * shares)

        queue = LazyGreedy(volumes, present_gains)
        steps_between_passes = max(count // passes, 1)
        chosen: list[int] = []
        covered = 0
        most_covered = self.points
        for step in range(count):
            body = queue.take_best()
            if step % steps_between_passes == 0:
                # The best choice holds no more than it would together with those chosen so far,
                # and each of its bodies adds no more to those than it had left.
                most_added = int(np.sort(left)[-count:].sum())
                most_covered = min(most_covered, covered + most_added)
            chosen.append(body)
            covered += int(left[body])
            left[body] = 0
            holdings.cover(indices[body])
            yield
        return Choice(chosen, covered, most_covered)

    def _volumes(self, held: Ints) -> Floats:
        """Known volumes are better than counts of points, above all for a body that got few."""
        if self._distortion.errors.union_floor:
            return held.astype(float)
        return np.exp(self._scene.log_volumes - self._scene.log_largest)

    def log_bounds(self, choice: Choice, delta: float) -> tuple[float, float]:
        """Bound the chosen union from below and the best from above, each at a risk `delta`."""
        count = len(choice.bodies)
        # The trials could have stopped at any doubling, so each of those has a share of the risk.
        doublings = (self.trials // _FIRST_TRIALS).bit_length() - 1
        log_odds = -math.log(OPEN_ENDED.share(doublings)) - math.log(delta)
        # The choice depends on the points, so its bound must hold for all choices at once.
        log_odds_of_each = log_odds + _log_binomial(len(self._scene), count)

        means = np.array([choice.covered, choice.most_covered]) / self.trials
        exponents = np.array([log_odds_of_each, log_odds]) / self.trials
        shares = chernoff_bounds(means, exponents)
        of_chosen, of_best = self._distortion.widen(shares, np.full(2, self._log_unit))

        log_low = self._log_unit + log(of_chosen[0])  # each is a row (low, value, high)
        log_high = self._log_unit + log(of_best[2])
        return log_low, min(log_high, log_largest_sum(self._scene, count))


def _log_binomial(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
