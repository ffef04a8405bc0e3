"""The statistical checks. Each raises a false alarm with probability at most LEVEL."""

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
