import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.grids import Grid

from gpuvol.estimators.per_body import exclusive_bounds as module


def shrunk(lower, upper):
    windows = module.ExclusiveBounds(lower, upper)
    for _ in windows.shrink():
        pass
    return windows


@given(st.integers(1, 25), st.integers(1, 4), st.integers(0, 1000))
def test_windows_hold_all_that_is_exclusive(n, d, seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 4, (n, d)).astype(float)  # so that faces often coincide
    upper = lower + rng.integers(1, 4, (n, d))
    windows, grid = shrunk(lower, upper), Grid(lower, upper)
    inside = (windows.low[:, None] <= grid.starts) & (grid.stops <= windows.high[:, None])
    inside, exclusive = inside.all(axis=2), grid.holds & (grid.coverage == 1)
    assert not (exclusive & ~inside).any()
    assert not (inside & ~grid.holds).any()
    np.testing.assert_array_equal(inside[windows.clear], exclusive[windows.clear])


@pytest.mark.parametrize("sign", [1, -1])
def test_windows_of_a_front_are_the_tightest(sign, monkeypatch):
    monkeypatch.setattr(module, "_BOXES_AT_ONCE", 250)
    points = np.random.default_rng(0).dirichlet(np.ones(4), 700)
    points[:50] += 0.3
    worse = points[None] > points[:, None]  # [i, j, axis]: j is worse than i
    blocking = worse & (worse.sum(axis=2, keepdims=True) == 1)
    expected = np.where(blocking, points[None], 2.0).min(axis=1)
    dominated = (~worse).all(axis=2).sum(axis=1) > 1

    ref = np.full_like(points, 2.0)
    windows = shrunk(points, ref) if sign > 0 else shrunk(-ref, -points)
    np.testing.assert_array_equal(windows.empty, dominated)
    far = windows.high if sign > 0 else -windows.low
    np.testing.assert_array_equal(far[~dominated], expected[~dominated])
