"""Arithmetic on logarithms, in which all volumes are kept. The logarithm of 0 is -inf."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpuvol.arrays import Floats


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def exp_or_inf(log_value: float) -> float:
    try:
        return math.exp(log_value)
    except OverflowError:
        return math.inf


def log_sum(logs: Sequence[float] | Floats) -> float:
    return float(np.logaddexp.reduce(logs, initial=-np.inf))


def log_differences(larger: Floats | float, smaller: Floats | float) -> Floats:
    """Return the logarithms of differences, from those of their terms; -inf unless positive."""
    with np.errstate(all="ignore"):
        differences = larger + np.log(-np.expm1(np.subtract(smaller, larger)))
    return np.where(np.greater(larger, smaller), differences, -np.inf)


def log_difference(larger: float, smaller: float) -> float:
    if not larger > smaller:
        return -math.inf
    return larger + log(-math.expm1(smaller - larger))
