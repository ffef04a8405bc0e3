"""How far a polytope reaches in a direction, without building its hull."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.deadline import check_deadline
from gpuvol.geometry.frames import unit_rows

_PENALTY = 1e-4  # its square is about the relative error of a reach
_MOST_PRODUCTS = 2**22  # held at once


def hull_radii(points: Floats, directions: Floats) -> Floats:
    """Return the largest r for which r times each unit direction is in a hull around the origin.

    1 / r is the least sum of weights >= 0 that mix the points into the direction. Least squares
    with a slight penalty on that sum finds the same weights, fifty times sooner than HiGHS starts.
    """
    from scipy.optimize import nnls

    matrix = np.vstack([points.T, np.full(len(points), _PENALTY)])
    targets = np.column_stack([directions, np.zeros(len(directions))])
    sums = np.empty(len(directions))
    for index, target in enumerate(targets):
        check_deadline()
        try:
            sums[index] = nnls(matrix, target, maxiter=50 * len(matrix) + 1000)[0].sum()
        except (RuntimeError, np.linalg.LinAlgError):
            sums[index] = _least_weights(points, target[:-1])
    return 1 / sums


def hull_gauges(points: Floats, queries: Floats) -> Floats:
    """Return the least multiple of the hull that holds each query, or a lower bound above 1.01."""
    lengths = np.linalg.norm(queries, axis=1)
    # A query beyond every point, along its own direction, needs no program.
    blocks = np.array_split(queries, 1 + len(queries) * len(points) // _MOST_PRODUCTS)
    heights = np.concatenate([(block @ points.T).max(axis=1) for block in blocks])
    gauges = lengths**2 / np.maximum(heights, 1e-300)
    asked = (gauges <= 1.01) & (lengths > 0)
    gauges[asked] = lengths[asked] / hull_radii(points, unit_rows(queries[asked]))
    return np.asarray(gauges)


def _least_weights(points: Floats, direction: Floats) -> float:
    from scipy.optimize import linprog

    result = linprog(np.ones(len(points)), A_eq=points.T, b_eq=direction, method="highs")
    if result.fun is None:
        raise RuntimeError(f"HiGHS failed on a polytope given by vertices: {result.message}")
    return float(result.fun)
