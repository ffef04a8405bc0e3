"""Affine maps that make a body round: centred, and about equally wide in every direction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.centres import analytic_centre, dikin_ceiling, exact_centre, exact_spread
from gpuvol.geometry.enclosures import outermost
from gpuvol.geometry.frames import ROUNDOFF, Frame, Halfspaces, distinct_rows
from gpuvol.geometry.linear_programs import inner_point
from gpuvol.geometry.vertices import Vertices

_MOST_MOMENT_STEPS = 100
_MOST_DAMPING = 0.6  # the share of a step of expectation propagation that is taken
_MOST_ENCLOSING_STEPS = 30
_MOST_WEIGHED = 1000  # points, the outermost, that the enclosing ellipsoid is fitted to
_ROUND_LEVERAGE = 1.05  # no point is further outside the ellipsoid, in squared length
_MOST_PLAIN_CONDITION = 16  # up to which points are stretched in float64
_FARTHEST = 1e300
_MOST_BLUR = 1e-13  # a bound on rounding, against a body's width, beyond which integers take over


class Rounded(NamedTuple):
    frame: Frame
    rows: Halfspaces  # in the frame: unit normals, no repeats, and the first `dim` independent
    log_ceiling: float  # the volume outside the frame is no more than this
    reach: Floats  # on each axis, no point is further from the frame's anchor


def round_halfspaces(body: Halfspaces) -> Rounded | None:
    """Return the body made round, or None if it is proved to be empty or flat."""
    count, dim = body.normals.shape
    with np.errstate(all="ignore"):
        found = _centred(body)
    if found is None:
        return None
    frame, poles = found
    rows = _needed_rows(poles)
    centre, matrix = _match_moments(rows)
    poles = rows.normals @ matrix / (rows.limits - rows.normals @ centre)[:, None]
    turn, order = _align_with_facets(poles)
    poles = poles[order] @ turn
    distances = 1 / np.linalg.norm(poles, axis=1)
    return Rounded(
        frame.then(centre, matrix @ turn),
        Halfspaces(poles * distances[:, None], distances),
        dikin_ceiling(frame.log_det, count, dim),
        np.abs(frame.shift) + 2 * count * np.abs(frame.matrix).sum(axis=1),
    )


def _centred(body: Halfspaces) -> tuple[Frame, Floats] | None:
    """Return the frame at the analytic centre and the poles in it: in float64, if that will do."""
    count, dim = body.normals.shape
    sizes = np.abs(body.normals).max(axis=1)
    kept = sizes > 0
    blame = np.zeros(count)
    if not kept.any() or (body.limits[~kept] < 0).any():
        return exact_centre(body, np.zeros(dim), blame)
    powers = -np.frexp(sizes[kept])[1]  # scaling by a power of two is exact
    limits = np.clip(np.ldexp(body.limits[kept], powers), -_FARTHEST, _FARTHEST)
    scaled = Halfspaces(np.ldexp(body.normals[kept], powers[:, None]), limits)
    point, blame[kept] = inner_point(scaled)
    frame = analytic_centre(scaled, point)
    if frame is None:
        return exact_centre(body, point, blame)
    if not _is_resolved(scaled, frame):
        return exact_centre(body, frame.anchor + frame.shift, blame)
    rows = scaled.in_frame(frame)
    return frame, rows.normals / rows.limits[:, None]


def _spread(vertices: Vertices) -> tuple[Frame, Floats] | None:
    """Return a frame in which the points spread alike every way, and them in it, to all digits."""
    edges = vertices.edges()
    widths = np.abs(edges).max(axis=0)
    if vertices.unrounded is not None and widths.min() < 1 / _FARTHEST:
        return exact_spread(vertices)
    if not widths.all():
        return None
    points = edges / widths
    centre = points.mean(axis=0)
    _, singular, axes = np.linalg.svd(np.linalg.qr(points - centre, mode="r"))

    # Stretching a thin body magnifies what was rounded before, so that is done with more bits.
    roundoff = ROUNDOFF
    if vertices.unrounded is None and singular[0] > _MOST_PLAIN_CONDITION * singular[-1]:
        wide = vertices.nearest.astype(np.longdouble)
        points = (wide - wide[0]) / widths
        roundoff = float(np.finfo(np.longdouble).epsneg)
    if 10 * roundoff * singular[0] > _MOST_BLUR * singular[-1]:
        return exact_spread(vertices)
    frame = Frame(*vertices.first(), np.diag(widths), float(np.log(widths).sum()))
    stretched = (points - centre) @ (axes.T / singular)
    return frame.then(centre, axes.T * singular), stretched.astype(np.float64)


def round_vertices(vertices: Vertices) -> tuple[Frame, Floats] | None:
    """Return a frame and the points in it, or None if their hull is proved to be flat."""
    count, dim = vertices.nearest.shape
    found = _spread(vertices) if count > dim else None
    if found is None:
        return None
    frame, points = found
    weighed = points
    if count > _MOST_WEIGHED:
        offsets = points - points.mean(axis=0)
        outer = np.argpartition(-(offsets**2).sum(axis=1), _MOST_WEIGHED)[:_MOST_WEIGHED]
        spanning = outermost(np.column_stack([offsets, np.full(count, abs(offsets).max())]))
        weighed = points[np.union1d(outer, spanning)]
    centre, matrix = _enclosing_ellipsoid(weighed)
    return frame.then(centre, matrix), (points - centre) @ np.linalg.inv(matrix).T


def _enclosing_ellipsoid(points: Floats) -> tuple[Floats, Floats]:
    """Return the mean of the points, and a square root of their covariance, by some weights.

    Titterington's weights tend to those of the smallest enclosing ellipsoid, which interior points
    cannot move.
    """
    count, dim = points.shape
    weights = np.full(count, 1 / count)
    for _ in range(_MOST_ENCLOSING_STEPS):
        centre = weights @ points
        offsets = points - centre
        matrix = np.linalg.cholesky((offsets.T * weights) @ offsets)
        standard = offsets @ np.linalg.inv(matrix).T
        leverage = (1 + (standard**2).sum(axis=1)) / (1 + dim)
        if leverage.max() < _ROUND_LEVERAGE:
            break
        weights = weights * leverage
        weights /= weights.sum()
    return centre, np.asarray(matrix, np.float64)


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


def _is_resolved(body: Halfspaces, frame: Frame) -> bool:
    """Whether float64 gives the rows in the frame with digits to spare."""
    reach = np.abs(frame.anchor) + np.abs(frame.shift) + np.abs(frame.matrix).sum(axis=1)
    blur = body.blur(reach) + 1e-300 * (1 + reach.sum())  # and what may have underflowed
    return bool(reach.sum() < 1e280 and (blur < _MOST_BLUR * body.in_frame(frame).limits).all())


def _needed_rows(poles: Floats) -> Halfspaces:
    """Drop rows that a parallel one hides, and those too far from the analytic centre to matter."""
    nearness = np.linalg.norm(poles, axis=1)
    order = np.argsort(-nearness, kind="stable")
    # Dikin's ellipsoid, enlarged by the number of rows, holds the body.
    order = order[nearness[order] * 2 * len(poles) > 1]
    normals = poles[order] / nearness[order, None]
    kept = distinct_rows(normals, _MOST_BLUR)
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
    precisions = limits**-2  # of each wall's factor, along its normal
    pulls = -1 / limits  # its precision times its mean
    best = np.zeros(dim), np.eye(dim)
    damping = _MOST_DAMPING
    last_change = np.zeros(len(limits))
    for _ in range(_MOST_MOMENT_STEPS):
        check_deadline()
        try:
            lower = np.linalg.cholesky((normals.T * precisions) @ normals)
        except np.linalg.LinAlgError:
            break
        matrix = np.asarray(np.linalg.inv(lower).T, np.float64)
        rows = normals @ matrix
        centre = matrix @ (pulls @ rows)
        means = normals @ centre
        variances = (rows**2).sum(axis=1)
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
        damping = damping / 2 if change @ last_change < 0 else min(_MOST_DAMPING, damping * 1.3)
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
