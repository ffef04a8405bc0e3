"""Spends work only on the bodies whose own part is still in doubt, whatever the question."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.estimators.base import Request, Work, relay
from gpuvol.estimators.per_body.exact import exclusive_volumes
from gpuvol.estimators.per_body.shares import Shares
from gpuvol.geometry.wide import wide_logs
from gpuvol.jobs.dissection import BoxTable, Dissect
from gpuvol.jobs.dissection_exact import expected_rows, sweep_nanoseconds
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Scene
from gpuvol.stats.chernoff import MOST_STEPS

_FIRST_TRIALS, _FEWEST_EACH, _GROWTH = 2**13, 32, 1.6
_SAMPLING_SPENT = 0.05  # of an interval. If the oracles' errors are all the rest, trials are no use
_FINER = 8  # the threshold of one pass of dissection, over that of the next


class Race:
    """Narrows each body's part outside the others, or outside `rivals`.

    Every bound holds at every look, all at once. So any rule may say which bodies go on. Between
    looks, boxes are dissected for about as long as they have been sampled.
    """

    def __init__(self, scene: Scene, request: Request, rivals: Scene | None = None) -> None:
        request.check_countable(1 / request.eps / request.eps)
        self.shares, self._request = Shares(scene, rivals=rivals), request
        self._scene, self._asked = scene, scene if rivals is None else rivals
        self.log_volumes, self.proved = scene.log_bounds[:, 0], self.shares.distortion.errors.proved
        self._dissects = request.method != "klm" and scene.only_boxes and self._asked.only_boxes
        # An error that is this small ends a body's run, though it may not settle the question.
        self.log_floors = self.log_volumes + 2 * math.log(request.eps)
        if (
            self._dissects
            and BoxTable.of(scene if rivals is None else scene.joined(rivals)).is_front
        ):
            self.log_floors[:] = -np.inf  # its zeros are proved, and dissection ends the rest
        # What dissection has found: a volume and its logarithm, or a logarithm to bound it below.
        self._exact, self._log_least = (
            np.full((len(scene), 2), np.nan),
            np.full(len(scene), -np.inf),
        )
        self._log_threshold = math.inf

    def rows(self) -> tuple[Floats, Floats]:
        """Return a row (low, value, high) for each body, and their logarithms."""
        numbers, logs = self.shares.volumes(self.shares.true_shares(self.shares.bounds))
        if not self._dissects:
            return numbers, logs
        exact, least = self._exact[self.shares.first_equal], self._log_least[:, None]
        with np.errstate(over="ignore"):
            numbers, logs = np.maximum(numbers, np.exp(least)), np.maximum(logs, least)
        is_open = np.isnan(exact[:, :1])
        return np.where(is_open, numbers, exact[:, :1]), np.where(is_open, logs, exact[:, 1:])

    def run(self, in_doubt: Callable[[Floats], Bools], for_least: bool) -> Iterator[None]:
        """Go on until `in_doubt`, given those logarithms, marks no body that work could help.

        The bodies that matter most are the largest, or `for_least` the smallest.
        """
        shares, request, count = self.shares, self._request, len(self._scene)

        def doubtful() -> Ints:
            logs = self.rows()[1]
            true = shares.true_shares(shares.bounds)
            helped = np.ptp(shares.bounds, axis=1) > _SAMPLING_SPENT * np.ptp(true, axis=1)
            bodies = np.flatnonzero(in_doubt(logs) & shares.open & helped)
            return bodies[np.argsort(logs[bodies, 1] * (1 if for_least else -1), kind="stable")]

        yield
        if self._dissects and (yield from self._finish_if_quick()):
            return
        if request.method != "klm":
            yield from shares.narrow_boxes()
        looks, costs = _looks(count), Trials.costs(self._asked)
        log_odds = math.log(2 * count * len(looks)) - math.log(request.delta)
        while len(bodies := np.sort(doubtful())):
            places = np.searchsorted(looks, shares.trials_each[bodies], side="right")
            for place in np.unique(places).tolist():
                yield from shares.look(
                    bodies[places == place], int(looks[place]), log_odds, request
                )
            if self._dissects:
                each = int(looks[places.max()]) * (costs.draw_in_box + costs.scan + costs.cover)
                if for_least:
                    self._bound_below(doubtful(), cost_model.RACE_BOUNDING * each)
                yield from self._finish_in_turn(doubtful, cost_model.RACE_FINISHING * each)

    def _finish_if_quick(self) -> Work[bool]:
        bodies, asked, time = np.flatnonzero(self.shares.open), self._asked, math.inf
        if self._request.method != "exact" and len(asked):
            boxes, time = BoxTable.of(asked), cost_model.SMALL_RACE_NS
            if self.shares.rivals is None and sweep_nanoseconds(boxes) < math.inf:
                time += 2 * sweep_nanoseconds(boxes)
            elif (
                len(bodies) * expected_rows(len(asked) / 4, asked.dim)
                > time / boxes.row_nanoseconds
            ):
                return False
        # Also those that are closed, for the last digits of a body that meets no other.
        return (yield from self._finish(np.arange(len(self._scene)), time))

    def _finish_in_turn(self, doubtful: Callable[[], Ints], each: float) -> Iterator[None]:
        """Take ever more bodies to the end, until they need more than `each` nanoseconds."""
        size, bodies = math.ceil(cost_model.PASS_NS / each), doubtful()
        # The first body sets the bar for all, so it may take as long as their trials did.
        extra = len(bodies) * each / cost_model.RACE_FINISHING
        while len(some := bodies[:size]) and (
            yield from self._finish(some, extra + len(some) * each)
        ):
            size, extra, bodies = 4 * size, 0, doubtful()

    def _finish(self, bodies: Ints, nanoseconds: float) -> Work[bool]:
        candidates = None if self.shares.rivals is None else self._scene
        run = exclusive_volumes(self._asked, self._request.threads, bodies, candidates, nanoseconds)
        if (exact := (yield from relay(run, lambda _: None))) is None:
            return False
        self._exact[bodies] = np.column_stack([exact.numbers[:, 1], exact.logs[:, 1]])
        self.shares.open[bodies] = False
        return True

    def _bound_below(self, bodies: Ints, each: float) -> None:
        """Add up the larger cells that each body has to itself, which soon rules most out."""
        if len(bodies) < 2:
            return
        boxes, (_, lower, upper) = BoxTable.of(self._scene), self._scene.boxes()
        log_threshold = min(self._log_threshold - math.log(_FINER), self.rows()[1][:, 2].min())
        rows = len(bodies) * each / boxes.row_nanoseconds
        remains = Dissect(
            boxes,
            "UNCOVERED",
            np.stack([lower[bodies], upper[bodies]], axis=1),
            skipped=bodies,
            threshold=1.0,
            unit=math.floor(log_threshold / math.log(2)),
            most_rows=int(rows),
            most_cells=2**21 // self._scene.dim,
            expected_rows=rows / 4,
            threads=self._request.threads,
        ).run()
        if remains is not None:
            self._log_threshold, logs = log_threshold, wide_logs(remains.known) - 1e-9
            self._log_least[bodies] = np.maximum(self._log_least[bodies], logs)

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
