import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import scenes

import gpuvol as gv

DISCS = gv.Balls([[0, 0], [1, 0]], 1)
TINY = gv.Balls(np.zeros((2, 1000)), [1, 1.001])


@pytest.fixture
def ax():
    figure = Figure(figsize=(5, 4), dpi=30)
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="raw")  # warnings and errors come only with drawing


def test_it_loads_only_when_used_and_says_what_is_missing():
    script = """
import sys, gpuvol
assert not {"matplotlib", "gpuvol.plot"} & set(sys.modules)
sys.modules["matplotlib"] = None
gpuvol.plot.convergence(gpuvol.Balls([0, 0], 1))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.splitlines()[-1].startswith("ImportError: gpuvol.plot needs matplotlib")


def test_convergence_ends_where_the_run_does(ax, method):
    gv.plot.convergence(DISCS, truth=5.054816, method=method, rng=1, ax=ax)
    estimate = gv.union_volume(DISCS, method=method, rng=1)
    trials, values = ax.lines[0].get_data()
    assert len(trials) > 8
    assert (np.diff(trials) > 0).all()
    assert (trials[-1], values[-1]) == pytest.approx((estimate.trials, estimate.volume))


def test_convergence_of_an_exact_volume_beyond_float64(ax):
    gv.plot.convergence(gv.Balls(np.zeros(1000), 1), ax=ax)
    assert ax.get_ylabel() == "volume / $10^{-886}$"
    assert ax.lines[0].get_ydata()[0] == pytest.approx(3.0798, rel=1e-4)


def test_a_slice_has_the_right_counts_in_the_right_places(ax):
    boxes = gv.Boxes([[0, 0, 0], [1, 0, 0], [0, 5, 0]], [[2, 1, 1], [3, 1, 2], [3, 6, 3]])
    gv.plot.coverage_slice(
        boxes, axes=(0, 2), through=[0, 0.5, 0], extent=(0, 3, 0, 3), resolution=3, ax=ax
    )
    assert ax.images[0].get_array().filled(0).tolist() == [[1, 2, 1], [0, 1, 1], [0, 0, 0]]


@pytest.mark.parametrize(
    ("bodies", "sides"),
    [(gv.Balls(np.zeros(100), 1), [-1, 1]), (scenes.oracle_cube(3, eps_sample=0.1), [0, 0.5])],
)
def test_a_slice_finds_its_own_extent(bodies, sides, ax):
    gv.plot.coverage_slice(bodies, resolution=10, ax=ax)
    assert ax.images[0].get_extent() == pytest.approx(2 * sides, abs=0.08 * np.ptp(sides))


def test_the_profile_has_a_bar_for_each_coverage(ax):
    profile = gv.coverage_profile(DISCS, rng=1)
    gv.plot.coverage_profile(profile, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(profile.volumes[1:])
    assert np.array(ax.collections[0].get_segments())[:, :, 1] == pytest.approx(
        profile.intervals[1:]
    )


def test_a_long_profile_is_a_curve(ax):
    profile = gv.coverage_profile(gv.Balls(np.zeros((99, 1)), np.arange(1, 100)), eps=0.1, rng=1)
    gv.plot.coverage_profile(profile, ax=ax)
    assert ax.lines[0].get_ydata().sum() == pytest.approx(profile.volumes.sum())


def test_contributions_are_sorted_and_labelled(ax):
    gv.plot.contributions(gv.contributions(gv.Boxes([[0], [5], [6]], [[4], [7], [6.5]])), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "1", "0"]
    assert ax.lines[0].get_ydata() == pytest.approx([0, 1.5, 4])


def test_zeros_stay_visible_on_a_logarithmic_scale(ax):
    gv.plot.contributions(gv.contributions(gv.Boxes([[0], [500], [6]], [[400], [501], [7]])), ax=ax)
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_xdata().tolist() == [0]


@pytest.mark.parametrize(
    ("bodies", "label"), [(TINY, "exclusive volume / $10^{-886}$"), ([], "exclusive volume")]
)
def test_extreme_results_can_be_drawn(bodies, label, ax):
    gv.plot.coverage_profile(gv.coverage_profile(bodies, eps=0.2, rng=1), ax=ax.twinx())
    gv.plot.contributions(gv.contributions(bodies, eps=0.2, rng=1), ax=ax)
    assert ax.get_ylabel() == label


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("contributions", {}, "result must be what gpuvol.contributions returns, got Balls"),
        ("coverage_profile", {}, "profile must be what gpuvol.coverage_profile returns"),
        ("coverage_slice", {"axes": (0, 2)}, "two different axes below the dimension 2"),
        ("coverage_slice", {"through": [0]}, r"through must have shape \(2,\)"),
        ("coverage_slice", {"extent": (1, 0, 0, 1)}, "left < right"),
        ("convergence", {"truth": -1}, "truth must be positive"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(gv.plot, name)(DISCS, **options)


def test_a_slice_shows_the_region(ax):
    region = {"within": gv.Boxes([0, -9], 9), "outside": gv.Balls([1, 0], 0.5)}
    gv.plot.coverage_slice(DISCS, **region, extent=(-2, 2, -2, 2), resolution=40, ax=ax)
    x, y = np.meshgrid(*[np.arange(-1.95, 2, 0.1)] * 2)
    counted = (x >= 0) & (np.hypot(x - 1, y) > 0.5)
    np.testing.assert_array_equal(ax.images[0].get_alpha() == 1, counted)
    assert [text.get_text() for text in ax.get_legend().texts] == ["within", "outside"]
    gv.plot.coverage_slice(DISCS, within=gv.Balls([9, 9], 1), resolution=9, ax=ax)


def test_histories_are_drawn_with_their_bands_in_their_own_colours(ax):
    histories = [gv.cumulative_volumes(DISCS, eps=0.1, rng=seed) for seed in (0, 1)]
    for history in histories:
        gv.plot.cumulative_volumes(history, ax=ax)
    for history, line, band in zip(histories, ax.lines, ax.collections, strict=True):
        np.testing.assert_allclose(line.get_xydata(), np.column_stack([[1, 2], history.volumes]))
        heights = np.unique(band.get_paths()[0].vertices[:, 1])
        np.testing.assert_allclose(heights, np.unique(history.intervals))
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_improvements_are_drawn_as_contributions(ax):
    gv.plot.contributions(gv.improvements(gv.Balls([0, 1], 1), DISCS, eps=0.1), ax=ax)
    assert ax.get_ylabel() == "improvement"
