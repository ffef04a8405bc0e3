"""Inputs on which a wrong choice costs many times the right one. Work is counted, never timed."""

import math

import moocore
import numpy as np
import pytest
from support.statistics import covers

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.exact.forecasts import union_forecast
from gpuvol.jobs.dissection import BoxTable, Dissect
from gpuvol.planning.steering import steered


def sphere(count, dim, seed=0):
    points = abs(np.random.default_rng(seed).normal(size=(count, dim)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def front(points):
    return gv.Boxes.from_front(points, 1.1)


def with_runs(question, *arguments, **options):
    """Return the result, and the names of the candidates that ran."""
    runs = []

    def observe(_, candidate, step):
        if step == "run":
            runs.append(candidate.name)

    with steered(observer=observe):
        return question(*arguments, rng=0, **options), runs


@pytest.mark.parametrize("eps", [0.03, 0.01, 0.003])
def test_hulls_of_many_walls_are_measured_by_lines(eps):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(10, 600, 3))
    corners = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    hulls = gv.Polytopes(vertices=corners + rng.random((10, 1, 3)))
    assert gv.union_volume(hulls, eps=eps, rng=0).method == "lines"


def test_a_short_history_is_exact():
    points = sphere(21, 2)
    history = gv.cumulative_volumes(front(points), eps=1e-4)
    assert history.delta == 0
    truths = [moocore.hypervolume(points[: k + 1], ref=1.1) for k in range(21)]
    assert history.volumes == pytest.approx(truths, rel=1e-12)


def test_two_fronts_of_three_objectives_are_compared_exactly():
    first, second = sphere(3000, 3), sphere(3000, 3, seed=1)
    own, other, both = (moocore.hypervolume(p, ref=1.1) for p in (first, second, [*first, *second]))
    overlap = gv.overlap(front(first), front(second), eps=0.001)
    assert overlap.delta == 0
    assert overlap.shared.volume == pytest.approx(own + other - both, rel=1e-12)
    for method in "auto", "exact":
        part, runs = with_runs(gv.union_volume, front(first), outside=front(second), method=method)
        assert (part.guarantee, runs) == ("exact", ["difference"])
        assert part.volume == pytest.approx(both - other, rel=1e-9)


def test_a_stray_ball_is_measured_apart():
    lattice = 3.0 * np.indices((10, 10, 5)).reshape(3, -1).T
    centres = np.vstack([lattice, lattice + np.eye(3)[0], [[1e7] * 3]])
    union, runs = with_runs(gv.union_volume, gv.Balls(centres, 1), eps=0.003, delta=1e-4)
    assert runs[0] == "apart"
    assert covers(union, 500 * (8 / 3 - 5 / 12) * math.pi + 4 / 3 * math.pi)


def test_contributions_in_eight_objectives_are_sampled():
    _, runs = with_runs(gv.contributions, front(sphere(1000, 8)))
    assert runs == ["in each body"]


def test_the_least_of_a_small_front_needs_no_race():
    points = sphere(100, 7)
    least, runs = with_runs(gv.least_contributor, front(points))
    assert runs == ["dissection"]
    whole, without = (moocore.hypervolume(p, 1.1) for p in (points, np.delete(points, least, 0)))
    assert least.value == pytest.approx(whole - without, rel=1e-6)


def test_one_buried_ball_ends_a_race():
    centres = 5 * np.random.default_rng(0).random((1000, 3))
    least = gv.least_contributor(gv.Balls(centres, 1), rng=0)
    assert least.trials < 1_000_000  # showing it of all that are buried takes a hundred times that
    directions = np.random.default_rng(1).normal(size=(2000, 3))
    surface = centres[least] + directions / np.linalg.norm(directions, axis=1, keepdims=True)
    others = np.delete(centres, least, axis=0)
    assert (np.linalg.norm(surface[:, None] - others, axis=2).min(axis=1) < 1).all()


def test_a_small_front_is_selected_from_exactly():
    assert gv.select(front(sphere(200, 3)), 100).delta == 0


@pytest.mark.parametrize("spread", [1, 3, 1000])
def test_probes_bring_a_forecast_near_the_visits(spread):
    """The boxes go from a heap, which the model is near to, to ones that never meet."""
    corners = spread * np.random.default_rng(0).random((300, 6))
    scene = scene_of(gv.Boxes(corners, corners + 1))
    table = BoxTable.of(scene)
    truth = Dissect(table).run().visits * table.visit_nanoseconds
    forecast = union_forecast(scene)
    while forecast.hope() < forecast.expected():
        forecast.probe()
    assert truth / 4 < forecast.expected() < 4 * truth + 1e6
