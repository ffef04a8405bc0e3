import io
import zipfile

import numpy as np
import pytest

import gpuvol as gv
from gpuvol.io import read_fronts
from gpuvol.io.bodies import parse_bodies
from gpuvol.io.input_file import open_input

POINTS = np.arange(6).reshape(2, 3)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def with_shape(shape, payload):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue() + payload


def bodies(data, **options):
    return parse_bodies(open_input(io.BytesIO(data), **options))


@pytest.mark.parametrize(
    "data",
    [npy(POINTS), npy(POINTS.astype(">f4")), npy(np.asfortranarray(POINTS)), npz(F=POINTS)],
    ids=["integers", "big-endian", "Fortran order", "npz"],
)
def test_a_front(data):
    (points,) = read_fronts(io.BytesIO(data))
    assert (points.tolist(), points.dtype, points.flags.writeable) == (POINTS.tolist(), float, True)


def test_several_fronts_and_an_empty_one():
    assert [len(front) for front in read_fronts(io.BytesIO(npy([POINTS] * 4)))] == [2] * 4
    assert read_fronts(io.BytesIO(npy(POINTS[:0])))[0].shape == (0, 3)


BAD_FRONTS = {
    r"shape \(points, objectives\).*found \(3,\)": npy(POINTS[0]),
    "found nan in row 1": npy([[1, 2], [3, np.nan]]),
    "expected real numbers, found the type complex": npy(POINTS * 1j),
    "or one named F, found 'X', 'Y'": npz(X=POINTS, Y=POINTS),
    "never unpickled": npy(POINTS.astype(object)),
    "promises 8,000,000,000,000,000,000 bytes, but 8 follow": with_shape((10**9,) * 2, bytes(8)),
    "promises 48 bytes, but 47 follow": npy(POINTS)[:-1],
    "header of the array is damaged": with_shape((10**12, 0, 3), b""),
    "archive is damaged or cut short": npz(F=POINTS)[:-30],
}


@pytest.mark.parametrize("message", BAD_FRONTS)
def test_bad_fronts(message):
    with pytest.raises(ValueError, match=message):
        read_fronts(io.BytesIO(BAD_FRONTS[message]))


def test_arrays_are_named_as_arguments():
    parsed = bodies(npz(centers=POINTS, semi_axes=POINTS + 1, matrix=np.eye(3)))
    assert (parsed.family, list(parsed.affine)) == (gv.Ellipsoids, ["matrix"])
    assert np.array_equal(parsed.arguments["semi_axes"], POINTS + 1)
    stack = bodies(npz(A=[POINTS] * 4, b=np.ones((4, 2)))).arguments["halfspaces"]
    assert [(a.shape, b.shape) for a, b in stack] == [((2, 3), (2,))] * 4


def test_other_arrays_are_announced_and_not_loaded():
    with pytest.warns(UserWarning, match="ignored the arrays 'notes'"):
        assert bodies(npz(corners=POINTS, notes=np.array([{}]))).family == gv.CoBoxes


def test_a_structured_array_is_a_table():
    parsed = bodies(npy(np.array([(3, 2, 1)], dtype=[("R", "i2"), ("y", "f4"), ("x", "f8")])))
    assert [array.tolist() for array in parsed.arguments.values()] == [[[1, 2]], [3]]


BAD_BODIES = {
    "does not say what bodies it holds": npy(POINTS),
    "one constructor.*found 'lower'": npz(lower=POINTS),
    "one constructor.*'axes'": npz(centers=POINTS, radii=1, axes=1),
    "'offset' needs an array 'matrix'": npz(corners=POINTS, offset=1),
    r"b to have the shape \(2,\)": npz(A=POINTS, b=POINTS),
    "array 'radii' holds Python objects": npz(centers=POINTS, radii=np.array([{}, {}])),
}


@pytest.mark.parametrize("message", BAD_BODIES)
def test_bad_bodies(message):
    with pytest.raises(ValueError, match=message):
        bodies(BAD_BODIES[message])


def test_the_limit_is_on_all_members_together():
    with pytest.raises(ValueError, match="over the limit"):
        bodies(npz(lower=np.zeros(1000), upper=np.zeros(1000)), max_bytes=10_000)


def test_a_member_cannot_outgrow_its_stated_size():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("corners.npy", npy(np.zeros(10**5)))
        archive.filelist[0].file_size = 100
    with pytest.raises(ValueError, match="archive is damaged"):
        bodies(file.getvalue(), max_bytes=10_000)
