"""Linear programs, solved by HiGHS: a point inside a polytope, its extent, a way out of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.geometry.frames import Halfspaces

_MOST_STRETCHES = 10
_STRETCH = 1e4  # well inside HiGHS's tolerance of 1e-7
_FAR = 1e6


def inner_point(body: Halfspaces) -> Floats | None:
    """Return a point strictly inside, or None if the body is empty or flat.

    It is the centre of a largest inner ball. HiGHS cannot see a ball much smaller than the numbers
    around it, so where it finds none we stretch space across the rows it blames, and ask again.
    """
    # Along a line that lies in the body nothing changes, and the search would wander off.
    axes = _independent_columns(body.normals)
    found = _search(Halfspaces(body.normals[:, axes], body.limits))
    if found is None:
        return None
    point = np.zeros(body.normals.shape[1])
    point[axes] = found
    return point


def _search(body: Halfspaces) -> Floats | None:
    normals = body.normals
    count, dim = normals.shape
    point = np.zeros(dim)
    balance = 1 / np.abs(normals / _column_sizes(normals)).max(axis=1)
    stretches, blame = np.zeros(count), np.zeros(count)
    # Each round may uncover only one of the body's scales.
    for _ in range(_MOST_STRETCHES + 2 * min(dim, 30)):
        slacks, blur = body.slacks(point), body.blur(point)
        if (slacks > blur).all():
            return point
        if stretches.max() > _MOST_STRETCHES or _proves_no_interior(body, point, blame):
            break
        weights = balance * _STRETCH**stretches
        basis = _whitening(normals * weights[:, None])
        rows = normals @ basis
        lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-20 / weights)
        distances = slacks / lengths
        at_fault = (slacks <= blur) | (blame > 0)
        scale = (np.maximum(np.abs(slacks), 1e3 * blur) / lengths)[at_fault].max()
        scale = scale or distances[distances > 0].min(initial=1.0)
        ball = _largest_ball(rows / lengths[:, None], np.minimum(distances, _FAR * scale) / scale)
        if ball is None:
            break
        centre, duals = ball
        point = point + basis @ centre * scale
        blame = np.where(duals > 1e-6, duals, 0) / lengths
        stretches += blame > 0
    return None


def escape_direction(normals: Floats) -> Floats | None:
    """Return a direction in which no row is ever met, if there is one."""
    rows, sizes = _balanced(normals)
    count, dim = rows.shape
    _, singular, axes = np.linalg.svd(rows, full_matrices=count < dim)
    if count < dim or singular[-1] < 1e-13 * singular[0]:
        direction = axes[-1]
    else:
        basis = axes.T / singular
        rows = rows @ basis
        result = _solve(rows.sum(axis=0), rows, np.zeros(count), (-1, 1))
        if result.status != 0 or result.fun > -0.5:
            return None
        direction = basis @ result.x
    direction = direction / sizes
    return np.asarray(direction / np.abs(direction).max())


def extents(body: Halfspaces, directions: Floats) -> Floats:
    """Return a bound on each direction @ x over a round body; inf where HiGHS finds none."""
    results = [_solve(-direction, body.normals, body.limits) for direction in directions]
    return np.array(
        [-r.fun + 1e-6 * (1 + abs(r.fun)) if r.status == 0 else np.inf for r in results]
    )


def _solve(cost: Floats, rows: Floats, limits: Floats, bounds: Any = (None, None)) -> Any:
    from scipy.optimize import linprog

    options: Any = {"presolve": False, "maxiter": 1000 + 100 * sum(rows.shape)}
    return linprog(cost, A_ub=rows, b_ub=limits, bounds=bounds, method="highs", options=options)


def _largest_ball(rows: Floats, distances: Floats) -> tuple[Floats, Floats] | None:
    """Return the ball's centre and the rows' multipliers. The radius may come out negative."""
    count, dim = rows.shape
    cost = np.append(np.zeros(dim), -1.0)
    # A thin body has many centres, and the simplex method would pick the most distant.
    for reach in (10.0, 1e3, _FAR):
        bounds = [(-reach, reach)] * dim + [(None, 1.0)]
        result = _solve(cost, np.column_stack([rows, np.ones(count)]), distances, bounds)
        if result.status == 0 and (result.x[-1] > 0 or not _is_held_back(result, dim)):
            break
    return (result.x[:-1], -result.ineqlin.marginals) if result.status == 0 else None


def _is_held_back(result: Any, dim: int) -> bool:
    return bool(np.abs(result.lower.marginals + result.upper.marginals)[:dim].max() > 1e-9)


def _proves_no_interior(body: Halfspaces, point: Floats, blame: Floats) -> bool:
    """Whether this mix of the rows reads 0 <= 0 or worse, up to rounding (Farkas's lemma)."""
    cancels = np.abs(blame @ body.normals) <= 1e-14 * (blame @ np.abs(body.normals))
    return bool(blame.any() and cancels.all() and blame @ body.slacks(point) <= 0)


def _balanced(normals: Floats) -> tuple[Floats, Floats]:
    """Return the matrix with rows and columns of like size, and its columns' divisors."""
    sizes = _column_sizes(normals)
    rows = normals / sizes
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    return rows, sizes


def _independent_columns(normals: Floats) -> Ints:
    from scipy.linalg import qr

    upper, order = qr(_balanced(normals)[0], mode="r", pivoting=True)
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
