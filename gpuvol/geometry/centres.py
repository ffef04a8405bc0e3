"""A first frame for a polytope: in float64 where that will do, and else with exact steps."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.deadline import check_deadline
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

_MOST_NEWTON_STEPS = 400
_HOPEFUL_STEPS = 6  # before we pay for a proof that the steps will end


class UnmeasurableError(ValueError):
    """Says what is wrong with a polytope. Callers put its name in front."""


_OUT_OF_RANGE = "is too thin or too long for float64: its widths must be from 1e-300 to 1e300"


def analytic_centre(body: Halfspaces, point: Floats) -> Frame | None:
    """Return the frame of Dikin's ellipsoid where the product of the slacks is largest.

    Newton's method is blind to scale and slant, and it converges only if the body is bounded.
    """
    count, dim = body.normals.shape
    if count <= dim or not ((slacks := body.slacks(point)) > 0).all():
        return None
    frame, rows = Frame.scaled(point, np.ones(dim)), body.normals / slacks[:, None]
    for _ in range(_MOST_NEWTON_STEPS):
        check_deadline()
        upper = np.asarray(np.linalg.qr(rows, mode="r"))
        if not (np.isfinite(upper).all() and upper.diagonal().all()):
            return None
        matrix = np.asarray(np.linalg.inv(upper), np.float64)
        frame, rows = frame.then(np.zeros(dim), matrix), rows @ matrix
        step = -rows.sum(axis=0)
        if not np.isfinite(frame.matrix).all():
            return None
        if step @ step < 0.01:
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
        if (point := exact_inner_point(rows)) is None:
            return None
    start = np.eye(len(point), dtype=object) * point[-1]
    start[:, -1] = point
    table = np.column_stack([rows[:, :-1] * point[-1], product(rows, point)])
    found = _whitened(table, _HOPEFUL_STEPS, centred=True) if len(rows) >= len(point) else None
    if found is None:
        _refuse_unbounded(rows)
        if (found := _whitened(table, _MOST_NEWTON_STEPS, centred=True)) is None:
            raise UnmeasurableError(_OUT_OF_RANGE)
    inward, steps, log_det = found
    whole = start @ steps
    spans = bit_lengths(np.abs(whole[:-1, :-1]).max(axis=1)) - whole[-1, -1].bit_length()
    if np.abs(spans).max() > 1000 or np.abs(whole[:-1, -1]).max() > whole[-1, -1] << 1000:
        raise UnmeasurableError(_OUT_OF_RANGE)
    matrix, anchor = np.hsplit((whole[:-1] / whole[-1, -1]).astype(float), [-1])
    near = homogeneous(anchor.T)[0]
    shift = (whole[:, -1] * near[-1] - near * whole[-1, -1]) / (near[-1] * whole[-1, -1])
    left, singular, axes = np.linalg.svd(inward, full_matrices=False)
    frame = Frame(anchor[:, 0], shift[:-1].astype(float), matrix, log_det)
    return frame.then(np.zeros(len(matrix)), axes.T / singular), -left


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


def exact_spread(vertices: Floats) -> tuple[Frame, Floats] | None:
    """Return a frame in which the points spread every way, and them in it; None if it is flat."""
    table = homogeneous(vertices)
    table[:, :-1] -= table[0, :-1].copy()
    found = _whitened(table, _HOPEFUL_STEPS, centred=False)
    if found is None and len(eliminate(table.T)[1]) < table.shape[1]:
        return None
    if (found := found or _whitened(table, _MOST_NEWTON_STEPS, centred=False)) is None:
        raise UnmeasurableError(_OUT_OF_RANGE)
    points, _, log_det = found
    matrix = (np.linalg.pinv(points) @ (vertices - vertices[0])).T
    return Frame(vertices[0], np.zeros(len(matrix)), matrix, -log_det), points


def _whitened(table: Integers, most: int, centred: bool) -> tuple[Floats, Integers, float] | None:
    """Map homogeneous rows until they are well conditioned, and sum to about 0 if `centred`.

    Return them, the map, and its log determinant. Float64 chooses each step and integers take it,
    so that rounding can cost steps, but never accuracy.
    """
    dim = table.shape[1] - 1
    steps, log_det = np.eye(dim + 1, dtype=object), 0.0
    for _ in range(most):
        bits = bit_lengths(table)
        sizes = np.where(bits > 0, bits - bits[:, -1:], -(2**40)).max(axis=0)
        if sizes.min() == -(2**40):
            return None
        table, steps = (part << (sizes.max() - sizes).astype(object) for part in (table, steps))
        log_det -= int(sizes.sum()) * math.log(2)
        rows = (table[:, :-1] / table[:, -1:]).astype(float)
        left, singular, axes = np.linalg.svd(rows, full_matrices=False)
        step, ratios = left.sum(axis=0) * centred, singular / singular[0]
        if ratios[-1] > 1e-3 and step @ step < 0.01:
            return rows, steps, log_det
        matrix, centre = axes.T / np.maximum(ratios, 1e-12), np.zeros(dim)
        if ratios[-1] > 1e-6 and step @ step >= 0.01:
            rates = -left @ step
            # The last rate is a wall that keeps the step short of where rounding could mislead it.
            length = _best_step(np.append(rates, 1e-6 * np.abs(rates).max()))
            centre = matrix @ step * length / singular[0]
        matrix, centre = (np.round(part * 2.0**30) / 2.0**30 for part in (matrix, centre))
        move = affine(matrix, centre)
        table, steps = product(table, move), product(steps, move)
        log_det += float(np.linalg.slogdet(matrix)[1])
    return None


def _best_step(rates: Floats) -> float:
    """Return about the t at which the product of 1 - t * rates is largest."""
    lengths = np.geomspace(1 / (1 + np.abs(rates).max()), 1 / rates.max(), 12)[:-1]
    lengths = np.concatenate([lengths, np.array([0.25, 0.5, 0.75]) / rates.max()])
    return float(lengths[np.log1p(-lengths[:, None] * rates).sum(axis=1).argmax()])
