"""Chooses boxes greedily by their exact gains, in one kernel on the host.

A gain can only fall, so the boxes wait in a heap, under their last known gains. The first is
measured again, and is chosen if it is still the first. Of equal gains the earlier box wins.

Each box keeps a window around the part of it that is not yet covered. A chosen box that covers one
whole end of the window cuts that off, and one that misses the window leaves the gain as it is. So
a dissection is seldom needed, and then has few boxes.

Where the extension is not built, `estimators/selection/exact.py` does without this job.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.structs import Struct
from gpuvol.geometry.wide import wide_products
from gpuvol.jobs.dissection import BoxTable, Dissect, visit_nanoseconds

_DEEPEST = 64  # levels of one dissection. The cells below are dissected in their turn


class _Counts(NamedTuple):
    """As the kernel's enum Count."""

    chosen: int
    updates: int
    looks: int
    visits: int
    last_visits: int


class GreedyBoxes:
    """A choice of `size` boxes that is under way. Its times are by the cost model."""

    def __init__(self, corners: Floats, is_front: bool, size: int, threads: int | None) -> None:
        """`corners` is (count, 2, dim), and has both corners of each box."""
        count, _, dim = corners.shape
        self._dim: int = dim
        self._is_front = is_front
        self._cpu = CpuBackend(threads)
        self._gains = wide_products((corners[:, 1] - corners[:, 0]).T)
        self._chosen = np.zeros(size, np.int64)
        self._counts = np.zeros(len(_Counts._fields), np.int64)
        self.chosen_at = np.zeros(size)  # the nanoseconds that had been spent at each choice
        if is_front:
            corners = _with_shared_lower_corner(corners)
        self._args = Struct(
            "GreedyArgs",
            boxes=corners,
            count=count,
            dim=dim,
            is_front=is_front,
            size=size,
            gains=self._gains,
            windows=corners.copy(),
            seen=np.zeros(count, np.int64),
            chosen=self._chosen,
            chosen_at=self.chosen_at,
            counts=self._counts,
            update_ns=cost_model.GREEDY_UPDATE_NS,
            look_ns=self._look_nanoseconds,
            visit_ns=visit_nanoseconds(dim, is_front),
            few=Dissect(BoxTable(corners[:, 0], corners[:, 1], is_front)).few,
            deepest=_DEEPEST,
            threads=self._cpu.threads,
        )

    @staticmethod
    def is_built() -> bool:
        return has_extension()

    @property
    def _look_nanoseconds(self) -> float:
        faces = self._dim if self._is_front else 2 * self._dim
        return cost_model.GREEDY_FACE_NS * faces

    @property
    def spent(self) -> float:
        counts = _Counts(*self._counts.tolist())
        updating = counts.updates * cost_model.GREEDY_UPDATE_NS
        looking = counts.looks * self._look_nanoseconds
        visiting = counts.visits * visit_nanoseconds(self._dim, self._is_front)
        return updating + looking + visiting

    @property
    def chosen(self) -> Ints:
        return self._chosen[: _Counts(*self._counts.tolist()).chosen]

    @property
    def gains(self) -> Floats:
        """What each chosen box added to those before it, as wide volumes."""
        return self._gains[self.chosen]

    @property
    def finished(self) -> bool:
        return len(self.chosen) == len(self._chosen)

    def advance(self, nanoseconds: float, most: float) -> None:
        """Go on for that long. The last box is measured to the end, if `most` is enough for all."""
        pause_at = self.spent + min(nanoseconds, most)
        args = self._args.updated(pause_at=pause_at, budget=self.spent + most)
        self._cpu.launch("greedy", args, 1)


def _with_shared_lower_corner(corners: Floats) -> Floats:
    """Reflect the axes on which a front shares its upper end.

    A dissection would find those itself, but cannot tell them from only a few of the boxes.
    """
    shares_lower_end = (corners[:, 0] == corners[0, 0]).all(axis=0)
    return np.ascontiguousarray(np.where(shares_lower_end, corners, -corners[:, ::-1]))
