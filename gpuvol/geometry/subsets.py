"""The terms of inclusion and exclusion over a few boxes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Floats, Ints


def overlaps(lower: NDArray[Any], upper: NDArray[Any]) -> tuple[Ints, NDArray[Any], NDArray[Any]]:
    """Return each subset whose boxes share some volume, as a bit mask, and the corners of that.

    Corners are only compared and copied, so nothing is rounded.
    """
    count, dim = lower.shape
    low, high = np.empty((2, 2**count, dim), lower.dtype)
    low[0], high[0] = lower.min(axis=0), upper.max(axis=0)
    for box in range(count):
        without, with_it = slice(0, 2**box), slice(2**box, 2 ** (box + 1))
        low[with_it] = np.maximum(low[without], lower[box])
        high[with_it] = np.minimum(high[without], upper[box])
    subsets = np.flatnonzero((low < high).all(axis=1))[1:]
    return subsets, low[subsets], high[subsets]


def alternating_sum(subsets: Ints, volumes: Floats) -> float:
    """Return the union. No term exceeds it, so little is lost in cancelling."""
    return math.fsum(np.where(np.bitwise_count(subsets) & 1, volumes, -volumes).tolist())
