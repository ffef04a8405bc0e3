"""Hypervolumes, against pygmo's and moocore's estimators and moocore's exact algorithm.

Every timing is a whole call, from an array of points to the result.
"""

from functools import partial

import moocore
import numpy as np
import pygmo
from inputs import all_fronts, generated_front
from measuring import (
    duration,
    eps_for_error,
    header,
    parse_arguments,
    ratio,
    repeated,
    rms_error,
    row,
    summary,
    timed,
)

import gpuvol as gv

DELTA = 0.05


def pygmo_race(options):
    """pygmo runs at an eps that takes it seconds, and "klm" at the same one.

    Its number of steps is fixed by eps, so its time at 0.01 follows by the inverse square.
    """
    header(
        "front",
        "size",
        "ε",
        "pygmo",
        '"klm"',
        "ratio",
        "pygmo, scaled to ε = 0.01",
        '"auto", ε = 0.01',
        "ratio",
    )
    klm_ratios, auto_ratios = [], []
    for front in all_fronts():
        eps = next((e for e in (0.01, 0.02, 0.05) if len(front.points) / e**2 < 3e5), 0.1)

        def ours(seed, front=front, **more):
            return gv.hypervolume(front.points, front.ref, delta=DELTA, rng=seed, **options, **more)

        algorithm = pygmo.bf_fpras(eps=eps, delta=DELTA, seed=0)
        peer, value = timed(pygmo.hypervolume(front.points).compute, front.ref, algorithm)
        klm, (estimate, *_) = repeated(partial(ours, eps=eps, method="klm"), 3, seconds=0.3)
        auto, (fine, *_) = repeated(lambda seed: ours(seed, eps=0.01), 7)
        if max(abs(float(v) / fine.volume - 1) for v in (value, estimate)) > eps + 0.01:
            raise SystemExit(f"{front.name}: {value}, {estimate} and {fine} disagree")
        scaled = peer * (eps / 0.01) ** 2
        klm_ratios.append(peer / klm)
        auto_ratios.append(scaled / auto)
        row(
            front.name,
            front.size,
            eps,
            duration(peer),
            duration(klm),
            ratio(peer / klm),
            duration(scaled),
            duration(auto),
            ratio(scaled / auto),
        )
    summary(klm_ratios, '"klm"')
    summary(auto_ratios, '"auto"')


def reference_and_error(estimate, values):
    """Return gpuvol's value, with a proved bound of half the values' RMS error, and that error."""
    eps = 0.01
    while True:
        reference = estimate(eps, 10**6).volume
        if eps <= (error := rms_error(values, reference)) / 2:
            return reference, error
        eps = max(error / 2.2, eps / 4)


def moocore_race(options):
    """hv_approx is deterministic, so its RMS error is over random orders of the objectives."""
    header(
        "front",
        "size",
        "moocore",
        "its RMS error",
        "gpuvol",
        "its RMS error",
        "at ε",
        "by",
        "ratio",
    )
    ratios = []
    for front in (front.scaled() for front in all_fronts() if len(front.ref) >= 8):

        def theirs(seed, front=front):
            order = np.random.default_rng(seed).permutation(len(front.ref))
            return moocore.hv_approx(front.points[:, order], ref=1)

        def ours(eps, seed, front=front):
            return gv.hypervolume(front.points, 1, eps=eps, rng=seed, **options)

        peer, values = repeated(theirs, 6 if len(front.points) < 2000 else 3)
        truth, error = reference_and_error(ours, values)
        eps, reached, method, scale = eps_for_error(ours, truth, error, runs=30)
        seconds = scale * repeated(partial(ours, eps), 5)[0]
        ratios.append(peer / seconds)
        row(
            front.name,
            front.size,
            duration(peer),
            f"{error:.1e}",
            duration(seconds),
            f"{reached:.1e}",
            f"{eps:.2g}",
            method,
            ratio(peer / seconds),
        )
    summary(ratios)


def crossover(options):
    """The fewest points of a spherical front at which the exact algorithm is the slower."""
    header("objectives", "points, at ε = 0.01", "points, at ε = 0.001")
    for d in (3, 4, 5, 6, 7, 8, 10, 15):
        found = {}
        for n in (m * 10**k for k in range(1, 5) for m in (1, 2, 3, 5)):
            front = generated_front("spherical", n, d)
            exact = repeated(lambda _, f=front: moocore.hypervolume(f.points, ref=f.ref), 3, 0.3)[0]
            for eps in {0.01, 0.001} - set(found):

                def ours(seed, f=front, eps=eps):
                    return gv.hypervolume(f.points, f.ref, eps=eps, rng=seed, **options)

                if repeated(ours, 3, 0.3)[0] < exact:
                    found[eps] = n
            if len(found) == 2:
                break
        row(d, *(f"{found[eps]:,}" if eps in found else "over 50,000" for eps in (0.01, 0.001)))


def small_calls(options):
    header("front of 100 × 5, ε = 0.05", "median time a call")
    for shape in ("spherical", "linear", "inverted", "convex"):
        front = generated_front(shape, 100, 5)
        seconds, _ = repeated(
            lambda s, f=front: gv.hypervolume(f.points, f.ref, eps=0.05, rng=s, **options), 1000
        )
        row(shape, duration(seconds))


PARTS = {"pygmo": pygmo_race, "moocore": moocore_race, "crossover": crossover, "small": small_calls}

if __name__ == "__main__":
    options, parts = parse_arguments(__doc__, list(PARTS))
    for part in parts:
        PARTS[part](options)
