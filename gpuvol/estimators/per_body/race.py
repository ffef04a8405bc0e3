"""Spends work only on the bodies whose own part is still in doubt, whatever the question."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.estimators.base import Request
from gpuvol.estimators.per_body.dissected import DissectedParts
from gpuvol.estimators.per_body.shares import Shares
from gpuvol.jobs.dissection import BoxTable
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import MOST_STEPS
from gpuvol.stats.looks import Schedule

_FIRST_TRIALS, _FEWEST_EACH, _GROWTH = 2**13, 32, 1.6
_SAMPLING_SPENT = 0.05  # of an interval. If the oracles' errors are all the rest, trials are no use


class Race:
    """Narrows each body's part outside the others, or outside `rivals`.

    Every bound holds at every look, all at once. So any rule may say which bodies go on. Between
    looks, boxes are dissected for about as long as they have been sampled.
    """

    def __init__(self, scene: Scene, request: Request, rivals: Scene | None = None) -> None:
        request.check_countable(1 / request.eps / request.eps)
        self.shares, self._request = Shares(scene, rivals=rivals), request
        self.log_volumes, self.proved = scene.log_bounds[:, 0], self.shares.distortion.errors.proved
        # An error that is this small ends a body's run, though it may not settle the question.
        self.log_floors = self.log_volumes + 2 * math.log(request.eps)
        self._dissected = None
        if request.method != "klm" and scene.only_boxes and (rivals is None or rivals.only_boxes):
            self._dissected = DissectedParts(scene, rivals, request.threads)
            if BoxTable.of(scene.joined(rivals) if rivals else scene).is_front:
                self.log_floors[:] = -np.inf  # its zeros are proved, and dissection ends the rest

    def rows(self) -> tuple[Floats, Floats]:
        """Return a row (low, value, high) for each body, and their logarithms."""
        rows = self.shares.volumes(self.shares.true_shares(self.shares.bounds))
        return self._dissected.narrow(*rows, self.shares.first_equal) if self._dissected else rows

    def run(self, in_doubt: Callable[[Floats], Bools], for_least: bool) -> Iterator[None]:
        """Go on until `in_doubt`, given those logarithms, marks no body that work could help.

        The bodies that matter most are the largest, or `for_least` the smallest.
        """
        shares, request, dissected = self.shares, self._request, self._dissected

        def doubtful() -> Ints:
            logs, true = self.rows()[1], shares.true_shares(shares.bounds)
            helped = np.ptp(shares.bounds, axis=1) > _SAMPLING_SPENT * np.ptp(true, axis=1)
            helped &= shares.open & (logs[:, 0] < logs[:, 2])
            bodies = np.flatnonzero(in_doubt(logs) & helped)
            return bodies[np.argsort(logs[bodies, 1] * (1 if for_least else -1), kind="stable")]

        yield
        count = len(shares.scene)
        if dissected and (yield from dissected.finish_if_quick()):
            return
        if dissected and request.method == "exact":
            # In pieces, so that a run which is stopped keeps those that are done.
            for bodies in np.array_split(np.arange(count), min(count // 16 + 1, 64)):
                yield from dissected.finish(bodies, math.inf)
                doubtful()  # for the progress
            return
        if request.method != "klm":
            yield from shares.narrow_boxes()
        looks, costs = _looks(count), Trials.costs(shares.rivals or shares.scene)
        share_of_a_look = Schedule.even(len(looks)).share(0)
        log_odds = math.log(2 * count / share_of_a_look) - math.log(request.delta)
        each = costs.draw_in_box + costs.scan + costs.cover
        while len(bodies := np.sort(doubtful())):
            places = np.searchsorted(looks, shares.trials_each[bodies], side="right")
            for place in np.unique(places).tolist():
                group = bodies[places == place]
                yield from shares.look(group, int(looks[place]), log_odds, request)
            if dissected and for_least:
                dissected.bound_below(doubtful(), self.rows()[1][:, 2].min(), shares.trials * each)
            if dissected:
                own = int(looks[places.max()]) * each
                yield from dissected.finish_in_turn(doubtful, own, shares.trials * each)

    def check(self, error: float, question: str) -> None:
        """Refuse a run whose oracles have kept it from eps."""
        if error > self._request.eps * (1 + 1e-9):
            self.shares.distortion.errors.spare(self._request.eps, error, f" for {question}")


def _looks(count: int) -> Ints:
    first = max(_FIRST_TRIALS / count, _FEWEST_EACH)
    steps = np.arange(int(math.log(MOST_STEPS / count / first, _GROWTH)))
    return np.asarray(first * _GROWTH**steps).astype(np.int64)


def log_differences(larger: Floats, smaller: Floats) -> Floats:
    """The logarithms of differences, from those of their terms; -inf unless they are positive."""
    with np.errstate(all="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def error_reached(log_errors: Floats, log_unit: Floats, log_volumes: Floats) -> tuple[float, float]:
    """Return the least eps for which each error is within eps units or eps² times its volume.

    The second result is the same without that alternative.
    """
    erring = log_errors > -np.inf
    relative = log_errors[erring] - np.broadcast_to(log_unit, erring.shape)[erring]
    either = np.minimum(relative, (log_errors[erring] - log_volumes[erring]) / 2)
    reached = np.exp(np.minimum([logs.max(initial=-np.inf) for logs in (either, relative)], 700))
    return float(reached[0]), float(reached[1])
