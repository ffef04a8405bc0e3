"""Counting random monotone formulas, against the times stated for pepin on the same kind.

Every timing is a whole call on one thread, from Python lists of literals to the result.
"""

import argparse
import math
import statistics
import time

import numpy as np

import gpuvol as gv

VARIABLES, TERMS, EPS, DELTA = 15_000, 11_250, 0.1, 0.05
PEPIN_SECONDS = {3: 30, 13: 20, 34: 18}  # by width, on one core, at this eps and delta
TARGET, RUNS = 100, 5


def monotone_terms(width, rng):
    return [(1 + rng.choice(VARIABLES, width, replace=False)).tolist() for _ in range(TERMS)]


def probability_bounds(terms):
    """Janson's and Harris's inequalities, which hold for monotone formulas, as a check."""
    from scipy import sparse

    width, columns = len(terms[0]), np.ravel(terms)
    uses = sparse.csr_array((np.ones(len(columns)), columns, np.arange(TERMS + 1) * width))
    shared = sparse.triu(uses @ uses.T, k=1).data
    expected, dependence = TERMS * 2.0**-width, np.exp2(shared - 2 * width).sum()
    exponent = max(expected - dependence, expected**2 / (expected + 2 * dependence))
    return -math.expm1(-exponent), -math.expm1(TERMS * math.log1p(-(2.0**-width)))


def measure(terms, **options):
    """Return the median time, and the estimates as probabilities."""
    seconds, probabilities = [], []
    for seed in range(RUNS):
        started = time.perf_counter()
        estimate = gv.count_dnf(terms, variables=VARIABLES, delta=DELTA, rng=seed, **options)
        seconds.append(time.perf_counter() - started)
        probabilities.append(math.exp(estimate.log_volume - VARIABLES * math.log(2)))
    return statistics.median(seconds), probabilities


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    options = {"backend": parser.parse_args().backend, "threads": 1, "progress": False}
    warm = gv.count_dnf([[1], [2]], eps=0.5, method="klm", **options)
    print(f"{VARIABLES:,} variables, {TERMS:,} terms, ε = {EPS}, δ = {DELTA}, on {warm.backend}.\n")
    print(
        f'| width | pepin, stated | "auto" | speed-up (target {TARGET}) | "klm" | '
        f'"auto" at ε = 0.01 | probability lies in | estimates at ε = {EPS} |\n{"|---" * 8}|'
    )
    for width, pepin in PEPIN_SECONDS.items():
        terms = monotone_terms(width, np.random.default_rng(width))
        auto, found = measure(terms, eps=EPS, **options)
        klm, more = measure(terms, eps=EPS, method="klm", **options)
        finer, _ = measure(terms, eps=0.01, **options)
        low, high = probability_bounds(terms)
        print(
            f"| {width} | {pepin} s | {auto * 1e3:.0f} ms | {pepin / auto:,.0f} | "
            f"{klm * 1e3:,.0f} ms | {finer * 1e3:.0f} ms | {low:.4g} to {high:.4g} | "
            f"{min(found + more):.4g} to {max(found + more):.4g} |"
        )


if __name__ == "__main__":
    main()
