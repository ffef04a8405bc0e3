"""The promise about a part of a union: an error of eps × itself or eps² × U, whichever is more.

U is the smaller of the unions that hold the part. docs/theory/regions.md has the argument. The
*slack* is a volume that is known to be at most eps² × U.
"""

from __future__ import annotations

import math

from gpuvol import bounds
from gpuvol.bounds import Bounds, Source
from gpuvol.logs import log

_LARGEST_LOG_SLACK = 600  # keeps it finite


def slack_in_units(log_slack: float, log_unit: float) -> float:
    return math.exp(min(log_slack - log_unit, _LARGEST_LOG_SLACK))


def _is_relative(volume: float, slack: float, eps: float) -> bool:
    return volume * eps / (1 + eps) >= slack


def allowed_truths(volume: float, slack: float, eps: float) -> tuple[float, float]:
    """Return the least and the largest truth for which `volume` keeps the promise."""
    if _is_relative(volume, slack, eps):
        return volume / (1 + eps), volume / (1 - eps)
    return volume - slack, volume + slack


def finished_part(
    log_unit: float, volume: float, slack: float, eps: float, source: Source
) -> Bounds[float]:
    if _is_relative(volume, slack, eps):
        return bounds.within_factor(log_unit + log(volume), eps, source)
    error_of = f"{100 * eps:.3g}% of the whole union"
    in_units = bounds.additive(
        volume - slack, volume, volume + slack, slack / eps, source, eps, error_of
    )
    return in_units.times(log_unit)


def stopped_part(
    log_unit: float, guess: float, ends: tuple[float, float], source: Source
) -> Bounds[float]:
    return bounds.stopped(log(ends[0]), log(guess), log(ends[1]), source).times(log_unit)
