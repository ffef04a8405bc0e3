"""Chooses boxes greedily by their exact gains, in one kernel on the host.

A gain can only fall, so the boxes wait in a heap, under their last known gains. The first is
measured again, and is chosen if it is still the first. Of equal gains the earlier box wins.

Each box keeps a window around the part of it that is not yet covered. A chosen box that covers one
whole end of the window cuts that off, and one that misses the window leaves the gain as it is. So
a dissection is seldom needed, and then has few boxes.

`estimators/selection/exact.py` makes the same choice where the extension is not built.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Floats, Ints
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.structs import Struct
from gpuvol.geometry.wide import wide_products
from gpuvol.jobs.dissection import BoxTable, Dissect, visit_nanoseconds

_DEEPEST = 64  # levels of one dissection. The cells below are dissected in their turn
_LAUNCH_NS = 5e7  # between pauses
_LAUNCH_BOX_NS = 500.0  # and for each box, since every launch builds the heap anew


def look_nanoseconds(dim: int, is_front: bool) -> float:
    """Return the time to ask whether a chosen box reaches into a window."""
    faces = dim if is_front else 2 * dim
    return cost_model.GREEDY_FACE_NS * faces


class GreedyBoxes:
    """A choice of `size` boxes that is under way."""

    def __init__(self, corners: Floats, is_front: bool, size: int) -> None:
        """`corners` is (count, 2, dim), and has both corners of each box."""
        self._corners = _with_shared_lower_corner(corners) if is_front else corners
        self._is_front = is_front
        self._gains = wide_products((corners[:, 1] - corners[:, 0]).T)
        self._chosen = np.zeros(size, np.int64)
        self._counts = np.zeros(2, np.int64)
        self._spent = np.zeros(1)

    @property
    def chosen(self) -> Ints:
        return self._chosen[: self._counts[0]]

    @property
    def gains(self) -> Floats:
        """What each chosen box added to those before it, as wide volumes."""
        return self._gains[self.chosen]

    @property
    def finished(self) -> bool:
        return len(self.chosen) == len(self._chosen)

    def rounds(self, cpu: CpuBackend, budget: float) -> Iterator[float]:
        """Yield the share that is done before each launch. Give up after `budget` nanoseconds."""
        args = self._args(budget, cpu.threads)
        between_pauses = _LAUNCH_NS + _LAUNCH_BOX_NS * len(self._corners)
        while not self.finished and self._spent[0] <= budget:
            yield len(self.chosen) / len(self._chosen)
            pause_at = min(self._spent[0] + between_pauses, budget)
            cpu.launch("greedy", args.updated(pause_at=pause_at), 1)

    def _args(self, budget: float, threads: int) -> Struct:
        count, _, dim = self._corners.shape
        table = BoxTable(self._corners[:, 0], self._corners[:, 1], self._is_front)
        return Struct(
            "GreedyArgs",
            boxes=self._corners,
            count=count,
            dim=dim,
            is_front=self._is_front,
            size=len(self._chosen),
            gains=self._gains,
            windows=self._corners.copy(),
            seen=np.zeros(count, np.int64),
            chosen=self._chosen,
            counts=self._counts,
            spent=self._spent,
            update_ns=cost_model.GREEDY_UPDATE_NS,
            look_ns=look_nanoseconds(dim, self._is_front),
            visit_ns=visit_nanoseconds(dim, self._is_front),
            budget=budget,
            few=Dissect(table).few,
            deepest=_DEEPEST,
            threads=threads,
        )


def _with_shared_lower_corner(corners: Floats) -> Floats:
    """Reflect the axes on which a front shares its upper end.

    A dissection would find those itself, but cannot tell them from only a few of the boxes.
    """
    shares_lower_end = (corners[:, 0] == corners[0, 0]).all(axis=0)
    return np.ascontiguousarray(np.where(shares_lower_end, corners, -corners[:, ::-1]))
