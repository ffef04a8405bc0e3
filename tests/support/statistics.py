"""The statistical checks. Each raises a false alarm with probability at most LEVEL."""

import numpy as np
from scipy import stats

LEVEL = 0.001


def too_many_misses(misses, runs, delta):
    """Whether a one-sided binomial test puts the share of misses above delta."""
    return stats.binom.sf(misses - 1, runs, delta) < LEVEL


def assert_misses_within(misses, runs, delta):
    assert not too_many_misses(misses, runs, delta), f"{misses} misses in {runs} runs at {delta=}"


def covers(estimate, truth):
    low, high = estimate.interval
    return low * (1 - 1e-12) <= truth <= high * (1 + 1e-12)


def chance_of_ever(is_missed, chance, most_trials, from_above):
    """The exact chance that `is_missed(hits, trials)` ever holds in so many Bernoulli trials.

    It must hold for all hits beyond some number: above it if `from_above`, and else below.
    """
    paths, lost = np.ones(1), 0.0  # the chance of each number of hits, with no miss so far
    for trials in range(1, most_trials + 1):
        paths = np.convolve(paths, [1 - chance, chance])
        reached = np.flatnonzero(paths).tolist()
        for hits in reversed(reached) if from_above else reached:
            if not is_missed(hits, trials):
                break
            lost += paths[hits]
            paths[hits] = 0
    return lost
