"""Formulas in disjunctive normal form, and their true measures."""

import numpy as np

import gpuvol as gv
from gpuvol.bodies.dnf_terms import terms_of
from gpuvol.jobs.dnf import DnfTrials
from support.jobs import KEY


def random_terms(n, variables, width, rng):
    """Terms of `width` literals or one fewer."""
    chosen = (1 + rng.permutation(variables)[: width - rng.integers(2)] for _ in range(n))
    return [(term * rng.choice([-1, 1], len(term))).tolist() for term in chosen]


def disjoint_terms(n, width):
    """No two share a variable, so the formula's probability is 1 - (1 - 2^-width)^n."""
    return np.arange(1, n * width + 1).reshape(n, width).tolist()


def brute_force(terms, variables, weights=None):
    values = np.arange(2**variables)[:, None] >> np.arange(variables) & 1 == 1
    satisfied = np.zeros(len(values), bool)
    for term in (np.array(term, int) for term in terms):
        satisfied |= (values[:, abs(term) - 1] == (term > 0)).all(axis=1)
    if weights is None:
        return int(satisfied.sum())
    return np.where(values, weights, 1 - np.array(weights)).prod(axis=1)[satisfied].sum()


def dnf_jobs(n, variables, width, weighted):
    """One job of every kind, on a formula whose terms overlap however wide they are."""
    rng = np.random.default_rng(n)
    terms = random_terms(n, variables, width, rng)
    if width > 8:
        shared = (np.arange(9, width + 1) * rng.choice([-1, 1], width - 8)).tolist()
        terms = [term + shared for term in random_terms(n, 8, 5, rng)]
    terms = terms_of(gv.Dnf(terms, variables, rng.random(variables) if weighted else None))
    return {
        "steps": DnfTrials(terms, KEY, "BY_VOLUME", "STEPS", "each"),
        "step sum": DnfTrials(terms, KEY, "BY_VOLUME", "STEPS", "sum"),
        "coverage": DnfTrials(terms, KEY, "BY_VOLUME", "COVERAGE", "each", len(terms), 3),
        "thinned": DnfTrials(terms, KEY, "BY_VOLUME", "THINNED_COVERAGE", "histogram", 2, 4),
        "uniform": DnfTrials(terms, KEY, "IN_BOUNDING_BOX", "COVERAGE", "each", 2),
    }
