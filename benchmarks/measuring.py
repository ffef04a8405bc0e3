"""What the benchmarks share: their arguments, clocks and tables."""

import argparse
import statistics
import time

import numpy as np

import gpuvol as gv


def parse_arguments(description, parts=()):
    """Return gpuvol's options, warmed up, and the parts that were asked for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--backend", default="cpu")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    options = {"backend": arguments.backend, "progress": False}
    for method in ("auto", "klm"):
        gv.union_volume(gv.Balls(np.eye(20), 1), eps=0.3, method=method, **options)
    return options, getattr(arguments, "only", ())


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - started, result


def repeated(function, runs):
    """Return the median time of `function(seed)`, and its results."""
    seconds, results = zip(*(timed(function, seed) for seed in range(runs)), strict=True)
    return statistics.median(seconds), results


def in_turn(first, second, runs):
    """Return the median times of two functions of a seed. A machine's changing speed hits both."""
    seconds = [[timed(function, seed)[0] for function in (first, second)] for seed in range(runs)]
    return np.median(seconds, axis=0)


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
    return f"{value:,.0f}×" if value >= 10 else f"{value:.1f}×"


def header(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def summary(ratios, target):
    mean, least = statistics.geometric_mean(ratios), min(ratios)
    print(f"\nGeometric mean {ratio(mean)}, least {ratio(least)}. Target: {target}.")
