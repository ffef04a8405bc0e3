"""Takes a dissection to its end, in rounds between which its bounds hold; or sweeps a front."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.backends.cpu import CpuBackend, host_backend
from gpuvol.backends.structs import Struct
from gpuvol.geometry.wide import wide, wide_logs, wide_products, wide_sums
from gpuvol.jobs.dissection import (
    UNLIMITED,
    BoxTable,
    Dissect,
    Measure,
    expected_visits,
    threads_for,
)

LEAST_SHARE = 1e-280  # of its unit. Below it, terms of a plain number may have underflowed
_CELLS_AT_ONCE = 512  # that a round takes on
_MANY_CELLS = 2**15  # open ones, beyond one for each window
_VISITS_EACH = 2**18  # that a piece may make in one round
_VISITS_EACH_PER_BOX = 32  # the same among very many boxes, where one split takes more
_ROUNDING = 1e-12  # of an unfinished window's bounds, for each unit of their logarithms

# The columns of `Remains.facts`.
_WINDOW = 0
_BOXES = 1
_VOLUME = slice(2, 4)


def sweep(
    boxes: BoxTable, threads: int | None, exclusive: Floats | None = None
) -> tuple[float, float]:
    """Return a front's union and the exponent of its unit, and add to its `exclusive` volumes.

    Without the extension the union is 0, and dissection has to give the answers.
    """
    volume = np.zeros(2)
    cpu = host_backend()
    if isinstance(cpu, CpuBackend):
        threads = 1 if threads == 1 else threads_for(boxes.sweep_nanoseconds, threads)
        args = Struct(
            "SweepArgs", boxes=boxes.struct(), threads=threads, volume=volume, exclusive=exclusive
        )
        cpu.launch("sweep", args, 1)
    return volume.item(0), volume.item(1)


class _State(NamedTuple):
    """As in `Remains`. It is one value, so that Ctrl-C never finds it half changed."""

    known: Floats
    cells: Floats
    facts: Floats


class ExactVolumes:
    """The measure of each window: `known`, a wide volume, plus what it has in the open cells."""

    def __init__(
        self,
        boxes: BoxTable,
        measure: Measure,
        windows: Floats,
        skipped: Ints | None = None,
        threads: int | None = None,
    ) -> None:
        """`windows` is (m, 2, dim), and has both corners of each. `skipped` is as in `Dissect`."""
        self._job = Dissect(boxes, measure, threads=threads)
        self._skipped = skipped
        self.volumes = wide_products((windows[:, 1] - windows[:, 0]).T)
        self.visits = 0
        # At first each window is one open cell, which any box may reach.
        count = len(windows)
        facts = np.column_stack([np.arange(count), np.full(count, len(boxes.lower)), self.volumes])
        self._state = _State(np.zeros((count, 2)), windows, facts)

    @property
    def known(self) -> Floats:
        return self._state.known

    @property
    def finished(self) -> bool:
        return not len(self._state.cells)

    def log_bounds(self) -> Floats:
        """Return a row (low, high) for each window. They are equal once it is finished."""
        known, _, facts = self._state
        room = wide_sums(facts[:, _VOLUME], facts[:, _WINDOW].astype(np.int64), len(known))
        low = wide_logs(known)
        high = np.logaddexp(low, wide_logs(room))
        bounds = np.column_stack([low, high])
        margins = _ROUNDING * (1 + abs(np.nan_to_num(bounds, neginf=0)))
        is_open = room[:, :1] > 0
        return np.where(is_open, bounds + margins * [-1, 1], low[:, None])

    def settle(self, windows: Ints, volumes: Floats, exponent: float) -> None:
        """Take the measure of some windows from elsewhere, before the first round."""
        known, cells, facts = self._state
        known[windows] = wide(volumes, exponent)
        cells = np.delete(cells, windows, axis=0)
        facts = np.delete(facts, windows, axis=0)
        self._state = _State(known, cells, facts)

    def rounds(self, nanoseconds: float = math.inf) -> Iterator[float]:
        """Yield a guess at the share that is done. Give up if the whole takes more than that time.

        The visits of the whole do not depend on where rounds end, so neither does giving up.
        """
        boxes = self._job.boxes
        count, dim = boxes.lower.shape
        looking = len(self._state.cells) * count * cost_model.LOOKING_NS
        most_visits = int(min((nanoseconds - looking) / boxes.visit_nanoseconds, UNLIMITED))
        while not self.finished and self.visits <= most_visits:
            stayed_within = self._round(most_visits - self.visits)
            if self.finished or not stayed_within:
                return
            to_come = expected_visits(self._state.facts[:, _BOXES], dim).sum()
            yield float(self.visits / (self.visits + to_come))

    def _round(self, most_visits: int) -> bool:
        """Dissect some open cells further. If that takes too many visits, change nothing."""
        known, cells, facts = self._state
        count, dim = self._job.boxes.lower.shape
        now, later = np.split(self._cells_in_order(), [_CELLS_AT_ONCE])
        owners = facts[now, _WINDOW].astype(np.int64)
        expected = float(expected_visits(facts[now, _BOXES], dim).sum())
        remains = replace(
            self._job,
            windows=cells[now],
            skipped=None if self._skipped is None else self._skipped[owners],
            visits_each=max(_VISITS_EACH, _VISITS_EACH_PER_BOX * count),
            most_visits=most_visits,
            expected_visits=min(expected, most_visits),
        ).run()
        if remains is None:
            return False

        # The job's windows were our cells. What it found goes to the windows that those lie in.
        remains.facts[:, _WINDOW] = owners[remains.facts[:, _WINDOW].astype(np.int64)]
        groups = np.concatenate([np.arange(len(known)), owners])
        self._state = _State(
            known=wide_sums(np.vstack([known, remains.known]), groups, len(known)),
            cells=np.concatenate([cells[later], remains.cells]),
            facts=np.concatenate([facts[later], remains.facts]),
        )
        self.visits += remains.visits
        return True

    def _cells_in_order(self) -> Ints:
        """Large cells narrow the bounds most. Small ones end soonest, and keep the list short."""
        known, cells, facts = self._state
        smallest_first = np.argsort(wide_logs(facts[:, _VOLUME]), kind="stable")
        is_crowded = len(cells) > _MANY_CELLS + len(known)
        return smallest_first if is_crowded else smallest_first[::-1]
