import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.grids import Grid

from gpuvol.estimators.per_body import exclusive_bounds as module


def shrunk(lower, upper):
    remnants = module.ExclusiveBounds(lower, upper)
    for _ in remnants.shrink():
        pass
    return remnants


@given(st.integers(1, 25), st.integers(1, 4), st.integers(0, 1000))
def test_remnants_hold_all_that_is_exclusive(n, d, seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 4, (n, d)).astype(float)  # so that faces often coincide
    upper = lower + rng.integers(1, 4, (n, d))
    remnants, grid = shrunk(lower, upper), Grid(lower, upper)
    inside = (remnants.low[:, None] <= grid.starts) & (grid.stops <= remnants.high[:, None])
    inside, exclusive = inside.all(axis=2), grid.holds & (grid.coverage == 1)
    assert not (exclusive & ~inside).any()
    assert not (inside & ~grid.holds).any()
    np.testing.assert_array_equal(inside[remnants.clear], exclusive[remnants.clear])


@pytest.mark.parametrize("sign", [1, -1])
def test_remnants_of_a_front_are_the_tightest(sign, monkeypatch):
    monkeypatch.setattr(module, "_BOXES_AT_ONCE", 250)
    points = np.random.default_rng(0).dirichlet(np.ones(4), 700)
    points[:50] += 0.3
    worse = points[None] > points[:, None]  # [i, j, axis]: j is worse than i
    blocking = worse & (worse.sum(axis=2, keepdims=True) == 1)
    expected = np.where(blocking, points[None], 2.0).min(axis=1)
    dominated = (~worse).all(axis=2).sum(axis=1) > 1

    ref = np.full_like(points, 2.0)
    remnants = shrunk(points, ref) if sign > 0 else shrunk(-ref, -points)
    np.testing.assert_array_equal(remnants.empty, dominated)
    far = remnants.high if sign > 0 else -remnants.low
    np.testing.assert_array_equal(far[~dominated], expected[~dominated])
