"""Hostile boxes for the questions about subsets, and whether a result breaks its promise.

The truth is by brute force on a grid.
"""

import functools
import itertools
import math

import numpy as np

import gpuvol as gv
from support.grids import Grid, all_hold, random_corners

SIZE = 3  # of a selection


def _strips(starts, stops):
    """Boxes along axis 0."""
    lower, upper = np.zeros((len(starts), 2)), np.ones((len(starts), 2))
    lower[:, 0], upper[:, 0] = starts, stops
    return lower, upper


def _weave(lengths):
    """Bars that cross in the middle of each other, where no end can be cut off."""
    places = np.arange(len(lengths)) // 2 * 1.5
    lower = np.column_stack([places, np.full(len(lengths), -1.0)])
    upper = np.column_stack([places + 1, np.asarray(lengths) - 1])
    lower[1::2], upper[1::2] = lower[1::2, ::-1].copy(), upper[1::2, ::-1].copy()
    return lower, upper


def ties(eps):
    return _weave(np.full(12, 11.0))


def near_ties(eps):
    """One bar has less to itself than the others, by a little more than eps."""
    return _weave(6 + 5 * np.where(np.arange(12) == 7, 1, 1 + 1.2 * eps))


def one_huge_body(eps):
    """It comes late, and covers part of each of the others."""
    lower, upper = random_corners(13, 2, 1)
    lower[8], upper[8] = (0.7, 0.6), (3e3, 1e3)
    return lower, upper


def orders_of_magnitude(eps):
    """Crosses, each a thousandth as wide as the one before."""
    sizes = np.repeat(1e-3 ** np.arange(6), 2)[:, None]
    lower, upper = np.tile([[1, 1.4], [1.3, 1]], (6, 1)), np.tile([[2, 1.6], [1.7, 2]], (6, 1))
    return lower * sizes, upper * sizes


def large_but_alike(eps):
    """The largest boxes are nearly one box, and the best choice has the others."""
    starts = np.array([0, 0.01, 0.02, 0.03, 0.04, 2, 4, 6])
    return _strips(starts, starts + np.where(starts < 1, 1, 0.95))


def small_front(eps):
    points = np.random.default_rng(0).dirichlet(np.ones(4), 12)
    return points, np.ones_like(points)


PROBLEMS = [ties, near_ties, one_huge_body, orders_of_magnitude, large_but_alike, small_front]


class Truths:
    """The even boxes are the candidates, and the odd ones the bodies that they would improve."""

    def __init__(self, lower, upper):
        self.lower, self.upper, self.grid = lower, upper, Grid(lower, upper)
        self.boxes, self.volumes = gv.Boxes(lower, upper), (upper - lower).prod(axis=1)
        self.even, self.odd = (gv.Boxes(lower[k::2], upper[k::2]) for k in (0, 1))
        # Cells that the same boxes hold are taken together.
        packed = np.packbits(self.grid.holds, axis=0).T.copy()
        _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        holds, cells = self.grid.holds[:, first], np.bincount(kind, self.grid.volumes)
        self._holds, self._cells = holds, cells
        self.cumulative = np.logical_or.accumulate(holds) @ cells
        self.improvements = (holds[::2] & ~holds[1::2].any(axis=0)) @ cells
        self.exclusive = self.grid.contributions("exclusive")

    def union(self, bodies):
        return self._holds[list(bodies)].any(axis=0) @ self._cells

    @functools.cached_property
    def best(self):
        return max(map(self.union, itertools.combinations(range(len(self.lower)), SIZE)))

    def keeps_history(self, result):
        errors = abs(result.volumes - self.cumulative)
        allowed = (result.eps + 1e-12) * self.cumulative[-1]
        return all_hold(result, self.cumulative) and not (errors > allowed).any()

    def keeps_improvements(self, result):
        floors = result.eps**2 * self.volumes[::2] * (result.guarantee == "additive")
        allowed = np.maximum((result.eps + 1e-12) * self.improvements.max(), floors)
        errors = abs(result.values - self.improvements)
        return all_hold(result, self.improvements) and not (errors > allowed).any()

    def keeps_least(self, result):
        own, (low, high), least = self.exclusive[result], result.interval, self.exclusive.argmin()
        floor = result.eps**2 * self.volumes[least] * (result.guarantee == "additive")
        allowed = max((result.eps + 1e-12) * self.exclusive[least], floor)
        holds = low * (1 - 1e-12) <= own <= high * (1 + 1e-12)
        return holds and own - self.exclusive[least] <= allowed

    def keeps_selection(self, result):
        own, (low, high) = self.union(result.indices), result.union.interval
        holds = low * (1 - 1e-12) <= own <= high * (1 + 1e-12)
        return holds and own >= (1 - 1 / math.e - result.eps) * self.best

    def ask(self, question, **options):
        """Return the result, and the function that says whether it keeps its promise."""
        function, arguments, keeps = {
            "history": (gv.cumulative_volumes, [self.boxes], self.keeps_history),
            "improvements": (gv.improvements, [self.odd, self.even], self.keeps_improvements),
            "least": (gv.least_contributor, [self.boxes], self.keeps_least),
            "select": (gv.select, [self.boxes, SIZE], self.keeps_selection),
        }[question]
        return function(*arguments, **options), keeps


QUESTIONS = ["history", "improvements", "least", "select"]
