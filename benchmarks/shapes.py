"""Races gpuvol against well-vectorised NumPy estimates of equal measured error.

Both sides may use every core, NumPy through its BLAS if that helps it, and gpuvol's time includes
making the bodies. Its error is the standard deviation over the runs, so a ratio is known to a
factor of about 1 ± √(2 / runs). NumPy's time is for as many independent points as give it the same
error, by the variance of its own values. Beyond a second it is scaled up from the points that
it did by then, and marked with a star.

NumPy works in cache-sized chunks with one matrix product for all bodies, and drops points that have
missed an intersection. For a union it takes the quicker of sampling the bounding box and sampling
the bodies with weights 1 / coverage.
"""

import math

import numpy as np
from measuring import duration, header, parse_arguments, ratio, row, seeds, summary, timed
from threadpoolctl import threadpool_limits

import gpuvol as gv

OUR_SECONDS, NUMPY_SECONDS, FEWEST_RUNS, MOST_RUNS = 3.5, 1, 20, 400  # for each case
CHUNKS = (64, 256, 1024, 4096)  # NumPy gets the one that suits it best


def unit_ball_volume(d):
    return math.pi ** (d / 2) / math.gamma(d / 2 + 1)


def unit_ball_points(m, d, rng):
    normal = rng.standard_normal((d, m))
    return normal * (rng.random(m) ** (1 / d) / np.sqrt(np.einsum("km,km->m", normal, normal)))


def random_axes(n, d, lengths, rng):
    return np.linalg.qr(rng.normal(size=(n, d, d)))[0] * rng.uniform(*lengths, (n, 1, d))


def stacked_inverses(axes, centers):
    """One matrix that takes (x, 1) to every body's unit coordinates, as rows (axis, body)."""
    inverses = np.linalg.inv(axes)
    rows = np.concatenate([inverses, -inverses @ centers[:, :, None]], axis=2)
    return np.ascontiguousarray(rows.swapaxes(0, 1)).reshape(-1, axes.shape[1] + 1)


def with_ones(points):
    return np.vstack([points, np.ones(points.shape[1])])


class Union:
    """Points are columns. Each method of `competitors` returns values whose mean is the volume."""

    measure = staticmethod(gv.union_volume)

    def __init__(self, centers, reach, volumes):
        self.centers, self.total = centers, volumes.sum()
        self.low, self.high = (centers - reach).min(axis=0), (centers + reach).max(axis=0)
        self.running_shares = volumes.cumsum() / self.total
        self.competitors = {"1 / coverage": self.by_coverage, "bounding box": self.by_bounding_box}

    def by_coverage(self, m, rng):
        chosen = np.searchsorted(self.running_shares[:-1], rng.random(m))
        inside = self.inside(self.centers[chosen].T + self.offsets(chosen, rng))
        return self.total / np.maximum(inside.sum(axis=0, dtype=np.int32), 1)

    def by_bounding_box(self, m, rng):
        widths = self.high - self.low
        points = self.low[:, None] + widths[:, None] * rng.random((len(widths), m))
        return widths.prod() * self.inside(points).any(axis=0)


class RotatedBoxes(Union):
    name = "union of rotated boxes"

    def __init__(self, n, d, rng):
        self.axes, centers = random_axes(n, d, (0.15, 0.35), rng), rng.random((n, d)) * 3 / d
        super().__init__(centers, abs(self.axes).sum(axis=2), 2**d * abs(np.linalg.det(self.axes)))
        self.inverses = stacked_inverses(self.axes, centers)

    def bodies(self):
        ones = np.ones(self.centers.shape[1])
        return gv.Affine(gv.Boxes(-ones, ones), self.axes, self.centers)

    def offsets(self, chosen, rng):
        unit = rng.uniform(-1, 1, (len(chosen), self.centers.shape[1]))
        return np.einsum("mkr,mr->km", self.axes[chosen], unit)

    def inside(self, points):
        unit = self.inverses @ with_ones(points)
        return (np.abs(unit, out=unit) <= 1).reshape(len(points), -1, points.shape[1]).all(axis=0)


class Cylinders(Union):
    """A ball in the first half of the axes, times a box in the rest."""

    name = "union of cylinders"

    def __init__(self, n, d, rng):
        self.round, centers = (d + 1) // 2, rng.random((n, d)) * 3 / d
        self.radii, self.halves = rng.uniform(0.25, 0.4, n), rng.uniform(0.15, 0.35, (n, d // 2))
        discs = unit_ball_volume(self.round) * self.radii**self.round
        reach = np.hstack([np.tile(self.radii[:, None], self.round), self.halves])
        super().__init__(centers, reach, discs * (2 * self.halves).prod(axis=1))
        middles, flat = np.hsplit(centers, [self.round])
        # |x - c|² <= r² as one matrix product.
        self.linear = np.column_stack([2 * middles, self.radii**2 - (middles**2).sum(axis=1)])
        self.lower, self.upper = flat - self.halves, flat + self.halves

    def bodies(self):
        balls = gv.Balls(self.centers[:, : self.round], self.radii)
        return gv.Product(balls, gv.Boxes(self.lower, self.upper))

    def offsets(self, chosen, rng):
        halves = self.halves[chosen].T
        in_ball = unit_ball_points(len(chosen), self.round, rng) * self.radii[chosen]
        return np.vstack([in_ball, rng.uniform(-1, 1, halves.shape) * halves])

    def inside(self, points):
        head = points[: self.round]
        inside = self.linear @ with_ones(head) >= np.einsum("km,km->m", head, head)
        for x, lower, upper in zip(points[self.round :], self.lower.T, self.upper.T, strict=True):
            inside &= lower[:, None] <= x
            inside &= x <= upper[:, None]
        return inside


class EllipsoidIntersection:
    name = "intersection of ellipsoids"
    measure = staticmethod(gv.intersection_volume)
    GROUP = 8  # bodies that are tested before the misses are dropped

    def __init__(self, n, d, rng):
        self.axes, self.centers = random_axes(n, d, (1, 1.3), rng), rng.normal(size=(n, d)) / 8 / d
        volumes = unit_ball_volume(d) * abs(np.linalg.det(self.axes))
        self.smallest, self.volume = volumes.argmin(), volumes.min()
        others = np.delete(np.arange(n), self.smallest)
        groups = np.array_split(others, math.ceil(len(others) / self.GROUP))
        self.inverses = [stacked_inverses(self.axes[g], self.centers[g]) for g in groups]
        self.competitors = {"smallest body": self.by_smallest}

    def bodies(self):
        return gv.Ellipsoids(self.centers, axes=self.axes)

    def by_smallest(self, m, rng):
        axes, center = self.axes[self.smallest], self.centers[self.smallest]
        points = with_ones(axes @ unit_ball_points(m, len(axes), rng) + center[:, None])
        for inverses in self.inverses:
            unit = (inverses @ points).reshape(len(axes), len(inverses) // len(axes), -1)
            points = points.compress((np.einsum("kbm,kbm->bm", unit, unit) <= 1).all(axis=0), 1)
        return self.volume * (np.arange(m) < points.shape[1])


CASES = [
    (RotatedBoxes, 100, 3, 0.005),
    (RotatedBoxes, 1000, 10, 0.02),
    (Cylinders, 100, 3, 0.005),
    (Cylinders, 1000, 10, 0.01),
    (EllipsoidIntersection, 10, 3, 0.001),
    (EllipsoidIntersection, 100, 10, 0.002),
]


def numpy_estimate(competitor, chunk, points, rng):
    """Return the mean of about that many values, and the variance of one."""
    total = squares = 0.0
    chunks = math.ceil(points / chunk)
    for _ in range(chunks):
        values = competitor(chunk, rng)
        total, squares = total + values.sum(), squares + values @ values
    mean = total / (chunks * chunk)
    return mean, squares / (chunks * chunk) - mean**2


def best_competitor(case, rng):
    """Return the name, chunk, variance and time a point of the competitor that is quickest."""
    found = []
    for name, competitor in case.competitors.items():
        trials = [timed(numpy_estimate, competitor, chunk, 4096, rng) for chunk in CHUNKS]
        variance = np.mean([variance for _, (_, variance) in trials])
        if variance > 0:  # a bounding box that was never hit gives no estimate at all
            found += [
                (name, c, variance, s / 4096) for c, (s, _) in zip(CHUNKS, trials, strict=True)
            ]
    return min(found, key=lambda competitor: competitor[2] * competitor[3])


def our_runs(case, eps, options):
    """Return the time and the volume of each run."""

    def volume(seed):
        return case.measure(case.bodies(), eps=eps, rng=seed, **options).volume

    volume(MOST_RUNS)  # imports and compiles
    runs = seeds(MOST_RUNS, OUR_SECONDS, FEWEST_RUNS)
    return np.transpose([timed(volume, seed) for seed in runs])


def numpy_time(case, truth, error):
    """Return the best competitor's name, its time to reach `error`, and if that was scaled up."""
    rng = np.random.default_rng(1)
    name, chunk, variance, seconds_each = best_competitor(case, rng)
    points = chunk * math.ceil(min(variance / error**2, NUMPY_SECONDS / seconds_each) / chunk)
    seconds, (volume, variance) = timed(numpy_estimate, case.competitors[name], chunk, points, rng)
    if abs(volume - truth) > 5 * math.sqrt(variance / points):
        raise SystemExit(f"{case.name}: gpuvol gives {truth}, and NumPy {volume}")
    scale = variance / error**2 / points
    return name, seconds * scale, scale > 1.1


def main():
    options, _ = parse_arguments(__doc__.splitlines()[0])
    header("case", "n × d", "ε", "runs", "error", "gpuvol", "NumPy", "NumPy samples", "ratio")
    ratios = []
    for kind, n, d, eps in CASES:
        case = kind(n, d, np.random.default_rng(0))
        seconds, volumes = our_runs(case, eps, options)
        error, ours = volumes.std(ddof=1), seconds.mean()
        attempts = []
        for threads in (1, None):
            with threadpool_limits(threads):
                attempts.append(numpy_time(case, volumes.mean(), error))
        name, theirs, scaled = min(attempts, key=lambda attempt: attempt[1])
        ratios.append(theirs / ours)
        sizes = f"{n:,} × {d}", eps, len(volumes), f"{error / volumes.mean():.1e}"
        row(
            case.name,
            *sizes,
            duration(ours),
            duration(theirs) + "*" * bool(scaled),
            name,
            ratio(ratios[-1]),
        )
    summary(ratios)


if __name__ == "__main__":
    main()
