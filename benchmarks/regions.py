"""Parts of a union: against dynesty and voronotalt, and against the whole union.

Every timing is a whole call, from arrays to the result.
"""

import math
from functools import partial

import numpy as np
from inputs import DATA, overlapping_ellipsoids, voronotalt_volume
from measuring import (
    duration,
    eps_for_error,
    header,
    in_turn,
    parse_arguments,
    ratio,
    rms_error,
    row,
)

import gpuvol as gv


def within_the_cube(options):
    """dynesty's default 10,000 draws, without its set-up. Its draws are independent, so their error
    follows from that of many shorter runs. The reference value is gpuvol's, at a much smaller eps.
    """
    from dynesty.bounding import MultiEllipsoid

    header(
        "n, d", "share in the cube", "dynesty", "its RMS error", "gpuvol", "its RMS error", "ratio"
    )
    for n, d, runs in ((20, 5, 200), (100, 10, 200), (1000, 20, 60)):
        centers, covariances = overlapping_ellipsoids(n, d)
        # As in a nested sampler, the live points fill the cube, and their bound sticks out of it.
        spread = np.sqrt(centers.var(axis=0) + np.einsum("nkk->k", covariances) / n / (d + 2))
        side = 2 * spread.mean() * math.sqrt(2 * math.log(d))
        centers, covariances = (centers - centers.mean(axis=0)) / side + 0.5, covariances / side**2
        bound = MultiEllipsoid(d, ctrs=centers, covs=covariances)

        def theirs(seed, bound=bound):
            log_volume, share = bound.monte_carlo_logvol(250, np.random.default_rng(seed), True)
            return math.exp(log_volume) * share

        def ours(eps, seed, centers=centers, covariances=covariances, d=d):
            bodies, cube = gv.Ellipsoids(centers, covariances=covariances), gv.Boxes(np.zeros(d), 1)
            return gv.union_volume(bodies, within=cube, eps=eps, rng=seed, **options)

        truth = ours(0.002 * d / 5, 10**6).volume
        whole = gv.union_volume(gv.Ellipsoids(centers, covariances=covariances), **options).volume
        error = rms_error([theirs(seed) for seed in range(runs)], truth) / math.sqrt(40)
        eps, reached, _, scale = eps_for_error(ours, truth, error, runs)
        peer, seconds = in_turn(theirs, partial(ours, eps), 31) * [40, scale]
        cells = duration(peer), f"{error:.1e}", duration(seconds), f"{reached:.1e}"
        row(f"{n:,}, {d}", f"{truth / whole:.0%}", *cells, ratio(peer / seconds))


def protein(name="6xm4.xyzr"):
    atoms = np.loadtxt(DATA / "molecules" / name)
    return atoms[:, :3], atoms[:, 3]


def against_the_whole(options):
    centers, covariances = overlapping_ellipsoids(100, 10)
    lower = np.random.default_rng(0).random((2000, 6)) * 3
    unions = {
        "100 ellipsoids in 10-D": (lambda: gv.Ellipsoids(centers, covariances=covariances), 0.01),
        "2,000 boxes in 6-D": (lambda: gv.Boxes(lower, lower + 1), 0.01),
        "2,000 balls in 6-D": (lambda: gv.Balls(lower, 0.6), 0.01),
    }
    if DATA.is_dir():
        unions["48,000 atoms"] = (partial(gv.Balls, *protein()), 0.001)
    header("union", "region", "ε", "share kept", "whole", "part", "part / whole")

    def race(name, make, eps, label, region):
        def run(seed, **region):
            sets = {key: build() for key, build in region.items()}
            return gv.union_volume(make(), eps=eps, rng=seed, **sets, **options).volume

        whole, part = in_turn(run, partial(run, **region), 9)
        share = f"{run(0, **region) / run(0):.2g}"
        row(name, label, eps, share, duration(whole), duration(part), f"{part / whole:.2f}")

    for name, (make, eps) in unions.items():
        points = gv.sample_union(make(), 4000, rng=0)
        middle, low, high = (
            np.median(points, axis=0),
            points.min(axis=0) - 99,
            points.max(axis=0) + 99,
        )
        radius = np.median(np.linalg.norm(points - middle, axis=1))
        half = partial(gv.Boxes, low, np.append(middle[0], high[1:]))
        race(name, make, eps, "within a half-space", {"within": half})
        race(name, make, eps, "within a ball", {"within": partial(gv.Balls, middle, radius)})
        race(name, make, eps, "outside that ball", {"outside": partial(gv.Balls, middle, radius)})
    if DATA.is_dir():
        centers, radii = protein()
        site = partial(gv.Balls, centers[len(centers) // 2], 3.5)
        for eps in (0.01, 0.001):
            race("48,000 atoms", partial(gv.Balls, centers, radii), eps, "3.5 Å", {"within": site})


def overlaps(options):
    import voronotalt

    if not DATA.is_dir():
        return
    header(
        "atoms",
        "Jaccard index",
        "voronotalt, three runs",
        "gpuvol, ε = 0.001",
        "its error",
        "ratio",
    )
    for name in ("barstar.xyzr", "balls_2zsk.xyzr", "6xm4.xyzr"):
        centers, radii = protein(name)
        moved = centers + np.array([1.0, 0.5, 0.25])
        a, b = (
            [voronotalt.Ball(*row) for row in np.c_[c, radii].tolist()] for c in (centers, moved)
        )

        def theirs(_, a=a, b=b):
            first, second, both = (voronotalt_volume(balls, 0) for balls in (a, b, a + b))
            return (first + second - both) / both

        def ours(seed, centers=centers, moved=moved, radii=radii):
            sets = gv.Balls(centers, radii), gv.Balls(moved, radii)
            return gv.overlap(*sets, eps=0.001, rng=seed, **options).jaccard

        truth, (peer, seconds) = theirs(0), in_turn(theirs, ours, 3)
        cells = duration(peer), duration(seconds), f"{abs(ours(0) - truth):.0e}"
        row(f"{len(radii):,}", f"{truth:.4f}", *cells, ratio(peer / seconds))


PARTS = {"dynesty": within_the_cube, "whole": against_the_whole, "overlap": overlaps}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
