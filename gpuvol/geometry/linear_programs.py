"""Linear programs: a point inside a polytope, its extent, and a way out of it.

HiGHS searches in float64. That there is no such point, or a way out, is decided in integers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.deadline import check_deadline, seconds_left
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.rationals import Integers, bit_lengths, eliminate, integers, product, separate

_MOST_STRETCHES = 4
_STRETCH = 1e4  # well inside HiGHS's tolerance of 1e-7
_FAR = 1e6
_ROWS_AT_ONCE = 500


def inner_point(body: Halfspaces) -> tuple[Floats, Floats]:
    """Return a point that is inside if the search succeeds, and the rows' blame if it fails.

    It is the centre of a largest inner ball. HiGHS cannot see a ball much smaller than the numbers
    around it, so where it finds none we stretch space across the rows it blames, and ask again.
    """
    # Along a line that lies in the body nothing changes, and the search would wander off.
    axes = _independent_columns(body.normals)
    point = np.zeros(body.normals.shape[1])
    point[axes], blame = _search(Halfspaces(body.normals[:, axes], body.limits))
    return point, blame


def exact_inner_point(rows: Integers) -> Integers | None:
    """Return a homogeneous point strictly inside, or None: a proof that there is no volume."""
    if _plainly_contradict(rows):
        return None
    weight = np.eye(rows.shape[1], dtype=object)[-1]
    # The last unknown is a margin, by which every row and the point's weight must exceed 0.
    margins = np.column_stack([np.vstack([rows, weight]), np.full(len(rows) + 1, 1, object)])
    found = separate(margins, np.append(0 * weight, 1))
    return None if found is None else found[:-1]


def _plainly_contradict(rows: Integers) -> bool:
    """Whether d + 1 rows mix into 0 >= 1, by an inverse from float64 whose error is bounded.

    The exact inverse has numbers d times as long, and takes a minute in 100 dimensions.
    """
    if len(rows) != rows.shape[1]:
        return False
    sizes = bit_lengths(np.abs(rows).max(axis=1))
    rows = rows << (sizes.max() - sizes).astype(object)[:, None]
    guess = integers(np.linalg.pinv((rows / np.abs(rows).max()).astype(float)))
    near = product(guess, rows)  # nearly a multiple of the identity
    unit = near[-1, -1]
    error = np.abs(near - unit * np.eye(len(rows), dtype=object)).sum(axis=1).max()
    # The weights are the inverse's last row, negated. By Neumann's series they stay positive.
    return bool(2 * error < unit and (-guess[-1] * unit > 2 * error * np.abs(guess).max()).all())


def exact_escape(rows: Integers) -> Floats | None:
    """Return a direction in which no row is ever met, or None: a proof that there is none."""
    inward = rows[:, :-1]
    mixes, columns = eliminate(inward.T)
    found = mixes[len(columns)] if len(columns) < len(mixes) else separate(inward, -inward.sum(0))
    return None if found is None else (found / np.abs(found).max()).astype(float)


def _search(body: Halfspaces) -> tuple[Floats, Floats]:
    normals = body.normals
    count, dim = normals.shape
    point = np.zeros(dim)
    balance = 1 / np.abs(normals / _column_sizes(normals)).max(axis=1)
    stretches = np.zeros(count)
    blame = np.zeros(count)
    # Each round may uncover only one of the body's scales.
    for _ in range(_MOST_STRETCHES + 2 * min(dim, 30)):
        slacks = body.slacks(point)
        blur = body.blur(point)
        if (slacks > blur).all() or not np.isfinite(blur).all():
            break
        if stretches.max() > _MOST_STRETCHES or _seems_hopeless(body, point, blame):
            break
        weights = balance * _STRETCH**stretches
        basis = _whitening(normals * weights[:, None])
        rows = normals @ basis
        lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-20 / weights)
        distances = slacks / lengths
        at_fault = (slacks <= blur) | (blame > 0)
        scale = (np.maximum(np.abs(slacks), 1e3 * blur) / lengths)[at_fault].max()
        scale = scale or distances[distances > 0].min(initial=1.0)
        rows = rows / lengths[:, None]
        distances = np.minimum(distances, _FAR * scale) / scale
        if not np.isfinite(rows.sum(axis=1) + distances).all():
            break
        ball = _largest_ball(rows, distances)
        if ball is None:
            break
        centre, duals = ball
        point = point + basis @ centre * scale
        blame = np.where(duals > 1e-6, duals, 0) / lengths
        stretches += blame > 0
    return point, blame


def likely_escape(normals: Floats) -> Floats | None:
    """Return a direction in which no row is ever met, as far as float64 can tell."""
    sizes = _column_sizes(normals)
    rows = normals / sizes
    count, dim = rows.shape
    _, singular, axes = np.linalg.svd(rows, full_matrices=count < dim)
    if count < dim or singular[-1] < 1e-13 * singular[0]:
        return np.asarray(axes[-1] / sizes)
    basis = axes.T / singular
    result, _ = _solve((rows @ basis).sum(axis=0), rows @ basis, np.zeros(count), (-1, 1))
    return basis @ result.x / sizes if result.status == 0 and result.fun < -0.5 else None


def extents(body: Halfspaces, directions: Floats) -> Floats:
    """Return a bound on each direction @ x over a round body; inf where HiGHS finds none."""
    reaches = np.full(len(directions), np.inf)
    for index, direction in enumerate(directions):
        result, _ = _solve(-direction, body.normals, body.limits, (-_FAR, _FAR))
        if result.status == 0 and np.abs(result.x).max() < _FAR / 2:
            reaches[index] = -result.fun + 1e-6 * (1 + abs(result.fun))
    return reaches


def _solve(cost: Floats, rows: Floats, limits: Floats, bounds: Any) -> tuple[Any, Ints]:
    """Return HiGHS's result and the rows that it was given.

    HiGHS cannot be interrupted, so it gets the nearest rows, and then those that its answer breaks.
    """
    from scipy.optimize import linprog

    batch = max(_ROWS_AT_ONCE, 4 * len(cost))
    used = np.sort(np.argsort(limits)[:batch])
    while True:
        options: Any = {"presolve": False, "maxiter": 1000 + 100 * (len(used) + len(cost))}
        options["time_limit"] = seconds_left()
        result: Any = linprog(cost, rows[used], limits[used], bounds=bounds, options=options)
        check_deadline()
        if result.status != 0:
            return result, used
        excess = rows @ result.x - limits
        excess[used] = 0
        if excess.max() <= 1e-9:
            return result, used
        used = np.union1d(used, np.argsort(-excess)[:batch])


def _largest_ball(rows: Floats, distances: Floats) -> tuple[Floats, Floats] | None:
    """Return the ball's centre and the rows' multipliers. The radius may come out negative."""
    count, dim = rows.shape
    cost = np.append(np.zeros(dim), -1.0)
    # A thin body has many centres, and the simplex method would pick the most distant.
    for reach in (10.0, 1e3, _FAR):
        bounds = [(-reach, reach)] * dim + [(None, 1.0)]
        result, used = _solve(cost, np.column_stack([rows, np.ones(count)]), distances, bounds)
        if result.status == 0 and (result.x[-1] > 0 or not _is_held_back(result, dim)):
            break
    if result.status != 0:
        return None
    return result.x[:-1], np.bincount(used, -result.ineqlin.marginals, count).astype(float)


def _is_held_back(result: Any, dim: int) -> bool:
    return bool(np.abs(result.lower.marginals + result.upper.marginals)[:dim].max() > 1e-9)


def _seems_hopeless(body: Halfspaces, point: Floats, blame: Floats) -> bool:
    """Whether this mix of the rows reads 0 <= 0 or worse, up to rounding (Farkas's lemma)."""
    cancels = np.abs(blame @ body.normals) <= 1e-14 * (blame @ np.abs(body.normals))
    return bool(blame.any() and cancels.all() and blame @ body.slacks(point) <= 0)


def _independent_columns(normals: Floats) -> Ints:
    from scipy.linalg import qr

    rows = normals / _column_sizes(normals)
    upper, order = qr(rows / np.abs(rows).max(axis=1, keepdims=True), mode="r", pivoting=True)
    diagonal = np.abs(upper.diagonal())
    return np.sort(order[: np.count_nonzero(diagonal > 4e-15 * diagonal[0])])


def _column_sizes(rows: Floats) -> Floats:
    sizes = np.abs(rows).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _whitening(rows: Floats) -> Floats:
    """Return a basis in which the columns of `rows` are orthonormal."""
    sizes = _column_sizes(rows)
    _, singular, axes = np.linalg.svd(rows / sizes, full_matrices=False)
    return np.asarray(axes.T / np.maximum(singular, 1e-15 * singular[0]) / sizes[:, None])
