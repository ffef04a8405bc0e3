import numpy as np
import pytest
from scipy import stats
from support import scenes
from support.grids import Grid, random_corners
from support.statistics import LEVEL

import gpuvol as gv
from gpuvol.backends.base import Backend


def p_value_on(grid, points):
    """Chi-square, over the grid's cells in the union."""
    counts = np.histogramdd(points, grid.edges)[0].ravel()
    inside = grid.coverage > 0
    assert counts[inside].sum() == len(points)
    expected = grid.volumes[inside] / grid.volumes[inside].sum() * len(points)
    large = expected >= 10  # the others are pooled with the first of these
    cells = np.cumsum(large).clip(1) - 1
    return stats.chisquare(np.bincount(cells, counts[inside]), np.bincount(cells, expected)).pvalue


@pytest.mark.parametrize(("n", "d"), [(5, 3), (30, 2)], ids=["by volume", "in the frame"])
def test_points_are_uniform(n, d):
    corners = random_corners(n, d, 2)
    points = gv.sample_union(gv.Boxes(*corners), 100_000, rng=1)
    assert p_value_on(Grid(*corners), points) > LEVEL


def test_that_check_sees_overlap_counted_twice():
    lower, upper = random_corners(5, 3, 2)
    rng, volumes = np.random.default_rng(0), (upper - lower).prod(axis=1)
    boxes = rng.choice(5, 100_000, p=volumes / volumes.sum())
    assert p_value_on(Grid(lower, upper), rng.uniform(lower[boxes], upper[boxes])) < LEVEL


def test_points_are_uniform_with_bodies_on_the_host():
    bodies = [
        scenes.oracle_cube(2),
        gv.Boxes([0.2, 0.3], [0.9, 0.6]),
        scenes.oracle_cube(2, 0.1, 0.7),
    ]
    grid = Grid([[0, 0], [0.2, 0.3], [0.1, 0.1]], [[0.5, 0.5], [0.9, 0.6], [0.7, 0.7]])
    assert p_value_on(grid, gv.sample_union(bodies, 20_000, rng=1)) > LEVEL


def test_successive_points_are_independent():
    points = gv.sample_union(gv.Balls([[0.0], [5], [10]], 1), 9001, rng=1)
    body = np.rint(points[:, 0] / 5).astype(int)
    assert stats.chisquare(np.bincount(3 * body[:-1:2] + body[1::2])).pvalue > LEVEL


def test_backends_agree(backend):
    bodies = scenes.mixed(6, 3, np.random.default_rng(0))
    found, expected = (gv.sample_union(bodies, 40, rng=3, backend=b) for b in (backend, "numpy"))
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("family", scenes.FAMILIES)
def test_points_are_inside_and_do_not_depend_on_batches(family, monkeypatch):
    bodies = family(20, 3, np.random.default_rng(0))
    points = gv.sample_union(bodies, 60, rng=1)
    assert gv.coverage(bodies, points).min() >= 1
    monkeypatch.setattr(Backend, "batch_limit", lambda self, job: 37)
    np.testing.assert_array_equal(gv.sample_union(bodies, 60, rng=1), points)


@pytest.mark.parametrize(
    ("n", "d", "shift"), [(100_000, 12, 0), (20_000, 2, 1e-9), (300, 12, 1e-9)]
)
def test_heavy_overlap(n, d, shift):
    balls = gv.Balls(shift * np.random.default_rng(0).random((n, d)), 1)
    radii = np.linalg.norm(gv.sample_union(balls, 1000, rng=1), axis=1)
    assert stats.kstest(radii**d, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("error", ["eps_sample", "eps_volume", "eps_point"])
def test_an_approximate_body_gets_a_warning(error):
    bodies = [gv.Balls([0, 0], 1), scenes.oracle_cube(2, **{error: 0.01})]
    with pytest.warns(
        UserWarning, match=r"approximately uniform, as body 1 \(OracleBody\)"
    ) as seen:
        gv.sample_union(bodies, 5)
    assert seen[0].filename == __file__


def test_sizes_and_empty_unions():
    disc, flat = gv.Balls([0, 0], 1), gv.Balls([0, 0], 0)
    assert gv.sample_union(flat, 0).shape == (0, 2)
    assert gv.sample_union(disc, np.int64(1), rng=np.random.default_rng(0)).shape == (1, 2)
    with pytest.raises(ValueError, match="their union has none"):
        gv.sample_union(flat, 1)
    with pytest.raises(ValueError, match="size must be at least 0"):
        gv.sample_union(disc, -1)
    with pytest.raises(TypeError, match="size must be an integer"):
        gv.sample_union(disc, 2.5)


def convex_square(lower, side):
    """A square of which only membership is known, so that its volume is not."""
    lower = np.array(lower)
    return gv.ConvexBody(
        lambda x: ((x >= lower) & (x <= lower + side)).all(axis=1),
        center=lower + side / 2,
        inner_radius=side / 2,
        outer_radius=side * (1 + side),  # so that the squares fill unlike shares of their balls
    )


@pytest.mark.parametrize("boxes", [0, 2])
def test_bodies_of_unknown_volume_are_sampled_exactly_by_rejection(boxes):
    lower, sides = (
        np.array([[0, 0], [0.5, 0.2], [0.3, 0.6], [0.6, 0.5]]),
        np.array([1, 0.7, 0.8, 0.6]),
    )
    upper, count = lower + sides[:, None], 2 + boxes
    bodies = [*map(convex_square, lower[:2], sides), gv.Boxes(lower[2:count], upper[2:count])]
    points = gv.sample_union(bodies, 40_000, rng=1)
    assert p_value_on(Grid(lower[:count], upper[:count]), points) > LEVEL
