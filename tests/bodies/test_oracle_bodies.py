"""Bodies given as functions: weak ones keep the guarantee, and broken ones are named."""

import math
import re

import numpy as np
import pytest
from support.scenes import oracle_cube
from support.statistics import assert_misses_within, covers
from support.weak_oracles import weak_interval

import gpuvol as gv
from gpuvol.estimators.oracle_errors import OracleErrors
from gpuvol.planning.request import HAIR
from gpuvol.scene.part import Part

RUNS, DELTA = 40, 0.2


def misses(measure, bodies, truth, error, **options):
    estimates = [measure(bodies, delta=DELTA, rng=s, backend="cpu", **options) for s in range(RUNS)]
    return sum(abs(e.volume - truth) > error or not covers(e, truth) for e in estimates)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_union_of_the_worst_oracles(sign):
    """Each error pushes the same way: the lower half of the oracle is the part that is alone."""

    def count(declared, eps):
        wrong = {"grow": -0.01 * sign, "inflate": 0.08 * sign, "tilt": 0.03 * sign}
        bodies = [weak_interval(0, 1, declared=declared, **wrong), gv.Boxes([0.5], [0.8])]
        return misses(gv.union_volume, bodies, 1, eps, eps=eps)

    assert_misses_within(count(True, 0.15), RUNS, DELTA)
    assert count(False, 0.05) > RUNS / 2  # so the errors are real


@pytest.mark.parametrize("sign", [1, -1])
def test_a_union_whose_bias_takes_nearly_all_of_eps(sign):
    bodies = [weak_interval(start, 1, inflate=0.1 * sign) for start in (0, 0.5)]
    assert_misses_within(misses(gv.union_volume, bodies, 1.5, 0.18, eps=0.12), RUNS, DELTA)


@pytest.mark.parametrize("sign", [1, -1])
def test_klm_with_the_worst_oracles(sign):
    wrong = {"grow": 1e-4 * sign, "inflate": 4e-4 * sign, "tilt": 2e-4 * sign}
    bodies = [weak_interval(start, 1, **wrong) for start in (0, 0.5)]
    assert_misses_within(
        misses(gv.union_volume, bodies, 1.5, 0.3, eps=0.2, method="klm"), RUNS, DELTA
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_an_intersection_of_the_worst_oracles(sign, method):
    """The larger body's upper end cuts the smaller in half, and its error is ten times as dear."""

    def count(declared, eps):
        bodies = [
            weak_interval(0, 1, inflate=0.02 * sign, tilt=0.02 * sign, declared=declared),
            weak_interval(-9.5, 10, grow=0.01 * sign, declared=declared),
        ]
        return misses(gv.intersection_volume, bodies, 0.5, eps, eps=eps, method=method)

    assert_misses_within(count(True, 0.17), RUNS, DELTA)
    assert count(False, 0.08) > RUNS / 2


def test_klm_takes_the_papers_steps():
    point, volume, sample, eps, n = 1e-5, 2e-4, 3e-4, 0.3, 3
    weak = oracle_cube(2, eps_point=point, eps_volume=volume, eps_sample=sample)
    eps_tilde = (eps * (1 - HAIR) - volume) / (1 + volume)
    c_tilde = (1 + sample) * (1 + volume) * (1 + n * point) / ((1 - volume) * (1 - point))
    steps = 24 * math.log(2) * (1 + eps_tilde) * n / (eps_tilde**2 - 8 * (c_tilde - 1) * n)
    estimate = gv.union_volume([weak, gv.Balls(np.eye(2), 1)], eps=eps, delta=0.25, method="klm")
    assert estimate.steps == math.ceil(steps)


def test_the_bias_bounds_are_those_of_the_proof():
    errors = OracleErrors(point=0.01, volume=0.1, sample=0.2, point_sum=0.03, proved=True)
    assert errors.bias == pytest.approx((0.8 * 0.9 * 0.97 / 1.01, 1.2 * 1.1 * 1.03 / 0.99))


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
def test_a_refusal_names_the_smallest_eps(measure, method):
    bodies = [oracle_cube(2, eps_volume=0.002, eps_point=0.001), gv.Balls([0, 0], 1)]
    with pytest.raises(ValueError, match="more than the oracles can support") as caught:
        measure(bodies, eps=0.002, method=method)
    smallest = float(re.search(r"must exceed ([\d.]+)", str(caught.value))[1])
    assert not measure(bodies, eps=smallest * (1 + 1e-6), method=method, time_limit=0).complete
    with pytest.raises(ValueError, match="more than the oracles can support"):
        measure(bodies, eps=smallest * 0.9999, method=method)


def test_a_large_bodys_point_error_can_swamp_an_intersection():
    with pytest.raises(ValueError, match="no eps below 1"):
        gv.intersection_volume([oracle_cube(2, 0, 100, eps_point=0.001), gv.Balls([0, 0], 1)])


def test_one_body_of_uncertain_volume_is_not_exact():
    estimate = gv.intersection_volume(weak_interval(0, 1, inflate=0.005))
    assert estimate.guarantee == "additive"
    assert estimate.interval == pytest.approx((1, 1.005 / 0.995))


def test_errors_pass_through_maps_and_compound_in_products():
    product = gv.Product(weak_interval(0, 1, inflate=0.1), weak_interval(0, 1, inflate=0.1))
    with pytest.raises(ValueError, match=r"eps_volume=0\.21"):
        gv.union_volume([gv.Affine(product, 2 * np.eye(2)), gv.Balls([0, 0], 1)], eps=0.2)


def test_other_bodies_stay_in_the_kernels(monkeypatch, method):
    for family in Part.__subclasses__():
        monkeypatch.setattr(family, "contains", None)
        monkeypatch.setattr(family, "sample", None)
    bodies = [oracle_cube(2, 0, 1), gv.Balls([0, 0], 1)]
    estimate = gv.union_volume(bodies, eps=0.05, delta=1e-6, method=method, backend="cpu", rng=0)
    assert covers(estimate, 1 + 0.75 * math.pi)


def square(**functions):
    sound = {
        "contains": lambda x: ((x >= 0) & (x <= 1)).all(axis=1),
        "sample": lambda m, rng: rng.random((m, 2)),
    }
    return [gv.Balls([0, 0], 1), gv.OracleBody(2, volume=1, **sound | functions)]


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"contains": lambda x: x > 0}, "contains must return shape"),
        ({"contains": lambda x: True}, "contains must return shape"),
        ({"contains": lambda x: x[:, 0] * np.nan}, "contains must return True or False, got nan"),
        ({"sample": lambda m, rng: rng.random((2, m + 3))}, "sample must return shape"),
        ({"sample": lambda m, rng: np.full((m, 2), np.nan)}, "sample returned bad points.*nan"),
        ({"sample": lambda m, rng: None}, "sample returned bad points"),
        ({"sample": lambda m, rng: 1.1 * rng.random((m, 2))}, "contains rejects .* its own sample"),
    ],
)
@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
def test_a_broken_oracle_is_named(functions, message, measure):
    with pytest.raises(ValueError, match=f"body 1: OracleBody's {message}"):
        measure(square(**functions), rng=0)


def test_samples_that_round_to_just_outside_are_no_error():
    def sample(m, rng):
        points = rng.random((m, 2))
        points[0, 0] = np.nextafter(1, 2)
        return points

    assert covers(gv.union_volume(square(sample=sample), eps=0.05, rng=0), 1 + 0.75 * math.pi)


def test_a_function_may_overwrite_its_argument():
    def contains(x):
        x -= 0.5
        return (abs(x) <= 0.5).all(axis=1)

    found, expected = (gv.union_volume(b, rng=0) for b in (square(contains=contains), square()))
    assert found.volume == expected.volume


@pytest.mark.parametrize("name", ["contains", "sample"])
@pytest.mark.parametrize("error", [ValueError("mine"), StopIteration("mine")])
def test_an_exception_reaches_the_caller_unchanged(name, error, backend):
    def fail(*_):
        raise error

    with pytest.raises(type(error)) as caught:
        gv.union_volume(square(**{name: fail}), eps=0.3, backend=backend, rng=0)
    assert caught.value is error


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"volume": math.nan}, "volume must be finite"),
        ({"volume": -1}, "volume must be finite and not negative"),
        ({"eps_sample": 1}, r"eps_sample must lie in \[0, 1\)"),
        ({"contains": 3}, "contains must be a function"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gv.OracleBody(2, **{"contains": len, "sample": len, "volume": 1} | keywords)


def in_unit_cube(x):
    return ((x >= 0) & (x <= 1)).all(axis=1)


SQUARES = {
    "oracle": lambda: gv.OracleBody(
        2, contains=in_unit_cube, sample=lambda m, rng: rng.random((m, 2)), volume=1
    ),
    "convex": lambda: gv.ConvexBody(
        in_unit_cube, center=[0.5, 0.5], inner_radius=0.4, outer_radius=0.8
    ),
}


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume])
@pytest.mark.parametrize("taller", [False, True])
@pytest.mark.parametrize("kind", SQUARES)
def test_an_image_that_is_thin_and_askew_far_away_is_refused(kind, taller, measure):
    """It is a unit long on both axes, but only 1e-9 thick, where float64's spacing is 1e-7."""
    needles = [gv.Affine(SQUARES[kind](), [[1, 0], [1, k * 1e-9]], [1e9, 1e9]) for k in (1, 2)]
    bodies = gv.Product(needles, gv.Boxes([0], [1])) if taller else needles
    with pytest.raises(ValueError, match="too small for its distance from the origin"):
        measure(bodies, eps=0.1, rng=0)


def test_a_speck_beside_a_distant_body_of_functions_gets_a_warning_where_it_matters():
    far = gv.Affine(SQUARES["oracle"](), np.eye(2), [1e9, 1e9])
    bodies = [far, gv.Balls([1e9, 1e9], 1e-9)]
    assert covers(gv.union_volume(bodies, eps=0.1, rng=0), 1)
    with pytest.warns(UserWarning, match="body 1 is so small, for its distance from the origin"):
        gv.intersection_volume(bodies, eps=0.1, rng=0)
