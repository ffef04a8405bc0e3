"""A band around a distribution function, of which only some trials give a value.

docs/theory/contributions.md has the proof.
"""

from __future__ import annotations

import math

_REFINEMENTS = 40  # each at least halves the logarithm of what the width has to spare


def band_width(share: float, trials: int, log_odds: float) -> float:
    """Bound the error of every running share, if `share` of the trials gave a value.

    It fails with probability at most 2 exp(-`log_odds`).
    """
    exponent = log_odds / trials
    width = math.sqrt(exponent / 2)  # Dvoretzky, Kiefer and Wolfowitz, with Massart's constant
    for _ in range(_REFINEMENTS):
        if (most := share + width) < 1:  # Doob and Bernstein do better where values are rare
            deviation = math.sqrt(2 * exponent * most * (1 - most)) + exponent / 3
            width = min(width, deviation / (1 - most))
    return width


def trials_for_band(share: float, width: float, log_odds: float) -> float:
    """The trials after which `band_width` is at most `width`."""
    most, plain = share + width, 1 / (2 * width * width)
    if most >= 1:
        return log_odds * plain
    deviation = width * (1 - most)
    return log_odds * min(plain, 2 * (most * (1 - most) + deviation / 3) / deviation / deviation)
