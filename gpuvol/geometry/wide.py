"""Volumes beyond float64's range, with all its digits: rows (mantissa, exponent of two)."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats, Ints

_NO_EXPONENT = -(2.0**60)


def wide(values: Floats, exponents: Floats | Ints | float) -> Floats:
    mantissas, more = np.frexp(values)
    return np.stack([mantissas, more + np.asarray(exponents, float)], axis=-1)


def wide_products(widths: Floats) -> Floats:
    """Multiply along the first axis, in the kernels' order, so that both break ties alike."""
    mantissas, exponents = np.frexp(widths)
    lanes = np.ones((4, *widths.shape[1:]))
    total = exponents.sum(axis=0)
    for first in range(0, len(widths), 4):
        quad = mantissas[first : first + 4]
        lanes[: len(quad)] *= quad
        if first % 512 == 508:
            lanes, more = np.frexp(lanes)
            total += more.sum(axis=0)
    return wide((lanes[0] * lanes[2]) * (lanes[1] * lanes[3]), total)


def in_units(volumes: Floats, exponents: Floats | float = 0) -> Floats:
    """Return plain numbers, which are 0 or infinite where they are out of range."""
    shifts = np.clip(volumes[..., 1] - exponents, -4000, 4000).astype(np.int32)
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(volumes[..., 0], shifts))


def wide_sums(volumes: Floats, groups: Ints, count: int) -> Floats:
    """Add up the volumes of each of `count` groups."""
    units = np.full(count, _NO_EXPONENT)
    np.maximum.at(units, groups, np.where(volumes[:, 0] > 0, volumes[:, 1], _NO_EXPONENT))
    sums = np.bincount(groups, in_units(volumes, units[groups]), count).astype(float)
    return wide(sums, np.where(sums > 0, units, 0))


def wide_logs(volumes: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(volumes[..., 0]) + volumes[..., 1] * math.log(2))
