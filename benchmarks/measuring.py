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


def rms_error(values, truth):
    return float(np.sqrt(np.mean((np.array(values, float) / truth - 1) ** 2)))


def time_for_error(estimate, truth, error, runs=20):
    """Return the time that `estimate(eps, seed)` takes to an RMS error of at most `error`.

    Also return that eps, the error measured and the method. If the error is still too large after
    a few tries, the time is scaled up by its square. It is never scaled down.
    """
    eps = min(2.7 * error, 0.5)
    for tries_left in (2, 1, 0):
        seconds, results = repeated(lambda seed, eps=eps: estimate(eps, seed), runs)
        reached = rms_error([result.volume for result in results], truth)
        if (
            not tries_left
            or 0.8 * error <= reached <= 1.05 * error
            or (eps == 0.5 and reached < error)
        ):
            break
        eps = min(eps * min(0.95 * error / max(reached, 1e-300), 2), 0.5)
    return seconds * max(reached / error, 1) ** 2, eps, reached, results[0].method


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
