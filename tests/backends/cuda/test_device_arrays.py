"""Bodies and points on a GPU give what they give on the host, and stay where they are."""

import pickle
import sys

import numpy as np
import pytest
from support import scenes

import gpuvol as gv
from gpuvol.arrays import float_array, to_host
from gpuvol.bodies.sets import scene_of
from gpuvol.planning.steering import steered


def makers(n, d=3):
    """Functions that build a set of every kind from arrays that `put` has placed."""
    rng = np.random.default_rng(0)
    x, r = rng.random((n, d)) / 2, rng.uniform(0.3, 0.5, (n, d))
    maps = np.eye(d) / 2 + rng.normal(0, 0.1, (n, d, d)) * min(4 / d, 1)  # none is nearly singular
    squares = maps @ maps.swapaxes(1, 2)
    flat = np.where(np.arange(n) % 3 == 0, 0, r[:, 0])
    order = np.roll(np.arange(d), 1)
    return {
        "boxes": lambda put: gv.Boxes(put(x), put(x + r)),
        "shared corner": lambda put: gv.Boxes(0, put(r)),
        "one of each": lambda put: gv.Boxes(x[0] * 0, put(np.asfortranarray(r, np.float32))),
        "front": lambda put: gv.Boxes.from_front(put(x), 0.45),
        "mixed front": lambda put: gv.Boxes.from_front(
            put(x), put(np.where(order == 1, -0.1, 1)), order == 1
        ),
        "failed evaluations": lambda put: gv.Boxes.from_front(
            put(np.where(r > 0.48, np.where(order == 1, -np.inf, 1.7e308), x)),
            np.where(order == 1, -0.1, 1),
            order == 1,
        ),
        "balls": lambda put: gv.Balls(put(x), put(flat)),
        "one radius": lambda put: gv.Balls(put(x), 0.4),
        "semi-axes": lambda put: gv.Ellipsoids(put(x), semi_axes=put(r)),
        "covariances": lambda put: gv.Ellipsoids(put(x), covariances=put(squares)),
        "one covariance": lambda put: gv.Ellipsoids(x, covariances=put(squares[0])),
        "precisions": lambda put: gv.Ellipsoids(put(x), precisions=put(np.linalg.inv(squares))),
        "axes": lambda put: gv.Ellipsoids(put(x), axes=put(maps)),
        "co-boxes": lambda put: [gv.CoBoxes(put(1 - x)), gv.Balls(put(x), 0.3)],
        "mapped boxes": lambda put: gv.Affine(gv.Boxes(put(x), 1), put(maps), put(x)),
        "mapped host ball": lambda put: gv.Affine(gv.Balls(x[0], 1), put(maps), x),
        "host map": lambda put: gv.Affine(gv.Ellipsoids(put(x), axes=put(maps)), maps[0]),
        "cylinders": lambda put: gv.Product(
            gv.Balls(put(x[:, 1:]), 0.4), gv.Boxes([0], [0.5]), order
        ),
        "dense product": lambda put: gv.Product(
            gv.CoBoxes(x[:, :1]), gv.Ellipsoids(put(x[:, 1:]), axes=put(maps[:, 1:, 1:])), order
        ),
        "list": lambda put: [gv.Balls(x, 0.4), gv.Balls(put(x), 0.3), scenes.oracle_cube(d)],
    }


class Tensor:
    """An array of another library, which speaks DLPack and nothing else."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


POINTS = np.random.default_rng(1).uniform(-0.1, 0.8, (100, 3))


@pytest.mark.parametrize("kind", makers(1))
def test_every_constructor_takes_device_arrays(cupy, kind):
    make = makers(20)[kind]
    on_host = make(np.asarray)
    expected = gv.coverage(on_host, POINTS, backend="numpy")
    assert expected.max() > 0
    # Built on the last GPU and a stream of its own, then used elsewhere.
    with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1), cupy.cuda.Stream():
        bodies = make(lambda array: Tensor(cupy.asarray(array)))
    np.testing.assert_allclose(scene_of(bodies).log_volumes, scene_of(on_host).log_volumes)
    for backend in "cuda", "cpu", "numpy":
        np.testing.assert_array_equal(gv.coverage(bodies, POINTS, backend=backend), expected)
    for measure in gv.union_volume, gv.intersection_volume:
        found = measure(make(cupy.asarray), eps=0.2, rng=1, backend="cuda")
        assert found.volume == pytest.approx(measure(on_host, eps=0.2, rng=1, backend="cpu").volume)


@pytest.mark.parametrize("kind", [k for k in makers(1) if "host" not in k and k != "list"])
def test_bodies_do_not_pass_through_the_host(machine, kind):
    n, d = 200, 24
    bodies = makers(n, d)[kind](sys.modules["cupy"].asarray)
    for measure in gv.union_volume, gv.intersection_volume:
        with steered(banned=["klm"]):  # whose tallies are a number for each trial
            measure(bodies, eps=0.5, rng=1, backend="cuda")
    assert machine.downloaded < 8 * n * d / 2  # a few numbers for each body, such as its volume


def test_arrays_of_a_device_that_is_not_current(machine):
    cupy = sys.modules["cupy"]

    def put_elsewhere(array):
        with cupy.cuda.Device(1):
            return cupy.asarray(array)

    for make in makers(20).values():
        placers = iter([put_elsewhere, cupy.asarray] * 2)
        bodies = make(lambda array, placers=placers: next(placers)(array))
        found = gv.coverage(bodies, put_elsewhere(POINTS), backend="cuda")
        assert found.device.id == 1
        np.testing.assert_array_equal(to_host(found), gv.coverage(make(np.asarray), POINTS))


def test_a_temporary_of_another_library_lives_until_it_has_been_copied(machine):
    cupy = sys.modules["cupy"]

    class Converted:
        """Exports a new array each time, as a tensor does that has to be converted first."""

        def __dlpack_device__(self):
            return 2, 0

        def __dlpack__(self, **options):
            with cupy.cuda.Stream.null:
                return cupy.asarray(POINTS).__dlpack__(**options)

    with cupy.cuda.Stream(non_blocking=True):
        copy = float_array("points", Converted())
        assert machine.late_fault is None
    np.testing.assert_array_equal(to_host(copy), POINTS)


def test_counts_come_back_where_the_points_are(cupy):
    discs = gv.Balls([[0, 0], [1, 0]], 1)
    for backend in "cuda", "cpu", "numpy":
        counts = gv.coverage(discs, cupy.asarray(np.array([[0.5, 0], [-1, 0]])), backend=backend)
        assert counts.get().tolist() == [2, 1]
        assert int(gv.coverage(discs, cupy.zeros(2), backend=backend)) == 2
    assert gv.coverage(discs, cupy.zeros((0, 2))).get().shape == (0,)


def test_a_set_keeps_its_own_copy_and_pickles_without_a_gpu(cupy):
    centers = cupy.zeros((2, 2))
    balls = gv.Balls(centers, 1)
    centers += 5
    assert gv.coverage(balls, [0, 0], backend="cuda") == 2
    assert b"cupy" not in (pickled := pickle.dumps(balls))
    assert gv.coverage(pickle.loads(pickled), [0, 0], backend="numpy") == 2


def test_exact_volumes_and_empty_sets(cupy):
    put = lambda rows: cupy.asarray(np.array(rows))  # noqa: E731
    assert gv.hypervolume(put([[1, 2], [2, 1]] * 9), put([3, 3])).volume == 3
    for flags in put([True, False]), Tensor(put([1, 0])), [put(True), put(False)]:
        assert gv.hypervolume([[1, 2], [2, 1]], [0, 3], maximise=flags).volume == 4
    assert gv.union_volume(gv.Balls(put([[0], [1]]), 1)).volume == 3
    assert gv.union_volume(gv.CoBoxes(put([[0.5, 1], [1, 0.5]]))).volume == pytest.approx(0.75)
    assert gv.intersection_volume(gv.Balls(put([[0, 0], [1.5, 1.5]]), 1)).guarantee == "exact"
    for make in makers(1).values():
        assert gv.union_volume(make(cupy.asarray), eps=0.3).volume >= 0
    none = cupy.zeros((0, 2))
    for bodies in gv.Boxes(none, none), gv.Ellipsoids(none, axes=cupy.zeros((0, 2, 2))):
        assert gv.union_volume(bodies, backend="cuda").volume == 0


def test_repeated_bodies_are_found_on_the_device(cupy):
    balls = gv.Balls(cupy.asarray(np.array([[0, 1], [2, 3], [0, 1], [2, 3]])), [1, 1, 1, 2])
    assert scene_of(balls).first_equal().tolist() == [0, 1, 0, 3]


@pytest.mark.parametrize("question", ["contributions", "coverage_profile"])
@pytest.mark.parametrize("kind", ["front", "balls", "mapped boxes"])
def test_breakdowns_of_bodies_on_a_device(cupy, question, kind):
    make, ask = makers(15)[kind], getattr(gv, question)
    found = ask(make(cupy.asarray), eps=0.3, rng=1, backend="cuda")
    expected = ask(make(np.asarray), eps=0.3, rng=1).intervals
    np.testing.assert_allclose(found.intervals, expected, atol=1e-12 * expected.max())


@pytest.mark.parametrize(
    "make",
    [
        lambda put: gv.Boxes(put([[0, 0], [0, np.nan]]), 1),
        lambda put: gv.Boxes(put([[0, 0], [0, 2]]), put([1, 1])),
        lambda put: gv.Boxes(put([[0, 0]]), put([1, 1, 1])),
        lambda put: gv.Balls(put([[0, 0], [1, 1]]), put([1, -1])),
        lambda put: gv.Balls(put([0, 0]), put(-1)),
        lambda put: gv.CoBoxes(put([[0.5, 1.5]])),
        lambda put: gv.Ellipsoids(put([0, 0]), covariances=put([[1, 2], [2, 1]])),
        lambda put: gv.Ellipsoids(put([0, 0]), covariances=put([[1, 0.5], [0, 1]])),
        lambda put: gv.Ellipsoids(put([0, 0]), precisions=put([[1, 1], [1, 1]])),
        lambda put: gv.Ellipsoids(put([0, 0]), covariances=put([[1, 1], [1, 1]])),
        lambda put: gv.Ellipsoids(put([0, 0]), axes=put([[1, 1], [1, 1]])),
        lambda put: gv.Affine(gv.Balls(put([0, 0]), 1e200), put([[1e200, 0], [0, 1e200]])),
    ],
)
def test_complaints_are_the_same_as_on_the_host(cupy, make):
    messages = []
    for put in np.array, lambda rows: cupy.asarray(np.array(rows)):
        with pytest.raises((ValueError, UserWarning)) as caught:
            make(put)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
