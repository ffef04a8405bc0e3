"""`method="exact"` for parts of unions of boxes, against rational arithmetic and moocore."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from support.boxes import general_boxes, volumes_by_holders

import gpuvol as gv


@given(general_boxes(12, least=3))
def test_parts_and_overlaps_of_any_boxes(boxes):
    lower, upper = boxes
    # Every third box has the same role.
    bodies, within, outside = (gv.Boxes(lower[k::3], upper[k::3]) for k in range(3))
    a, b, c = (sum(1 << i for i in range(k, len(lower), 3)) for k in range(3))
    volumes = volumes_by_holders(lower, upper)

    def assert_exact(found, counts):
        truth = float(sum(volume for held, volume in volumes.items() if counts(held)))
        assert (found.guarantee, found.volume) == ("exact", pytest.approx(truth, rel=1e-11, abs=0))

    part = gv.union_volume(bodies, within=within, outside=outside, method="exact")
    assert_exact(part, lambda held: held & a and held & b and not held & c)
    both = gv.overlap(bodies, within, method="exact")
    assert_exact(both.shared, lambda held: held & a and held & b)
    assert_exact(both.union, lambda held: held & (a | b))


def test_large_fronts_that_differ_by_a_hair():
    old = np.random.default_rng(0).dirichlet(np.ones(6), 140)
    old[0] = 0.125
    new = old.copy()
    new[0, 0] -= 2.0**-40
    # What the moved point gains is a thin slab, less what the others hold of it.
    beside = np.maximum(old[old[:, 0] < 0.125, 1:], 0.125)
    truth = 2.0**-40 * (0.875**5 - moocore.hypervolume(beside, ref=1))
    fronts = [gv.Boxes.from_front(points, 1) for points in (new, old)]
    found = gv.union_volume(fronts[0], outside=fronts[1], method="exact")
    assert found.volume == pytest.approx(truth, rel=1e-9, abs=0)


def test_more_pairs_than_are_clipped_at_once():
    steps = np.arange(130.0)[:, None] * [1, 1]
    first, second = gv.Boxes(steps, steps + 1), gv.Boxes(steps + 0.75, steps + 1.75)
    assert gv.union_volume(first, within=second, method="exact").volume == 130 / 16 + 129 * 9 / 16
    stopped = gv.union_volume(first, within=second, method="exact", time_limit=0)
    assert stopped.interval[0] <= 130 / 16 + 129 * 9 / 16 <= stopped.interval[1]


def test_other_bodies_are_refused():
    with pytest.raises(ValueError, match="method='exact' has no answer"):
        gv.union_volume(gv.Boxes([0, 0], 1), outside=gv.Balls([0, 0], 1), method="exact")
    with pytest.raises(ValueError, match="method='exact' has no answer"):
        gv.overlap(gv.Boxes([0, 0], 1), gv.Balls([0, 0], 1), method="exact")
