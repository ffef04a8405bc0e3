"""Counts the runs whose interval misses the truth, for every estimator on every hostile input.

Each estimator is forced, also where "auto" would not choose it. A cell fails if a one-sided
binomial test at level 0.001 puts its share of misses above delta.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import header, row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import problems
from support.audit import ESTIMATORS, count_misses, run_many
from support.statistics import too_many_misses

SETTINGS = [(0.2, 0.5), (0.05, 0.25), (0.02, 0.01)]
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


if __name__ == "__main__":
    print(f"Misses in {RUNS} runs, at (ε, δ) = {' / '.join(map(str, SETTINGS))}.")
    header("input", *ESTIMATORS)
    failed = False
    with ProcessPoolExecutor() as processes:
        rows = {
            problem: [processes.submit(audit, problem, estimator) for estimator in ESTIMATORS]
            for problem in problems.ORDINARY + problems.HOSTILE
        }
        for problem, futures in rows.items():
            cells = [future.result() for future in futures]
            row(problem.__name__.replace("_", " "), *cells)
            failed |= any("FAILS" in cell for cell in cells)
    sys.exit(failed)
