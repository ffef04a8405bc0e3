"""Lazy greedy choice: a gain can only fall, so most need not be worked out again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuvol.arrays import Floats, Ints

_FIRST_UPDATES = 32


def best_after_updates(gains: Floats, update: Callable[[Ints], Floats]) -> int:
    """Return the body that gains most. `gains` are from earlier steps, and so can only fall.

    Only those that might still be the largest are updated, in place. One that is taken has -1.
    """
    best, most, count = 0, -1.0, _FIRST_UPDATES
    while len(stale := np.flatnonzero(gains > most)):
        if len(stale) > count:
            stale = stale[gains[stale] >= np.partition(gains[stale], -count)[-count]]
            stale = stale[np.argsort(-gains[stale], kind="stable")[:count]]
        updated = update(stale)
        if updated.max() > most:
            best, most = int(stale[updated.argmax()]), updated.max()
        gains[stale], count = updated, 4 * count
    return best
