"""The questions about subsets of boxes, where dissection answers them whole or in part."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import subsets
from support.audit import count_broken_promises
from support.boxes import fronts, general_boxes
from support.grids import all_hold
from support.subsets import Truths

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.per_body.dissected import DissectedParts
from gpuvol.jobs.trials import Trials

AXES = st.integers(1, 3)


def sphere(n, d, seed=0):
    points = abs(np.random.default_rng(seed).normal(size=(n, d)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@given(fronts(most=9, axes=AXES) | general_boxes(most=9, axes=AXES))
def test_exact_answers_are_those_of_brute_force(corners):
    truths = Truths(*np.broadcast_arrays(*corners))
    for question in subsets.QUESTIONS[: 4 if len(truths.lower) >= subsets.SIZE else 3]:
        result, keeps = truths.ask(question, method="exact")
        assert (result.eps, result.delta, result.trials) == (0, 0, 0)
        assert keeps(result), question


def test_exact_selection_is_greedy():
    points, greedy = sphere(40, 4), []
    for _ in range(6):
        greedy.append(max(range(40), key=lambda i: moocore.hypervolume(points[[*greedy, i]], 1.1)))
    result = gv.select(gv.Boxes.from_front(points, 1.1), 6, method="exact")
    assert result.indices.tolist() == greedy
    assert result.union.volume == pytest.approx(moocore.hypervolume(points[greedy], 1.1))


@pytest.mark.parametrize("question", subsets.QUESTIONS)
def test_other_bodies_have_no_exact_answer(question):
    truths = Truths(*subsets.ties(0))
    truths.boxes = truths.even = gv.Balls(np.eye(4)[:, :2] + np.arange(4)[:, None] / 9, 1)
    with pytest.raises(ValueError, match="method='exact' has no answer"):
        truths.ask(question, method="exact")


def test_one_body_of_known_volume_is_exact():
    disc = gv.Balls(np.eye(3)[:, :2], [0, 1, 0])
    history = gv.cumulative_volumes(disc, method="exact")
    assert history.intervals == pytest.approx(np.pi * np.array([[0, 0], [1, 1], [1, 1]]))
    assert gv.select(disc, 2, method="exact").indices.tolist() == [1, 0]
    assert gv.least_contributor(gv.Balls([0, 0], 1), method="exact").value == pytest.approx(np.pi)


def test_the_exact_least_contributor_agrees_with_a_peer():
    points = sphere(50, 5)
    least = gv.least_contributor(gv.Boxes.from_front(points, 1.1), method="exact")
    assert (least.index, least.delta) == (moocore.hv_contributions(points, 1.1).argmin(), 0)


@pytest.mark.parametrize("way", ["sampled", "in part"])
@pytest.mark.parametrize("question", subsets.QUESTIONS)
def test_windows_and_cells_keep_the_promise(question, way):
    for problem in subsets.small_front, subsets.one_huge_body:
        assert not count_broken_promises(Truths(*problem(0.2)), question, way, 0.2, 1e-6, 1)


@pytest.mark.usefixtures("sampled")
def test_a_race_on_a_front_needs_no_floor():
    """Two points differ by 1e-12, so no trial will find what either has to itself."""
    points = sphere(45, 7)
    nudges = 1e-12 * np.array([[1, -1, 0, 0, 0, 0, 0]])
    points = np.vstack([points, points[0] + nudges])
    rest, weights = np.delete(points, [0, -1], axis=0), []
    for axis in 0, 1:  # each twin has a thin slice to itself
        others = np.delete(rest[rest[:, axis] <= points[0, axis]], axis, axis=1)
        both = np.vstack([others, np.delete(points[0], axis)])
        weights.append(moocore.hypervolume(both, 1.1) - moocore.hypervolume(others, 1.1))
    least = gv.least_contributor(gv.Boxes.from_front(points, 1.1), rng=0)
    assert least.trials
    assert least.guarantee != "additive"
    assert least.index == [0, 45][np.argmin(weights)]
    assert least.value == pytest.approx(1e-12 * min(weights), rel=1e-3)


@pytest.mark.usefixtures("sampled")
def test_a_race_agrees_with_an_exact_peer():
    points, new = sphere(70, 5), sphere(30, 5, seed=1)
    front, whole = gv.Boxes.from_front(points, 1.1), moocore.hypervolume(points, 1.1)
    exclusive = moocore.hv_contributions(points, 1.1)
    least = gv.least_contributor(front, rng=0)
    assert least.trials
    assert exclusive[least] <= 1.01 * exclusive.min()
    added = np.array([moocore.hypervolume([*points, point], 1.1) - whole for point in new])
    assert all_hold(gv.improvements(front, gv.Boxes.from_front(new, 1.1), rng=0), added, 1e-8)

    parts, unknown = DissectedParts(scene_of(front), None, 1), np.full((70, 3), -np.inf)
    for _ in range(3):
        parts.bound_below(np.arange(70), np.log(exclusive.min()), 1e9)
    low = np.exp(parts.narrow(unknown, np.zeros(70), np.arange(70))[0][:, 0])
    assert (low <= exclusive).all()
    assert np.median(low / exclusive) > 0.5


@pytest.mark.usefixtures("sampled")
def test_a_sparse_fronts_history_is_drawn_from_cells(monkeypatch):
    points, proposals, launch = 1 - sphere(60, 6), set(), Trials.launch

    def noted(job, *rest):
        proposals.add(job.proposal)
        return launch(job, *rest)

    monkeypatch.setattr(Trials, "launch", noted)
    result = gv.cumulative_volumes(gv.Boxes.from_front(points, 1), backend="cpu", rng=0)
    truth = np.array([moocore.hypervolume(points[: k + 1], 1) for k in range(60)])
    assert "IN_CELLS" in proposals
    assert all_hold(result, truth)
    assert abs(result.volumes - truth).max() <= 0.01 * truth[-1]


def test_the_least_contributor_can_be_deleted_from_an_array():
    points = np.array([[1, 4], [3, 3], [2, 2]])
    least = gv.least_contributor(gv.Boxes.from_front(points, 6))
    assert np.delete(points, least, axis=0).tolist() == [[1, 4], [2, 2]]
    assert points[least].tolist() == [3, 3]
