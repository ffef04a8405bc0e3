"""Random bodies of every family, with their true overlaps in rational arithmetic.

A body is a product of factors in one or two dimensions, under maps that the whole scene shares. A
factor is known as disjoint convex polygons; an interval is one of height 1. An ellipse lies between
two polygons, so every truth is a pair (least, most), which are equal where nothing is curved.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import gpuvol as gv

_CORNERS = 32
_CIRCLE = np.exp(2j * np.pi * np.arange(_CORNERS) / _CORNERS).view(float).reshape(-1, 2)


def rational(array):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(array, float))


def determinant(rows):
    """By Leibniz's formula."""
    return sum(
        math.prod(row[k] for row, k in zip(rows, order, strict=True))
        * (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
        for order in itertools.permutations(range(len(rows)))
    )


def _edges(polygon):
    return zip(polygon, [*polygon[1:], *polygon[:1]], strict=True)


def _area(polygon):
    return Fraction(sum(p[0] * q[1] - p[1] * q[0] for p, q in _edges(polygon))) / 2


def _clip(polygon, cell):
    """Sutherland and Hodgman."""
    sense = np.sign(_area(cell))
    for (x, y), (u, v) in _edges(cell):
        a, b, c = sense * (y - v), sense * (u - x), sense * (x * v - y * u)
        kept = []
        for (p, at_p), (q, at_q) in _edges([(p, a * p[0] + b * p[1] + c) for p in polygon]):
            kept += [p] * (at_p >= 0)
            if at_p < 0 < at_q or at_q < 0 < at_p:
                kept.append(p + (q - p) * (at_p / (at_p - at_q)))
        polygon = kept
    return polygon if sense else []


def _shared_area(regions):
    pieces = regions[0]
    for region in regions[1:]:
        pieces = [_clip(piece, cell) for piece in pieces for cell in region]
    return sum(abs(_area(piece)) for piece in pieces)


class Factor(NamedTuple):
    body: gv.BodySet
    inner: list
    outer: list

    def mapped(self, matrix, offset):
        planar, shift = np.eye(2), np.zeros(2)
        planar[: len(offset), : len(offset)], shift[: len(offset)] = matrix, offset
        inner, outer = (
            [polygon @ rational(planar).T + rational(shift) for polygon in region]
            for region in self[1:]
        )
        return Factor(gv.Affine(self.body, matrix, offset), inner, outer)


def _straight(body, *polygons):
    return Factor(body, *[[rational(polygon) for polygon in polygons]] * 2)


def _rectangle(low, high):
    (left, bottom), (right, top) = [*low, 0][:2], [*high, 1][:2]
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def _curved(body, centre, axes):
    if len(centre) == 1:
        ends = [rational(centre) + sign * rational(axes[0]) for sign in (-1, 1)]
        return Factor(body, *[[np.array(_rectangle(*ends))]] * 2)
    inner, outer = (
        [rational(centre) + rational(radius * _CIRCLE @ axes.T)]
        for radius in (1 - 1e-6, (1 + 1e-6) / math.cos(math.pi / _CORNERS))
    )
    return Factor(body, inner, outer)


# Each maker fills about the box from `low` to `high`.
def boxes(low, high, rng):
    return _straight(gv.Boxes(low, high), _rectangle(low, high))


def balls(low, high, rng):
    centre, radius = (low + high) / 2, (high - low).min() / 2
    return _curved(gv.Balls(centre, radius), centre, radius * np.eye(len(low)))


def ellipsoids(low, high, rng):
    centre, half = (low + high) / 2, (high - low) / 2
    form = rng.choice(["semi_axes", "axes", "covariances", "precisions"][: 2 * len(low)])
    slant = np.eye(len(low)) + np.eye(len(low), k=-1) * (form != "semi_axes") / 2
    axes, back = half[:, None] * slant, np.linalg.inv(slant) / half
    given = {"axes": axes, "covariances": axes @ axes.T, "precisions": back.T @ back}
    return _curved(gv.Ellipsoids(centre, **{form: given.get(form, half)}), centre, axes)


def coboxes(low, high, rng):
    p = rng.choice([0, 0.25, 0.5, 0.75], len(low))
    pieces = [_rectangle([p[0], 0], [1, 1])]
    pieces += [_rectangle([0, p[1]], [p[0], 1])] if len(p) == 2 else []
    factor = _straight(gv.CoBoxes(p), *pieces)
    plain = (low == 0).all() and (high == 1).all()
    return factor if plain else factor.mapped(np.diag(high - low), low)


def halfspaces(low, high, rng):
    """A box, maybe without a corner, and maybe with repeated and huge rows that change nothing."""
    axes, polygon = np.eye(len(low)), list(rational(_rectangle(low, high)))
    normals, limits = [*axes, *-axes], [*high, *-low]
    if len(low) == 2 and rng.random() < 0.6:
        normals.append(rng.choice([-1, 1], 2) / (high - low))
        limits.append(normals[-1] @ (low + high) / 2)
        (a, b), c = rational(normals[-1]), Fraction(limits[-1])
        left, right = polygon[0][0] - 1, polygon[1][0] + 1
        tops = [(c - a * x) / b for x in (left, right)]
        floor = min(*tops, polygon[0][1]) - 1 if b > 0 else max(*tops, polygon[2][1]) + 1
        cell = [[left, floor], [right, floor], [right, tops[1]], [left, tops[0]]]
        polygon = _clip(polygon, np.array(cell))
    for _ in range(rng.integers(3)):
        row, factor = rng.integers(2 * len(low)), 2.0 ** rng.integers(-40, 40)
        limits.append((limits[row] + rng.choice([0, 1, 1e15, 1e30])) * factor)
        normals.append(normals[row] * factor)
    body = gv.Polytopes(halfspaces=[(normals, limits)])
    return Factor(body, *[[np.array(polygon)] if polygon else []] * 2)


def vertices(low, high, rng):
    corners = np.array(_rectangle(low, high))
    if len(low) == 2 and rng.random() < 0.6:
        corners = np.delete(corners, rng.integers(4), axis=0)
    return _straight(gv.Polytopes(vertices=[corners[:, : len(low)]]), corners)


def _in_box(low, high):
    return lambda x: ((x >= low) & (x <= high)).all(axis=1)


def oracle(low, high, rng):
    body = gv.OracleBody(
        len(low),
        contains=_in_box(low, high),
        sample=lambda count, rng: rng.uniform(low, high, (count, len(low))).clip(low, high),
        volume=(high - low).prod(),
    )
    return _straight(body, _rectangle(low, high))


def schlicht(low, high, rng):
    if len(low) == 1:
        return _straight(gv.SchlichtDomain([(low[0], high[0])]), _rectangle(low, high))
    width, height = high - low
    roof = lambda x: low[1] + (x[:, 0] - low[0]) / width * height  # noqa: E731
    body = gv.SchlichtDomain([(low[0], high[0]), (low[1], roof)])
    return _straight(body, _rectangle(low, high)[:3])


def convex(low, high, rng):
    """It is round in its own coordinates, so that no walk is needed."""
    ones = np.ones(len(low))
    body = gv.ConvexBody(_in_box(0, 1), center=ones / 2, inner_radius=0.4, outer_radius=0.8)
    return _straight(body, _rectangle(0 * ones, ones)).mapped(np.diag(high - low), low)


def vast_triangle(size):
    corners = [[0, 0], [size, 0], [0, size]]
    return _straight(gv.Polytopes(vertices=[corners]), corners)


def vast_slab(size):
    """|x - y| <= 1 and |x| <= size."""
    body = gv.Polytopes(halfspaces=[([[1, -1], [-1, 1], [1, 0], [-1, 0]], [1, 1, size, size])])
    return _straight(
        body, [[-size, -size - 1], [size, size - 1], [size, size + 1], [-size, 1 - size]]
    )


FLAT_SIDED = [boxes, coboxes, halfspaces, vertices]
MAKERS = [*FLAT_SIDED, balls, ellipsoids, oracle, schlicht, convex]


def random_place(dim, rng):
    """Return an origin and the units of the axes: plain, or any from 1e-12 to 1e12."""
    if rng.random() < 0.3:
        return np.zeros(dim), np.ones(dim)
    units = 10.0 ** rng.integers(-12, 13, rng.choice([1, dim])) * np.ones(dim)
    distances = 10.0 ** rng.integers(0, 13, dim) * rng.choice([-1, 0, 1], dim)
    return (units * distances).clip(-1e12, 1e12), units


def random_matrix(dim, rng):
    """Return a signed permutation or a shear, which keep contacts exact, or else any matrix."""
    shear = np.eye(dim) + np.tri(dim, k=-1) * rng.integers(-1, 2, (dim, dim))
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * rng.uniform(0.5, 2, dim)
    return (np.eye(dim)[rng.permutation(dim)] * rng.choice([-1, 1], dim), shear, turn)[
        rng.integers(3)
    ]


def _random_factor(maker, origin, units, rng):
    """Its corners are on a coarse grid, so that bodies often touch, nest or coincide."""
    dim = len(origin)
    low = rng.integers(-1, 3, dim) / 2
    high = low + rng.integers(1, 4, dim) / 2
    match rng.integers(8):
        case 0 | 1:
            low, high = np.zeros(dim), np.ones(dim)
        case 2:
            low -= 10.0 ** rng.integers(-12, 0)
        case 3:
            high *= 10.0 ** rng.integers(0, 13) * np.sign(high)
            high += 1
    if rng.random() < 0.6:
        return maker(origin + units * low, origin + units * high, rng)
    factor = maker(low, high, rng)
    if rng.random() < 0.5:
        factor = factor.mapped(random_matrix(dim, rng), rng.integers(0, 2, dim) / 2)
    return factor.mapped(np.diag(units), origin)


def random_scene(makers, rng):
    """Return a body for each maker, and the bounds on the overlap of each subset of them."""
    dims = [[1], [2], [2], [2], [1, 2], [2, 1]][rng.integers(6)]
    columns = []
    for dim in dims:
        place = random_place(dim, rng)
        columns.append([_random_factor(maker, *place, rng) for maker in makers])
        makers = makers if rng.random() < 0.5 else makers[::-1]
    order, scale = rng.permutation(sum(dims)), 1
    bodies = [
        gv.Product(*(factor.body for factor in row), order) if len(row) > 1 else row[0].body
        for row in zip(*columns, strict=True)
    ]
    for _ in range(rng.choice([0, 0, 1, 2])):
        origin, units = random_place(len(order), rng)
        matrix = units[:, None] * random_matrix(len(order), rng)
        bodies = [gv.Affine(body, matrix, origin) for body in bodies]
        scale *= abs(determinant(rational(matrix)))
    return bodies, overlaps_of(columns, scale)


def overlaps_of(columns, scale=1):
    """Each column has a factor of each body."""

    def bounds(members):
        areas = [
            [_shared_area([column[i][side] for i in members]) for column in columns]
            for side in (1, 2)
        ]
        return tuple(scale * math.prod(factors) for factors in areas)

    return {members: bounds(members) for members in subsets(len(columns[0]))}


def subsets(count):
    sizes = range(1, count + 1)
    return [members for size in sizes for members in itertools.combinations(range(count), size)]


def box_overlaps(lower, upper):
    """Return the same bounds for boxes in any dimension."""
    lower, upper, overlaps = rational(lower), rational(upper), {}
    for members in subsets(len(lower)):
        widths = upper[list(members)].min(axis=0) - lower[list(members)].max(axis=0)
        overlaps[members] = (math.prod(max(width, 0) for width in widths),) * 2
    return overlaps
