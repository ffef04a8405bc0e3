import math

import numpy as np
import pytest
from scipy import stats

from gpuvol.stats.band import band_width, trials_for_band


def chance_of_a_miss(share, trials, log_odds, entries=30):
    """Exactly, for running shares that rise evenly to `share`. The width depends on the last."""
    # Independent Poisson counts, given their total, are multinomial.
    counts = np.arange(int(stats.binom.isf(1e-12, trials, share)) + 1)
    step = stats.poisson.pmf(counts[None] - counts[:, None], trials * share / entries)
    widths = np.array([band_width(count / trials, trials, log_odds) for count in counts])
    within = np.tile(counts == 0, (len(counts), 1))  # [last count, count so far]
    for entry in range(1, entries + 1):
        errors = abs(counts / trials - share * entry / entries)
        within = (within @ step) * (errors <= widths[:, None])
    rest = stats.poisson.pmf(trials - counts, trials * (1 - share))
    return 1 - within.diagonal() @ rest / stats.poisson.pmf(trials, trials)


@pytest.mark.parametrize("delta", [0.2, 0.01])
@pytest.mark.parametrize(("share", "trials"), [(1e-3, 10**5), (0.1, 1000), (0.6, 200), (1, 100)])
def test_the_band_holds_everywhere_at_once_and_has_little_to_spare(share, trials, delta):
    log_odds = math.log(2 / delta)
    assert chance_of_a_miss(share, trials, log_odds) <= delta
    assert chance_of_a_miss(share, trials, log_odds / 3) > delta


@pytest.mark.parametrize("delta", [0.2, 0.01])
@pytest.mark.parametrize("trials", [100, 10**4])
def test_if_every_trial_gives_a_value_it_is_nearly_kolmogorovs(trials, delta):
    width = band_width(1, trials, math.log(2 / delta))
    assert 0.8 * delta < stats.kstwo.sf(width, trials) <= delta


@pytest.mark.parametrize("share", [0, 1e-4, 0.05])
def test_for_rare_values_it_is_bernsteins_bound_at_the_largest_chance_that_it_allows(share):
    trials, log_odds = 10**5, 4
    width = band_width(share, trials, log_odds)
    chance = share + width
    deviation = math.sqrt(2 * log_odds * chance * (1 - chance) / trials) + log_odds / (3 * trials)
    assert width == pytest.approx(deviation / (1 - chance))


@pytest.mark.parametrize("share", [1e-9, 0.01, 0.2, 1])
@pytest.mark.parametrize("error", [0.3, 1e-3])
def test_the_planned_trials_reach_the_width(share, error):
    trials = math.ceil(trials_for_band(share, error * share, 4))
    assert 0.9 < band_width(share, trials, 4) / (error * share) <= 1 + 1e-9
