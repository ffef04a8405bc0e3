"""Draws from bodies' own samplers, and tests that points are uniform."""

import itertools

import numpy as np
from scipy import stats

from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner
from support.statistics import LEVEL


def samples_of(bodies, count):
    job = Trials(scene_of(bodies), 0, "BY_VOLUME", "WHICH_BODY", "points")
    return Runner(CpuBackend()).collect(job, 0, count)[:, :-1]


def assert_uniform(points):
    """On the unit cube: each axis by Kolmogorov and Smirnov, and each pair by chi-square."""
    assert ((points > -1e-9) & (points < 1 + 1e-9)).all()
    chances = [stats.kstest(column, "uniform").pvalue for column in points.T]
    for pair in itertools.combinations(points.T, 2):
        counts = np.histogram2d(*pair, bins=6, range=[(0, 1)] * 2)[0]
        chances.append(stats.chisquare(counts.ravel()).pvalue)
    assert min(chances) > LEVEL / len(chances)
