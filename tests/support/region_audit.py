"""Parts of unions with known volumes, for counting the runs that miss them."""

import math

import numpy as np

import gpuvol as gv
from support.statistics import covers


def _ball(dim, radius=1.0):
    return math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * radius**dim


def _shell(share, dim=5):
    """The outer `share` of a crowd of nested balls."""
    balls = gv.Balls(np.zeros((20, dim)), np.linspace(0.5, 1, 20))
    return balls, None, gv.Balls(np.zeros(dim), (1 - share) ** (1 / dim)), share * _ball(dim)


def half_of_a_crowd(eps):
    return _shell(0.5)


def at_the_switch(eps):
    return _shell(eps)


def just_above_nothing(eps):
    """A run that finds no point misses it."""
    return _shell(1.05 * eps * eps)


def tiny_in_huge(eps):
    huge = gv.Balls([[0, 0, 0, 0], [1e6, 0, 0, 0]], 1e6)
    return huge, gv.Balls([1, 0, 0, 0], 1e-6), gv.Boxes([1, -1, -1, -1], 2), _ball(4, 1e-6) / 2


def rare_heavy_points(eps):
    """Nearly all points come from copies of one body, and a lone one holds 1.5 eps of the part."""
    centers = np.vstack([np.zeros((200, 4)), [0, 9, 0, 0]])
    balls = gv.Balls(centers, [1] * 200 + [(1.5 * eps) ** 0.25])
    return balls, gv.Boxes([0, -99, -99, -99], 99), None, _ball(4) * (1 + 1.5 * eps) / 2


PARTS = [half_of_a_crowd, at_the_switch, just_above_nothing, tiny_in_huge, rare_heavy_points]


def part_misses(problem, eps, delta, runs):
    bodies, within, outside, truth = problem(eps)
    options = {"within": within, "outside": outside, "eps": eps, "delta": delta, "threads": 1}
    return sum(not covers(gv.union_volume(bodies, rng=s, **options), truth) for s in range(runs))


def overlap_misses(share, eps, delta, runs):
    """Two crowds of nested balls, whose Jaccard index is `share`. A run misses if any part does."""
    sets = [gv.Balls(np.zeros((9, 6)), np.linspace(r / 2, r, 9)) for r in (1, share ** (1 / 6))]
    truths, misses = np.array([1, share, share, 1]) * _ball(6), 0
    for seed in range(runs):
        found = gv.overlap(*sets, eps=eps, delta=delta, rng=seed, threads=1)
        low, high = found.jaccard_interval
        volumes = found.first, found.second, found.shared, found.union
        misses += not (low <= share <= high and all(map(covers, volumes, truths)))
    return misses
