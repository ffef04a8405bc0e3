"""Volumes of single polytopes, against volesti's cooling balls if a program for them is given.

A timing runs on one thread from the rows to the result, so it includes the linear programs, the
rounding and the pilot. Both sides are asked for 10%, and take turns. Cubes are measured exactly, so
they are also run with that shortcut off. The last ratio scales volesti's time to our RMS error by
the inverse square law, as if none of its error were bias.

docs/development/benchmarks.md says what the program must do.
"""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from measuring import argument_parser, duration, header, program, ratio, row, seeds, timed
from polytope_files import VOLUMES, arguments_of, path_of, present, rms

import gpuvol as gv

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.polytopes import always_walked

EPS, FEWEST_RUNS, MOST_RUNS = 0.1, 8, 100
SECONDS = {"cube50.ine": 6, "cube100.ine": 14, "birk6.ine": 7, "birk10.ine": 30}  # for both sides
OUR_COLUMNS = "polytope", "method", "runs", "outside 10%", "RMS error", "time"
THEIR_COLUMNS = (
    "volesti: outside 10%",
    "its RMS error",
    "its mean error",
    "its time",
    "ratio",
    "ratio, scaled to equal error",
)


def estimate(arguments, options, seed, prepare=lambda body: body):
    return gv.union_volume(prepare(gv.Polytopes(**arguments)), eps=EPS, rng=seed, **options)


def our_walk(arguments, options, seed):
    seconds, found = timed(estimate, arguments, options, seed, always_walked)
    return found.volume, seconds


def their_walk(volesti, name, dim, seed):
    """The program times itself, so that its start and its reading of the file do not count."""
    command = [volesti, path_of(name), str(seed), str(10 + dim // 10)]
    volume, seconds = map(float, subprocess.check_output(command).split())
    return volume, seconds


def errors_and_time(name, runs):
    volumes, seconds = zip(*runs, strict=True)
    return [volume / VOLUMES[name] - 1 for volume in volumes], statistics.mean(seconds)


def accuracy(errors):
    error = rms(errors)
    return sum(abs(e) > EPS for e in errors), f"{error:{'.1%' if error > 1e-4 else '.0e'}}"


def race(name, volesti, options):
    arguments = arguments_of(name)
    sides = [partial(our_walk, arguments, options)]
    if volesti:
        sides.append(partial(their_walk, volesti, name, gv.Polytopes(**arguments).dim))
    ours = {}
    if estimate(arguments, options, 0).guarantee == "exact":
        runs = (timed(estimate, arguments, options, seed) for seed in range(FEWEST_RUNS))
        ours["exact"] = [(found.volume, seconds) for seconds, found in runs]
    turns = [[side(s) for side in sides] for s in seeds(MOST_RUNS, SECONDS[name], FEWEST_RUNS)]
    ours["walk, forced" if ours else "walk"] = [turn[0] for turn in turns]

    for method, runs in ours.items():
        errors, seconds = errors_and_time(name, runs)
        cells = [name, method, len(runs), *accuracy(errors), duration(seconds)]
        if volesti:
            theirs, peer = errors_and_time(name, [turn[1] for turn in turns])
            cells += *accuracy(theirs), f"{statistics.mean(theirs):+.1%}", duration(peer)
            cells.append(ratio(gain := peer / seconds))
            cells.append(
                "" if method == "exact" else ratio(gain * (rms(theirs) / rms(errors)) ** 2)
            )
        row(*cells)


def main():
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("--volesti", type=program, metavar="PROGRAM", help="the path of a program that calls it")
    add("--only", nargs="+", choices=SECONDS, default=SECONDS)
    arguments = parser.parse_args()
    names = present(arguments.only)
    options = {"backend": arguments.backend, "threads": 1, "progress": False}
    warm = estimate(arguments_of(names[0]), options, 0, always_walked)
    print(f"ε = {EPS}, δ = 0.05, on {warm.backend}. Times are means.")
    header(*OUR_COLUMNS, *(THEIR_COLUMNS if arguments.volesti else ()))
    for name in names:
        race(name, arguments.volesti, options)


if __name__ == "__main__":
    main()
