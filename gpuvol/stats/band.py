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
    # Doob's and Bernstein's inequalities do better where values are rare. They need a bound on the
    # chance of a value, which any valid width gives, so each width leads to a narrower one.
    for _ in range(_REFINEMENTS):
        chance = share + width
        if chance >= 1:
            break
        deviation = math.sqrt(2 * exponent * chance * (1 - chance)) + exponent / 3
        width = min(width, deviation / (1 - chance))
    return width


def trials_for_band(share: float, width: float, log_odds: float) -> float:
    """The trials after which `band_width` is at most `width`: its two bounds, solved for them."""
    by_massart = 1 / (2 * width * width)
    chance = share + width
    if chance >= 1:
        return log_odds * by_massart
    deviation = width * (1 - chance)
    variance = chance * (1 - chance)
    by_bernstein = 2 * (variance + deviation / 3) / deviation / deviation
    return log_odds * min(by_massart, by_bernstein)
