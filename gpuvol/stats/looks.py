"""How delta is shared among looks.

A run takes a *look* whenever it computes a bound that holds only at that moment, and may stop on
it. Any look may be the one that fails. So each gets a share of delta, and by the union bound all
of them hold at once if the shares sum to at most 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import Floats

_ROUNDING = 1e-15  # by which shares such as 1 / 49 may sum to more than 1


@dataclass(frozen=True)
class Schedule:
    """The first looks take the `planned` shares. Any number of later ones share what is spare."""

    planned: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if min(self.planned, default=1) <= 0 or math.fsum(self.planned) > 1 + _ROUNDING:
            raise ValueError(f"shares must be positive and sum to at most 1, not {self.planned}")

    @classmethod
    def even(cls, looks: int) -> Schedule:
        """Equal shares for so many looks, and nothing to spare."""
        return cls((1 / looks,) * looks)

    @property
    def spare(self) -> float:
        """The share of delta that the planned looks leave."""
        return max(1 - math.fsum(self.planned), 0.0)

    def share(self, look: int) -> float:
        """Return the share of delta for a look. They are numbered from 0."""
        if look < len(self.planned):
            return self.planned[look]
        # 1 / (k (k + 1)) is 1 / k - 1 / (k + 1), so its sum over k = 1, 2, ... telescopes to 1.
        k = look - len(self.planned) + 1
        return self.spare / (k * (k + 1))

    def shares(self, looks: int) -> Floats:
        """Return the shares of the first so many looks."""
        k = np.arange(1.0, looks - len(self.planned) + 1)
        return np.concatenate([self.planned[:looks], self.spare / (k * (k + 1))])


OPEN_ENDED = Schedule()  # for a run that cannot know how often it will look
