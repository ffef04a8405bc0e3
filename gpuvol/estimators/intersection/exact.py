"""The intersections whose volume needs no sampling."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Array, on_device_of, to_device_of
from gpuvol.estimators.base import LogEstimate, exact_estimate
from gpuvol.estimators.intersection.bounds import common_bounds
from gpuvol.estimators.union.exact import single_body
from gpuvol.scene.part import join
from gpuvol.scene.scene import Scene
from gpuvol.scene.unit_shapes import row_lengths

_MOST_PAIR_NUMBERS = 2**16  # pairs of balls, times their dimension
_EMPTY = exact_estimate(-math.inf, 0.0)


def exact_intersection(scene: Scene) -> LogEstimate | None:
    if len(scene) < scene.given:
        return _EMPTY  # one of the bodies is flat
    if len(scene) == 1:
        return single_body(scene)
    low, high = common_bounds(scene)
    widths = high - low
    if (widths <= 0).any() or _has_separated_balls(scene):
        return _EMPTY
    if not scene.only_boxes:
        return None
    # Mantissas and exponents apart, so that no partial product leaves float64's range.
    product, exponent = 1.0, 0
    for width in widths.tolist():
        mantissa, power = math.frexp(width)
        product, carry = math.frexp(product * mantissa)
        exponent += power + carry
    log_volume = math.log(product) + exponent * math.log(2)
    return exact_estimate(
        log_volume, math.ldexp(product, exponent) if abs(log_volume) < 700 else None
    )


def _has_separated_balls(scene: Scene) -> bool:
    """Set the smallest balls, or all if they are few, against every other."""
    balls = [p for p in scene.parts if p.ball_radii() is not None]
    if not balls:
        return False
    joined = join(balls)
    with on_device_of(centers := joined.anchor):
        radii: Array = joined.ball_radii()
        by_size = np.argsort(joined.log_volumes)
        smallest = to_device_of(by_size[: _MOST_PAIR_NUMBERS // centers.size + 1], centers)
        distances = row_lengths(centers[smallest][:, None] - centers)
        rounding = 1 + (scene.dim + 8) * 2.0**-52
        return bool((distances > (radii[smallest][:, None] + radii) * rounding).any())
