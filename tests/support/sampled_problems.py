"""Small inputs that no exact method answers, so that a stopping rule decides when a run ends."""

import numpy as np

import gpuvol as gv
from support import scenes
from support.polytopes import always_walked, l1_ball


def balls(count, dim=5, seed=0):
    return scenes.balls(count, dim, np.random.default_rng(seed))


def ring(count, step=1.1):
    """Unit balls, `step` apart. By default about half of each is its own, the hardest to bound."""
    angles = 2 * np.pi * np.arange(count) / count
    centres = np.zeros((count, 4))
    centres[:, 0] = np.cos(angles)
    centres[:, 1] = np.sin(angles)
    return gv.Balls(centres * step / 2 / np.sin(np.pi / count), 1)


def diamond(shift=0.0):
    """A body whose volume is estimated by rejection."""
    return gv.Affine(l1_ball(4)[0], np.eye(4), np.full(4, shift))


def diamonds_and_a_ball():
    return [diamond(), diamond(0.1), gv.Balls(np.full(4, 0.3), 0.6)]


def walked_diamond():
    return always_walked(l1_ball(4)[0])


def formula():
    rng = np.random.default_rng(0)
    return [(1 + rng.permutation(60)[:6]).tolist() for _ in range(40)]


def front():
    return np.random.default_rng(0).dirichlet(np.ones(14), 400)
