"""Many volumes with their intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import SMALLEST, Floats, Ints


@dataclass(frozen=True)
class Intervals:
    """Rows (low, value, high), as numbers and as logarithms, and the error that they keep."""

    numbers: Floats
    logs: Floats
    eps: float = 0.0
    trials: int = 0
    proved: bool = True
    complete: bool = True
    relative: bool = False  # whether `eps` is a share of an answer, and not of a body

    @classmethod
    def zeros(cls, count: int) -> Intervals:
        return cls(np.zeros((count, 3)), np.full((count, 3), -np.inf))

    @property
    def exact(self) -> bool:
        return self.proved and bool((self.logs[:, 0] == self.logs[:, 2]).all())


def scaled(shares: Floats, log_units: Floats, units: Floats | None = None) -> tuple[Floats, Floats]:
    """Return rows of shares times their units, and the logarithms of that.

    `units`, where they are in range, are known to more digits than their logarithms keep.
    """
    # The truth can lie right at an end, as for a body that meets no other, and units are rounded.
    shares = np.where(shares[:, :1] < shares[:, 2:], shares * [1 - 1e-12, 1, 1 + 1e-12], shares)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        logs = np.log(shares) + log_units[:, None]
        if units is None:
            return np.exp(logs), logs
        in_range = (units > SMALLEST) & (abs(np.log(units) - log_units) < 1e-11)
        return np.where(in_range[:, None], shares * units[:, None], np.exp(logs)), logs


def scatter(rows: tuple[Floats, Floats], places: Ints, count: int) -> tuple[Floats, Floats]:
    """Put numbers and their logarithms at `places`, among `count` rows that are otherwise 0."""
    numbers, logs = np.zeros((count, 3)), np.full((count, 3), -np.inf)
    numbers[places], logs[places] = rows
    return numbers, logs
