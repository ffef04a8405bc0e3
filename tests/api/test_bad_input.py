"""An error names the argument, the body, what was expected and what came."""

import math

import numpy as np
import pytest

import gpuvol as gv

EYE, TWO = np.eye(2), np.zeros((2, 2))
DISCS = gv.Balls([[0, 0], [1, 0]], 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gv.Boxes([[0, 0], [0, 2]], [1, 1]), "box 1 has lower 2.0 and upper 1.0 on axis 1"),
        (lambda: gv.Boxes(TWO, np.ones((3, 2))), r"same shape.*\(2, 2\) and \(3, 2\)"),
        (lambda: gv.Boxes(TWO, np.ones(3)), r"same shape.*\(2, 2\) and \(3,\)"),
        (lambda: gv.Boxes(0, 1), r"lower must have shape \(n, d\)"),
        (lambda: gv.Boxes([[]], [[]]), "d >= 1"),
        (lambda: gv.Boxes([[0, 0], [0]], 1), "lower must be rectangular"),
        (lambda: gv.Boxes(TWO, [[1, 1], [1, math.inf]]), r"upper\[1, 1\].*finite, got inf"),
        (lambda: gv.Boxes([-1e308], [1e308]), r"lower\[0\] must be at most 1e\+300"),
        (lambda: gv.Boxes([0], [1e-310]), "width of box 0 on axis 0"),
        (lambda: gv.Boxes(np.ma.masked_equal(EYE, 1), 2), r"lower\[0, 0\] is masked"),
        (lambda: gv.hypervolume(TWO, [1, 1, 1]), "ref must be one value, or one for each of the 2"),
        (lambda: gv.hypervolume(TWO, math.nan), "ref must be finite, got nan"),
        (lambda: gv.hypervolume(TWO, 1, maximise=[True] * 3), "maximise must be one value"),
        (lambda: gv.Balls(TWO, [1, -2]), r"radii\[1\] must not be negative, got -2.0"),
        (lambda: gv.Balls(TWO, [1, 1, 1]), r"radii must have shape \(2,\).*got \(3,\)"),
        (lambda: gv.Balls([[0, math.nan]], 1), r"centers\[0, 1\].*finite"),
        (lambda: gv.Ellipsoids(TWO, semi_axes=[[1, 1], [1, -1]]), r"semi_axes\[1, 1\] must not be"),
        (lambda: gv.Ellipsoids(TWO, axes=np.eye(3)), r"axes must have shape \(2, 2, 2\)"),
        (
            lambda: gv.Ellipsoids(TWO, covariances=[EYE, [[1, 2], [2, 1]]]),
            r"covariances\[1\] is not positive semi-definite: its smallest eigenvalue is -1.0e\+00",
        ),
        (lambda: gv.Ellipsoids(TWO, covariances=np.diag([1e12, -1e-12])), "not positive semi"),
        (lambda: gv.Ellipsoids(TWO, covariances=[[0, 1e-9], [1e-9, 1]]), "not positive semi"),
        (lambda: gv.Ellipsoids(TWO, precisions=[EYE, -EYE]), r"precisions\[1\] is not positive"),
        (
            lambda: gv.Ellipsoids(TWO, covariances=[EYE, np.tri(2)]),
            r"covariances\[1\] is not symmetric",
        ),
        (
            lambda: gv.Ellipsoids(TWO, precisions=[EYE, np.ones((2, 2))]),
            r"precisions\[1\].*unbounded",
        ),
        (lambda: gv.union_volume([DISCS, gv.Balls([0], 1)]), r"bodies\[1\] has dimension 1"),
        (lambda: gv.coverage(DISCS, [[0, 0, 0]]), r"points must have shape \(m, 2\)"),
        (lambda: gv.coverage(DISCS, [[0, math.nan]]), r"points\[0, 1\].*finite"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gv.Boxes(["a"], [1]), "lower must hold real numbers"),
        (lambda: gv.Balls([1j], 1), "centers must hold real numbers"),
        (lambda: gv.Balls([0], None), "radii must hold real numbers"),
        (lambda: gv.Ellipsoids(TWO), "exactly one of.*got none"),
        (lambda: gv.Ellipsoids(TWO, axes=EYE, precisions=EYE), "got precisions and axes"),
        (lambda: gv.hypervolume(TWO, 1, maximise="no"), "maximise must be True or False"),
        (lambda: gv.hypervolume(TWO, 1, epsilon=0.1), "epsilon"),
        (lambda: gv.union_volume(TWO), "bodies must be a set of bodies.*got ndarray"),
        (lambda: gv.union_volume([DISCS, 3]), r"bodies\[1\] must be a set"),
        (lambda: gv.union_volume(DISCS, eps="0.1"), "eps must be a number"),
        (lambda: gv.union_volume(DISCS, rng=1.5), "rng must be None, an integer or"),
        (lambda: gv.union_volume(DISCS, threads=2.0), "threads must be an integer"),
    ],
)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, value) for name in ("eps", "delta") for value in (0, 1, -0.1, math.nan, math.inf)),
        ("method", "fast"),
        ("backend", "gpu"),
        ("threads", 0),
        ("rng", -1),
        ("time_limit", -1),
        ("time_limit", math.nan),
        ("progress", "yes"),
    ],
)
def test_bad_options(name, value):
    with pytest.raises(ValueError, match=f"{name} must .* got"):
        gv.union_volume(DISCS, **{name: value})


@pytest.mark.parametrize(("given", "remedy"), [(TWO, "from_front"), ("a.pdb", "read_bodies")])
def test_points_or_a_path_in_place_of_bodies(given, remedy):
    with pytest.raises(TypeError, match=remedy):
        gv.least_contributor(given)


def test_a_list_of_one_position_is_not_silently_a_flag():
    with pytest.warns(UserWarning, match="a flag for all 2 objectives"):
        assert gv.hypervolume([[1, 1]], 3, maximise=[0]).volume == 4
