"""Count what whole calls on the cuda backend execute, and what a first call compiles.

It needs CuPy and no GPU: the kernels' PTX runs on the simulator in tests/support/simulator/.
These are counts, and say nothing of the time that a GPU would take.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from copy import deepcopy
from pathlib import Path
from statistics import geometric_mean

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SECTOR_BYTES = 32


def front(gv, n, d, rng):
    x = np.abs(rng.normal(size=(n, d)))
    return gv.Boxes.from_front(x / np.linalg.norm(x, axis=1, keepdims=True), 1.1)


def ellipsoids(gv, n, d, rng):
    centers = 0.12 * rng.normal(size=(n, d))
    return gv.Ellipsoids(centers, axes=np.eye(d) + 0.15 * rng.normal(size=(n, d, d)))


def atoms(gv, n, d, rng):
    """A shaken lattice, cut to a ball, with the spacing and the radii of a protein's atoms."""
    lattice = 2.6 * (np.indices([61] * d).reshape(d, -1).T - 30)
    innermost = np.argsort(np.square(lattice).sum(axis=1), kind="stable")[:n]
    centers = lattice[innermost] + 0.6 * rng.normal(size=(n, d))
    return gv.Balls(centers, rng.choice([1.7, 1.55, 1.52, 1.8], n))


def hulls(gv, n, d, rng):
    """Of d + 3 points each. A point lies in a few of them."""
    centers = rng.uniform(0, n ** (1 / d), (n, 1, d))
    return gv.Polytopes(vertices=centers + rng.normal(size=(n, d + 3, d)))


CALLS = [
    (front, 1000, 10, 0.01),
    (front, 1000, 20, 0.02),
    (ellipsoids, 100, 10, 0.03),
    (ellipsoids, 1000, 10, 0.05),
    (ellipsoids, 1000, 20, 0.1),
    (atoms, 20_000, 3, 0.005),
]
FIRST_CALL = front, 1000, 20, 0.001  # long enough for "auto" to want a GPU


def title(make, n, d, eps):
    return f"{make.__name__}, {n:,} × {d}, ε = {eps}"


def count_call(gv, machine, make, n, d, eps):
    """The counts by kernel, on a set whose tables are already on the device."""
    bodies = make(gv, n, d, np.random.default_rng(0))
    gv.union_volume(bodies, eps=0.5, backend="cuda", rng=0, progress=False)
    machine.clear_records()
    estimate = gv.union_volume(bodies, eps=eps, backend="cuda", rng=1, progress=False)
    on_cpu = gv.union_volume(bodies, eps=eps, backend="cpu", rng=1, progress=False)
    lows, highs = zip(estimate.interval, on_cpu.interval, strict=True)
    assert max(lows) <= min(highs), f"the simulator finds {estimate}, and the CPU {on_cpu}"
    others = {"trials": estimate.trials, "copies": machine.copies, "waits": machine.waits}
    return deepcopy({"all": machine.total_counts() | Counter(others), **machine.counts})


def count_first_call(gv, machine):
    """What "auto" compiles in a new process, down to machine code and with no cache."""
    for name, module in list(sys.modules.items()):
        if name.startswith("gpuvol") and hasattr(module, "has_driver"):
            module.has_driver = lambda: True
    machine.full_compiles = True
    make, n, d, eps = FIRST_CALL
    bodies = make(gv, n, d, np.random.default_rng(0))
    # The simulator would take minutes over the whole call, so it is cut short. It is repeated until
    # the GPU has run trials and needed nothing new, as the CPU may run them during a compile.
    seconds = 8
    for _ in range(30):
        before = len(machine.compiled)
        estimate = gv.union_volume(bodies, eps=eps, rng=0, time_limit=seconds, progress=False)
        if estimate.trials and "cuda" in estimate.backend and len(machine.compiled) == before:
            break
        if not estimate.trials:  # the pilots took all the time
            seconds *= 2
    else:
        raise RuntimeError('"auto" never settled on the GPU')
    return [(c.module.ours, c.kernels, c.seconds) for c in machine.compiled]


def measure(what, architecture, calls):
    """Runs in a process of its own, with whichever gpuvol comes first on the path."""
    sys.path.append(str(ROOT / "tests"))
    from support import simulator

    import gpuvol as gv

    with simulator.running() as machine:
        machine.architecture, machine.processors = architecture, 2
        if what == "first":
            warnings.simplefilter("ignore")  # of the time limit
            return count_first_call(gv, machine)
        # Batches follow the clock. It stands still while a kernel runs, as if a GPU took no time.
        time.perf_counter = lambda: time.monotonic() - machine.busy_seconds
        return [count_call(gv, machine, *CALLS[call]) for call in calls]


def measured(folder, what):
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    command = [sys.executable, __file__, *sys.argv[1:], "--measure", what]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def print_table(titles, rows):
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for row in rows:
        print("|", " | ".join(row), "|")
    print()


def per_trial(counts, trials):
    counts = Counter(counts)
    instructions = max(counts["instructions"], 1)
    return [
        *(f"{counts[name] / trials:,.0f}" for name in ("instructions", "float32", "float64")),
        f"{SECTOR_BYTES * counts['sectors'] / trials:,.0f}",
        *(f"{counts[lanes] / instructions:.1f}" for lanes in ("active_lanes", "converged_lanes")),
        f"{counts['launches']:,}",
    ]


def print_counts(name, titles, results, by_kernel):
    print(f"{name}. Warp instructions and bytes asked of global memory are for one trial.\n")
    rows = []
    for call, result in zip(titles, results, strict=True):
        whole = Counter(result["all"])
        others = (f"{whole[name]:,}" for name in ("copies", "waits", "trials"))
        rows.append([call, *per_trial(whole, whole["trials"]), *others])
        for kernel in sorted(result.keys() - {"all"}) if by_kernel else ():
            rows.append([f"  `{kernel}`", *per_trial(result[kernel], whole["trials"]), "", "", ""])
    lanes = ["active lanes", "with those predicated off"]
    counted = ["instructions", "float32", "float64", "bytes", *lanes, "launches", "copies", "waits"]
    print_table(["call", *counted, "trials"], rows)


def print_ratios(titles, ours, theirs):
    print("How many times fewer this tree needs, for whole calls.\n")
    names = "instructions", "float64", "sectors", "launches"
    ratios = [
        [max(old["all"].get(name, 0), 1) / max(new["all"].get(name, 0), 1) for name in names]
        for new, old in zip(ours, theirs, strict=True)
    ]
    ratios.append([geometric_mean(column) for column in zip(*ratios, strict=True)])
    rows = zip([*titles, "geometric mean"], ratios, strict=True)
    print_table(
        ["call", "instructions", "float64", "bytes", "launches"],
        [[call, *(f"{ratio:.2f}×" for ratio in row)] for call, row in rows],
    )


def print_first_calls(trees):
    print(f'Compiled for a first call under "auto" ({title(*FIRST_CALL)}), in CPU seconds.\n')
    rows, totals = [], []
    for name, folder in trees.items():
        compiled = measured(folder, "first")
        totals.append(sum(seconds for *_, seconds in compiled))
        row = [name]
        for whose in True, False:
            seconds = [seconds for ours, _, seconds in compiled if ours == whose]
            row += [f"{len(seconds)}", f"{sum(seconds):.1f}"]
        kernels = "; ".join(", ".join(kernels) for ours, kernels, _ in compiled if ours)
        rows.append([*row, f"{totals[-1]:.1f}", kernels])
    titles = ["our modules", "seconds", "CuPy's modules", "seconds", "in all", "our kernels"]
    print_table(["gpuvol", *titles], rows)
    if len(totals) == 2:
        print(f"This tree compiles for {totals[0] / totals[1]:.2f} of the time.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--against", type=Path, metavar="FOLDER", help="where another gpuvol is installed")
    add("--only", choices=["counts", "first"], help="skip the other half")
    add("--calls", type=int, nargs="+", choices=range(len(CALLS)), default=range(len(CALLS)))
    add("--by-kernel", action="store_true", help="add a row for each kernel")
    add("--architecture", type=int, default=75, help="to compile for (default: 75, for sm_75)")
    add("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return print(json.dumps(measure(options.measure, options.architecture, options.calls)))

    trees = {"This tree": ROOT}
    if options.against:
        if not (options.against / "gpuvol").is_dir():
            parser.error(f"{options.against} has no folder gpuvol")
        trees[str(options.against)] = options.against.resolve()
    if options.only != "first":
        titles, results = [title(*CALLS[call]) for call in options.calls], []
        for name, folder in trees.items():
            results.append(measured(folder, "counts"))
            print_counts(name, titles, results[-1], options.by_kernel)
        if options.against:
            print_ratios(titles, *results)
    if options.only != "counts":
        print_first_calls(trees)


if __name__ == "__main__":
    main()
