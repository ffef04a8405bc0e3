"""Thin or distant figures of every family, whose boundaries are known in rational arithmetic."""

from typing import NamedTuple

import numpy as np

import gpuvol as gv
from support.rational_scenes import rational

SQUARE = rational([[0, 0], [1, 0], [1, 1], [0, 1]])


class Known(NamedTuple):
    """A figure, with its centre and points of its boundary as fractions."""

    body: gv.BodySet
    centre: np.ndarray
    rim: np.ndarray

    def mapped(self, matrix, offset):
        centre, rim = (points @ rational(matrix).T + rational(offset) for points in self[1:])
        return Known(gv.Affine(self.body, matrix, offset), centre, rim)


def _on_edges(corners, rng):
    shares = rational(rng.random((8, 1, 1)))
    return (shares * corners + (1 - shares) * np.roll(corners, 1, axis=0)).reshape(-1, 2)


def _on_circle(rng):
    slopes = rational(np.tan(rng.uniform(-1.5, 1.5, 32)))
    return np.column_stack([1 - slopes**2, 2 * slopes]) / (1 + slopes**2)[:, None]


def thin_matrix(width, rng):
    """A matrix that takes the square to a slanted figure of about that width."""
    along = rng.uniform(0.5, 1, 2)
    return np.column_stack([along, along + width * np.array([1, -1])])


def _ellipse(centre, matrix, rng, **form):
    rim = rational(centre) + _on_circle(rng) @ matrix.T
    return Known(gv.Ellipsoids(centre, **form), rational(centre), rim)


def aligned(width, place, rng):
    semi_axes = rng.uniform(0.5, 1, 2) * [1, width]
    return _ellipse(place, rational(np.diag(semi_axes)), rng, semi_axes=semi_axes)


def by_axes(width, place, rng):
    axes = thin_matrix(width, rng)
    return _ellipse(place, rational(axes), rng, axes=axes)


def _whole_numbers(width, rng):
    """A slanted matrix of determinant 1, whose products with itself are exact."""
    size = int(width**-0.25 * rng.uniform(1, 2))
    return np.array([[size + 1.0, size], [size, size - 1]])


def by_covariance(width, place, rng):
    axes = _whole_numbers(width, rng)
    return _ellipse(place, rational(axes), rng, covariances=axes @ axes.T)


def by_precision(width, place, rng):
    (a, b), (c, d) = root = _whole_numbers(width, rng)
    return _ellipse(place, rational([[d, -b], [-c, a]]), rng, precisions=root.T @ root)


def parallelogram(width, place, rng):
    square = Known(gv.Boxes([0, 0], [1, 1]), SQUARE.mean(axis=0), _on_edges(SQUARE, rng))
    return square.mapped(thin_matrix(width, rng), place)


def unsquashed(width, place, rng):
    """The second map undoes the first, so the product shows nothing of what rounding has done."""
    squash = thin_matrix(width, rng)
    disc = _ellipse(np.zeros(2), rational(np.eye(2)), rng, semi_axes=[1, 1])
    return disc.mapped(squash, np.zeros(2)).mapped(np.linalg.inv(squash), place)


def triangle(width, place, rng):
    place = np.clip(place, -(2**20), 2**20)  # or else the corners would be rounded together
    corners = place + np.vstack([np.zeros(2), thin_matrix(max(width, 2**-24), rng).T])
    exact = rational(corners)
    return Known(gv.Polytopes(vertices=corners), exact.sum(axis=0) / 3, _on_edges(exact, rng))


def turned_triangle(width, place, rng):
    return triangle(0.25, np.zeros(2), rng).mapped(thin_matrix(width, rng), place)


MAKERS = [aligned, by_axes, by_covariance, by_precision, parallelogram, unsquashed]
MAKERS += [triangle, turned_triangle]
