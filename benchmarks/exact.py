"""Exact hypervolumes and contributions, against moocore's, which run on one thread.

Every timing is a whole call, from an array of points to the result.
"""

from itertools import islice

import moocore
import numpy as np
from inputs import Front, generated_front, real_fronts
from measuring import duration, header, in_turn, parse_arguments, ratio, row, timed

import gpuvol as gv

# Points and objectives.
UNIONS = [(100_000, 3), (10_000, 4), (2000, 5), (500, 6), (100, 8)]
CONTRIBUTIONS = [(1000, 3), (200, 6)]
SMALL = [(100, 3)]
SECONDS_EACH = 0.5


def fronts_of(n, d, real):
    """Generated fronts, and n points of up to two real ones, in their first d objectives.

    Those points dominate none of each other, since moocore's contributions ignore any that do.
    """
    yield from (generated_front(shape, n, d) for shape in ("spherical", "linear"))
    cut = (Front(name, points[:, :d], ref[:d]) for name, points, ref in real if len(ref) >= d)
    best = (front._replace(points=moocore.filter_dominated(front.points)) for front in cut)
    for front in islice((front for front in best if len(front.points) >= n), 2):
        chosen = np.random.default_rng(0).choice(len(front.points), n, replace=False)
        yield front._replace(points=front.points[chosen])


def race(sizes, theirs, ours, error_of, calls=1):
    """`calls` are timed in a row, as an optimiser's loop makes them."""
    header("front", "size", "moocore", "gpuvol", "moocore / gpuvol", "difference")
    real = sorted(real_fronts(), key=lambda front: len(front.ref))
    for n, d in sizes:
        for front in fronts_of(n, d, real):
            (peer, expected), (own, found) = timed(theirs, front), timed(ours, front)
            if not (error := error_of(found, expected, front)) <= 1e-10:
                raise SystemExit(f"{front.name}, {front.size}: the results differ by {error:.1e}")

            def repeats(function, front=front):
                return lambda _: [function(front) for _ in range(calls)]

            if (runs := min(int(SECONDS_EACH / calls / peer), 25 * calls)) >= 3:
                peer, own = in_turn(repeats(theirs), repeats(ours), runs) / calls
            else:
                own = np.median([timed(ours, front)[0] for _ in range(5)])
            speed = ratio(peer / own) if peer > own else f"{peer / own:.2f}×"
            times = duration(peer), duration(own)
            row(front.name, front.size, *times, speed, f"{error:.0e}")


def unions(options, sizes=UNIONS, method="exact", calls=1):
    race(
        sizes,
        lambda front: moocore.hypervolume(front.points, ref=front.ref),
        lambda front: gv.hypervolume(front.points, front.ref, method=method, **options).volume,
        lambda found, expected, _: abs(found / expected - 1),
        calls,
    )


def contributions(options):
    """moocore subtracts hypervolumes, so differences are given as shares of the hypervolume."""

    def ours(front):
        boxes = gv.Boxes.from_front(front.points, front.ref)
        return gv.contributions(boxes, method="exact", **options).values

    def theirs(front):
        return moocore.hv_contributions(front.points, ref=front.ref)

    def error_of(found, expected, front):
        # moocore sets values below 1.5e-8 to 0, so those are worked out again.
        expected, whole = expected.copy(), moocore.hypervolume(front.points, ref=front.ref)
        for point in np.flatnonzero((expected == 0) & (found > 1e-10 * whole)):
            others = np.delete(front.points, point, axis=0)
            expected[point] = whole - moocore.hypervolume(others, ref=front.ref)
        return abs(found - expected).max() / whole

    race(CONTRIBUTIONS, theirs, ours, error_of)


def small(options):
    unions(options, SMALL, "auto", calls=10)


PARTS = {"unions": unions, "contributions": contributions, "small": small}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
