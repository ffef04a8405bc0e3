"""The parts of a selection: the kernel for exact gains, the lazy queue, and the sample."""

import itertools
import math
import time
from fractions import Fraction
from unittest import mock

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.boxes import HOSTILE, fronts, general_boxes, log_of, volumes_by_holders

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.selection import holdings, lazy
from gpuvol.estimators.selection.exact import exact_greedy
from gpuvol.estimators.selection.sample import Sample
from gpuvol.jobs import greedy
from gpuvol.jobs.dissection import BoxTable
from gpuvol.planning.proposals import by_volume
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Overrun, to_the_end
from gpuvol.planning.steering import steered
from gpuvol.runtime.runner import Runner

SEEDS = st.integers(0, 2**32)


def sphere(n, d):
    points = abs(np.random.default_rng(0).normal(size=(n, d)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def front(n, d):
    return gv.Boxes.from_front(sphere(n, d), 1.1)


def candidates_run(bodies, size, **options):
    names = []

    def note(question, candidate, step):
        if (question, step) == ("selection", "run"):
            names.append(candidate.name)

    with steered(observer=note):
        gv.select(bodies, size, rng=0, **options)
    return names


@pytest.mark.parametrize("in_kernel", [True, False])
@given(fronts(most=10, styles=HOSTILE, least=2) | general_boxes(most=10, styles=HOSTILE, least=2))
def test_each_exact_step_takes_the_largest_gain(in_kernel, corners):
    lower, upper = np.broadcast_arrays(*corners)
    uncovered = volumes_by_holders(lower, upper)
    union = sum(uncovered.values())
    with mock.patch.object(greedy, "has_extension", return_value=in_kernel):
        result = gv.select(gv.Boxes(lower, upper), len(lower), method="exact")
    assert sorted(result.indices) == list(range(len(lower)))
    assert result.union.log_volume == pytest.approx(log_of(union), abs=1e-11)
    for chosen in result.indices.tolist():
        gains = [
            sum(volume for holders, volume in uncovered.items() if holders >> box & 1)
            for box in range(len(lower))
        ]
        assert gains[chosen] >= max(gains) * (1 - Fraction(1, 10**11))
        uncovered = {holders: v for holders, v in uncovered.items() if not holders >> chosen & 1}


@pytest.mark.parametrize("in_kernel", [True, False])
def test_of_equal_gains_the_first_box_is_taken(in_kernel, monkeypatch):
    monkeypatch.setattr(greedy, "has_extension", lambda: in_kernel)
    starts = np.random.default_rng(0).permutation(80)[:, None] % 40.0 * [1, 0]
    firsts = np.sort(np.unique(starts[:, 0], return_index=True)[1]).tolist()
    repeats = sorted(set(range(80)) - set(firsts))
    chosen = gv.select(gv.Boxes(starts, starts + 1), 80, method="exact").indices
    assert chosen.tolist() == firsts + repeats


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_the_choice_is_a_peers_even_if_cells_stay_open(dim, monkeypatch):
    points = sphere(50, dim)
    expected = []
    for _ in range(25):
        volumes = [moocore.hypervolume(points[[*expected, i]], 1.1) for i in range(50)]
        expected.append(int(np.argmax(volumes)))
    monkeypatch.setattr(greedy, "_DEEPEST", 1)
    result = gv.select(front(50, dim), 25, method="exact")
    assert result.indices.tolist() == expected
    assert result.union.volume == pytest.approx(max(volumes), rel=1e-12)


def test_threads_change_no_bit():
    one, many = (gv.select(front(45, 16), 40, method="exact", threads=n) for n in (1, 3))
    assert one.indices.tolist() == many.indices.tolist()
    assert one.union.volume == many.union.volume


def test_an_exact_choice_pauses_and_gives_up_at_its_budget():
    candidate = exact_greedy(scene_of(front(300, 12)), 150, 1, so_far=None)
    shares = []
    with pytest.raises(Overrun):
        shares.extend(progress.done for progress in candidate.run(1e8))
    assert len(set(shares)) > 3
    assert shares == sorted(shares)


@given(fronts(most=40, axes=st.integers(2, 7), least=20) | general_boxes(most=30, least=20))
def test_a_choice_that_is_cut_short_again_and_again_is_the_same(corners):
    corners = np.stack(np.broadcast_arrays(*corners), axis=1)
    is_front = BoxTable.of_corners(corners[:, 0], corners[:, 1]).is_front
    whole, cut = (greedy.GreedyBoxes(corners, is_front, 20, 1) for _ in range(2))
    whole.advance(math.inf, math.inf)
    while not cut.finished:
        cut.advance(0, 0)  # which gives up within the first dissection
        cut.advance(0, math.inf)
    assert cut.chosen.tolist() == whole.chosen.tolist()
    assert cut.gains.tolist() == whole.gains.tolist()


def test_a_time_limit_stops_an_exact_choice():
    began = time.process_time()
    result = gv.select(front(400, 20), 200, method="exact", threads=1, time_limit=0.1)
    assert time.process_time() - began < 1
    assert not result.complete
    assert len(set(result.indices)) == 200


def test_half_of_a_small_front_is_chosen_exactly():
    assert candidates_run(front(200, 3), 100)[-1] == "greedy"


def test_boxes_of_one_number_and_dimension_are_told_apart():
    corners = np.random.default_rng(0).random((300, 20))
    piled, scattered = (gv.Boxes(corners * side, corners * side + 1) for side in (0.3, 9))
    assert candidates_run(scattered, 100)[-1] == "greedy"
    assert candidates_run(piled, 100)[-1] != "greedy"


def test_a_nearly_empty_bounding_box_is_not_drawn_from():
    """Their volumes add up to about its own, so only a pilot can tell."""
    balls = gv.Balls(np.random.default_rng(0).random((1000, 10)) * 0.25, 1)
    assert candidates_run(balls, 2, eps=0.05) == ["coverage"]


def test_the_first_sample_stays_small_at_a_fine_eps():
    assert gv.select(gv.Balls(3 * np.eye(2), 1), 1, eps=1e-5, rng=0).trials < 2e6


@given(SEEDS, st.sampled_from([1, 3, 100]))
def test_the_lazy_queue_is_plain_greedy(seed, shortlist):
    rng = np.random.default_rng(seed)
    holds = rng.random((40, 30)) < rng.random()
    uncovered = np.ones(30, bool)
    left = list(range(40))

    def gains(bodies):
        return (holds[bodies] & uncovered).sum(axis=1).astype(float)

    with mock.patch.multiple(lazy, _SHORTLIST=shortlist, _FIRST_UPDATES=1):
        queue = lazy.LazyGreedy(gains(left), gains)
        while left:
            best = left.pop(gains(left).argmax())
            assert queue.take_best() == best
            uncovered &= ~holds[best]


@pytest.mark.parametrize("sparse_below", [0, 2])
@given(SEEDS, st.integers(1, 150), st.integers(1, 1300))
def test_both_forms_of_holdings_count_alike(sparse_below, seed, bodies, points):
    rng = np.random.default_rng(seed)
    holds = rng.random((points, bodies)) < rng.random() ** 4
    padded = np.pad(holds, [(0, 0), (0, -bodies % 64)])
    rows = np.packbits(padded, axis=1, bitorder="little").view(np.int64)
    first, *later = np.split(rows, np.sort(rng.integers(1, points + 1, 2)))
    with mock.patch.multiple(holdings, SPARSE_BELOW=sparse_below, _WORDS_AT_ONCE=64):
        held = holdings.holdings_for(first, bodies)
        for batch in later:
            held.uncover_all()
            held.cover(0)
            held.add(batch)
        held.uncover_all()
        covering = rng.integers(bodies, size=2)
        for body in covering:
            held.cover(body)
        asked = rng.permutation(bodies)
        counts = held.count_uncovered(asked)
    uncovered = holds[~holds[:, covering].any(axis=1)]
    assert counts.tolist() == uncovered.sum(axis=0)[asked].tolist()


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_no_choice_holds_more_points_than_the_bound(passes):
    """Greedy takes the middle strip of each three first, and the best choice the outer ones."""
    starts = np.array([0, 1, 0.45, 3, 4, 3.45])[:, None] * [1, 0]
    widths = np.column_stack([[1, 1, 1.1] * 2, np.ones(6)])
    scene = scene_of(gv.Boxes(starts, starts + widths))
    sample = Sample(by_volume(scene), Request(Runner(CpuBackend(1)), 0.1, 0.1, 0, "auto"))
    to_the_end(sample.grow_to(4000))
    choice = to_the_end(sample.choose_greedily(4, passes))

    def points_held(bodies):
        sample._holdings.uncover_all()
        total = 0
        for body in bodies:
            total += sample._holdings.count_uncovered(np.array([body]))[0]
            sample._holdings.cover(body)
        return total

    best = max(map(points_held, itertools.combinations(range(6), 4)))
    assert points_held(choice.bodies) == choice.covered < best <= choice.most_covered
    assert choice.covered >= (1 - 1 / math.e) * choice.most_covered


def test_one_of_each_pair_among_many_balls():
    places = np.random.default_rng(0).permutation(6000) // 2
    centres = 3.0 * np.column_stack(np.divmod(places, 55)) + np.arange(6000)[:, None] * 1e-7
    result = gv.select(gv.Balls(centres, 1), 300, eps=0.02, rng=0)
    assert len(set(places[result.indices])) >= 297
