"""Axis-parallel boxes."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    SMALLEST,
    Array,
    Bools,
    check_finite,
    check_same_order,
    common_device,
    first_true,
    float_array,
    host_array,
    log_products,
    namespace,
    on_device_of,
    real_array,
    rows_of,
    to_device_of,
    warn,
)
from gpuvol.bodies.sets import BodySet
from gpuvol.scene.boxes import BoxPart
from gpuvol.scene.part import for_all, solid_pieces


class Boxes(BodySet):
    """Axis-parallel boxes.

    Parameters
    ----------
    lower, upper
        The corners. Each is (n, d), or (d,) or a number for a corner that all boxes share.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.union_volume(gv.Boxes([0, 0], [[1, 2], [2, 1]]))
    <Estimate 3 (exact)>
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        check_same_order(lower=lower, upper=upper)
        low, high = common_device(real_array("lower", lower), real_array("upper", upper))
        shapes = low.shape, high.shape
        with on_device_of(low):
            if low.ndim == 0 < high.ndim:
                low = low + namespace(low).zeros(high.shape[-1])
            elif high.ndim == 0 < low.ndim:
                high = high + namespace(low).zeros(low.shape[-1])
        low, high = rows_of("lower", low), rows_of("upper", high)
        count = high.shape[0] if low.shape[0] == 1 else low.shape[0]
        if low.shape[1] != high.shape[1] or high.shape[0] not in (1, count):
            raise ValueError(
                "lower and upper must have the same shape (n, d), or one of them (d,), "
                f"got {shapes[0]} and {shapes[1]}"
            )
        with on_device_of(low):
            if (low > high).any():
                box, axis = first_true(low > high)
                raise ValueError(
                    f"lower must not exceed upper, but box {box} has lower "
                    f"{float(for_all(low, count)[box, axis])} and upper "
                    f"{float(for_all(high, count)[box, axis])} on axis {axis}"
                )
            part = _box_part(for_all(low, count), high)
        super().__init__(len(part), part.dim, solid_pieces(part))

    @classmethod
    def from_front(cls, points: ArrayLike, ref: ArrayLike, maximise: ArrayLike = False) -> Self:
        """Return the boxes between each of `points` and `ref`, whose union is the hypervolume.

        Parameters
        ----------
        points
            (n, d), a row of objectives for each solution.
        ref
            The reference point: one value, or one for each objective.
        maximise
            Whether larger is better: one flag, or one for each objective.

        Returns
        -------
        Boxes
            Box i belongs to point i, and is empty unless that point is better than `ref` in every
            objective. So a failed evaluation, written as infinity or the largest float on the bad
            side, adds nothing.

        Examples
        --------
        >>> import gpuvol as gv
        >>> gv.contributions(gv.Boxes.from_front([[1, 2], [2, 1], [5, 0]], ref=4)).values
        array([2., 2., 0.])
        """
        boxes = cls.__new__(cls)
        part = front_part(points, ref, maximise)
        BodySet.__init__(boxes, len(part), part.dim, solid_pieces(part))
        return boxes


def front_part(points: ArrayLike, ref: ArrayLike, maximise: ArrayLike) -> BoxPart:
    """Return a box for each point, also for those that add nothing."""
    return box_part(*front_corners(points, ref, maximise))


def front_corners(points: ArrayLike, ref: ArrayLike, maximise: ArrayLike) -> tuple[Array, Array]:
    """Return the lower corner of each point's box, and the upper one, or one for all."""
    check_same_order(points=points, ref=ref, maximise=maximise)
    front, corner = common_device(float_array("points", points), real_array("ref", ref))
    flipped = _directions(maximise)
    if front.shape == (0,):
        front = front.reshape(0, max(corner.size, flipped.size, 1))
    front = rows_of("points", front)
    dim = front.shape[1]
    for name, array in (("ref", corner), ("maximise", flipped)):
        if array.shape not in ((), (1,), (dim,)):
            raise ValueError(
                f"{name} must be one value, or one for each of the {dim} objectives, "
                f"got shape {array.shape}"
            )
    if flipped.shape == (1,) and dim > 1 and host_array("maximise", maximise).dtype.kind != "b":
        warn(
            f"maximise={maximise!r} is a flag for all {dim} objectives, and not the number of one: "
            "give True or False for each"
        )
    xp = namespace(front)
    with on_device_of(front):
        corner = corner[None] if corner.shape == (dim,) else corner + xp.zeros((1, dim))
        # Whatever lies beyond the reference is moved onto it before anything is computed.
        lower = clipped = xp.minimum(front, corner)
        upper = corner
        if maximise is not False and flipped.any():
            axes = to_device_of(flipped, front)
            clipped = xp.where(axes, xp.maximum(front, corner), clipped)
            lower, upper = xp.where(axes, corner, clipped), xp.where(axes, clipped, corner)
        check_finite("points", clipped)
        return lower, upper


def box_part(lower: Array, upper: Array) -> BoxPart:
    with on_device_of(lower):
        return _box_part(lower, upper)


def _box_part(lower: Array, upper: Array) -> BoxPart:
    widths = upper - lower
    if widths.size and widths.min() < SMALLEST:
        too_thin = (widths > 0) & (widths < SMALLEST)
        if too_thin.any():
            box, axis = first_true(too_thin)
            raise ValueError(
                f"the width of box {box} on axis {axis} must be 0 or at least {SMALLEST:g}, "
                f"got {float(widths[box, axis])}"
            )
    return BoxPart(log_products(widths), lower, upper)


def _directions(maximise: ArrayLike) -> Bools:
    if isinstance(maximise, bool):
        return np.asarray(maximise)
    flags = np.asarray(None) if maximise is None else host_array("maximise", maximise)
    if flags.dtype.kind != "b" and not (flags.dtype.kind in "iu" and np.isin(flags, (0, 1)).all()):
        raise TypeError(f"maximise must be True or False, or a list of them, got {maximise!r}")
    return flags.astype(bool)
