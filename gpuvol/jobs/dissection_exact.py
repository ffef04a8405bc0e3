"""Takes a dissection to its end, in rounds between which its bounds hold; or sweeps a front."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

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
_CELLS_AT_ONCE, _MANY_CELLS = 512, 2**15
_VISITS_EACH, _VISITS_EACH_PER_BOX = 2**18, 32


def sweep(
    boxes: BoxTable, threads: int | None, exclusive: Floats | None = None
) -> tuple[float, float]:
    """Return a front's union and the exponent of its unit, and add to its `exclusive` volumes.

    Without the extension the union is 0, and dissection has to give the answers.
    """
    volume, cpu = np.zeros(2), host_backend()
    if isinstance(cpu, CpuBackend):
        threads = 1 if threads == 1 else threads_for(boxes.sweep_nanoseconds, threads)
        fields = {"threads": threads, "volume": volume, "exclusive": exclusive}
        cpu.launch("sweep", Struct("SweepArgs", boxes=boxes.struct(), **fields), 1)
    return volume.item(0), volume.item(1)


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
        self._skipped, count = skipped, len(boxes.lower)
        self.volumes = wide_products((windows[:, 1] - windows[:, 0]).T)
        facts = np.column_stack([np.arange(len(windows)), np.full(len(windows), count)])
        # One value, so that Ctrl-C never finds it half changed.
        self._state = np.zeros((len(windows), 2)), windows, np.hstack([facts, self.volumes])
        self.visits = 0

    @property
    def known(self) -> Floats:
        return self._state[0]

    @property
    def finished(self) -> bool:
        return not len(self._state[1])

    def log_bounds(self) -> Floats:
        """Return a row (low, high) for each window. They are equal once it is finished."""
        known, _, facts = self._state
        room = wide_sums(facts[:, 2:], facts[:, 0].astype(np.int64), len(known))
        low = wide_logs(known)
        bounds = np.column_stack([low, np.logaddexp(low, wide_logs(room))])
        rounding = 1e-12 * (1 + abs(np.nan_to_num(bounds, neginf=0))) * [-1, 1]
        return np.where(room[:, :1] > 0, bounds + rounding, low[:, None])

    def settle(self, windows: Ints, volumes: Floats, exponent: float) -> None:
        """Take the measure of some windows from elsewhere, before the first round."""
        known, cells, facts = self._state
        known[windows] = wide(volumes, exponent)
        self._state = known, np.delete(cells, windows, axis=0), np.delete(facts, windows, axis=0)

    def rounds(self, nanoseconds: float = math.inf) -> Iterator[float]:
        """Yield a guess at the share that is done. Give up if the whole takes more than that time.

        The visits of the whole do not depend on where rounds end, so neither does giving up.
        """
        boxes = self._job.boxes
        count, dim = boxes.lower.shape
        looking = len(self._state[1]) * count * cost_model.LOOKING_NS
        most_visits = int(min((nanoseconds - looking) / boxes.visit_nanoseconds, UNLIMITED))
        while (
            not self.finished
            and self.visits <= most_visits
            and self._round(most_visits - self.visits)
        ):
            if not self.finished:
                to_come = expected_visits(self._state[2][:, 1], dim).sum()
                yield float(self.visits / (self.visits + to_come))

    def _round(self, most_visits: int) -> bool:
        known, cells, facts = self._state
        count, dim = self._job.boxes.lower.shape
        # Large cells narrow the bounds most. Small ones end soonest, which keeps the list short.
        order = np.argsort(wide_logs(facts[:, 2:]), kind="stable")
        crowded = len(cells) > _MANY_CELLS + len(known)
        now, later = np.split(order if crowded else order[::-1], [_CELLS_AT_ONCE])
        windows = facts[now, 0].astype(np.int64)
        job = replace(
            self._job,
            windows=cells[now],
            skipped=None if self._skipped is None else self._skipped[windows],
            visits_each=max(_VISITS_EACH, _VISITS_EACH_PER_BOX * count),
            most_visits=most_visits,
            expected_visits=min(float(expected_visits(facts[now, 1], dim).sum()), most_visits),
        )
        if (remains := job.run()) is None:
            return False
        remains.facts[:, 0] = windows[remains.facts[:, 0].astype(np.int64)]
        groups = np.concatenate([np.arange(len(known)), windows])
        self._state = (
            wide_sums(np.vstack([known, remains.known]), groups, len(known)),
            np.concatenate([cells[later], remains.cells]),
            np.concatenate([facts[later], remains.facts]),
        )
        self.visits += remains.visits
        return True
