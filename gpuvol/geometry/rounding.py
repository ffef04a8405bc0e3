"""Affine maps that make a body round: centred, and about equally wide in every direction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.geometry.enclosures import CentredBall
from gpuvol.geometry.frames import ROUNDOFF, Frame, Halfspaces, distinct_rows
from gpuvol.geometry.programs import escape_direction, inner_point

_MOST_NEWTON_STEPS = 400
_MOST_MOMENT_STEPS = 100
_THINNEST = 64 * ROUNDOFF  # a slanted body thinner than this share of its length is flat


class UnboundedError(ValueError):
    def __init__(self, direction: Floats) -> None:
        shown = np.array2string(direction.round(3) + 0.0, 10**6, separator=", ", threshold=12)
        super().__init__(f"no row bounds it in the direction {shown}")


class Rounded(NamedTuple):
    frame: Frame
    rows: Halfspaces  # in the frame: unit normals, no repeats, and the first `dim` independent
    log_ceiling: float  # the volume outside the frame is no more than this


def round_halfspaces(body: Halfspaces) -> Rounded | None:
    """Return the body made round, or None if it is empty or flat."""
    dim = body.normals.shape[1]
    sizes = np.abs(body.normals).max(axis=1)
    if (body.limits[sizes == 0] < 0).any():
        return None
    if not sizes.any():
        raise UnboundedError(np.eye(dim)[0])
    powers = -np.frexp(sizes[sizes > 0])[1]  # scaling by a power of two is exact
    with np.errstate(over="ignore"):
        limits = np.clip(np.ldexp(body.limits[sizes > 0], powers), -1e300, 1e300)
    body = Halfspaces(np.ldexp(body.normals[sizes > 0], powers[:, None]), limits)

    point = inner_point(body)
    if point is None:
        return None
    frame = _analytic_centre(body, point)
    if frame is None or not _is_resolved(body, frame):
        direction = escape_direction(body.normals)
        if direction is None:
            return None
        raise UnboundedError(direction)

    rows = _needed_rows(body.in_frame(frame))
    centre, matrix = _match_moments(rows)
    scaled = rows.normals @ matrix / (rows.limits - rows.normals @ centre)[:, None]
    turn, order = _align_with_facets(scaled)
    scaled = scaled[order] @ turn
    distances = 1 / np.linalg.norm(scaled, axis=1)
    return Rounded(
        frame.then(centre, matrix @ turn),
        Halfspaces(scaled * distances[:, None], distances),
        frame.log_det + CentredBall(dim, 2 * len(limits)).log_volume,
    )


def round_vertices(vertices: Floats) -> tuple[Frame, Floats] | None:
    """Return a frame and the distinct points in it, or None if their hull is flat."""
    count, dim = vertices.shape
    if count <= dim:
        return None
    offsets = vertices - vertices[0]
    widths = np.abs(offsets).max(axis=0)
    if not widths.all():
        return None
    points = offsets / widths
    centre = points.mean(axis=0)
    left, singular, axes = np.linalg.svd(points - centre, full_matrices=False)
    thickness = singular * np.ptp(left, axis=0)
    blur = np.abs(axes) @ (2 * ROUNDOFF * np.abs(vertices).max(axis=0) / widths)
    if (thickness <= blur + _THINNEST * thickness.max()).any():
        return None
    frame = Frame.scaled(vertices[0], widths).then(centre, axes.T * singular)

    # Titterington's weights tend to those of the smallest enclosing ellipsoid, which interior
    # points cannot move.
    points, weights = left, np.full(count, 1 / count)
    for _ in range(30):
        centre = weights @ points
        points = points - centre
        matrix = np.linalg.cholesky((points.T * weights) @ points)
        points = points @ np.linalg.inv(matrix).T
        frame = frame.then(centre, matrix)
        leverage = (1 + (points**2).sum(axis=1)) / (1 + dim)
        if leverage.max() < 1.05:
            break
        weights = weights * leverage
    return frame, points[distinct_rows(points * 100)]


def round_samples(points: Floats, independent: float) -> tuple[Floats, Floats, bool]:
    """Return a centre and matrix that give the points unit covariance, and whether they had it.

    The points are worth `independent` independent ones. What their noise explains is left alone.
    """
    dim = points.shape[1]
    mean = points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    logs = np.log(np.maximum(variances, max(1e-12 * variances[-1], 1e-200)))
    level = float(np.median(logs))
    spreads = logs - level
    noise = (dim + 2) / independent  # the variance of these logarithms in a round body
    offset = float(np.mean((mean @ axes) ** 2 / np.exp(logs))) * independent
    outliers = np.abs(spreads) > 2.5 * np.sqrt(noise)
    was_round = np.abs(spreads).max() < 2.5 * np.sqrt(noise) + 0.3 and abs(level) < 1
    spreads[~outliers] *= 1 - noise / max(spreads.var(), noise)
    matrix = (axes * np.exp((level + spreads) / 2)) @ axes.T
    return mean * (1 - 1 / max(offset, 1)), matrix, bool(was_round and offset < 4 + 12 / dim)


def _analytic_centre(body: Halfspaces, point: Floats) -> Frame | None:
    """Return the frame of Dikin's ellipsoid where the product of the slacks is largest.

    Newton's method is blind to scale and slant, and it converges only if the body is bounded.
    """
    count, dim = body.normals.shape
    if count <= dim:
        return None
    frame = Frame.scaled(point, np.ones(dim))
    origin = np.zeros(dim)
    with np.errstate(all="ignore"):
        rows = body.normals / body.slacks(point)[:, None]
        for _ in range(_MOST_NEWTON_STEPS):
            upper = np.asarray(np.linalg.qr(rows, mode="r"))
            if not (np.isfinite(upper).all() and upper.diagonal().all()):
                return None
            matrix = np.asarray(np.linalg.inv(upper), np.float64)
            frame, rows = frame.then(origin, matrix), rows @ matrix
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


def _best_step(rates: Floats) -> float:
    """Return about the t at which the product of 1 - t * rates is largest."""
    lengths = np.geomspace(1 / (1 + np.abs(rates).max()), 1 / rates.max(), 12)[:-1]
    lengths = np.concatenate([lengths, np.array([0.25, 0.5, 0.75]) / rates.max()])
    return float(lengths[np.log1p(-lengths[:, None] * rates).sum(axis=1).argmax()])


def _is_resolved(body: Halfspaces, frame: Frame) -> bool:
    """Whether the body is thicker than the rounding of its rows."""
    with np.errstate(all="ignore"):
        slacks = body.in_frame(frame).limits
        reach = np.abs(body.normals) @ np.abs(frame.matrix).sum(axis=1)
        return bool((slacks > body.blur(frame.anchor + frame.shift) + _THINNEST * reach).all())


def _needed_rows(body: Halfspaces) -> Halfspaces:
    """Drop rows that a parallel one hides, and those too far from the analytic centre to matter."""
    rows = body.normals / body.limits[:, None]
    nearness = np.linalg.norm(rows, axis=1)
    order = np.argsort(-nearness, kind="stable")
    # Dikin's ellipsoid, enlarged by the number of rows, holds the body.
    order = order[nearness[order] * 2 * len(rows) > 1]
    normals = rows[order] / nearness[order, None]
    kept = distinct_rows(normals)
    return Halfspaces(normals[kept], 1 / nearness[order][kept])


def _match_moments(body: Halfspaces) -> tuple[Floats, Floats]:
    """Return about the body's centroid, and a square root of its covariance.

    This is expectation propagation: each wall is replaced by the Gaussian factor that has the same
    effect on the mean and variance along its normal. It needs no samples, and redundant rows, which
    drag the analytic centre about, get almost no weight. A poor answer costs time, never accuracy.
    """
    from scipy.special import erfcx

    normals, limits = body.normals, body.limits
    dim = normals.shape[1]
    precisions, pulls = limits**-2, -1 / limits
    best = np.zeros(dim), np.eye(dim)
    damping, last_change = 0.6, np.zeros(len(limits))
    for _ in range(_MOST_MOMENT_STEPS):
        try:
            lower = np.linalg.cholesky((normals.T * precisions) @ normals)
        except np.linalg.LinAlgError:
            break
        matrix = np.asarray(np.linalg.inv(lower).T, np.float64)
        rows = normals @ matrix
        centre = matrix @ (pulls @ rows)
        means, variances = normals @ centre, (rows**2).sum(axis=1)
        if (limits - means > 0.3 * np.sqrt(variances)).all():
            best = centre, matrix

        # Take each factor out, and cut what is left by the wall itself.
        others = np.maximum(1 / variances - precisions, 1e-4 / variances)
        other_means = means + (means * precisions - pulls) / others
        room = np.clip((limits - other_means) * np.sqrt(others), -300, 20)
        hazard = np.sqrt(2 / np.pi) / erfcx(-room / np.sqrt(2))
        cut_means = other_means - hazard / np.sqrt(others)
        cut_precisions = others / (1 - hazard * (hazard + room))
        change = (cut_precisions - others - precisions) * variances
        push = cut_means * cut_precisions - other_means * others - pulls
        drift = (push - change / variances * means) @ rows
        if np.abs(change).sum() + drift @ drift < 0.01 * dim:
            break
        damping = damping / 2 if change @ last_change < 0 else min(0.6, damping * 1.3)
        last_change = change
        step = damping / max(1.0, np.sqrt(drift @ drift / dim), change.max() / 2)
        precisions = precisions + step * change / variances
        pulls = pulls + step * push
    return best


def _align_with_facets(rows: Floats) -> tuple[Floats, Ints]:
    """Return a rotation that makes the nearest independent rows triangular, and those rows first.

    Axes then run along facets and meet few of them, so a walk's steps are both long and cheap.
    """
    from scipy.linalg import qr

    turn, _, order = qr(rows.T, mode="economic", pivoting=True)
    return np.asarray(turn, np.float64), order.astype(np.int64)
