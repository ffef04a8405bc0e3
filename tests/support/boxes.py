"""Hostile sets of boxes, as their two corners, and their volumes in rational arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

FEW_AXES = st.integers(1, 6)


def _lengths(rng, style, n, d):
    if style == "ties":
        return rng.integers(1, 6, (n, d)) / 5
    if style == "nearly ties":
        return rng.integers(1, 4, (n, d)) * (1 + rng.integers(0, 4, (n, d)) * 2.0**-50)
    if style == "magnitudes":
        return 10.0 ** rng.uniform(-150, 150, (n, d))
    lengths = rng.dirichlet(np.ones(d), n) + 0.01 if style == "linear" else rng.random((n, d))
    if style == "one huge":
        lengths[rng.integers(n), 1:] *= 1e12
    if style == "repeats":
        lengths = lengths[rng.integers(n, size=n)]
    return lengths


ORDINARY = ("random", "linear", "ties", "repeats")
HOSTILE = (*ORDINARY, "nearly ties", "one huge", "magnitudes")


@st.composite
def fronts(draw, most, axes=FEW_AXES, styles=ORDINARY, least=1):
    """Each objective has its own direction."""
    rng, d = np.random.default_rng(draw(st.integers(0, 2**32))), draw(axes)
    lengths = _lengths(rng, draw(st.sampled_from(styles)), rng.integers(least, most + 1), d)
    points = lengths * rng.choice([-1, 1], d)
    return np.minimum(points, 0), np.maximum(points, 0)


@st.composite
def general_boxes(draw, most, axes=FEW_AXES, styles=ORDINARY, least=1):
    rng, d = np.random.default_rng(draw(st.integers(0, 2**32))), draw(axes)
    n, style = rng.integers(least, most + 1), draw(st.sampled_from(styles))
    ends = _lengths(rng, style, n, 2 * d).reshape(n, 2, d)
    ends[:, 0] *= rng.choice([-1, 1], (n, d), p=[1 - 1 / (d + 1), 1 / (d + 1)])
    lower, upper = np.sort(ends, axis=1).swapaxes(0, 1)
    return lower, np.where(lower < upper, upper, upper + abs(upper))


def volumes_by_holders(lower, upper):
    """Map each set of boxes, as bits, to the volume that just they hold. It goes axis by axis."""
    volumes = {2 ** len(lower) - 1: Fraction(1)}
    for low, high in zip(lower.T.tolist(), upper.T.tolist(), strict=True):
        before, volumes = volumes, {}
        for start, stop in itertools.pairwise(sorted({*low, *high})):
            spanning = sum(1 << i for i in range(len(low)) if low[i] <= start and stop <= high[i])
            width = Fraction(stop) - Fraction(start)
            for holders, volume in before.items():
                if both := holders & spanning:
                    volumes[both] = volumes.get(both, 0) + volume * width
    return volumes


def log_of(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator) if fraction else -math.inf
