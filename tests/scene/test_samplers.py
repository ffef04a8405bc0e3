"""The kernels' samples are uniform. The other backends are tested to draw the same points."""

import numpy as np
import pytest
from scipy import stats
from support.statistics import LEVEL

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials

COUNT = 40_000


def draw(bodies, source="BY_VOLUME", strata_bits=0):
    listed = np.array([0]) if source == "LISTED" else None
    job = Trials(scene_of(bodies), 7, source, "WHICH_BODY", "points", 1, strata_bits, listed)
    drawn = CpuBackend().start(job, 0, COUNT)()
    return drawn[:, :-1], drawn[:, -1].astype(int)


def is_uniform(columns):
    """Each column alone, and each with the next, with Bonferroni's correction."""
    cells = (columns * 8).astype(int)
    pairs = (cells[:, :-1] * 8 + cells[:, 1:]).T
    p = [stats.kstest(column, "uniform").pvalue for column in columns.T]
    p += [stats.chisquare(np.bincount(pair, minlength=64)).pvalue for pair in pairs]
    return min(p) > LEVEL / len(p)


def ball_to_uniforms(y):
    """Each coordinate's quantile given those before it: independent uniforms, if y is uniform."""
    d = y.shape[1]
    room = np.sqrt(1 - np.cumsum(y * y, axis=1) + y * y)
    shape = (d + 1 - np.arange(d)) / 2
    return stats.beta.cdf((y / room + 1) / 2, shape, shape)


@pytest.mark.parametrize("d", [1, 2, 5])
@pytest.mark.parametrize(
    ("source", "bits"), [("BY_VOLUME", 0), ("IN_BOUNDING_BOX", 0), ("IN_BOUNDING_BOX", 6)]
)
def test_boxes(d, source, bits):
    lower, widths = np.arange(d) - 2.0, 10.0 ** np.arange(d)
    assert is_uniform((draw(gv.Boxes(lower, lower + widths), source, bits)[0] - lower) / widths)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 11])
@pytest.mark.parametrize(("source", "bits"), [("BY_VOLUME", 0), ("LISTED", 6)])
def test_balls(d, source, bits):
    points = draw(gv.Balls(np.full(d, 5), 2), source, bits)[0]
    assert is_uniform(ball_to_uniforms((points - 5) / 2))


def test_a_round_has_one_point_in_each_stratum():
    points = draw(gv.Boxes(np.zeros(3), 1), "LISTED", 7)[0][128:256]
    assert len(np.unique((points * [8, 4, 4]).astype(int), axis=0)) == 128


@pytest.mark.parametrize("form", ["axes", "covariances", "precisions", "semi_axes"])
def test_ellipsoids(form):
    axes = np.random.default_rng(0).normal(size=(4, 4))
    if form == "semi_axes":
        axes = np.diag(abs(axes[0]))
    given = {
        "axes": axes,
        "covariances": axes @ axes.T,
        "precisions": np.linalg.inv(axes @ axes.T),
        "semi_axes": np.diag(axes),
    }
    points = draw(gv.Ellipsoids(np.ones(4), **{form: given[form]}))[0]
    assert is_uniform(ball_to_uniforms(np.linalg.solve(axes, (points - 1).T).T))


@pytest.mark.parametrize("bits", [0, 5])
def test_bodies_are_chosen_by_volume(bits):
    radii = np.random.default_rng(0).uniform(0.3, 2, 50)
    bodies = draw(gv.Balls(np.zeros((50, 2)), radii), strata_bits=bits)[1]
    expected = COUNT * radii**2 / (radii**2).sum()
    assert stats.chisquare(np.bincount(bodies), expected).pvalue > LEVEL


def test_the_check_catches_a_sampler_that_favours_the_centre():
    y = draw(gv.Balls(np.zeros(3), 1))[0]
    assert not is_uniform(ball_to_uniforms(y * np.linalg.norm(y, axis=1, keepdims=True) ** 0.1))
