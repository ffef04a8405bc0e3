"""A stopped run gives its best estimate, or says that it has none. Its set-up can be stopped."""

import itertools
import json
import math

import numpy as np
import pytest
from support.polytopes import BIRKHOFF_VOLUMES, birkhoff
from support.statistics import covers

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.bodies.sets import scene_of
from gpuvol.cli.output import print_json
from gpuvol.estimators.intersection.question import intersection_run
from gpuvol.estimators.union.question import union_run


def walked():
    rows = birkhoff(5)
    return gv.Polytopes(halfspaces=[(rows[0], rows[1])])


def every_stop(run_of, bodies, **options):
    call = Call(rng=0, delta=1e-3, **options)
    return [call.estimate(progress.so_far()) for progress in run_of(scene_of(bodies), call.request)]


def test_wide_bounds_alone_are_no_estimate(method, capsys):
    estimate = gv.union_volume(
        gv.Balls(np.arange(50)[:, None] * [3, 0], 1), method=method, time_limit=0
    )
    assert math.isnan(estimate.volume)
    assert (estimate.eps, estimate.complete) == (1, False)
    assert estimate.interval == pytest.approx((np.pi, 50 * np.pi))
    assert str(estimate).startswith("no estimate yet (3 to 1.6e+02 with probability 95%")
    assert "no estimate yet" in estimate._repr_html_()
    print_json(estimate)
    assert json.loads(capsys.readouterr().out)["volume"] is None


@pytest.mark.parametrize(
    ("run_of", "others"),
    [
        (union_run, []),
        (union_run, [gv.Balls(np.full(16, 0.2), 0.01)]),  # far too small to matter
        (intersection_run, [gv.Balls(np.full(16, 0.2), 9)]),  # holds the polytope
    ],
)
def test_a_stopped_walk_never_passes_a_bound_off_as_its_value(run_of, others):
    stops = every_stop(run_of, [walked(), *others], eps=0.03)
    values = np.array([stop.volume for stop in stops]) / BIRKHOFF_VOLUMES[5]
    assert np.isnan(values[0])
    assert np.isfinite(values[-1])
    assert all(0.5 < value < 2 for value in values[np.isfinite(values)])
    assert all(covers(stop, BIRKHOFF_VOLUMES[5]) for stop in stops)


@pytest.mark.parametrize("question", [gv.contributions, gv.coverage_profile])
def test_tables_with_no_estimate_print_and_plot(question):
    result = question([walked(), gv.Boxes([0] * 16, 1)], time_limit=0)
    assert "no estimate yet" in repr(result)
    assert "?" in repr(result)
    pytest.importorskip("matplotlib").use("agg")
    ax = getattr(gv.plot, question.__name__)(result)
    assert ax.get_ylim()[1] >= 1
    ax = gv.plot.convergence(walked(), time_limit=0)
    assert "no estimate yet" in ax.get_title()
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("measure", [gv.union_volume, gv.intersection_volume, gv.contributions])
def test_the_limit_is_in_force_before_any_set_up(measure, monkeypatch):
    bodies, solved = [walked(), walked()], itertools.count()
    monkeypatch.setattr("scipy.optimize.linprog", lambda *args, **kwargs: next(solved))
    assert not measure(bodies, time_limit=0).complete
    assert next(solved) == 0
    assert all("enclosure" not in vars(body) for body in scene_of(bodies).python_bodies)
