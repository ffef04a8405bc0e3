"""Bodies that float64 barely resolves, bodies plainly apart, and runs that are stopped."""

import numpy as np
import pytest

import gpuvol as gv
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.geometry.enclosures import facet_enclosures
from gpuvol.geometry.exact_hulls import exact_hull
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.gauges import hull_radii
from gpuvol.geometry.hulls import triangulate_vertices
from gpuvol.geometry.rationals import homogeneous, separate
from gpuvol.geometry.rounding import round_halfspaces
from gpuvol.jobs.callback import Blocks

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
FAR, TINY = 2.0**30, 2.0**-20


def triangle(at=0.0, size=1.0):
    return gv.Polytopes(vertices=[CORNERS * size + at])


def facet_triangle(at=0.0, size=1.0):
    return gv.Polytopes(halfspaces=[([[-1, 0], [0, -1], [1, 1]], [-at, -at, 2 * at + size])])


def disc():
    return gv.ConvexBody(
        lambda x: (x * x).sum(1) <= 1, center=[0, 0], inner_radius=0.5, outer_radius=1.5
    )


@pytest.mark.parametrize("make", [triangle, facet_triangle])
def test_tiny_distant_polytopes_intersect_exactly(make):
    image = gv.Affine(make(), np.eye(2) * 1e-6, [1e9, 1e9])
    far = make(FAR, 4 * TINY)
    back = gv.Affine(far, np.eye(2), [-FAR, -FAR])
    for bodies, truth in [
        ([image, image], 5e-13),
        ([far, far], 8 * TINY**2),
        ([triangle(FAR, TINY)] * 2, TINY**2 / 2),
        ([back, make(0, TINY)], TINY**2 / 2),
        ([far, gv.Boxes([FAR, FAR], [FAR + TINY] * 2)], TINY**2),
        ([make(-1, 4), gv.Boxes([0, 0], [1e-30, 1e-30])], 1e-60),
    ]:
        assert gv.intersection_volume(bodies).volume / truth == pytest.approx(1)


@pytest.mark.parametrize("ask", [gv.union_volume, gv.intersection_volume])
@pytest.mark.parametrize("scale", [1e-6, 1e-7])
def test_unresolved_images_of_estimated_bodies_are_refused(ask, scale):
    image = gv.Affine(disc(), np.eye(2) * scale, [1e9, 1e9])
    with pytest.raises(ValueError, match="too small for its distance"):
        ask([image, image], rng=1)


def test_hull_programs_and_blocks_heed_the_deadline():
    with Deadline(0).in_force():
        with pytest.raises(OutOfTime):
            hull_radii(CORNERS - 0.25, np.eye(2))
        with pytest.raises(OutOfTime):
            Blocks(lambda size, rng: rng.random(size), 0, 4, 2).mirror(0, 2)


@pytest.mark.parametrize("make", [triangle, facet_triangle])
def test_bounds_show_that_a_polytope_is_apart(make):
    for body in make(), gv.Affine(make(), -np.eye(2), [8.5, 3]):
        apart = gv.intersection_volume([body, gv.Balls([5, 5], 1)])
        assert (apart.volume, apart.guarantee) == (0, "exact")
    assert gv.intersection_volume([make(), gv.Balls([1, 0], 0.1)], rng=1).volume > 0


def test_stopped_runs_keep_to_what_is_certain():
    assert gv.intersection_volume([disc(), gv.Balls([0, 0], 20)], time_limit=0).eps <= 1
    bodies = [disc(), gv.Boxes([0, 0], [1, 1]), gv.Balls([0, 0], 20)]
    highs = gv.contributions(bodies, time_limit=0).intervals[:, 1]
    assert highs == pytest.approx([2.25 * np.pi, 1, 400 * np.pi], rel=1e-4)
    assert gv.coverage_profile(bodies, time_limit=0).intervals[0].tolist() == [0, 0]
    assert gv.coverage_profile(bodies, rng=1, eps=0.3).volumes[0] == 0


def test_set_up_asks_highs_little_at_a_time_and_stops_at_the_deadline(monkeypatch):
    from scipy.optimize import linprog

    rng, now, sizes = np.random.default_rng(0), [0.0], []
    bodies = gv.Polytopes(halfspaces=[(rng.normal(size=(400, 9)), np.ones(400)) for _ in range(8)])
    bodies = gv.Affine(bodies, np.eye(9), np.full(9, 5))

    def slow(cost, rows, *arguments, **options):
        now[0] += 1
        sizes.append(len(rows))
        assert options["options"]["time_limit"] <= 2.5
        return linprog(cost, rows, *arguments, **options)

    monkeypatch.setattr("scipy.optimize.linprog", slow)
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    assert not gv.intersection_volume(bodies, time_limit=2.5).complete
    assert len(sizes) == 3
    assert max(sizes) <= 1500


@pytest.mark.parametrize(
    "work",
    [
        lambda: exact_hull(homogeneous(CORNERS)),
        lambda: separate(homogeneous(CORNERS), np.ones(3, object)),
        lambda: triangulate_vertices(np.vstack([np.eye(4), -np.eye(4)])),
        lambda: round_halfspaces(Halfspaces(np.array([[1.0], [-1]]), np.ones(2))),
        lambda: facet_enclosures(Halfspaces(np.array([[1.0], [-1]]), np.ones(2))),
    ],
)
def test_every_stage_of_set_up_heeds_the_deadline(work):
    with Deadline(0).in_force(), pytest.raises(OutOfTime):
        work()
