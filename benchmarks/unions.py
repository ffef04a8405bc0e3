"""Ellipsoids against dynesty, large sets, and "auto" against "klm".

Every timing is a whole call, from arrays to the result.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import against_dynesty
import numpy as np
from inputs import overlapping_ellipsoids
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


def dynesty_race(options):
    header("n, d", "ΣVᵢ / union", *against_dynesty.COLUMNS)
    for n, d in against_dynesty.SIZES:
        centers, covariances = overlapping_ellipsoids(n, d)
        truth, cells = against_dynesty.race(centers, covariances, options)
        total = np.exp(gv.Ellipsoids(centers, covariances=covariances).log_volumes).sum()
        row(f"{n:,}, {d}", f"{total / truth:.1f}", *cells)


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
        "growth",
        "peak memory of the process",
        "size of the input",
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
                f"{size / 1e6:.1f} MB",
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

            klm, auto = in_turn(partial(run, "klm"), partial(run, "auto"), 5, seconds=1.5)
            row(name, eps, duration(klm), duration(auto), ratio(klm / auto))


PARTS = {
    "dynesty": dynesty_race,
    "growth": growth,
    "klm": auto_against_klm,
}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
