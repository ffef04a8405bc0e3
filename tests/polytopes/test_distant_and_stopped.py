"""Bodies that float64 barely resolves, bodies plainly apart, and runs that are stopped."""

import numpy as np
import pytest

import gpuvol as gv
from gpuvol.backends.blocks import Blocks
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.geometry.gauges import hull_reaches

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
            hull_reaches(CORNERS - 0.25, np.eye(2))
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
