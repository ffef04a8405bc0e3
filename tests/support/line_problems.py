"""Unions in two and three dimensions whose volume is known, and which set traps for lines."""

import math

import numpy as np

import gpuvol as gv
from support.problems import ball_volume, lens_share

_TEETH = 50


def _places():
    """One in each of _TEETH equal parts of [0, 1], away from its ends."""
    return (np.arange(_TEETH) + np.random.default_rng(0).uniform(0.1, 0.8, _TEETH)) / _TEETH


def _thrice(lower, upper):
    """With repeats, lines measure the union itself, and not the excess over it."""
    return gv.Boxes(np.tile(lower, (3, 1)), np.tile(upper, (3, 1)))


def hidden_walls(eps, d=2):
    """Walls of every direction beside a cube, thinner than a tile. Each set matters by 1.5 eps."""
    lower, upper = np.zeros((d, _TEETH, d)), np.ones((d, _TEETH, d))
    width = min(1.5 * eps, 0.1) / _TEETH
    for axis in range(d):
        lower[axis, :, axis] = 1 + _places()
        upper[axis, :, axis] = lower[axis, :, axis] + width
    lower, upper = np.vstack([np.zeros(d), *lower]), np.vstack([np.ones(d), *upper])
    repeated = np.append(np.zeros(9, int), np.arange(len(lower)))  # as in `_thrice`
    return gv.Boxes(lower[repeated], upper[repeated]), float((upper - lower).prod(axis=1).sum())


def hidden_walls_in_space(eps):
    return hidden_walls(eps, 3)


def hidden_slits(eps):
    """A square that is full but for slits of both directions, which take a little more than eps."""
    width = min(1.2 * eps, 0.1) / _TEETH
    starts, stops = np.append(0, _places() + width), np.append(_places(), 1)
    lower, upper = np.zeros((2, _TEETH + 1, 2)), np.ones((2, _TEETH + 1, 2))
    lower[0, :, 0], upper[0, :, 0], upper[0, :, 1] = starts, stops, 1
    lower[1, :, 1], upper[1, :, 1], lower[1, :, 0], upper[1, :, 0] = starts, stops, 1, 2
    return _thrice(np.vstack(lower), np.vstack(upper)), 2 * (1 - _TEETH * width)


def hidden_overlaps(eps):
    """Bars in a row that overlap in slivers, which together matter by more than eps."""
    sliver, steps = min(1.5 * eps, 0.3), np.arange(_TEETH)[:, None] * [1.0, 0]
    bars = [gv.Boxes(steps, np.add(steps, [1 + sliver, 1]))]
    return [*bars, gv.Affine(bars[0], np.eye(2)[::-1], [0, 2])], 2 * (_TEETH + sliver)


def slanted_needles(eps):
    """Their bounds are a thousand times their area, and their chords change places."""
    count, width = 10, 1e-3
    starts = np.arange(count)[:, None] * [0.01, 0] + [0.4, 0]
    across = gv.Boxes(starts, np.add(starts, [width, 1]))
    mesh = [across, across, gv.Affine(across, np.eye(2)[::-1])]
    area = 2 * count * width - (count * width) ** 2
    return [gv.Affine(bodies, [[1, -1], [1, 1]]) for bodies in mesh], 2 * area


def crossing_pipes(eps):
    """Steinmetz's solid is counted twice. A pipe runs along each axis, whichever lines take."""
    disc, rod = gv.Balls([0, 0], 1), gv.Boxes([-2], [2])
    pipes = [gv.Product(disc, rod, order=np.roll(range(3), turn)) for turn in range(3)]
    return pipes, 12 * math.pi - 3 * 16 / 3 + 8 * (2 - math.sqrt(2))


def far_lenses(eps):
    """Pairs of balls that are 10,000 radii apart, and 10^12 from the origin."""
    centers = 1e12 + np.repeat(np.eye(3) * 1e4, 2, axis=0) + [[0, 0, 0], [1, 0, 0]] * 3
    return gv.Balls(centers, 1), 3 * ball_volume(3) * (2 - lens_share(3, 1))


def dust_on_a_ball(eps):
    """Some of the dust is too fine for any chord, and is left out."""
    radii = np.append([1, 1, 1], 10.0 ** -np.arange(0.5, 20, 0.5))
    centers = np.outer(np.append([0, 0, 0], np.arange(2, len(radii) - 1)), [1, 0.5, 0.1])
    return gv.Balls(centers, radii), ball_volume(3, radii[2:]).sum()


HOSTILE = [
    hidden_walls,
    hidden_walls_in_space,
    hidden_slits,
    hidden_overlaps,
    slanted_needles,
    crossing_pipes,
    far_lenses,
    dust_on_a_ball,
]
