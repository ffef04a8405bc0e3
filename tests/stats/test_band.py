import math

import numpy as np
import pytest
from support.statistics import assert_misses_within, too_many_misses

from gpuvol.stats.band import band_width, trials_for_band


def misses(share, trials, delta, runs, narrowed=1.0):
    shares = np.append(np.full(100, share / 100), 1 - share)
    means = np.random.default_rng(0).multinomial(trials, shares, runs)[:, :-1].cumsum(1) / trials
    widths = [narrowed * band_width(last, trials, math.log(2 / delta)) for last in means[:, -1]]
    return int((abs(means - shares[:-1].cumsum()).max(axis=1) > widths).sum())


@pytest.mark.parametrize("share", [1e-4, 0.01, 0.2, 0.9, 1])
def test_the_band_holds_everywhere_at_once(share):
    assert_misses_within(misses(share, 20_000, 0.2, 400), 400, 0.2)


@pytest.mark.parametrize("share", [0.01, 1])
def test_and_has_little_to_spare(share):
    assert too_many_misses(misses(share, 10**6, 0.2, 400, narrowed=0.6), 400, 0.2)


@pytest.mark.parametrize("share", [1e-9, 0.01, 0.2, 1])
@pytest.mark.parametrize("error", [0.3, 1e-3])
def test_the_planned_trials_reach_the_width(share, error):
    trials = math.ceil(trials_for_band(share, error * share, 4))
    assert 0.9 < band_width(share, trials, 4) / (error * share) <= 1 + 1e-9
