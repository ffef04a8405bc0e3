"""The exact volume of one hull, construction included, against Qhull through SciPy."""

import itertools
import time

import numpy as np
from measuring import duration, header, parse_arguments, ratio, row
from scipy.spatial import ConvexHull

import gpuvol as gv

RUNS = 3


def normal(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


def on_sphere(n, d):
    points = normal(n, d)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def turned(points):
    d = points.shape[1]
    return points @ np.linalg.qr(normal(d, d))[0]


def thin(n, d):
    return turned(normal(n, d) * np.geomspace(1, 1e-4, d))


def grid(n, d):
    return np.array(list(itertools.product(range(round(n ** (1 / d))), repeat=d)), float)


def turned_grid(n, d):
    return turned(grid(n, d))


def permutohedron(n, d):
    return np.array(list(itertools.permutations(range(d + 1))), float)[:n, :d]


CASES = {
    "normal": (normal, [(200, 7), (1000, 3), (10**6, 3), (10**4, 5), (50, 10), (27, 20), (34, 30)]),
    "on a sphere": (on_sphere, [(10**5, 2), (10**5, 3), (2000, 5), (60, 8)]),
    "thin and turned": (thin, [(10**5, 3), (200, 6)]),
    "a grid": (grid, [(60**3, 3), (3**6, 6), (2**8, 8)]),
    "a turned grid": (turned_grid, [(30**3, 3), (4**5, 5)]),
    "a permutohedron": (permutohedron, [(720, 5)]),
}


def by_qhull(points):
    return ConvexHull(points).volume


def by_gpuvol(points):
    return gv.union_volume(gv.Polytopes(vertices=points), method="exact").volume


def timed(measure, points):
    """Return the least processor time of some runs, and the volume. Both use one thread."""
    seconds = []
    for _ in range(RUNS):
        start = time.process_time()
        volume = measure(points)
        seconds.append(time.process_time() - start)
    return min(seconds), volume


def main():
    parse_arguments(__doc__)
    header("points", "n × d", "Qhull", "gpuvol", "time against Qhull", "difference")
    for name, (make, shapes) in CASES.items():
        for n, d in shapes:
            points = make(n, d)
            theirs, their_volume = timed(by_qhull, points)
            ours, volume = timed(by_gpuvol, points)
            times = duration(theirs), duration(ours), ratio(ours / theirs)
            row(name, f"{n:,} × {d}", *times, f"{abs(volume / their_volume - 1):.0e}")


if __name__ == "__main__":
    main()
