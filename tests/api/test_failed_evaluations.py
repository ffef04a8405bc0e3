"""Optimisers write infinity or the largest float for a failed evaluation. It adds nothing."""

import io
import math
import sys

import numpy as np
import pandas as pd
import pytest

import gpuvol as gv
from gpuvol.cli import main

HUGE = [math.inf, sys.float_info.max, 1e301, float(np.finfo(np.float32).max)]


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, pd.DataFrame])
@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1)])
@pytest.mark.parametrize("huge", HUGE)
def test_beyond_the_reference_in_either_direction(huge, signs, convert):
    signs = np.array(signs)
    points = convert(np.array([[huge, -5], [1, 2], [huge, huge], [2, 1]]) * signs)
    estimate = gv.hypervolume(points, 3 * signs, maximise=signs < 0)
    assert (estimate.volume, estimate.guarantee) == (3, "exact")
    front = gv.Boxes.from_front(points, 3 * signs, signs < 0)
    assert gv.contributions(front).values.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("convert", [np.array, pd.DataFrame])
@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("bad", [math.nan, -math.inf, -sys.float_info.max])
def test_nan_and_the_good_side_name_the_row(bad, maximise, convert):
    points = np.array([[1, 2], [2, 1], [math.inf, bad]]) * (-1 if maximise else 1)
    with pytest.raises(ValueError, match="row 2"):
        gv.hypervolume(convert(points), 0, maximise=maximise)


def test_the_other_points_lose_no_digit_and_no_trial():
    points = np.random.default_rng(1).dirichlet(np.ones(12), 60) * 1e-9
    failed = np.vstack([points, np.full(12, math.inf), [sys.float_info.max, *[-1e9] * 11]])
    clean, mixed = (gv.hypervolume(front, 1e-9, eps=0.05, rng=1) for front in (points, failed))
    assert (mixed.volume, mixed.trials) == (clean.volume, clean.trials)


@pytest.mark.parametrize(
    "cell", ["inf", "+Inf", "Infinity", "INF", "∞", "1e999", "1.#INF", "-inf", "−∞", "-1D999"]
)
@pytest.mark.parametrize(
    ("delimiter", "mark"), [(",", "."), (" ", "."), ("\t", "."), (";", ","), (" ", ",")]
)
def test_spellings_in_every_place(cell, delimiter, mark):
    value = -math.inf if cell[0] in "-−" else math.inf
    for header in ("", f"a{delimiter}b\n"):
        for failed in ([0, 1], [0], [3], [4, 5], [0, 2, 4], [1, 3, 5], range(6)):
            cells, expected = np.full(6, "1.5", object), np.full(6, 1.5)
            cells[failed], expected[failed] = cell, value
            text = "\n".join(map(delimiter.join, cells.reshape(3, 2))).replace(".", mark)
            (points,) = gv.read_fronts(io.StringIO(header + text))
            assert points.tolist() == expected.reshape(3, 2).tolist(), text


def test_a_comment_may_follow():
    assert gv.read_fronts(io.StringIO("1 2\n3 inf # failed\n"))[0][1].tolist() == [3, math.inf]


def test_bodies_stay_finite():
    with pytest.raises(ValueError, match="line 3: expected a finite number, found 'inf'"):
        gv.read_bodies(io.StringIO("x,r\n0,1\ninf,1\n"))


@pytest.mark.parametrize("cell", ["inf", "1e999", "1.797e308", f"{sys.float_info.max:f}"])
def test_on_the_command_line(cell, tmp_path, capsys):
    text, array = tmp_path / "front.csv", tmp_path / "front.npy"
    text.write_text(f"a,b\n1,2\n2,1\n{cell},{cell}\n")
    np.save(array, [[1, 2], [2, 1], [float(cell)] * 2])
    for path, place in ((text, "line 4"), (array, "row 2")):
        assert main(["hypervolume", str(path), "--ref", "3"]) == 0
        assert capsys.readouterr().out == "3 (exact)\n"
        assert main(["hypervolume", str(path), "--ref", "0", "--maximise-only", "2"]) == 1
        assert f"{place}: objective 2 is maximised" in capsys.readouterr().err
