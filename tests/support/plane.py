"""Random unions in the plane, beside the same points in shapely."""

import numpy as np
import shapely
from scipy import stats
from shapely import affinity

import gpuvol as gv
from support.scenes import oracle_cube

_DISC = shapely.Point(0, 0).buffer(1, 512)


def _shape(kind, rng):
    centre, sizes = rng.uniform(0.2, 0.8, 2), rng.uniform(0.1, 0.4, 2)
    matrix = np.diag(sizes) @ np.linalg.qr(rng.normal(size=(2, 2)))[0].T
    matrix = np.eye(2) * sizes[0] if kind == "disc" else matrix.T

    def mapped(unit):
        return affinity.affine_transform(unit, [*matrix.ravel(), *centre])

    if kind == "box":
        return gv.Boxes(centre - sizes, centre + sizes), shapely.box(
            *centre - sizes, *centre + sizes
        )
    if kind == "disc":
        return gv.Balls(centre, sizes[0]), mapped(_DISC)
    if kind == "ellipse":
        return gv.Affine(gv.Balls([0, 0], 1), matrix, centre), mapped(_DISC)
    if kind == "turned box":
        return gv.Affine(gv.Boxes([-1, -1], 1), matrix, centre), mapped(shapely.box(-1, -1, 1, 1))
    if kind == "polygon":
        corners = rng.random((5, 2))
        return gv.Polytopes(vertices=corners), shapely.multipoints(corners).convex_hull
    low, high = centre[0] - sizes[0], centre[0] + sizes[0]
    return oracle_cube(2, low, high), shapely.box(low, low, high, high)


def random_shapes(rng):
    """One to four bodies, all of one family or of any."""
    kinds = rng.choice(["box", "box", "disc", "ellipse", "turned box", "polygon", "oracle"], 4)
    kinds = kinds if rng.random() < 0.5 else [kinds[0]] * 4
    sets, shapes = zip(*(_shape(kind, rng) for kind in kinds[: rng.integers(1, 5)]), strict=True)
    return list(sets), shapely.union_all(shapes)


def assert_uniform(points, shape, cells=6):
    """A chi-square test on a grid, with a false alarm once in 10,000."""
    left, bottom, right, top = shape.bounds
    xs, ys = np.linspace(left, right, cells + 1), np.linspace(bottom, top, cells + 1)
    boxes = shapely.box(xs[:-1, None], ys[:-1], xs[1:, None], ys[1:])
    expected = shapely.area(boxes & shape).ravel() / shape.area * len(points)
    seen = np.histogram2d(*points.T, [xs, ys])[0].ravel()
    large = expected >= 5
    score = ((seen - expected)[large] ** 2 / expected[large]).sum()
    assert stats.chi2.sf(score, large.sum()) > 1e-4
