"""A first frame for a polytope: in float64 where that will do, and else with exact steps."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.deadline import check_deadline
from gpuvol.geometry.enclosures import CentredBall
from gpuvol.geometry.frames import Frame, Halfspaces
from gpuvol.geometry.linear_programs import exact_escape, exact_inner_point, likely_escape
from gpuvol.geometry.rationals import (
    Integers,
    affine,
    bit_lengths,
    eliminate,
    homogeneous,
    is_costly,
    product,
)
from gpuvol.geometry.vertices import Vertices

_MOST_NEWTON_STEPS = 400
_MOST_BITS = 1000  # of a length or its inverse, for float64 to hold it with room to spare
_CENTRED = 0.01  # the squared length of a Newton step that is not worth taking
# Of the least singular value to the greatest:
_RATIO_TO_MOVE = 1e-6  # to move the centre
_LEAST_TRUSTED_RATIO = 1e-12  # to stretch by
_GRID = 2.0**-30  # steps are rounded to it, which keeps the integers short
_NO_BITS = -(2**40)  # the size of 0
_HOPEFUL_STEPS = 6  # before we pay for a proof that the steps will end


class UnmeasurableError(ValueError):
    """Says what is wrong with a polytope. Callers put its name in front."""


_OUT_OF_RANGE = "is too thin or too long for float64: its widths must be from 1e-300 to 1e300"


class TooThinError(UnmeasurableError):
    """The polytope is too thin for float64, so all that is known is a bound on its volume."""

    def __init__(self, message: str = _OUT_OF_RANGE, log_ceiling: float = math.inf) -> None:
        super().__init__(message)
        self.log_ceiling = log_ceiling


def dikin_ceiling(log_det: float, count: int, dim: int) -> float:
    """Bound the log volume of `count` rows: Dikin's ellipsoid, enlarged by so much, holds them."""
    return log_det + CentredBall(dim, 2 * count).log_volume


def analytic_centre(body: Halfspaces, point: Floats) -> Frame | None:
    """Return the frame of Dikin's ellipsoid where the product of the slacks is largest.

    Newton's method is blind to scale and slant, and it converges only if the body is bounded.
    """
    count, dim = body.normals.shape
    slacks = body.slacks(point)
    if count <= dim or not (slacks > 0).all():
        return None
    frame = Frame.scaled(point, np.ones(dim))
    rows = body.normals / slacks[:, None]
    for _ in range(_MOST_NEWTON_STEPS):
        check_deadline()
        upper = np.asarray(np.linalg.qr(rows, mode="r"))
        if not (np.isfinite(upper).all() and upper.diagonal().all()):
            return None
        matrix = np.asarray(np.linalg.inv(upper), np.float64)
        frame = frame.then(np.zeros(dim), matrix)
        rows = rows @ matrix
        step = -rows.sum(axis=0)
        if not np.isfinite(frame.matrix).all():
            return None
        if step @ step < _CENTRED:
            return frame
        rates = rows @ step
        if not rates.max() > 0:
            return None
        length = _best_step(rates)
        frame = frame.then(length * step, np.eye(dim))
        rows = rows / (1 - length * rates)[:, None]
    return None


def exact_centre(body: Halfspaces, guess: Floats, blame: Floats) -> tuple[Frame, Floats] | None:
    """Return that frame and the rows' poles in it, or None if there is no volume.

    The search in float64 gives a `guess` at an inner point, and the rows to `blame` if it is none.
    """
    rows = body.exact[body.exact.any(axis=1)]
    point: Integers | None = homogeneous(np.nan_to_num(guess)[None])[0]
    if point is None or not (product(rows, point) > 0).all():
        if blame.any() and exact_inner_point(body.exact[blame > 0]) is None:
            return None
        point = exact_inner_point(rows)
        if point is None:
            return None
    start = np.eye(len(point), dtype=object) * point[-1]
    start[:, -1] = point
    table = np.column_stack([rows[:, :-1] * point[-1], product(rows, point)])
    found = _whitened(table, _HOPEFUL_STEPS, centred=True) if len(rows) >= len(point) else None
    if found is None:
        _refuse_unbounded(rows)
        found = _whitened(table, _MOST_NEWTON_STEPS, centred=True)
    if found is None:
        raise UnmeasurableError(_OUT_OF_RANGE)
    inward, steps, log_det = found
    dim = inward.shape[1]
    _, singular, axes = np.linalg.svd(inward, full_matrices=False)
    log_ceiling = dikin_ceiling(log_det - np.log(singular).sum(), len(rows), dim)
    frame = _nearest_frame(start @ steps, log_det, log_ceiling)
    matrix = axes.T / singular
    return frame.then(np.zeros(dim), matrix), -inward @ matrix


def _nearest_frame(whole: Integers, log_det: float, log_ceiling: float) -> Frame:
    """Round a homogeneous map to float64. Its offset keeps twice the digits."""
    linear, offset, weight = whole[:-1, :-1], whole[:-1, -1], whole[-1, -1]
    spans = bit_lengths(np.abs(linear).max(axis=1)) - weight.bit_length()
    if spans.max() > _MOST_BITS or np.abs(offset).max() > weight << _MOST_BITS:
        raise UnmeasurableError(_OUT_OF_RANGE)
    if spans.min() < -_MOST_BITS:
        raise TooThinError(log_ceiling=log_ceiling)
    nearest = (offset / weight).astype(float)
    anchor, shift = Vertices(nearest[None], whole[None, :, -1]).first()
    return Frame(anchor, shift, (linear / weight).astype(float), log_det)


def _refuse_unbounded(rows: Integers) -> None:
    doubt = ""
    if is_costly(rows[:, :-1]):
        direction = likely_escape(Halfspaces.nearest(rows).normals)
        doubt = ", as far as float64 can tell"
    else:
        direction = exact_escape(rows)
    if direction is not None:
        direction = (direction / np.abs(direction).max()).round(3) + 0.0
        shown = np.array2string(direction, 10**6, separator=", ", threshold=12)
        raise UnmeasurableError(f"is unbounded{doubt}: no row bounds it in the direction {shown}")


def exact_spread(vertices: Vertices) -> tuple[Frame, Floats] | None:
    """Return a frame in which the points spread every way, and them in it; None if it is flat."""
    table = vertices.exact_edges()
    found = _whitened(table, _HOPEFUL_STEPS, centred=False)
    if found is None:
        if len(eliminate(table.T)[1]) < table.shape[1]:
            return None
        found = _whitened(table, _MOST_NEWTON_STEPS, centred=False)
    if found is None:
        raise UnmeasurableError(_OUT_OF_RANGE)
    points, _, log_det = found
    edges = vertices.edges()
    if vertices.unrounded is not None and abs(edges).max(axis=0).min() < 2.0**-_MOST_BITS:
        raise TooThinError(log_ceiling=np.log(np.ptp(points, axis=0)).sum() - log_det)
    matrix = (np.linalg.pinv(points) @ edges).T
    return Frame(*vertices.first(), matrix, -log_det), points


def _whitened(table: Integers, most: int, centred: bool) -> tuple[Floats, Integers, float] | None:
    """Map homogeneous rows until they are well conditioned, and sum to about 0 if `centred`.

    Return them, the map, and its log determinant. Float64 chooses each step and integers take it,
    so that rounding can cost steps, but never accuracy.
    """
    dim = table.shape[1] - 1
    steps = np.eye(dim + 1, dtype=object)
    log_det = 0.0
    # Orthonormal columns that are then scaled by their largest entries are no worse than this.
    round_ratio = 0.2 / math.sqrt(len(table))
    for _ in range(most):
        # Powers of two bring every column to the size of the last.
        bits = bit_lengths(table)
        sizes = np.where(bits > 0, bits - bits[:, -1:], _NO_BITS).max(axis=0)
        if sizes.min() == _NO_BITS:
            return None
        shifts = (sizes.max() - sizes).astype(object)
        table, steps = table << shifts, steps << shifts
        log_det -= int(sizes.sum()) * math.log(2)

        rows = (table[:, :-1] / table[:, -1:]).astype(float)
        left, singular, axes = np.linalg.svd(rows, full_matrices=False)
        ratios = singular / singular[0]
        step = left.sum(axis=0) * centred
        is_centred = step @ step < _CENTRED
        if ratios[-1] > round_ratio and is_centred:
            return rows, steps, log_det
        matrix = axes.T / np.maximum(ratios, _LEAST_TRUSTED_RATIO)
        centre = np.zeros(dim)
        if ratios[-1] > _RATIO_TO_MOVE and not is_centred:
            rates = -left @ step
            # The last rate is a wall that keeps the step short of where rounding could mislead it.
            length = _best_step(np.append(rates, _RATIO_TO_MOVE * np.abs(rates).max()))
            centre = matrix @ step * length / singular[0]
        matrix, centre = (np.round(part / _GRID) * _GRID for part in (matrix, centre))
        move = affine(matrix, centre)
        table, steps = product(table, move), product(steps, move)
        log_det += float(np.linalg.slogdet(matrix)[1])
    return None


def _best_step(rates: Floats) -> float:
    """Return about the t at which the product of 1 - t * rates is largest."""
    lengths = np.geomspace(1 / (1 + np.abs(rates).max()), 1 / rates.max(), 12)[:-1]
    lengths = np.concatenate([lengths, np.array([0.25, 0.5, 0.75]) / rates.max()])
    return float(lengths[np.log1p(-lengths[:, None] * rates).sum(axis=1).argmax()])
