"""The inputs on which prices are fitted and regret is measured: every question, family and layout.

They are drawn from one seed. Those of even number serve the fit, and the others the report.
"""

import math
from typing import NamedTuple

import numpy as np
from inputs import generated_front

import gpuvol as gv

EPSILONS = 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001
COUNTS = 10, 30, 100, 300, 1000, 3000, 10_000, 100_000
DIMENSIONS = 2, 2, 3, 3, 3, 4, 5, 6, 8, 10, 14, 20
LAYOUTS = "even", "clustered", "piled", "far-flung"
# Boxes have the most candidates, so they come oftenest.
FAMILIES = (
    *["front"] * 4,
    *["boxes"] * 3,
    *["balls"] * 2,
    *("aligned ellipsoids", "ellipsoids", "turned boxes", "cylinders", "polytopes", "co-boxes"),
)
# The public function, and the name of its question.
QUESTIONS = {
    "union": "union",
    "outside": "part",
    "within": "part",
    "overlap": "overlap",
    "intersection": "intersection",
    "contributions": "contributions",
    "shapley": "contributions",
    "profile": "profile",
    "history": "history",
    "improvements": "improvements",
    "least": "least",
    "select": "selection",
    "points": "points",
    "dnf": "formula",
}
IN_TURN = (*QUESTIONS, *["union"] * 5)

# So that one call at the loosest eps fits in the grid's time and memory.
MOST_NUMBERS = 2e6  # that describe the bodies
MOST_FOR_EACH_BODY = 3000  # bodies, for the questions that give each its own trials
FOR_EACH_BODY = "contributions", "shapley", "improvements", "least"


class Input(NamedTuple):
    number: int
    question: str
    family: str
    layout: str
    count: int
    dim: int

    def __str__(self):
        return f"{self.question}, {self.count:,} × {self.dim}, {self.layout} {self.family}"


def inputs(count, seed=0):
    rng = np.random.default_rng(seed)
    for number in range(count):
        question = IN_TURN[number // 2 % len(IN_TURN)]
        family = "terms" if question == "dnf" else str(rng.choice(FAMILIES))
        dim = int(rng.choice(DIMENSIONS))
        if family == "polytopes":
            dim = min(dim, 5)
        each = dim * dim if family in ("ellipsoids", "turned boxes", "polytopes") else dim
        most = MOST_FOR_EACH_BODY if question in FOR_EACH_BODY else MOST_NUMBERS / each
        if family == "polytopes":
            most = min(most, 10_000)
        bodies = int(rng.choice([bodies for bodies in COUNTS if bodies <= most]))
        yield Input(number, question, family, str(rng.choice(LAYOUTS)), bodies, dim)


def centres(layout, count, dim, rng):
    """For bodies of about unit volume. Evenly spread, they cover each point about twice."""
    side = (count / 2) ** (1 / dim)
    points = rng.random((count, dim))
    if layout == "piled":
        return 0.3 * points
    if layout == "clustered":
        clusters = 4 * side * rng.random((5, dim))
        return clusters[rng.integers(5, size=count)] + points * (count / 50) ** (1 / dim)
    points *= side
    if layout == "far-flung":
        strays = max(count // 100, 1)
        points[:strays] = 1e7 * rng.random((strays, dim))
    return points


def front(layout, count, dim, rng):
    """A front, one in patches, a cloud that is mostly dominated, and one with a stray point."""
    shape = str(rng.choice(["spherical", "linear", "inverted", "convex"]))
    points = generated_front(shape, count, dim, int(rng.integers(2**32))).points
    if layout == "clustered":
        points = 0.8 * points[rng.integers(5, size=count)] + 0.2 * points
    if layout == "piled":
        points = np.minimum(points + rng.exponential(0.15, (count, 1)), 1.05)
    if layout == "far-flung":
        points[0] = [-1e7] + [1.1 - 1e-7 ** (1 / (dim - 1))] * (dim - 1)
    return gv.Boxes.from_front(points, 1.1)


def bodies_of(family, layout, count, dim, rng):
    if family == "front":
        return front(layout, count, dim, rng)
    if family == "co-boxes":
        return gv.CoBoxes(rng.random((count, dim)) ** (1 / (dim * count)))
    at = centres(layout, count, dim, rng)
    sides = np.exp(rng.normal(size=(count, dim)) * 0.4 / math.sqrt(dim))
    radius = (math.gamma(dim / 2 + 1) / math.pi ** (dim / 2)) ** (1 / dim)
    if family == "boxes":
        return gv.Boxes(at - sides / 2, at + sides / 2)
    if family == "balls":
        return gv.Balls(at, radius * sides[:, 0])
    if family == "aligned ellipsoids":
        return gv.Ellipsoids(at, semi_axes=radius * sides)
    if family == "cylinders":
        discs = gv.Balls(at[:, 1:], radius * sides[:, 1])
        return gv.Product(gv.Boxes(at[:, :1], at[:, :1] + sides[:, :1]), discs)
    if family == "polytopes":
        is_round = dim <= 3 and count <= 300  # with hundreds of walls
        corners = rng.normal(size=(count, 200 if is_round else dim + 4, dim)) * 0.3 * dim
        if is_round:
            corners *= radius / np.linalg.norm(corners, axis=2, keepdims=True)
        return gv.Polytopes(vertices=at[:, None] + corners)
    turns = np.linalg.qr(rng.normal(size=(count, dim, dim)))[0] * sides[:, None, :]
    if family == "ellipsoids":
        return gv.Ellipsoids(at, axes=radius * turns)
    return gv.Affine(gv.Boxes([-0.5] * dim, [0.5] * dim), turns, at)


def formula(given, rng):
    """Short terms cover nearly everything, and long ones nearly nothing."""
    variables = 10 * given.dim
    lengths = {"piled": 3, "even": int(math.log2(given.count)), "clustered": 12, "far-flung": 18}
    length = lengths[given.layout]
    chosen = rng.random((given.count, variables)).argsort(axis=1)[:, :length] + 1
    weights = rng.uniform(0.3, 0.7, variables) if given.layout == "clustered" else None
    return gv.Dnf((chosen * rng.choice([-1, 1], chosen.shape)).tolist(), variables, weights)


def asker(given):
    """Return the call as a function of its options. Nothing is kept from one call to the next."""
    rng = np.random.default_rng(given.number)
    if given.question == "dnf":
        terms = formula(given, rng)
        return lambda **options: gv.count_dnf(terms, **options)

    first = bodies_of(*given[2:], rng)
    is_pair = given.question in ("outside", "within", "overlap", "improvements")
    second = bodies_of(*given[2:], rng) if is_pair else first

    def points(eps, **options):
        return gv.sample_union(first, round(10 / eps), **options)

    ask = {
        "union": lambda **options: gv.union_volume(first, **options),
        "outside": lambda **options: gv.union_volume(first, outside=second, **options),
        "within": lambda **options: gv.union_volume(first, within=second, **options),
        "overlap": lambda **options: gv.overlap(first, second, **options),
        "intersection": lambda **options: gv.intersection_volume(first, **options),
        "contributions": lambda **options: gv.contributions(first, **options),
        "shapley": lambda **options: gv.contributions(first, kind="shapley", **options),
        "profile": lambda **options: gv.coverage_profile(first, **options),
        "history": lambda **options: gv.cumulative_volumes(first, **options),
        "improvements": lambda **options: gv.improvements(first, second, **options),
        "least": lambda **options: gv.least_contributor(first, **options),
        "select": lambda **options: gv.select(first, min(given.count // 3, 50), **options),
        "points": points,
    }[given.question]

    def afresh(**options):
        first._scene = second._scene = None
        return ask(**options)

    return afresh
