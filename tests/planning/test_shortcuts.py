"""The candidates that answer special inputs, against brute force and closed forms."""

import math
from fractions import Fraction
from functools import partial
from unittest import mock

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.boxes import HOSTILE, fronts, general_boxes, log_of, volumes_by_holders
from support.ledger import risks_of
from support.problems import ball_volume, lens_share
from support.questions import check_estimate
from support.stops import at_pauses

import gpuvol as gv
from gpuvol.backends import cpu
from gpuvol.exact import boxes
from gpuvol.planning.steering import steered

SURE = {"delta": 1e-4, "rng": 0, "backend": "cpu", "threads": 1}


# Far-flung groups. Each is a heap of copies of two bodies, whose union has a closed form.

LENS = 2 - lens_share(3, 1.0)  # of two unit balls, one apart, in units of one ball
SHEAR = np.array([[1, 0, 0], [0, 1, 0.5], [0, 0, 1]])
CUBE = np.array(np.meshgrid([0, 1.0], [0, 1], [0, 1])).reshape(3, -1).T
DISC_AREA = math.pi * (2 - lens_share(2, 1.0))
# How to make bodies at given places; one's volume; the union of two that are 1 apart on axis 0.
FAMILIES = {
    "boxes": (lambda at: gv.Boxes(at, at + 2), 8, 12),
    "balls": (lambda at: gv.Balls(at, 1), ball_volume(3), ball_volume(3) * LENS),
    "aligned": (
        lambda at: gv.Ellipsoids(at, semi_axes=[1, 2, 3]),
        6 * ball_volume(3),
        6 * ball_volume(3) * LENS,
    ),
    "ellipsoids": (lambda at: gv.Ellipsoids(at, axes=SHEAR), ball_volume(3), ball_volume(3) * LENS),
    "images": (lambda at: gv.Affine(gv.Boxes([0] * 3, 2), SHEAR, at), 8, 12),
    "polytopes": (lambda at: gv.Polytopes(vertices=list(at[:, None] + 2 * CUBE)), 8, 12),
    "cylinders": (
        lambda at: gv.Product(gv.Balls(at[:, :2], 1), gv.Boxes(at[:, 2:], at[:, 2:] + 1)),
        math.pi,
        DISC_AREA,
    ),
}


def heaps(places, sizes, axis=0):
    rows = []
    for place, size in zip(places, sizes, strict=True):
        at = np.zeros((size, 3))
        at[:, axis] = place
        at[1::2, 0] += 1
        rows.append(at)
    return np.random.default_rng(0).permutation(np.concatenate(rows))


def apart(bodies, **options):
    with steered(forced=("union", "apart"), banned=["distinct"]):
        return gv.union_volume(bodies, **SURE | options)


@pytest.mark.parametrize("family", FAMILIES)
def test_groups_of_every_family_add_up_at_every_pause(family):
    make, one, two = FAMILIES[family]
    at = heaps([0, 1e4, 2e4, 3e4, -1e5, 1e5], [60, 60, 4, 2, 1, 1], axis=1)
    results = at_pauses(partial(apart, make(at), eps=0.05))
    assert results[-1].complete
    for result in results:
        check_estimate(result, 4 * two + 2 * one)


def test_groups_of_mixed_families():
    chosen = [FAMILIES[name] for name in ("balls", "boxes", "images")]
    sets = [make(heaps([1e4 * (3 - place)], [50])) for place, (make, _, _) in enumerate(chosen)]
    for result in at_pauses(partial(apart, sets, eps=0.05)):
        check_estimate(result, sum(two for _, _, two in chosen))


@pytest.mark.parametrize(("second", "length"), [(3, 6), (3 - 2.0**-30, 6 - 2.0**-30)])
def test_groups_that_touch_are_apart_and_those_that_just_meet_are_not(second, length):
    at = heaps([0, second, 1e5], [64, 64, 1])
    assert apart(gv.Boxes(at, at + 2), method="exact").volume == 4 * length + 8


def test_a_long_body_joins_the_groups_that_it_spans():
    at = heaps([0, 10, 1e5], [64, 64, 1])
    bridge = gv.Boxes([-1, 0, 0], [20, 1, 1])
    assert apart([gv.Boxes(at, at + 2), bridge], method="exact").volume == 12 + 12 + 8 + 21 - 6


def test_balls_too_small_for_their_place_to_tell_them_apart_are_not_added_up():
    at = np.repeat([[0.0, 0, 0], [2.0**70, 0, 0]], 64, axis=0)
    check_estimate(apart(gv.Balls(at, 1), eps=0.05), 2 * ball_volume(3))


def test_the_groups_share_delta():
    bodies = gv.Balls(heaps([0, 1e4, 2e4], [50, 50, 50]), 1)
    with steered(banned=["lines"]):
        risks = risks_of(lambda delta: apart(bodies, eps=0.05, delta=delta), 0.1)
    assert set(risks) == {"betting"}
    assert risks["betting"] == pytest.approx(0.1)


# Bodies that add nothing.


@pytest.mark.parametrize("name", ["distinct", "undominated"])
def test_pruning_keeps_the_union(name):
    points = np.random.default_rng(0).random((40, 4)).repeat(2, axis=0)
    with steered(forced=("union", name)):
        found = gv.hypervolume(points, 1, **SURE)
    check_estimate(found, moocore.hypervolume(points, ref=1))


def test_twins_need_no_trials():
    twins = gv.Balls([[0, 0], [1, 0], [0, 0], [1, 0]], 1)
    assert not gv.contributions(twins, method="exact").intervals.any()
    assert gv.least_contributor(twins, method="exact").interval == (0, 0)


def test_one_buried_body_ends_the_search_for_the_least():
    """Each ball inside a cubic lattice of step 0.5 lies in the union of its six neighbours."""
    places = np.random.default_rng(0).permutation(np.indices((7, 7, 7)).reshape(3, -1).T)
    with steered(forced=("least", "race")):
        found = gv.least_contributor(gv.Balls(places / 2, 1), eps=0.05, **SURE)
    assert found.interval[0] == 0
    assert found.interval[1] <= 0.05**2 * ball_volume(3)
    assert ((places[found.index] > 0) & (places[found.index] < 6)).sum() >= 2
    assert found.trials < 125 * math.log(1e4) / 0.05**2 / 2  # far fewer than to bury them all


def test_a_body_that_only_seems_buried_is_not_taken_for_the_least():
    """Body 0 has 2% of itself to itself, which its first trials may miss. Body 1 has nothing."""
    lower = np.array([[0, 0], [10, 0], [0, 0], [9.5, 0], [10.5, 0]])
    upper = np.array([[1, 1], [11, 1], [0.98, 2], [10.5, 2], [11.5, 2]])
    turned = gv.Affine(gv.Boxes(lower, upper), [[0.6, 0.8], [-0.8, 0.6]])
    for seed in range(5):
        assert gv.least_contributor(turned, eps=0.1, **SURE | {"rng": seed}).index == 1


# Exact histories, parts and overlaps of boxes.

MANY_AXES = st.sampled_from([31, 32, 33, 70])  # around where a set of axes outgrows a word
BOXES = st.one_of(
    *(make(8, styles=HOSTILE, least=3) for make in (fronts, general_boxes)),
    *(make(5, MANY_AXES, least=3) for make in (fronts, general_boxes)),
)


def volume_where(volumes, is_in):
    return sum((volume for holders, volume in volumes.items() if is_in(holders)), Fraction(0))


def assert_exactly(log_volume, truth):
    assert log_volume == pytest.approx(log_of(truth), rel=1e-14, abs=1e-10)


def thirds(lower, upper):
    """Return three sets, and the bits of each."""
    groups = np.array_split(np.arange(len(lower)), 3)
    sets = [gv.Boxes(lower[group], upper[group]) for group in groups]
    return sets, [sum(1 << box for box in group.tolist()) for group in groups]


def without_extension():
    return mock.patch.object(cpu, "has_extension", return_value=False)


def check_history(lower, upper):
    volumes = volumes_by_holders(lower, upper)
    found = gv.cumulative_volumes(gv.Boxes(lower, upper), method="exact")
    assert found.delta == 0
    for count, log_volume in enumerate(found.log_volumes, 1):
        assert_exactly(log_volume, volume_where(volumes, lambda bits, n=count: bits % 2**n))


def check_parts(lower, upper):
    volumes = volumes_by_holders(lower, upper)
    (first, second, third), (a, b, c) = thirds(lower, upper)
    parts = [
        ({"within": second}, lambda bits: bits & a and bits & b),
        ({"outside": third}, lambda bits: bits & a and not bits & c),
        ({"within": second, "outside": third}, lambda bits: bits & a and bits & b and not bits & c),
    ]
    for sides, is_in in parts:
        for banned in ([], ["difference"]):
            with steered(banned=banned):
                found = gv.union_volume(first, method="exact", **sides)
            assert found.guarantee == "exact"
            assert_exactly(found.log_volume, volume_where(volumes, is_in))


@given(BOXES, st.sampled_from([1, 2, 512]))
def test_exact_histories_and_parts(corners, at_once):
    with mock.patch.object(boxes, "ADDED_AT_ONCE", at_once):
        check_history(*corners)
        check_parts(*corners)


@settings(max_examples=10)
@given(BOXES)
def test_the_same_with_no_extension(corners):
    with without_extension():
        assert not isinstance(cpu.host_backend(), cpu.CpuBackend)
        check_history(*corners)
        check_parts(*corners)


@given(BOXES)
def test_exact_overlaps(corners):
    volumes = volumes_by_holders(*corners)
    (first, second, _), (a, b, _) = thirds(*corners)
    shared = volume_where(volumes, lambda bits: bits & a and bits & b)
    union = volume_where(volumes, lambda bits: bits & (a | b))
    found = gv.overlap(first, second, method="exact")
    assert_exactly(found.first.log_volume, volume_where(volumes, lambda bits: bits & a))
    assert_exactly(found.second.log_volume, volume_where(volumes, lambda bits: bits & b))
    assert_exactly(found.shared.log_volume, shared)
    assert_exactly(found.union.log_volume, union)
    assert found.jaccard == pytest.approx(float(shared / union), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize("maximise", [False, True, [True, False, True]])
def test_more_boxes_than_are_added_at_once(maximise):
    """On an integer grid, a volume is a count."""
    sizes = np.random.default_rng(0).multinomial(30, [1 / 3] * 3, 1300) + 1
    sizes = sizes[np.argsort(abs(sizes - 11).sum(axis=1), kind="stable")]  # so late ones add, too
    covered = np.zeros((32, 32, 32), bool)
    counts = []
    for x, y, z in sizes:
        covered[:x, :y, :z] = True
        counts.append(int(covered.sum()))
    front = partial(gv.Boxes.from_front, ref=0, maximise=maximise)
    points = np.where(maximise, sizes, -sizes)
    assert gv.cumulative_volumes(front(points), method="exact").volumes.tolist() == counts
    with steered(forced=("part", "box by box")):
        part = gv.union_volume(front(points[9:]), outside=front(points[:9]))
    assert part.volume == counts[-1] - counts[8]


@pytest.mark.parametrize("bits", [3, 13, 14, 30, 52])
def test_a_difference_that_cancels_loses_no_digits(bits):
    thin = 2.0**-bits
    width = 0.1 + 2.0**-40
    bodies = gv.Boxes([[0, 0], [0, 0.3 * width]], [[1, 0.7 * width], [1, width]])
    nearly_all = gv.Boxes([[-1, -1], [0.3, -1]], [[0.4, 1], [1 - thin, 1]])
    part = gv.union_volume(bodies, outside=nearly_all, method="exact")
    assert part.volume == pytest.approx(thin * width, rel=1e-11, abs=0)
    beside = gv.Boxes([[1 - thin, -1], [1.5, 0]], [[2, 1], [3, 1]])
    shared = gv.overlap(bodies, beside, method="exact").shared
    assert shared.volume == pytest.approx(thin * width, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", ["difference", "box by box"])
def test_an_outside_of_which_nothing_is_left_once_it_is_clipped(name):
    """The two sides meet in a smaller box than their bounds do, and `outside` misses that."""
    diagonal = np.arange(130.0)[:, None] * [1, 1]
    bodies = [gv.Boxes(diagonal, diagonal + 1), gv.Boxes([900, 0], [901, 1])]
    within = [gv.Boxes(diagonal + 0.5, diagonal + 1.5), gv.Boxes([0, 900], [1, 901])]
    outside = gv.Boxes([[129, 50], [200, 0]], [[130, 51], [201, 1]])
    with steered(forced=("part", name)):
        assert gv.union_volume(bodies, within=within, outside=outside).volume == 259 / 4


def test_many_boxes_of_which_only_two_meet():
    """Too much cancels for a difference, and too many pairs are left to clip beforehand."""
    starts = np.arange(130.0)[:, None] * [2, 2]
    first = gv.Boxes(starts, starts + 1)
    lower = starts + 1
    lower[0] -= 2.0**-10
    second = gv.Boxes(lower, starts + 2)
    assert gv.union_volume(first, within=second, method="exact").volume == 2.0**-20
    assert gv.overlap(first, second, method="exact").shared.volume == 2.0**-20


def test_far_groups_that_promise_only_an_interval_still_add_up():
    width = 2e-12  # so thin that rounding leaves no relative error to promise
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    nested = gv.Balls(np.zeros((100, 4)), np.linspace(0.5, 1, 100))
    groups = [gv.Affine(nested, turn * [1, 1, 1, width], [x, 0, 0, 0]) for x in (0, 1e3)]
    with steered(forced=("union", "apart")):
        found = gv.union_volume(groups, eps=0.1, rng=0)
    low, high = found.interval
    assert found.eps == 1
    assert low < 2 * width * math.pi**2 / 2 < high < math.inf
