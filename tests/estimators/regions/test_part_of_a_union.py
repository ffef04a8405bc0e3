"""`within` and `outside`, against closed forms, shapely and moocore."""

import math
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenes
from support.plane import assert_uniform, random_shapes
from support.polytopes import always_walked
from support.statistics import covers

import gpuvol as gv

DISC, NEXT_DISC, SQUARE = gv.Balls([0, 0], 1), gv.Balls([1, 0], 1), gv.Boxes([0, 0], [2, 2])
LENS = 2 * math.pi / 3 - math.sqrt(3) / 2
SURE = {"delta": 1e-5, "rng": 0}


def assert_keeps_the_promise(estimate, truth, whole, eps):
    assert covers(estimate, truth), (estimate, truth)
    reach = max(abs(end - estimate.volume) / max(end, eps * whole) for end in estimate.interval)
    assert reach <= eps * (1 + 1e-9)
    assert estimate.complete


@pytest.mark.parametrize(
    ("region", "truth"),
    [
        ({"within": NEXT_DISC}, LENS),
        ({"outside": NEXT_DISC}, math.pi - LENS),
        ({"within": SQUARE}, math.pi / 4),
        ({"within": [SQUARE], "outside": [NEXT_DISC]}, math.pi / 4 - LENS / 2),
    ],
)
def test_discs_on_every_backend(region, truth, backend, method):
    options = {"eps": 0.05, "method": method, **SURE, **region}
    estimate = gv.union_volume(DISC, backend=backend, **options)
    assert_keeps_the_promise(estimate, truth, math.pi, 0.05)
    assert (estimate.guarantee, estimate.proved) == ("relative", True)
    assert estimate.volume == gv.union_volume(DISC, backend="numpy", **options).volume


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_any_bodies_on_any_side(seed, has_within, has_outside):
    rng = np.random.default_rng(seed)
    (bodies, part), (within, inner), (outside, outer) = (random_shapes(rng) for _ in range(3))
    whole, region = part.area, {}
    if has_within:
        region["within"], whole, part = within, min(whole, inner.area), part & inner
    if has_outside or not has_within:
        region["outside"], part = outside, part - outer
    estimate = gv.union_volume(bodies, eps=0.05, **SURE, **region)
    low, high = estimate.interval
    assert low - 1e-5 <= part.area <= high + 1e-5  # shapely's discs are polygons
    assert high - low <= 2.2 * 0.05 * max(part.area, 0.05 * whole)


@pytest.mark.parametrize("d", [3, 12])
def test_balls_in_a_corner_of_the_cube(d):
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    balls = gv.Balls(np.zeros((3, d)), [0.3, 0.4, 0.5])
    estimate = gv.union_volume(balls, within=gv.Boxes(np.zeros(d), 1), eps=0.03, **SURE)
    assert_keeps_the_promise(estimate, ball * 0.25**d, ball * 0.5**d, 0.03)


def test_a_small_region_in_a_huge_union_is_drawn_from():
    grid = np.stack(np.meshgrid(*[np.arange(20.0)] * 3), axis=-1).reshape(-1, 3)
    balls, tiny = gv.Balls(grid, 0.5), gv.Balls([7, 7, 7.5], 1e-9)
    outside = gv.Boxes([7, 0, 0], 20)
    estimate = gv.union_volume(balls, within=tiny, outside=outside, eps=0.02, **SURE)
    assert covers(estimate, 2 / 3 * math.pi * 1e-27)
    assert estimate.trials < 200_000


def test_tiny_bodies_far_from_the_origin():
    first, second = gv.Balls([1e9, 0], 2.0**-20), gv.Balls([1e9 + 2.0**-20, 0], 2.0**-20)
    assert covers(gv.union_volume(first, within=second, **SURE), LENS * 2.0**-40)


@pytest.mark.parametrize(("n", "d"), [(5, 2), (20, 3), (60, 7)])
def test_the_difference_of_two_fronts(n, d):
    new, old = (
        p / np.linalg.norm(p, axis=1)[:, None] for p in np.random.default_rng(d).random((2, n, d))
    )
    both, before = moocore.hypervolume(np.r_[new, old], ref=1.1), moocore.hypervolume(old, ref=1.1)
    fronts = [gv.Boxes.from_front(points, 1.1) for points in (new, old)]
    estimate = gv.union_volume(fronts[0], outside=fronts[1], eps=0.03, **SURE)
    assert_keeps_the_promise(estimate, both - before, moocore.hypervolume(new, ref=1.1), 0.03)
    assert d > 3 or estimate.guarantee == "exact"


def test_boxes_are_clipped_exactly():
    points = np.random.default_rng(0).random((50, 3))
    estimate = gv.union_volume(gv.Boxes.from_front(points, 1), within=gv.Boxes([0.2] * 3, 0.9))
    truth = moocore.hypervolume(np.maximum(points, 0.2), ref=0.9)
    assert (estimate.guarantee, estimate.volume) == ("exact", pytest.approx(truth, rel=1e-12))
    squares = gv.Boxes([[0, 0], [1, 1]], [[2, 2], [3, 3]])
    strips = gv.Boxes([[0, 0], [2.5, 0]], [[0.5, 9], [9, 9]])
    assert gv.union_volume(squares, within=strips).volume == 2


@pytest.mark.parametrize(
    "region",
    [
        {"within": gv.Balls([5, 0], 1)},
        {"within": []},
        {"within": gv.Balls([0, 0], 0)},
        {"outside": gv.Boxes([-2, -2], 2)},
    ],
)
def test_what_is_plainly_empty_is_exact(region):
    estimate = gv.union_volume(DISC, **region)
    assert (estimate.volume, estimate.guarantee) == (0, "exact")
    with pytest.raises(ValueError, match="nothing to sample"):
        gv.sample_union(DISC, 1, **region)


@pytest.mark.parametrize("region", [{"outside": []}, {"within": gv.Boxes([-2, -2], 2)}])
def test_a_region_that_cuts_nothing_changes_nothing(region):
    assert gv.union_volume(DISC, **region).volume == pytest.approx(math.pi, rel=1e-14)


def test_a_search_that_finds_nothing_ends_and_is_not_exact(method, monkeypatch):
    balls = gv.Balls(np.arange(300.0)[:, None] * [3, 1, 0, 0], 1)
    estimate = gv.union_volume(balls, outside=balls, method=method, rng=0)
    assert (estimate.volume, estimate.guarantee, estimate.complete) == (0, "additive", True)
    assert 0.7 < estimate.interval[1] / (1e-4 * 300 * math.pi**2 / 2) <= 1
    assert estimate.trials < 200_000
    assert "±1% of 1% of the whole union: 0 to " in str(estimate)
    monkeypatch.setattr("gpuvol.estimators.uniform_points.FRUITLESS_NS", 0)
    with pytest.raises(ValueError, match="empty or too small to sample"):
        gv.sample_union(balls, 1, outside=balls)


@pytest.mark.parametrize("share", [1e-4, 0.02, 0.045, 0.06, 0.2])
def test_the_promise_holds_around_its_switch(share):
    hole = gv.Balls(np.zeros(5), (1 - share) ** 0.2)
    estimate = gv.union_volume(gv.Balls(np.zeros(5), 1), outside=hole, eps=0.05, **SURE)
    ball = 8 / 15 * math.pi**2
    assert_keeps_the_promise(estimate, share * ball, ball, 0.05)
    assert estimate.guarantee == ("relative" if share > 0.05 else "additive")


def diamond(radius):
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * 1.0
    return always_walked(gv.Polytopes(halfspaces=(corners, np.full(4, radius))))


def convex_disc(x, radius):
    inside = lambda p: np.hypot(p[:, 0] - x, p[:, 1]) <= radius  # noqa: E731
    return gv.ConvexBody(inside, center=[x, 0], inner_radius=radius / 2, outer_radius=2 * radius)


def test_bodies_of_unknown_volume_on_each_side():
    options = {"eps": 0.1, **SURE}
    first, second = convex_disc(0, 1), convex_disc(1, 1)
    assert covers(gv.union_volume(first, within=second, **options), LENS)
    assert covers(gv.union_volume(first, outside=second, **options), math.pi - LENS)
    # The known side is far too large to draw from.
    assert covers(gv.union_volume(gv.Balls([0, 0], 1e6), within=first, **options), math.pi)
    asked = gv.union_volume(DISC, outside=diamond(1), **options)
    assert covers(asked, math.pi - 2)
    assert asked.proved
    with pytest.raises(ValueError, match="method='klm' needs every body's volume"):
        gv.union_volume(first, within=DISC, method="klm")


def test_weak_oracles_widen_the_result_or_are_refused():
    # It claims [0, 1]², of which it accepts only 0.999 on each axis.
    weak = gv.OracleBody(
        2,
        contains=lambda x: ((x >= 0) & (x <= 0.999)).all(axis=1),
        sample=lambda m, rng: rng.uniform(0, 0.999, (m, 2)),
        volume=1.02,
        eps_point=0.002,
        eps_volume=0.02,
    )
    assert covers(gv.union_volume(weak, outside=DISC, eps=0.05, **SURE), 1 - math.pi / 4)
    assert covers(gv.union_volume(DISC, outside=weak, eps=0.02, **SURE), 3 * math.pi / 4)
    with pytest.raises(ValueError, match="more than the oracles can support for a part of about"):
        gv.union_volume(gv.Balls([1, 1], 0.05), within=weak, eps=0.05, **SURE)
    with pytest.raises(ValueError, match="eps must exceed"):
        gv.union_volume(weak, outside=DISC, eps=0.01)


def test_a_stopped_run_has_a_true_interval():
    for limit in (0, 0.05):
        stopped = gv.union_volume(DISC, within=NEXT_DISC, eps=1e-8, time_limit=limit, **SURE)
        assert not stopped.complete
        assert stopped.interval[0] <= LENS <= stopped.interval[1] <= math.pi * 1.001


def test_an_executor_changes_no_bit():
    bodies, within, outside = (
        make(9, 4, np.random.default_rng(1)) for make in scenes.FAMILIES[-3:]
    )
    options = {"within": within, "outside": outside, "rng": 2}
    with ThreadPoolExecutor(2) as pool:
        assert gv.union_volume(bodies, executor=pool, eps=0.1, **options).volume == (
            gv.union_volume(bodies, eps=0.1, **options).volume
        )
        points = gv.sample_union(bodies, 50, executor=pool, **options)
    np.testing.assert_array_equal(points, gv.sample_union(bodies, 50, **options))


@pytest.mark.parametrize("seed", range(8))
def test_points_are_uniform_on_the_part(seed):
    rng = np.random.default_rng(seed)
    (bodies, part), (within, inner), (outside, outer) = (random_shapes(rng) for _ in range(3))
    if seed == 0:
        bodies, part = convex_disc(0.5, 0.3), shapely.Point(0.5, 0).buffer(0.3, 512)
        within, inner = gv.Balls([0, 0], 1e6), part
    part = (part & inner) - outer
    points = gv.sample_union(bodies, 3000, within=within, outside=outside, rng=seed)
    assert shapely.contains_xy(part.buffer(1e-5), points).all()
    assert_uniform(points, part)


def test_bad_regions_are_named():
    with pytest.raises(ValueError, match="within has dimension 3, but the bodies before it have 2"):
        gv.union_volume(DISC, within=gv.Balls([0, 0, 0], 1))
    with pytest.raises(TypeError, match=r"outside\[0\] must be a set of bodies"):
        gv.sample_union(DISC, 1, outside=[[0, 1]])
    wrong = gv.OracleBody(
        2, contains=lambda x: "no", sample=lambda m, rng: rng.random((m, 2)), volume=1
    )
    with pytest.raises(ValueError, match="body 0 of outside: "):
        gv.union_volume(DISC, outside=wrong)


def test_sides_whose_bounds_meet_only_through_bodies_that_are_cut():
    """Each side has one disc in the common bounds, and those two lie apart."""
    first, second = gv.Balls([[2, 2], [20, 20]], 1), gv.Balls([[8, 8], [-20, -20]], 1)
    assert str(gv.union_volume(first, within=second)) == "0 (exact)"
    assert gv.overlap(first, second, rng=0).shared.volume == 0
