"""The truth about a few boxes, by brute force on the grid of all their faces."""

import functools

import numpy as np


class Grid:
    def __init__(self, lower, upper):
        lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
        self.edges = [np.unique(ends) for ends in np.vstack([lower, upper]).T]
        self.volumes = functools.reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()
        self.starts = self._cells([edges[:-1] for edges in self.edges])
        self.stops = self._cells([edges[1:] for edges in self.edges])
        self.holds = ((lower[:, None] <= self.starts) & (self.stops <= upper[:, None])).all(axis=2)
        self.coverage = self.holds.sum(axis=0)

    @staticmethod
    def _cells(axes):
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def contributions(self, kind):
        weights = self.coverage == 1 if kind == "exclusive" else 1 / np.maximum(self.coverage, 1)
        return self.holds @ (self.volumes * weights)

    def profile(self):
        inside = self.volumes * (self.coverage > 0)
        return np.bincount(self.coverage, inside, minlength=len(self.holds) + 1)


def random_corners(n, d, seed):
    rng = np.random.default_rng(seed)
    lower = rng.random((n, d))
    return lower, lower + rng.uniform(0.2, 0.9, (n, d))


def all_hold(result, truth, slack=1e-12):
    low, high = result.intervals.T
    return bool(((low * (1 - slack) <= truth) & (truth <= high * (1 + slack))).all())
