"""Schlicht domains: volumes within their declared error, uniform samples, and bad bounds."""

import math
from functools import cache

import numpy as np
import pytest
from support.problems import ball_volume
from support.statistics import covers
from support.uniformity import assert_uniform, samples_of

import gpuvol as gv
from gpuvol.geometry import quadrature as envelopes

SURE = {"delta": 1e-6, "rng": 0, "backend": "cpu"}


def half_chord(x):
    return np.sqrt(1 - (x * x).sum(axis=1))


SIMPLEX, BALL = (0, lambda x: 1 - x.sum(axis=1)), (lambda x: -half_chord(x), half_chord)
# Bounds, volume, and the most error that they may declare.
CASES = {
    "interval": ([(2, 5)], 3, 1e-9),
    "triangle": ([SIMPLEX] * 2, 1 / 2, 1e-5),
    "simplex": ([SIMPLEX] * 8, 1 / math.factorial(8), 1e-3),
    "ball": ([BALL] * 3, ball_volume(3), 1e-4),
    "kink": ([(0, 1), (0, 1), (0, lambda x: abs(x[:, 0] - x[:, 1]))], 1 / 3, 1e-4),
    "empty slices": ([(0, 1)] * 3 + [(0, lambda x: np.maximum(1 - x.sum(1), 0))], 1 / 24, 1e-3),
    "spike": ([(0, 1), (0, lambda x: 1 + np.maximum(1e4 - 1e8 * abs(x - 0.3137), 0))], 2, 1e-3),
    "waves": ([(0, math.tau), (lambda x: np.sin(200 * x), 1)], math.tau, 1e-2),
    "cusp": ([(0, 1), (0, lambda x: x**-0.5)], 2, 1e-3),
}


@pytest.fixture(scope="module", autouse=True)
def _fewer_points():
    """The declared error must hold with these too, and the tests are quicker."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(envelopes, "_FIRST_BITS", 10)
        patch.setattr(envelopes, "_MOST_BITS", 13)
        yield


@cache
def domain(name):
    return gv.SchlichtDomain(CASES[name][0])


@pytest.mark.parametrize("name", CASES)
def test_the_declared_error_holds_and_is_small(name):
    body, (_, volume, most) = domain(name)._python_bodies[0], CASES[name]
    assert abs(math.exp(body.log_volume) / volume - 1) <= body.eps_volume < most


def test_simplex_samples_are_uniform():
    x = samples_of(domain("simplex"), 20_000)
    left = 1 - (x.cumsum(axis=1) - x)
    assert_uniform((1 - x / left) ** np.arange(8, 0, -1))


def test_ball_samples_are_uniform():
    x = samples_of(domain("ball"), 20_000).T
    radius = np.linalg.norm(x, axis=0)
    turn = np.arctan2(x[0], x[1]) / math.tau + 0.5
    assert_uniform(np.transpose([radius**3, (x[2] / radius + 1) / 2, turn]))


@pytest.mark.parametrize("missed", [0, 1])
def test_samples_about_a_kink_are_uniform_even_if_the_top_was_missed(missed, monkeypatch):
    body = domain("kink")._python_bodies[0]
    monkeypatch.setattr(body, "_log_bound", body._log_bound - missed)
    x, y, z = samples_of(domain("kink"), 20_000).T
    gap = abs(x - y)
    assert_uniform(np.transpose([3 * gap**2 - 2 * gap**3, np.minimum(x, y) / (1 - gap), z / gap]))


def test_a_spike_gets_its_share_of_the_samples():
    assert (samples_of(domain("spike"), 10_000)[:, 1] > 1).mean() == pytest.approx(0.5, abs=0.02)


def test_a_simplex_with_other_bodies(method):
    """The box holds all of it but the corner beyond x[0] = 0.1."""
    simplex, whole = domain("simplex"), CASES["simplex"][1]
    box = gv.Boxes(0, [0.1] + [1] * 7)
    shared = gv.intersection_volume([simplex, box], eps=0.02, method=method, **SURE)
    assert covers(shared, whole * (1 - 0.9**8))
    assert not shared.proved


def test_a_union_is_not_proved(backend, method):
    bodies = [domain("triangle"), gv.Boxes([0.5, 0], [1, 1])]
    estimate = gv.union_volume(bodies, eps=0.15, delta=0.01, method=method, backend=backend, rng=0)
    assert covers(estimate, 0.875)
    assert not estimate.proved


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
def test_one_domain_is_neither_exact_nor_better_than_its_error(measure):
    estimate = measure(domain("ball"), rng=0)
    assert covers(estimate, ball_volume(3))
    assert (estimate.guarantee != "exact", estimate.proved) == (True, False)
    with pytest.raises(ValueError, match="more than the oracles can support"):
        measure(domain("ball"), eps=1e-9)


def test_bounds_see_only_points_that_meet_the_earlier_ones():
    """Elsewhere the square roots would be NaN."""
    points = np.random.default_rng(0).uniform(-2, 2, (2000, 3))
    points[:2] = [[1, 0, 0], [0.6, 0.8, 0.1]]
    expected = (points * points).sum(axis=1) <= 1
    np.testing.assert_array_equal(gv.coverage(domain("ball"), points), expected)


@pytest.mark.parametrize("bound", [2, np.sin])
def test_a_domain_between_one_bound_and_itself_is_flat(bound):
    assert str(gv.union_volume(gv.SchlichtDomain([(0, 1), (bound, bound)]))) == "0 (exact)"


def hemisphere(within, dim=3):
    def roof(x):
        return np.sqrt(np.maximum(0, 1 - (x * x).sum(axis=1)))

    return gv.SchlichtDomain([(-within, within)] * (dim - 1) + [(0, roof)])


@pytest.mark.parametrize(("within", "dim"), [(30, 3), (1, 6)])
def test_a_hemisphere_within_loose_bounds(within, dim):
    assert covers(gv.union_volume(hemisphere(within, dim), eps=0.02, rng=0), ball_volume(dim) / 2)


@pytest.mark.parametrize(("within", "dim"), [(1000, 3), (1e12, 2), (30, 8)])
def test_a_search_that_finds_nothing_is_no_proof_of_0(within, dim):
    with pytest.raises(ValueError, match="tighten the bounds"):
        hemisphere(within, dim)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([], "a pair .* for each axis"),
        (3, "list of pairs"),
        ([0, 1], r"bounds\[0\] must be a pair"),
        ([(0, 1), (0, [1, 2])], r"bounds\[1\]\[1\] must be a number or a function"),
        ([(0, math.inf)], r"bounds\[0\]\[1\] must be finite"),
        ([(1, 0)], r"bounds\[0\] has lower 1.0 above upper 0.0"),
        ([(0, 1.01), SIMPLEX], r"bounds\[1\] has lower 0.0 above upper -.* at x = \[1.0"),
        ([(-1, 1.01), BALL], r"bounds\[1\]\[0\] must be finite, got nan at x = \[1.0"),
        ([(0, 1), (0, 1), (0, lambda x: x)], r"bounds\[2\]\[1\] must return shape"),
        ([(0, 1), (0, lambda x: None)], "must return real numbers"),
        ([(0, 1), (0, lambda x: 1 / x)], "unbounded or too uneven"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gv.SchlichtDomain(bounds)


@pytest.mark.parametrize(("later", "message"), [(100, "too uneven"), (0, "have changed")])
def test_bounds_that_were_not_what_was_integrated_are_an_error(later, message):
    height = [1]
    body = gv.SchlichtDomain([(0, 1), (0, lambda x: height[0])])
    height[0] = later
    with pytest.raises(ValueError, match=f"body 0: .*{message}"):
        samples_of(body, 10)


def test_an_exception_reaches_the_caller_unchanged():
    with pytest.raises(IndexError, match="out of bounds"):
        gv.SchlichtDomain([(0, 1), (0, lambda x: x[:, 1])])
