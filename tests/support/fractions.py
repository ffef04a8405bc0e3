"""Volumes of small polytopes in fractions, by brute force. Rows (a, b) stand for a @ x <= b."""

import itertools
from fractions import Fraction

import numpy as np

exactly = np.frompyfunc(Fraction, 1, 1)


def determinant(matrix):
    if len(matrix) == 0:
        return Fraction(1)
    minors = (determinant(np.delete(matrix[1:], k, axis=1)) for k in range(len(matrix)))
    return sum((-1) ** k * matrix[0][k] * minor for k, minor in enumerate(minors))


def rows_of(normals, limits):
    return exactly(np.column_stack([normals, limits]).astype(float))


def rows_of_hull(vertices):
    """Every plane through d of the points that has them all on one side."""
    points = exactly(np.asarray(vertices, float))
    dim, rows = points.shape[1], []
    for first, *others in itertools.combinations(points, dim):
        edges = np.array(others).reshape(dim - 1, dim) - first
        normal = np.array([(-1) ** k * determinant(np.delete(edges, k, 1)) for k in range(dim)])
        heights = (points - first) @ normal
        rows += [s * np.append(normal, normal @ first) for s in (1, -1) if max(s * heights) <= 0]
    return np.array(rows)


def volume_of(rows):
    """Lasserre's recursion: the sum of the cones from the origin to the facets."""
    dim, nearest = rows.shape[1] - 1, {}
    for *normal, limit in rows:
        if size := max(map(abs, normal), default=0):
            key = tuple(entry / size for entry in normal)
            nearest[key] = min(limit / size, nearest.get(key, limit / size))
        elif limit < 0:
            return Fraction(0)
    if dim == 1:
        return max(nearest[1,] + nearest[-1,], Fraction(0)) if nearest else Fraction(0)
    rows, total = np.array([[*key, limit] for key, limit in nearest.items()]), Fraction(0)
    for row in rows:
        axis = np.abs(row[:-1]).argmax()
        facet = np.delete(rows - np.outer(rows[:, axis] * row[axis], row), axis, axis=1)
        total += row[-1] * volume_of(facet) / dim
    return total
