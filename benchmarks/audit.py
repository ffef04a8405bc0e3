"""Counts the runs whose interval misses the truth, for every estimator on every hostile input.

Each estimator is forced, also where "auto" would not choose it. A cell fails if a one-sided
binomial test at level 0.001 puts its share of misses above delta. With the arguments "points",
"lines" or "subsets", only those are audited. The last are the questions of an optimiser's loop.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import header, row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import line_problems, problems, subsets
from support.audit import ESTIMATORS, WAYS, count_broken_promises, count_misses, run_many
from support.statistics import too_many_misses

SETTINGS = [(0.2, 0.5), (0.05, 0.25), (0.02, 0.01)]
SUBSET_SETTINGS = [(0.3, 0.5), (0.1, 0.1)]
RUNS = 500


def applies(estimator, problem, eps):
    if estimator == "cells":
        return problem is problems.sparse_front
    if estimator == "bounding-box":  # these fill less than a hundredth of their box
        return problem not in (problems.disjoint, problems.sparse_front)
    if estimator == "klm":
        return eps > 0.02 and (problem is not problems.huge_among_tiny or eps > 0.05)
    return True


def audit(problem, estimator):
    counts = []
    for eps, delta in SETTINGS:
        if not applies(estimator, problem, eps):
            counts.append("–")
            continue
        bodies, truth = problem(eps)
        misses = count_misses(run_many(bodies, estimator, eps, delta, RUNS), truth)
        counts.append(f"{misses}{' FAILS' * bool(too_many_misses(misses, RUNS, delta))}")
    return " / ".join(counts) if set(counts) != {"–"} else "–"


def audit_subsets(problem, question):
    """Add up the ways of asking, but judge each. Ties take 1 / eps³ trials, so eps is larger."""
    counts, each = [], RUNS // 5
    for eps, delta in SUBSET_SETTINGS:
        truths = subsets.Truths(*problem(eps))
        misses = [count_broken_promises(truths, question, way, eps, delta, each) for way in WAYS]
        fails = any(too_many_misses(count, each, delta) for count in misses)
        counts.append(f"{sum(misses)}{' FAILS' * fails}")
    return " / ".join(counts)


def table(processes, function, inputs, columns):
    """Print a row for each input, and say whether any cell fails."""
    header("input", *columns)
    failed = False
    rows = {one: [processes.submit(function, one, column) for column in columns] for one in inputs}
    for problem, futures in rows.items():
        cells = [future.result() for future in futures]
        row(problem.__name__.replace("_", " "), *cells)
        failed |= any("FAILS" in cell for cell in cells)
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["points", "lines", "subsets"])
    failed, parts = False, parser.parse_args().parts
    lines = [name for name in ESTIMATORS if name.startswith("lines")]
    unions = {
        "points": (problems.ORDINARY + problems.HOSTILE, [e for e in ESTIMATORS if e not in lines]),
        "lines": (line_problems.HOSTILE, lines),
    }
    with ProcessPoolExecutor() as processes:
        for part in filter(parts.__contains__, unions):
            print(f"\nMisses in {RUNS} runs, at (ε, δ) = {' / '.join(map(str, SETTINGS))}.")
            failed |= table(processes, audit, *unions[part])
        if "subsets" in parts:
            settings = " / ".join(map(str, SUBSET_SETTINGS))
            print(f"\nBroken promises in {RUNS // 5 * len(WAYS)} runs, at (ε, δ) = {settings}.")
            failed |= table(processes, audit_subsets, subsets.PROBLEMS, subsets.QUESTIONS)
    sys.exit(failed)
