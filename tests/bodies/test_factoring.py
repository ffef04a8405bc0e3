"""The native factoring and its mirror, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvol as gv
from gpuvol.arrays import row_lengths
from gpuvol.bodies import factoring
from gpuvol.bodies.sets import scene_of

stacks = given(count=st.integers(0, 4), dim=st.integers(1, 21), seed=st.integers(0, 99))


@pytest.fixture(params=["native", "mirror"], autouse=True)
def implementation(request, monkeypatch):
    if request.param == "mirror":
        monkeypatch.setattr(factoring, "has_extension", lambda: False)


def maps_and_units(count, dim, seed):
    rng = np.random.default_rng(seed)
    maps = np.eye(dim) + rng.normal(size=(count, dim, dim)) / (3 * dim**0.5)
    return maps, 2.0 ** rng.integers(-200, 200, (count, dim, 1))


@stacks
def test_symmetric_matrices_in_any_units(count, dim, seed):
    maps, units = maps_and_units(count, dim, seed)
    squares = maps @ maps.swapaxes(1, 2)
    for way in slice(None), slice(None, None, -1):
        given = units * squares * units.swapaxes(1, 2)
        factor, inverse, singular, _ = factoring.factor_symmetric(
            "c", given, reverse=bool(way.step)
        )
        expected = np.linalg.cholesky(squares[:, way, way])
        np.testing.assert_allclose(factor / units[:, way], expected, atol=1e-11)
        unscaled = inverse * units[:, way].swapaxes(1, 2)
        np.testing.assert_allclose(unscaled, np.linalg.inv(expected), atol=1e-9)
        assert not singular.any()


@stacks
def test_general_matrices_in_any_units(count, dim, seed):
    maps, units = maps_and_units(count, dim, seed)
    (factor, inverse, singular, _), rotation = factoring.factor_general(units * maps)
    expected = np.linalg.cholesky(maps @ maps.swapaxes(1, 2))
    np.testing.assert_allclose(factor / units, expected, atol=1e-11)
    np.testing.assert_allclose(inverse * units.swapaxes(1, 2), np.linalg.inv(expected), atol=1e-9)
    np.testing.assert_allclose(expected @ rotation, maps, atol=1e-11)
    assert not singular.any()


def test_singular_matrices_are_told_from_their_neighbours():
    stack = np.array([np.eye(3), np.ones((3, 3)), np.diag([1, 0, 1]), np.zeros((3, 3)), np.eye(3)])
    for found in factoring.factor_symmetric("c", stack), factoring.factor_general(stack)[0]:
        assert found.singular.tolist() == [False, True, True, True, False]
        assert np.array_equal(found.factor[-1], np.eye(3))


@pytest.mark.parametrize("unit", [0, 2.0**-990, 2.0**-530, 1, 2.0**520, 2.0**990])
def test_lengths_whose_squares_are_beyond_float64(unit):
    assert row_lengths(np.array([[3 * unit, 4 * unit], [3, 4]])).tolist() == [5 * unit, 5]


@pytest.mark.parametrize("name", ["covariances", "precisions", "axes", "semi_axes"])
@pytest.mark.parametrize("dim", [1, 3, 130])
def test_ellipsoids_neither_change_nor_keep_the_callers_array(name, dim):
    given = np.full((1, dim), 2.0) if name == "semi_axes" else 2 * np.eye(dim)[None]
    before = given.copy()
    (part,) = scene_of(gv.Ellipsoids(np.zeros(dim), **{name: given})).parts
    np.testing.assert_array_equal(given, before)
    assert not any(np.shares_memory(given, getattr(part, table)) for table in part.arrays)
