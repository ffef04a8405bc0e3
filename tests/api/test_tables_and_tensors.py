"""Whatever holds numbers is taken as an array, and what does not is named."""

from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpuvol as gv

POINTS = np.array([[1, 2, 3], [3, 2, 1]])
FRAME = pd.DataFrame(POINTS, columns=["cost", "mass", "drag"], index=[7, 3])


class OnlyDlpack:
    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


class Tensor:
    """Refuses what a PyTorch tensor refuses."""

    device = SimpleNamespace(type="cpu")

    def __init__(self, array, requires_grad=False, bfloat16=False):
        self.array, self.requires_grad, self.bfloat16 = array, requires_grad, bfloat16

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("it tracks gradients")
        if self.bfloat16:
            raise TypeError("NumPy has no such type")
        return np.asarray(self.array)

    def detach(self):
        return Tensor(self.array, False, self.bfloat16)

    def double(self):
        return Tensor(self.array, self.requires_grad)

    def is_floating_point(self):
        return True

    def cpu(self):
        return self

    to_dense = resolve_conj = resolve_neg = cpu


FORMS = {
    "frame": FRAME,
    "mixed types": FRAME.astype({"cost": "float32", "mass": "uint8", "drag": object}),
    "nullable": FRAME.astype({"cost": "Int64", "mass": "Float32", "drag": "category"}),
    "repeated labels": FRAME.set_axis(["f", "f", "f"], axis=1),
    "rows of a frame": [row for _, row in FRAME.iterrows()],
    "records": FRAME.to_records(index=False),
    "exact numbers": [[Fraction(1), Decimal(2), 3], [3, 2, True]],
    "dlpack": OnlyDlpack(POINTS),
    "gradients": Tensor(POINTS, requires_grad=True),
    "bfloat16": Tensor(POINTS, bfloat16=True),
    "list of tensors": [Tensor(row, requires_grad=True) for row in POINTS],
}


@pytest.mark.parametrize("points", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same(points):
    assert gv.hypervolume(points, 4.5).volume == 20.625
    assert gv.coverage(gv.Balls(points, 3), points).tolist() == [2, 2]


def test_series_serve_as_vectors():
    assert gv.hypervolume(FRAME, FRAME.max() + 1, maximise=FRAME.max() < 0).volume == 5
    balls = gv.Balls(FRAME, FRAME["cost"].astype("Int64"))
    assert np.exp(balls.log_volumes) == pytest.approx([4 / 3 * np.pi, 36 * np.pi])
    assert gv.hypervolume(FRAME.iloc[:0], 4.5).volume == 0


def test_labels_in_another_order_are_refused():
    with pytest.raises(ValueError, match="points and ref must list their axes in one order"):
        gv.hypervolume(FRAME, (FRAME.max() + 1).sort_index())
    with pytest.raises(ValueError, match="lower and upper must list"):
        gv.Boxes(FRAME, (FRAME + 5).sort_index(axis=1))


@pytest.mark.parametrize(
    "column",
    [["a", "b"], ["1", "2"], [1.0, "2"], pd.to_datetime(["2020", "2021"]), [1j, 2]],
    ids=["text", "digits", "one cell of text", "dates", "complex"],
)
def test_a_column_of_other_things_is_named(column):
    with pytest.raises(TypeError, match="column 'name' of points must hold real numbers"):
        gv.hypervolume(FRAME.assign(name=column), 5)


@pytest.mark.parametrize("dtype", ["float64", "Int64", "Float64", "boolean", object])
def test_a_missing_value_is_named(dtype):
    column = pd.array([1, None], dtype=dtype)
    with pytest.raises(ValueError, match=r"column 'mass' of points .* row 1 has a missing value"):
        gv.hypervolume(FRAME.assign(mass=column), 5)


def test_a_saved_index_gets_a_warning():
    with pytest.warns(UserWarning, match="index_col=0"):
        gv.Balls(FRAME.reset_index(names="Unnamed: 0"), 1)


def test_the_frame_is_copied():
    frame = FRAME.astype(float)
    balls = gv.Balls(frame, 1)
    frame.iloc[:] = 100
    assert gv.coverage(balls, POINTS).tolist() == [1, 1]
