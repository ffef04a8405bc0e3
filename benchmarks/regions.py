"""Parts of a union: against dynesty and voronotalt, and against the whole union.

Every timing is a whole call, from arrays to the result.
"""

import math
from functools import partial

import against_dynesty
import numpy as np
from inputs import overlapping_ellipsoids, public_file, voronotalt_volume
from measuring import (
    duration,
    header,
    in_turn,
    parse_arguments,
    ratio,
    repeated,
    row,
)

import gpuvol as gv


def within_the_cube(options):
    header("n, d", "share in the cube", *against_dynesty.COLUMNS)
    for n, d in against_dynesty.SIZES:
        centers, covariances = overlapping_ellipsoids(n, d)
        # As in a nested sampler, the live points fill the cube, and their bound sticks out of it.
        spread = np.sqrt(centers.var(axis=0) + np.einsum("nkk->k", covariances) / n / (d + 2))
        side = 2 * spread.mean() * math.sqrt(2 * math.log(d))
        centers, covariances = (centers - centers.mean(axis=0)) / side + 0.5, covariances / side**2
        truth, cells = against_dynesty.race(centers, covariances, options, in_cube=True)
        whole = gv.union_volume(gv.Ellipsoids(centers, covariances=covariances), **options).volume
        row(f"{n:,}, {d}", f"{truth / whole:.0%}", *cells)


def protein(name):
    """Return the centres and the radii, or None if the file is absent."""
    if not (path := public_file("molecules", name)):
        return None
    atoms = np.loadtxt(path, usecols=range(-4, 0))
    return atoms[:, :3], atoms[:, 3]


def against_the_whole(options):
    centers, covariances = overlapping_ellipsoids(100, 10)
    lower = np.random.default_rng(0).random((2000, 6)) * 3
    unions = {
        "100 ellipsoids in 10-D": (lambda: gv.Ellipsoids(centers, covariances=covariances), 0.01),
        "2,000 boxes in 6-D": (lambda: gv.Boxes(lower, lower + 1), 0.01),
        "2,000 balls in 6-D": (lambda: gv.Balls(lower, 0.6), 0.01),
    }
    if atoms := protein("6xm4.xyzr"):
        unions["48,000 atoms"] = (partial(gv.Balls, *atoms), 0.001)
    header("union", "region", "ε", "share kept", "whole", "part", "part / whole")

    def race(name, make, eps, label, region):
        def run(seed, **region):
            sets = {key: build() for key, build in region.items()}
            return gv.union_volume(make(), eps=eps, rng=seed, **sets, **options).volume

        whole, part = in_turn(run, partial(run, **region), 9, seconds=2)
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
    if atoms:
        centers, radii = atoms
        site = partial(gv.Balls, centers[len(centers) // 2], 3.5)
        for eps in (0.01, 0.001):
            race("48,000 atoms", partial(gv.Balls, centers, radii), eps, "3.5 Å", {"within": site})


def overlaps(options):
    import voronotalt

    header(
        "atoms",
        "Jaccard index",
        "voronotalt, three runs",
        "gpuvol, ε = 0.001",
        "its error",
        "ratio",
    )
    for name in ("barstar.xyzr", "balls_2zsk.xyzr", "6xm4.xyzr"):
        if not (atoms := protein(name)):
            continue
        centers, radii = atoms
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

        peer, (truth, *_) = repeated(theirs, 3, seconds=2)
        seconds, (jaccard, *_) = repeated(ours, 3, seconds=2)
        cells = duration(peer), duration(seconds), f"{abs(jaccard - truth):.0e}"
        row(f"{len(radii):,}", f"{truth:.4f}", *cells, ratio(peer / seconds))


PARTS = {"dynesty": within_the_cube, "whole": against_the_whole, "overlap": overlaps}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
