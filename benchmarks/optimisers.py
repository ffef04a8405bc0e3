"""Times the questions of an optimiser's loop against their peers, as whole calls at eps = 0.01.

The peers take minutes. So each is stopped at some large multiple of gpuvol's time,
and the ratio is then a lower bound. With --patient they all run to their end.
"""

import multiprocessing
import sys
from functools import partial

import moocore
import numpy as np
import pygmo
from inputs import generated_front, real_fronts
from measuring import duration, header, in_turn, parse_arguments, ratio, repeated, row, timed
from optuna._hypervolume.hssp import _solve_hssp

import gpuvol as gv

PATIENT = "--patient" in sys.argv
CANDIDATES, SAMPLED_CANDIDATES = 10_000, 2
REAL = {
    5: ["DTLZSphereShape.5d"],
    6: ["DTLZLinearShape.6d"],
    8: ["DTLZ2.8D", "DTLZ7.8D"],
    12: ["GAA", "MaF01.10D"],  # none has 12 objectives
}


def fronts(n, d, real, names=None):
    """Generated fronts, and up to `n` points of real ones, in random order."""
    yield from (generated_front(shape, n, d) for shape in ("spherical", "linear"))
    for front in real:
        if front.name in (names or REAL[d]):
            yield front._replace(points=np.random.default_rng(0).permutation(front.points)[:n])


def boxes(front):
    return gv.Boxes.from_front(front.points, front.ref)


def peer(function, seconds):
    """Return the time and result of a call, or `seconds` and None if it takes longer than that."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=lambda: (theirs.send(None), theirs.send(timed(function)))
    )
    process.start()
    ours.recv()
    outcome = ours.recv() if ours.poll(None if PATIENT else seconds) else (seconds, None)
    process.kill()
    process.join()
    return outcome


def compared(ours, theirs, result):
    over = "over " * (result is None)
    return duration(ours), over + duration(theirs), over + ratio(theirs / ours)


def history(real, options):
    header("history of", "points", "history", "one hypervolume", "ratio")
    names = ["DTLZLinearShape.8d", "DTLZ2.8D", "DTLZ7.8D", "GAA", "MaF01.10D", "MaF05.10D"]
    for front in [*fronts(2000, 8, real, names), generated_front("inverted", 2000, 8)]:
        ours, one = in_turn(
            lambda seed, front=front: gv.cumulative_volumes(boxes(front), rng=seed, **options),
            lambda seed, front=front: gv.hypervolume(front.points, front.ref, rng=seed, **options),
            runs=5,
        )
        row(front.name, front.size, duration(ours), duration(one), ratio(ours / one))


def improvements(real, options):
    header("10,000 candidates for", "points", "gpuvol", "pygmo", "ratio")
    for front in fronts(200, 8, real):
        # Offspring: points of the front, each moved by about a twentieth of its extent.
        rng, steps = np.random.default_rng(1), np.ptp(front.points, axis=0) / 20
        moved = rng.choice(front.points, CANDIDATES) + steps * rng.normal(size=(CANDIDATES, 8))
        offspring = front._replace(points=np.minimum(moved, front.ref - steps / 100))
        ours, _ = timed(
            lambda a, b: gv.improvements(boxes(a), boxes(b), rng=0, **options), front, offspring
        )

        def exclusive(front=front, offspring=offspring):
            tables = (np.vstack([point, front.points]) for point in offspring.points)
            sample = zip(range(SAMPLED_CANDIDATES), tables, strict=False)
            return [pygmo.hypervolume(table).exclusive(0, front.ref) for _, table in sample]

        share = SAMPLED_CANDIDATES / CANDIDATES
        seconds, result = peer(exclusive, max(360 * ours * share, 1))
        row(front.name, front.size, *compared(ours, seconds / share, result))


def least(real, options):
    header("least contributor of", "points", "gpuvol", "pygmo's faster", "ratio")
    for front in [*fronts(200, 8, real), *fronts(100, 12, real)]:
        ours, _ = repeated(
            lambda seed, front=front: gv.least_contributor(boxes(front), rng=seed, **options), 3
        )
        exact = partial(pygmo.hypervolume(front.points).least_contributor, front.ref)
        sampled = partial(exact, hv_algo=pygmo.bf_approx(eps=0.01, delta=0.05, seed=0))
        outcomes = [peer(function, 36 * ours) for function in (exact, sampled)]
        row(front.name, front.size, *compared(ours, *min(outcomes, key=lambda pair: pair[0])))


def select(real, options):
    header("selection from", "size", "gpuvol", "optuna", "ratio", "of its volume")
    for size, n, d in (50, 500, 5), (30, 300, 6), (20, 200, 8):
        for front in fronts(n, d, real):
            ours, results = repeated(
                lambda seed, f=front, k=size: gv.select(boxes(f), k, rng=seed, **options), 3
            )
            everyone = np.arange(len(front.points))
            greedy = partial(_solve_hssp, front.points, everyone, size, front.ref)
            seconds, chosen = peer(greedy, 120 * ours)
            # Exact greedy selection is what optuna computes, so it stands in for a stopped run.
            best = (
                gv.select(boxes(front), size, method="exact").indices if chosen is None else chosen
            )
            theirs, *own = (
                moocore.hypervolume(front.points[indices], ref=front.ref)
                for indices in (best, *(result.indices for result in results))
            )
            cells = compared(ours, seconds, chosen)
            row(front.name, f"{size} of {front.size}", *cells, f"{min(own) / theirs:.2%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (history, improvements, least, select)}
    sys.argv = [word for word in sys.argv if word != "--patient"]
    options, wanted = parse_arguments(__doc__, list(parts))
    real = list(real_fronts())
    for name in wanted:
        parts[name](real, options)
