"""Measure the time of whole calls that stays on the host, which bounds what any GPU can gain.

The calls run on the cpu backend, from the caller's arrays to the result. Host work is all of their
time but that in the kernels which a GPU has too. No GPU is timed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from cuda_counts import ROOT, atoms, print_table
from inputs import generated_front, overlapping_ellipsoids

CALLS = [
    ("front", 1000, 10, 0.01),
    ("front", 1000, 10, 0.001),
    ("front", 1000, 20, 0.001),
    ("ellipsoids", 100, 10, 0.001),
    ("ellipsoids", 1000, 20, 0.01),
    ("atoms", 50_000, 3, 0.001),
]
SECONDS_EACH, MOST_RUNS = 1.5, 15


def call_of(gv, kind, n, d):
    """Return a function of the options. It builds its set anew, so no table is kept."""
    if kind == "front":
        _, points, ref = generated_front("spherical", n, d)
        return lambda **options: gv.hypervolume(points, ref, **options)
    if kind == "ellipsoids":
        centers, covariances = overlapping_ellipsoids(n, d)
        return lambda **o: gv.union_volume(gv.Ellipsoids(centers, covariances=covariances), **o)
    arrays = argparse.Namespace(Balls=lambda *arrays: arrays)
    centers, radii = atoms(arrays, n, d, np.random.default_rng(0))
    return lambda **options: gv.union_volume(gv.Balls(centers, radii), **options)


def time_gpu_kernels(clock):
    """Return a list that gets the time of each launch of a kernel that a GPU has too."""
    from gpuvol.backends import cpu, structs

    sources = "\n".join(path.read_text("utf-8") for path in structs.KERNELS.glob("cuda/*.cu"))
    on_gpu, spans = {"trials", *re.findall(r"^GPUVOL_KERNEL (\w+)\(", sources, re.M)}, []
    extension = next(iter(cpu.extensions().values()))
    launch = extension.launch

    def timed(kernel, *arguments):
        began = clock()
        launch(kernel, *arguments)
        spans.append((clock() - began) * (kernel in on_gpu))

    extension.launch = timed
    return spans


def measure(row, clock):
    """The median seconds of the call and of its host work, with the gpuvol first on the path."""
    import gpuvol as gv

    # Batches follow the clock, and must not be more because other programs are running.
    if clock is time.process_time:
        threads = gv.backends.cpu.default_threads()
        time.perf_counter = lambda: clock() / threads
    *shape, eps = CALLS[row]
    call, spans, runs = call_of(gv, *shape), time_gpu_kernels(clock), []
    call(eps=max(eps, 0.01), backend="cpu", rng=0, progress=False)
    while len(runs) < MOST_RUNS and sum(whole for whole, _ in runs) < SECONDS_EACH:
        spans.clear()
        began = clock()
        call(eps=eps, backend="cpu", rng=len(runs), progress=False)
        whole = clock() - began
        runs.append((whole, whole - sum(spans)))
    return np.median(runs, axis=0).tolist()


def measured(folder, row):
    command = [sys.executable, __file__, *sys.argv[1:], "--measure", str(row)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--against", type=Path, metavar="FOLDER", help="where another gpuvol is installed")
    add("--calls", type=int, nargs="+", choices=range(len(CALLS)), default=range(len(CALLS)))
    add("--busy", action="store_true", help="on a busy machine: count processor time instead")
    add("--measure", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure is not None:
        clock = time.process_time if options.busy else time.perf_counter
        return print(json.dumps(measure(options.measure, clock)))
    if options.against and not (options.against / "gpuvol").is_dir():
        parser.error(f"{options.against} has no folder gpuvol")

    titles, rows = ["call", "ε", "on the CPU", "of it, host work", "most that a GPU could gain"], []
    for row in options.calls:
        kind, n, d, eps = CALLS[row]
        whole, host = measured(str(ROOT), row)
        times = (f"{1e3 * seconds:,.1f} ms" for seconds in (whole, host))
        rows.append([f"{kind}, {n:,} × {d}", f"{eps}", *times, f"{whole / host:,.1f}×"])
        if options.against:
            before = measured(str(options.against.resolve()), row)[1]
            rows[-1] += [f"{1e3 * before:,.1f} ms", f"{host / before:.2f}"]
    compared = ["host work of the other tree", "ratio"] if options.against else []
    print_table(titles + compared, rows)


if __name__ == "__main__":
    main()
