"""Unions whose volume is known in closed form or from an exact peer, some of them hostile."""

import math

import moocore
import numpy as np
from scipy import special

import gpuvol as gv


def ball_volume(d, radius=1.0):
    return math.pi ** (d / 2) / math.gamma(d / 2 + 1) * radius**d


def lens_share(d, distance):
    """The share of a unit ball that lies in another, `distance` away: two caps."""
    return special.betainc((d + 1) / 2, 0.5, 1 - distance**2 / 4)


def slabs(starts, stops, d=4):
    """Boxes that span [start, stop] on axis 0 and [0, 1] on the others."""
    lower, upper = np.zeros((len(starts), d)), np.ones((len(starts), d))
    lower[:, 0], upper[:, 0] = starts, stops
    return gv.Boxes(lower, upper)


def disjoint(eps):
    radii = np.linspace(0.5, 1, 14)
    return gv.Balls(np.outer(np.arange(14), np.ones(5)), radii), ball_volume(5, radii).sum()


def nested(eps):
    return gv.Balls(np.zeros((14, 4)), np.linspace(0.5, 2, 14)), ball_volume(4, 2)


def identical(eps):
    return gv.Ellipsoids(np.ones((14, 3)), axes=np.tri(3) * 2), 8 * ball_volume(3)


def heavy_overlap(eps):
    starts = np.linspace(0, 0.7, 30)
    return slabs(starts, starts + 1), 1.7


def very_different_sizes(eps):
    lengths = 10.0 ** -np.arange(14)
    stops = lengths.cumsum() / 2  # half of each lies in the one before
    return slabs(stops - lengths, stops), stops[-1] + 0.5


def huge_among_tiny(eps):
    """The tiny ones together matter by more than eps."""
    edges = 1 + np.linspace(0, 1.5 * eps, 2001)
    return slabs([0, *edges[:-1]], edges), edges[-1]


def misleading_pilot(eps):
    """A pilot rarely meets the lone box, which is a large part of the union."""
    starts = np.linspace(0, 0.01, 150)
    return slabs([*starts, 3], [*(starts + 1), 3 + 3 * eps]), 1.01 + 3 * eps


def uncovered_corner(eps):
    """The bounding box is full but for a corner of a little more than eps."""
    side = (1.2 * eps) ** (1 / 16)
    return gv.Boxes(np.eye(16) * side, 1), 1 - 1.2 * eps


def nearly_no_variance(eps):
    """Nearly every point has coverage 1, and the rare others matter by more than eps."""
    crowd = np.full(20, 20.0)
    starts, width = np.arange(10.0), 10 * 1.3 * eps / 19
    return slabs([*starts, *crowd], [*(starts + 1), *(crowd + width)]), 10 + width


def sparse_front(eps):
    points = 1 - np.random.default_rng(0).dirichlet(np.ones(7), 80)
    return gv.Boxes.from_front(points, 1.05), moocore.hypervolume(points, ref=1.05)


ORDINARY = [disjoint, nested, identical, heavy_overlap, very_different_sizes]
HOSTILE = [huge_among_tiny, misleading_pilot, uncovered_corner, nearly_no_variance, sparse_front]


def grid_volume(lower, upper):
    """The union of boxes by brute force, over the grid that their faces make."""
    edges = [np.unique(np.concatenate(axis)) for axis in zip(lower.T, upper.T, strict=True)]
    covered = np.zeros([len(e) - 1 for e in edges], bool)
    for low, high in zip(lower, upper, strict=True):
        cells = (
            slice(*np.searchsorted(e, ends)) for e, *ends in zip(edges, low, high, strict=True)
        )
        covered[tuple(cells)] = True
    return float((covered * math.prod(np.ix_(*map(np.diff, edges)))).sum())
