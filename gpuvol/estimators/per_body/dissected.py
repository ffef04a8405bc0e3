"""What dissection finds out about the boxes in a race, in time that their trials have earned it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import Work, relay
from gpuvol.estimators.per_body.exact import exclusive_volumes
from gpuvol.geometry.wide import wide_logs
from gpuvol.jobs.dissection import BoxTable, Dissect, expected_rows
from gpuvol.scene.scene import Scene

_FINER, _DEARER = 8, 3  # a pass's threshold, and about its rows, against those of the one before


class DissectedParts:
    """Each box's part outside the others, or outside `rivals`: exactly, or bounded from below."""

    def __init__(self, scene: Scene, rivals: Scene | None, threads: int | None) -> None:
        self._scene, self._rivals, self._threads = scene, rivals, threads
        self._asked = scene if rivals is None else rivals
        self._exact = np.full((len(scene), 2), np.nan)  # a volume, and its logarithm
        self._log_least = np.full(len(scene), -np.inf)
        self._too_few = [0.0, 0.0]  # nanoseconds: for the first body, and for each of the others
        self._log_threshold, self._rows_each, self._bounded = math.inf, 0.0, 0.0

    def narrow(self, numbers: Floats, logs: Floats, twins: Ints) -> tuple[Floats, Floats]:
        """Improve rows (low, value, high). Each box may take the volume of its entry in `twins`."""
        exact, least = self._exact[twins], self._log_least[:, None]
        with np.errstate(over="ignore"):
            numbers, logs = np.maximum(numbers, np.exp(least)), np.maximum(logs, least)
        is_open = np.isnan(exact[:, :1])
        return np.where(is_open, numbers, exact[:, :1]), np.where(is_open, logs, exact[:, 1:])

    def finish_if_quick(self) -> Work[bool]:
        asked, time = self._asked, cost_model.SMALL_RACE_NS
        if len(asked):
            boxes = BoxTable.of(asked)
            rows = len(self._scene) * expected_rows(len(asked) / 4, asked.dim)
            if self._rivals is None and boxes.sweep_nanoseconds < math.inf:
                time += 2 * boxes.sweep_nanoseconds
            elif rows * boxes.row_nanoseconds > time:
                return False
        return (yield from self.finish(np.arange(len(self._scene)), time))

    def finish(self, bodies: Ints, nanoseconds: float) -> Work[bool]:
        """Say whether the time was enough."""
        candidates = None if self._rivals is None else self._scene
        run = exclusive_volumes(self._asked, self._threads, bodies, candidates, nanoseconds)
        if (exact := (yield from relay(run, lambda _: None))) is not None:
            self._exact[bodies] = np.column_stack([exact.numbers[:, 1], exact.logs[:, 1]])
        return exact is not None

    def finish_in_turn(
        self, doubtful: Callable[[], Ints], sampled_each: float, sampled: float
    ) -> Iterator[None]:
        """Take ever more bodies to the end, the most important first, until they take too long.

        Trials have taken `sampled_each` nanoseconds for such a body, and `sampled` for all.
        """
        each, time = (cost_model.RACE_FINISHING * spent for spent in (sampled_each, sampled))
        size = 1
        while len(bodies := doubtful()):
            # The first body sets the bar for all the others, so it gets their time too.
            own, later = time if size == 1 else max(each, time / len(bodies)), int(size > 1)
            if own < _DEARER * self._too_few[later]:
                return
            if not (yield from self.finish(bodies[:size], own * len(bodies[:size]))):
                self._too_few[later] = own
                return
            size = max(4 * size, math.ceil(cost_model.PASS_NS / each))

    def bound_below(self, bodies: Ints, log_bar: float, sampled: float) -> None:
        """Add up the larger cells that each body has to itself, which soon rules most out."""
        if len(bodies) < 2:
            return
        boxes = BoxTable.of(self._scene)
        rows = cost_model.RACE_BOUNDING * sampled / boxes.row_nanoseconds - self._bounded
        if rows < (expected := _DEARER * self._rows_each * len(bodies)):
            return
        log_threshold = min(self._log_threshold - math.log(_FINER), log_bar)
        _, lower, upper = self._scene.boxes()
        remains = Dissect(
            boxes,
            "UNCOVERED",
            np.stack([lower[bodies], upper[bodies]], axis=1),
            skipped=bodies,
            threshold=1.0,
            unit=math.floor(log_threshold / math.log(2)),
            most_rows=int(_DEARER * rows),
            keeps_cells=False,
            expected_rows=expected,
            threads=self._threads,
        ).run()
        rows = _DEARER * rows if remains is None else remains.rows
        self._bounded, self._rows_each = self._bounded + rows, rows / len(bodies)
        if remains is not None:
            self._log_threshold, logs = log_threshold, wide_logs(remains.known) - 1e-9  # rounding
            self._log_least[bodies] = np.maximum(self._log_least[bodies], logs)
