"""What the benchmarks share: their arguments, clocks and tables."""

import argparse
import math
import shutil
import statistics
import time

import numpy as np
from inputs import DATA_OPTION

import gpuvol as gv


def argument_parser(description):
    """A parser that has the options which the scripts share."""
    parser = argparse.ArgumentParser(
        description=description, parents=[DATA_OPTION], allow_abbrev=False
    )
    parser.add_argument("--backend", default="cpu")
    return parser


def program(path):
    """The type of an option that names a peer's program."""
    if not (found := shutil.which(path)):
        raise argparse.ArgumentTypeError(f"{path} is not a program that can be run")
    return found


def warmed_up(backend):
    """Return gpuvol's options, once its first calls have imported and compiled what they need."""
    options = {"backend": backend, "progress": False}
    for method in ("auto", "klm"):
        gv.union_volume(gv.Balls(np.eye(20), 1), eps=0.3, method=method, **options)
    return options


def parse_arguments(description, parts=()):
    """Return gpuvol's options, warmed up, and the parts that were asked for."""
    parser = argument_parser(description)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    return warmed_up(arguments.backend), getattr(arguments, "only", ())


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - started, result


def seeds(runs, seconds=math.inf, fewest=1):
    """Count up to `runs`, but past the fewest only while the loop has taken less than `seconds`."""
    started = time.perf_counter()
    for seed in range(runs):
        if seed >= fewest and time.perf_counter() - started > seconds:
            return
        yield seed


def repeated(function, runs, seconds=math.inf):
    """Return the median time of `function(seed)`, and its results."""
    times, results = zip(*(timed(function, seed) for seed in seeds(runs, seconds)), strict=True)
    return statistics.median(times), results


def in_turn(first, second, runs, seconds=math.inf):
    """Return the median times of two functions of a seed. A machine's changing speed hits both."""
    times = [[timed(f, seed)[0] for f in (first, second)] for seed in seeds(runs, seconds)]
    return np.median(times, axis=0)


def rms_error(values, truth):
    return float(np.sqrt(np.mean((np.array(values, float) / truth - 1) ** 2)))


def eps_for_error(estimate, truth, error, runs):
    """Return an eps at which `estimate(eps, seed)` has about that RMS error, and the one it has.

    The third result is the method, and the last what to multiply its time by: the square of any
    error that is still too large. A time is never scaled down.
    """
    eps, lowest = min(2.7 * error, 0.5), 1 - 1 / np.sqrt(runs)
    for tries_left in (2, 1, 0):
        results = [estimate(eps, seed) for seed in range(runs)]
        reached = rms_error([result.volume for result in results], truth)
        if not tries_left or lowest <= reached / error <= 1.05 or (eps == 0.5 and reached < error):
            break
        eps = min(eps * min(error / max(reached, 1e-300), 2), 0.5)
    return eps, reached, results[0].method, max(reached / error, 1) ** 2


def duration(seconds):
    return (
        f"{seconds:,.3g} s"
        if 1 <= seconds < 999
        else f"{seconds:,.0f} s"
        if seconds >= 1
        else f"{seconds * 1e3:.3g} ms"
    )


def ratio(value):
    return f"{value:,.0f}×" if value >= 9.95 else f"{value:#.2g}×"


def header(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def summary(ratios, label=""):
    mean, least, most = map(ratio, (statistics.geometric_mean(ratios), min(ratios), max(ratios)))
    print(f"\nFrom {least} to {most}, with a geometric mean of {mean}{label and f' ({label})'}.")
