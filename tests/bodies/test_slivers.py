"""A matrix that is singular only as far as float64 can tell never gives an exact result."""

import inspect
import math
import pickle

import numpy as np
import pytest

import gpuvol as gv

NEARLY = [[1, 1], [1, 1 + 2.0**-52]]  # its determinant is 2⁻⁵²
SQUARE = gv.Boxes([0, 0], [1, 1])
QUESTIONS = [
    function
    for function in map(vars(gv).get, gv.__all__)
    if inspect.isfunction(function) and "eps" in inspect.signature(function).parameters
]
SETS = {"bodies", "candidates", "first", "second", "within", "outside"}
ARGUMENTS = [
    (question, name)
    for question in QUESTIONS
    for name in inspect.signature(question).parameters
    if name in SETS
]


def flattened(bodies, matrix=NEARLY):
    with pytest.warns(UserWarning, match="singular"):
        return gv.Affine(bodies, matrix)


@pytest.mark.parametrize(("question", "name"), ARGUMENTS, ids=lambda x: getattr(x, "__name__", x))
def test_no_question_about_a_sliver_is_answered_exactly(question, name):
    parameters = inspect.signature(question).parameters.values()
    required = {p.name: SQUARE if p.name in SETS else 1 for p in parameters if p.default is p.empty}
    result = question(**{**required, name: [SQUARE, flattened(SQUARE)]}, delta=0.125, rng=0)
    assert result.delta == 0.125
    assert "exact" not in repr(result)


def test_a_sample_covariance_of_too_few_points_costs_its_neighbours_few_digits():
    covariance = np.cov(np.random.default_rng(0).normal(size=(3, 3)))
    with pytest.warns(UserWarning, match=r"covariances\[1\] is singular"):
        bodies = gv.Ellipsoids(np.zeros((2, 3)), covariances=[np.eye(3), covariance])
    union = gv.union_volume(pickle.loads(pickle.dumps(bodies)))
    assert union.guarantee == "relative"
    assert union.interval == pytest.approx((4 * math.pi / 3,) * 2, rel=1e-6)
    assert 0 < union.eps < 1e-6
    assert str(union).startswith("4.188790")


def test_a_sliver_of_a_vast_body_is_no_small_matter():
    sliver = flattened(gv.Boxes([0, 0], [2.0**40, 2.0**40]))
    assert 2**28 < gv.union_volume([sliver, SQUARE]).interval[1] < 2**36


def test_a_sliver_that_both_sides_share_may_be_most_of_their_overlap():
    sliver = flattened(gv.Boxes([0, 0], [2.0**27, 2.0**27]))  # of volume 4, beside both squares
    apart = [[gv.Boxes([-2, y], [-1, y + 1]), sliver] for y in (0, 2)]
    found = gv.overlap(*apart)
    assert found.jaccard_interval[0] <= 4 / 6 <= found.jaccard_interval[1]
    assert found.shared.interval[0] <= 4 <= found.shared.interval[1]


def test_a_selection_does_not_promise_to_beat_a_sliver():
    sliver = flattened(gv.Boxes([0, 0], [2.0**30, 2.0**30]))  # of volume 256
    found = gv.select([sliver, SQUARE], 1)
    assert list(found.indices) == [1]
    assert 1 - 1 / math.e - found.eps <= 1 / 256


def test_a_sliver_stays_one_beside_a_body_whose_volume_is_estimated():
    segment = gv.ConvexBody(lambda x: abs(x[:, 0]) <= 1, center=[0], inner_radius=1, outer_radius=2)
    found = gv.union_volume(gv.Product(flattened(SQUARE), segment))
    assert found.volume == 0
    assert 2.0**-51 < found.interval[1] < 1e-13


@pytest.mark.parametrize("matrix", [[[1, 2], [0.5, 1]], [[0.1, 0.2], [0.3, 0.6]], np.diag([1, 0])])
def test_a_matrix_that_is_truly_singular_gives_exactly_0(matrix):
    assert str(gv.union_volume(flattened(SQUARE, matrix))) == "0 (exact)"


def test_an_interrupted_run_allows_for_slivers_too():
    def interrupt(points):
        raise KeyboardInterrupt

    def sample(count, rng):
        return rng.random((count, 2))

    oracle = gv.OracleBody(2, contains=interrupt, sample=sample, volume=1)
    with pytest.raises(KeyboardInterrupt) as caught:
        gv.union_volume([oracle, SQUARE, flattened(gv.Boxes([0, 0], [2.0**40, 2.0**40]))])
    assert caught.value.estimate.interval[1] > 2**28


def test_a_sliver_on_a_gpu(cupy):
    sliver = flattened(SQUARE, cupy.asarray([NEARLY]))
    assert 2.0**-52 < gv.union_volume(sliver).interval[1] < 1e-13
