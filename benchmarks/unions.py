"""Ellipsoids against dynesty, a protein against voronotalt, large sets, and "auto" against "klm".

Every timing is a whole call, from arrays to the result.
"""

import math
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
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
    repeated,
    rms_error,
    row,
)

import gpuvol as gv


def dynesty_race(options):
    """dynesty's default 10,000 draws, without its set-up. Its draws are independent, so their error
    follows from that of many shorter runs. The reference value is gpuvol's, at a much smaller eps.
    """
    from dynesty.bounding import MultiEllipsoid

    header(
        "n, d",
        "ΣVᵢ / union",
        "dynesty",
        "its RMS error",
        "gpuvol",
        "its RMS error",
        "ratio",
        "target",
    )
    for n, d, runs in ((20, 5, 400), (100, 10, 400), (1000, 20, 100)):
        centers, covariances = overlapping_ellipsoids(n, d)
        bound = MultiEllipsoid(d, ctrs=centers, covs=covariances)

        def theirs(seed, bound=bound):
            return math.exp(bound.monte_carlo_logvol(250, np.random.default_rng(seed), False))

        def ours(eps, seed, centers=centers, covariances=covariances):
            bodies = gv.Ellipsoids(centers, covariances=covariances)
            return gv.union_volume(bodies, eps=eps, rng=seed, **options)

        truth = ours(0.002 * d / 5, 10**6).volume
        error = rms_error([theirs(seed) for seed in range(runs)], truth) / math.sqrt(40)
        eps, reached, _, scale = eps_for_error(ours, truth, error, runs)
        peer, seconds = in_turn(theirs, partial(ours, eps), 31) * [40, scale]
        overlap = np.exp(gv.Ellipsoids(centers, covariances=covariances).log_volumes).sum() / truth
        row(
            f"{n:,}, {d}",
            f"{overlap:.1f}",
            duration(peer),
            f"{error:.1e}",
            duration(seconds),
            f"{reached:.1e}",
            ratio(peer / seconds),
            "100×",
        )


def voronotalt_race(options):
    import voronotalt

    if not DATA.is_dir():
        print(f"\nNo {DATA}: the protein is left out.")
        return
    atoms = np.loadtxt(DATA / "molecules" / "6xm4.xyzr")
    balls = [voronotalt.Ball(*atom) for atom in atoms.tolist()]
    header("probe", "voronotalt", "gpuvol, ε = 0.001", "largest error of 5", "ratio", "target")
    for probe in (0, 1.4):

        def theirs(_, probe=probe):
            return voronotalt_volume(balls, probe)

        def ours(seed, probe=probe):
            return gv.union_volume(
                gv.Balls(atoms[:, :3], atoms[:, 3] + probe), eps=0.001, rng=seed, **options
            )

        truth, (peer, seconds) = theirs(0), in_turn(theirs, ours, 5)
        worst = max(abs(ours(seed).volume / truth - 1) for seed in range(5))
        row(probe, duration(peer), duration(seconds), f"{worst:.1e}", ratio(peer / seconds), "3×")


def measure_large_set(kind, n, options):
    """Runs in a process of its own, so that its peak memory is this set's alone."""
    rng, d = np.random.default_rng(0), 3 if kind is gv.Balls else 10
    corners = rng.random((n, d)) * n ** (1 / d)
    second = (
        rng.uniform(0.4, 0.8, n) if kind is gv.Balls else corners + rng.uniform(0.5, 1.5, (n, d))
    )
    seconds, _ = repeated(
        lambda seed: gv.union_volume(kind(corners, second), rng=seed, **options), 7
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return seconds, peak, corners.nbytes + second.nbytes


def growth(options):
    header(
        "set, ε = 0.01",
        "time",
        "growth (target 12×)",
        "peak memory of the process",
        "4 × input + 256 MB",
    )
    for kind, name, sizes in (
        (gv.Balls, "balls in 3-D", (10**5, 10**6)),
        (gv.Boxes, "boxes in 10-D", (10**4, 10**5)),
    ):
        before = None
        for n in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
                seconds, peak, size = process.submit(measure_large_set, kind, n, options).result()
            grown = ratio(seconds / before) if before else ""
            row(
                f"{n:,} {name}",
                duration(seconds),
                grown,
                f"{peak / 1e6:.0f} MB",
                f"{4 * size / 1e6 + 256:.0f} MB",
            )
            before = seconds


def auto_against_klm(options):
    """Inputs on which an index or a pilot helps least."""
    rng = np.random.default_rng(0)
    crowd, far = rng.normal(size=(5000, 30)) * 1e-3, np.repeat([0, 1e9], 1000)[:, None]
    clusters = rng.random((2000, 6)) + far
    inputs = {
        "2 discs": lambda: gv.Balls([[0, 0], [1, 0]], 1),
        "5,000 nearly equal balls in 30-D": lambda: gv.Balls(crowd, 1),
        "the same, and one apart": lambda: [gv.Balls(crowd, 1), gv.Balls(np.ones(30), 1)],
        "5,000 small balls in a crowd of large": lambda: [gv.Balls(crowd, r) for r in (0.6, 1)],
        "2,000 nested balls in 10-D": lambda: gv.Balls(
            np.zeros((2000, 10)), np.linspace(1, 2, 2000)
        ),
        "2 clusters of 1,000 boxes, 10⁹ apart": lambda: gv.Boxes(clusters, clusters + 0.7),
    }
    header("input", "ε", '"klm"', '"auto"', "ratio")
    for name, make in inputs.items():
        for eps in (0.5, 0.15):

            def run(method, seed, eps=eps, make=make):
                gv.union_volume(make(), eps=eps, method=method, rng=seed, **options)

            klm, auto = in_turn(partial(run, "klm"), partial(run, "auto"), 5)
            row(name, eps, duration(klm), duration(auto), ratio(klm / auto))


PARTS = {
    "dynesty": dynesty_race,
    "voronotalt": voronotalt_race,
    "growth": growth,
    "klm": auto_against_klm,
}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
