"""Random overlapping sets of every family, for comparing backends."""

import numpy as np

import gpuvol as gv


def _centers(n, d, rng):
    return rng.random((n, d)) / np.sqrt(d)


def _matrices(n, d, rng):
    return (np.eye(d) + 0.3 * rng.normal(size=(n, d, d)) / np.sqrt(d)) * 0.5


def boxes(n, d, rng):
    lower = rng.random((n, d)) * min(1, 3 / d)
    return gv.Boxes(lower, lower + rng.uniform(0.4, 0.6, (n, d)))


def front(n, d, rng):
    return gv.Boxes.from_front(rng.random((n, d)) * min(1, 5 / d), 1.1)


def balls(n, d, rng):
    return gv.Balls(_centers(n, d, rng), 0.4 * rng.uniform(0.5, 1, n) ** (1 / d))


def aligned(n, d, rng):
    return gv.Ellipsoids(_centers(n, d, rng), semi_axes=rng.uniform(0.4, 0.5, (n, d)))


def ellipsoids(n, d, rng):
    return gv.Ellipsoids(_centers(n, d, rng), axes=_matrices(n, d, rng))


def coboxes(n, d, rng):
    return gv.CoBoxes(1 - rng.random((n, d)) ** 3 / d)


def rotated(n, d, rng):
    cube = gv.Boxes(-np.ones(d), np.ones(d))
    return gv.Affine(cube, _matrices(n, d, rng), _centers(n, d, rng))


def cylinders(n, d, rng):
    if d == 1:
        return balls(n, d, rng)
    return gv.Product(balls(n, d // 2, rng), boxes(n, d - d // 2, rng), order=rng.permutation(d))


def polytopes(n, d, rng):
    """Hulls of different sizes, or prisms over them in more than four dimensions."""
    if d > 4:
        return gv.Product(polytopes(n, 2, rng), boxes(n, d - 2, rng), order=rng.permutation(d))
    sizes = rng.integers(d + 1, 3 * d + 2, n)
    return gv.Polytopes(vertices=[rng.random((size, d)) + 0.2 * rng.random(d) for size in sizes])


def oracle_cube(d, low=0.0, high=0.5, **errors):
    return gv.OracleBody(
        d,
        contains=lambda x: ((x >= low) & (x <= high)).all(axis=1),
        sample=lambda m, rng: rng.uniform(low, high, (m, d)),
        volume=(high - low) ** d,
        **errors,
    )


def mixed(n, d, rng):
    return [make(n // 4 + 1, d, rng) for make in (boxes, balls, ellipsoids, cylinders)]


def with_oracle(n, d, rng):
    return [oracle_cube(d), boxes(n, d, rng), oracle_cube(d, 0.1, 0.7)]


FAMILIES = [
    boxes,
    front,
    balls,
    aligned,
    ellipsoids,
    coboxes,
    rotated,
    polytopes,
    cylinders,
    mixed,
    with_oracle,
]
