"""What dissection finds out about the boxes in a race, in time that their trials have earned it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.bounds import Bounds
from gpuvol.exact import boxes
from gpuvol.geometry.wide import wide_logs
from gpuvol.jobs.dissection import BoxTable, Dissect
from gpuvol.planning.runs import Overrun, Run, Work, silently
from gpuvol.scene.scene import Scene

# For each nanosecond that a body has been sampled, it may be dissected so long: to the end, where a
# failure costs little, or in part.
FINISHING = 8
BOUNDING = 6
_FINER = 8  # a pass's threshold, against that of the one before
_DEARER = 3  # about its time, likewise. A new try needs so many times the budget of a failed one
_GROUP_GROWTH = 4
_LOG_ROUNDING = 1e-9


def exact_parts(
    scene: Scene, others: Scene | None, listed: Ints, threads: int | None, budget: float
) -> Run[Bounds[Floats]]:
    """Return what each listed box has outside the scene's other boxes, or outside `others`."""
    if others is None:
        return boxes.own_parts(scene, listed, threads, budget)
    return boxes.uncovered(BoxTable.of(others), boxes.windows_of(scene)[listed], threads, budget)


class DissectedParts:
    """Those parts, as far as they are known: exactly, or bounded from below."""

    def __init__(self, scene: Scene, others: Scene | None, threads: int | None) -> None:
        self._scene = scene
        self._others = others
        self._threads = threads
        self._exact = np.full(len(scene), np.nan)
        self._log_exact = np.full(len(scene), np.nan)
        self._log_least = np.full(len(scene), -np.inf)
        # The budgets that were too small: for the first body, and for each of the later ones.
        self._too_little_for_first = 0.0
        self._too_little_for_later = 0.0
        # Of the passes that bound from below.
        self._log_threshold = math.inf
        self._visits_each = 0.0
        self._visits = 0.0

    def narrow(self, logs: Floats, plain: Floats, twins: Ints) -> tuple[Floats, Floats]:
        """Improve rows (low, value, high), and their plain values. Twins share an exact volume."""
        log_exact = self._log_exact[twins]
        is_exact = ~np.isnan(log_exact)
        raised = np.maximum(logs, self._log_least[:, None])
        with np.errstate(over="ignore"):
            plain = np.where(raised[:, 1] > logs[:, 1], np.exp(raised[:, 1]), plain)
        return (
            np.where(is_exact[:, None], log_exact[:, None], raised),
            np.where(is_exact, self._exact[twins], plain),
        )

    def finish(self, bodies: Ints, budget: float) -> Work[bool]:
        """Say whether the budget was enough."""
        run = exact_parts(self._scene, self._others, bodies, self._threads, budget)
        try:
            parts = yield from silently(run)
        except Overrun:
            return False
        self._exact[bodies] = parts.value
        self._log_exact[bodies] = parts.log_value
        return True

    def finish_in_turn(
        self, doubtful: Callable[[], Ints], sampled_each: float, sampled: float
    ) -> Iterator[None]:
        """Take ever more bodies to the end, the most important first, until they take too long.

        Trials have taken `sampled_each` nanoseconds for such a body, and `sampled` for all.
        """
        # The first body sets the bar for all the others, so it gets their time too.
        bodies = doubtful()
        for_all = FINISHING * sampled
        if not len(bodies) or for_all < _DEARER * self._too_little_for_first:
            return
        if not (yield from self.finish(bodies[:1], for_all)):
            self._too_little_for_first = for_all
            return

        earned_each = FINISHING * sampled_each
        size = max(_GROUP_GROWTH, math.ceil(cost_model.PASS_NS / earned_each))
        bodies = doubtful()
        while len(bodies):
            for_each = max(earned_each, for_all / len(bodies))
            group = bodies[:size]
            if for_each < _DEARER * self._too_little_for_later:
                return
            if not (yield from self.finish(group, for_each * len(group))):
                self._too_little_for_later = for_each
                return
            size *= _GROUP_GROWTH
            bodies = doubtful()

    def bound_below(self, bodies: Ints, log_bar: float, sampled: float) -> None:
        """Add up the larger cells that each body has to itself, which soon rules most out."""
        if len(bodies) < 2:
            return
        table = BoxTable.of(self._scene)
        earned = BOUNDING * sampled / table.visit_nanoseconds - self._visits
        expected = _DEARER * self._visits_each * len(bodies)
        if earned < expected:
            return
        log_threshold = min(self._log_threshold - math.log(_FINER), log_bar)
        remains = Dissect(
            table,
            "UNCOVERED",
            boxes.windows_of(self._scene)[bodies],
            skipped=bodies,
            threshold=1.0,
            unit=math.floor(log_threshold / math.log(2)),
            most_visits=int(_DEARER * earned),
            keeps_cells=False,
            expected_visits=expected,
            threads=self._threads,
        ).run()
        visits = _DEARER * earned if remains is None else remains.visits
        self._visits += visits
        self._visits_each = visits / len(bodies)
        if remains is not None:
            self._log_threshold = log_threshold
            log_found = wide_logs(remains.known) - _LOG_ROUNDING
            self._log_least[bodies] = np.maximum(self._log_least[bodies], log_found)
