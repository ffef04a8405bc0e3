"""Volumes of single polytopes, against the figures stated for volesti's cooling balls.

A timing runs on one thread from the rows to the result, so it includes the linear programs, the
rounding and the pilot. volesti's time is scaled to our RMS error by the inverse square law. Cubes
are measured exactly, so they are also run with that shortcut off.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path

from polytope_files import VOLUMES, arguments_of, rms

import gpuvol as gv

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.polytopes import always_walked

EPS, TARGET = 0.1, 5
# RMS error and seconds, over eight runs on one core that asked for 10%.
VOLESTI = {
    "cube50.ine": (0.081, 0.16),
    "cube100.ine": (0.208, 1.3),
    "birk6.ine": (0.126, 0.11),
    "birk10.ine": (0.256, 7.1),
}
SECONDS_PER_ROW, FEWEST_RUNS, MOST_RUNS = 25, 8, 100


def measure(name, prepare, backend):
    """Return the last estimate, every run's error, and the mean time."""
    arguments, errors, seconds = arguments_of(name), [], []
    while len(errors) < FEWEST_RUNS or (len(errors) < MOST_RUNS and sum(seconds) < SECONDS_PER_ROW):
        started = time.perf_counter()
        body = prepare(gv.Polytopes(**arguments))
        estimate = gv.union_volume(
            body, eps=EPS, rng=len(errors), backend=backend, threads=1, progress=False
        )
        seconds.append(time.perf_counter() - started)
        errors.append(estimate.volume / VOLUMES[name] - 1)
        if estimate.guarantee == "exact" and len(errors) == FEWEST_RUNS:
            break
    return estimate, errors, statistics.mean(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    backend = parser.parse_args().backend
    warm = always_walked(gv.Polytopes(**arguments_of("birk4.ine")))
    print(f"ε = {EPS}, δ = 0.05, on {gv.union_volume(warm, eps=0.5, backend=backend).backend}.\n")
    print(
        "| polytope | method | runs | outside 10% | RMS error | time | volesti, stated | "
        f"volesti at our error | speed-up (target {TARGET}) |\n{'|---' * 9}|"
    )
    for name, (their_error, their_seconds) in VOLESTI.items():
        for prepare in (lambda body: body, always_walked):
            estimate, errors, seconds = measure(name, prepare, backend)
            if estimate.guarantee == "exact":
                error, against = f"{rms(errors):.0e}", "never | exact"
            else:
                theirs = their_seconds * (their_error / rms(errors)) ** 2
                error, against = f"{rms(errors):.1%}", f"{theirs:.3g} s | {theirs / seconds:.1f}"
            print(
                f"| {name} | {estimate.method} | {len(errors)} | "
                f"{sum(abs(error) > EPS for error in errors)} | {error} | {seconds:.3g} s | "
                f"{their_error:.1%} in {their_seconds} s | {against} |",
                flush=True,
            )
            if estimate.method == "walk":
                break


if __name__ == "__main__":
    main()
