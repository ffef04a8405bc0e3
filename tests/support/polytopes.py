"""Polytopes, convex bodies and stars whose volumes have closed forms."""

import copy
import itertools
import math

import numpy as np

import gpuvol as gv
from gpuvol.scene.rounded import RoundedBody
from support.statistics import assert_misses_within, covers

# Of the n x n doubly stochastic matrices, by their first n - 1 rows and columns (Chan and Robbins).
BIRKHOFF_VOLUMES = {3: 1 / 8, 4: 176 / 2835 / 4**3, 5: 23590375 / 167382319104 / 5**4}


def box(lower, upper):
    axes = np.eye(len(lower))
    return np.vstack([axes, -axes]), np.concatenate([upper, np.negative(lower)]).astype(float)


def cube(d):
    return box(np.zeros(d), np.ones(d))


def simplex(d):
    return np.vstack([-np.eye(d), np.ones(d)]), np.append(np.zeros(d), 1)


def cross_polytope(d):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=d))), np.ones(2**d)


def half_cube(d, shift=0.0):
    """Half of the unit cube, cut across its diagonal, and moved by `shift` along axis 0."""
    normals, limits = cube(d)
    normals, limits = np.vstack([normals, np.ones(d)]), np.append(limits, d / 2)
    return normals, limits + shift * normals[:, 0]


def birkhoff(n):
    k = n - 1
    sums = [np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))]
    normals = np.vstack([-np.eye(k * k), *sums, -np.ones(k * k)])
    return normals, np.concatenate([np.zeros(k * k), np.ones(2 * k), [2 - n]])


def rotation(d, rng):
    return np.linalg.qr(rng.normal(size=(d, d)))[0]


def stretch(d, condition, rng):
    """A random matrix with that condition number and determinant ±1."""
    return rotation(d, rng) * np.geomspace(condition**-0.5, condition**0.5, d) @ rotation(d, rng)


def mapped(rows, matrix, offset=0.0):
    normals = rows[0] @ np.linalg.inv(matrix)
    return normals, rows[1] + normals @ (offset + np.zeros(len(matrix)))


def polytopes(*rows):
    return gv.Polytopes(halfspaces=rows)


def walked(*rows):
    return always_walked(polytopes(*rows))


def in_l1_ball(x):
    return np.abs(x).sum(axis=1) <= 1


def l1_ball(d):
    body = gv.ConvexBody(in_l1_ball, center=np.zeros(d), inner_radius=d**-0.5, outer_radius=1)
    return body, 2**d / math.factorial(d)


def cross_of_boxes(d, arm):
    """The boxes that are [-arm, arm] on one axis and [-1, 1] on the others."""
    body = gv.StarBody(
        lambda x: (np.abs(x).max(axis=1) <= arm) & ((np.abs(x) > 1).sum(axis=1) <= 1),
        lambda x: np.abs(x).max(axis=1) <= 1,
        center=np.zeros(d),
        inner_radius=1,
        outer_radius=math.sqrt(arm**2 + d - 1),
    )
    return body, 2**d * (1 + d * (arm - 1))


def assert_calibrated(bodies, truth, runs, measure=gv.union_volume, eps=0.1, **options):
    """Check the misses of `runs` seeds at delta = 0.05, and return the estimates."""
    estimates = [measure(bodies, eps=eps, rng=seed, **options) for seed in range(runs)]
    assert all(estimate.complete for estimate in estimates)
    assert_misses_within(sum(not covers(e, truth) for e in estimates), runs, 0.05)
    return estimates


def assert_near(bodies, truth, measure=gv.union_volume, eps=0.15, **options):
    """Check one run, which misses with probability 0.001 at most, and return it."""
    estimate = measure(bodies, eps=eps, delta=0.001, rng=0, **options)
    assert estimate.complete
    assert covers(estimate, truth), f"{estimate} misses {truth}"
    return estimate


def always_walked(bodies):
    """Return the bodies without their shortcuts, to calibrate walks where the truth is known."""
    python_bodies = {index: copy.copy(body) for index, body in bodies._python_bodies.items()}
    for indices, part in bodies._pieces:
        for index, (given, body) in zip(indices.tolist(), part.origins.tolist(), strict=True):
            python_bodies[index] = given.rounded(body)
    for body in python_bodies.values():
        if isinstance(body, RoundedBody):
            body.exact, body.enclosure, body.log_volume = None, None, math.nan
    return gv.BodySet(len(bodies), bodies.dim, (), dict(sorted(python_bodies.items())))
