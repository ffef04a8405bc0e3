"""The history, improvements, the least contributor and selection keep their promises."""

import functools
import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import scenes, subsets
from support.audit import count_broken_promises
from support.grids import all_hold, random_corners
from support.problems import ball_volume, lens_share
from support.statistics import assert_misses_within, too_many_misses
from support.subsets import Truths

import gpuvol as gv
from gpuvol.estimators.per_body import cumulative, shares
from gpuvol.estimators.selection import sample
from gpuvol.estimators.selection import sampled as selection
from gpuvol.runtime.runner import Runner

QUESTIONS = pytest.mark.parametrize("question", subsets.QUESTIONS)


def facts(result):
    """Everything in a result but where and how fast it ran."""
    fields = {k: v for k, v in vars(result).items() if k not in ("seconds", "backend")}
    return {k: facts(v) if k == "union" else np.asarray(v).tolist() for k, v in fields.items()}


def mixed_truths(*bodies):
    """Four squares, to be given as other kinds of body."""
    truths = Truths(np.outer([0, 0.5, 0.3, 1.2], [1, 1]), np.outer([1, 1.5, 2, 2.4], [1, 1]))
    truths.boxes, truths.even, truths.odd = list(bodies), list(bodies[::2]), list(bodies[1::2])
    return truths


def square(low, high, **errors):
    return scenes.oracle_cube(2, low, high, **errors)


def unknown_square(low, high):
    centre, half = (low + high) / 2, (high - low) / 2
    inside = lambda x: abs(x - centre).max(axis=1) <= half  # noqa: E731
    return gv.ConvexBody(inside, center=[centre] * 2, inner_radius=half, outer_radius=1.5 * half)


def three_kinds():
    return mixed_truths(
        square(0, 1),
        gv.Boxes([0.5] * 2, 1.5),
        gv.Affine(gv.Boxes([0.3] * 2, 2), [[0, 1], [1, 0]]),
        square(1.2, 2.4),
    )


@QUESTIONS
@pytest.mark.parametrize("problem", subsets.PROBLEMS)
def test_the_promise_holds_on_hostile_input(problem, question):
    eps, delta, runs = 0.25, 0.1, 8
    misses = count_broken_promises(Truths(*problem(eps)), question, "klm", eps, delta, runs)
    assert_misses_within(misses, runs, delta)


@pytest.mark.parametrize(
    ("question", "problem", "fault"),
    [
        ("history", subsets.ties, (cumulative, "band_width", lambda *_: 1e-3)),
        (
            "improvements",
            subsets.ties,
            (shares, "chernoff_bounds", lambda m, _: m[:, None] + [0] * 3),
        ),
        (
            "least",
            subsets.near_ties,
            (shares, "chernoff_bounds", lambda m, _: m[:, None] + [0] * 3),
        ),
        (
            "select",
            subsets.large_but_alike,
            (selection, "callers_indices", lambda *_: np.arange(3)),
        ),
    ],
)
def test_the_check_catches_a_planted_fault(question, problem, fault, monkeypatch):
    monkeypatch.setattr(*fault)
    misses = count_broken_promises(Truths(*problem(0.05)), question, "klm", 0.05, 0.1, 10)
    assert too_many_misses(misses, 10, 0.1)


@QUESTIONS
def test_all_backends_and_executors_agree(question, backend):
    truths, options = three_kinds(), {"eps": 0.2, "rng": 3}
    result, keeps = truths.ask(question, backend=backend, **options)
    assert keeps(result)
    with ThreadPoolExecutor(2) as pool:
        assert facts(truths.ask(question, executor=pool, backend="cpu", **options)[0]) == facts(
            result
        )


@QUESTIONS
def test_bodies_of_unknown_volume(question):
    truths = mixed_truths(
        unknown_square(0, 1), unknown_square(0.5, 1.5), gv.Boxes([0.3] * 2, 2), square(1.2, 2.4)
    )
    result, keeps = truths.ask(question, eps=0.1, rng=0)
    assert keeps(result)
    assert result.proved
    stopped = truths.ask(question, time_limit=0)[0]
    assert not stopped.complete
    assert "stopped early" in repr(stopped)


@QUESTIONS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_declared_error_is_allowed_for_or_refused(question, sign):
    def wrong(low, high):
        body = square(low, high)._python_bodies[0]
        volume = (high - low) ** 2 * (1 + 0.15 * sign)
        return gv.OracleBody(
            2, contains=body.contains, sample=body.sample, volume=volume, eps_volume=0.15
        )

    truths = mixed_truths(wrong(0, 1), square(0.5, 1.5), wrong(0.3, 2), square(1.2, 2.4))
    result, keeps = truths.ask(question, eps=0.4, rng=0)
    assert keeps(result)
    if question == "least":  # only a tie needs more than the oracles give
        truths.boxes = [wrong(0, 1), wrong(0.5, 1.5)]
    with pytest.raises(ValueError, match=r"eps_volume=0.15.*eps must exceed 0.[1-4]"):
        truths.ask(question, eps=0.12, rng=0)


@QUESTIONS
@pytest.mark.parametrize("stop", ["at once", "later", "ctrl-c"])
def test_a_stopped_run_keeps_the_promise_that_it_makes(question, stop, monkeypatch):
    truths = Truths(*subsets.ties(0))
    # Where the run stops depends on the clock, so a miss must be out of the question.
    ask = functools.partial(truths.ask, question, eps=1e-4, delta=1e-9, method="klm", rng=1)
    result, keeps = ask(time_limit=0.03 * (stop == "later"))
    if stop == "ctrl-c":
        calls, batches = itertools.count(), Runner.batches

        def interrupted(*args, **keywords):
            if next(calls) == 1:
                raise KeyboardInterrupt
            return batches(*args, **keywords)

        monkeypatch.setattr(Runner, "batches", interrupted)
        with pytest.raises(KeyboardInterrupt) as caught:
            ask()
        result = caught.value.estimate
    assert not result.complete
    assert "stopped early" in repr(result)
    assert keeps(result)


@QUESTIONS
def test_results_pickle_and_print(question):
    result = three_kinds().ask(question, eps=0.2, rng=0)[0]
    copy = pickle.loads(pickle.dumps(result))
    assert (facts(copy), repr(copy)) == (facts(result), repr(result))
    assert type(copy).__module__ in ("gpuvol.subsets", "gpuvol.breakdowns")
    assert not any(a.flags.writeable for a in vars(copy).values() if isinstance(a, np.ndarray))
    assert "probability 95%" in repr(result)
    assert "<table>" in result._repr_html_()


def test_the_history_never_falls_and_is_level_at_dominated_points(method):
    points = np.random.default_rng(0).random((300, 7)) ** 0.3
    points[0, 0] = 2  # beyond the reference
    result = gv.cumulative_volumes(gv.Boxes.from_front(points, 1), eps=0.03, method=method, rng=0)
    dominated = np.tril((points[None] <= points[:, None]).all(axis=2), -1).any(axis=1)
    steps = np.diff(result.volumes, prepend=0)
    assert (steps >= 0).all()
    assert dominated.sum() > 50
    assert not steps[dominated].any()
    assert not result.intervals[0].any()


def test_volumes_beyond_float64_keep_their_logarithms():
    d, log_ball = 1000, 500 * math.log(math.pi) - math.lgamma(501)
    balls = gv.Balls(np.outer([9, 0, 0.05], np.eye(d)[0]), [0.1, 1, 1])
    own = math.log1p(-lens_share(d, 0.05))
    truth = log_ball + np.array([d * math.log(0.1), 0, np.logaddexp(0, own)])
    low, high = gv.cumulative_volumes(balls, eps=0.2, rng=0).log_intervals.T
    assert ((low <= truth) & (truth <= high)).all()
    assert gv.least_contributor(balls, eps=0.2, rng=0).index == 0
    assert sorted(gv.select(balls, 2, eps=0.2, rng=0).indices) == [1, 2]


def test_zeros_that_cannot_be_proved_end_and_say_so():
    nested = gv.Balls(np.zeros((3, 3)), [1, 0.5, 0.7])
    least = gv.least_contributor(nested, eps=0.1, rng=0)
    assert (least.guarantee, least.value) == ("additive", 0)
    assert least.index in (1, 2)
    added = gv.improvements(gv.Balls([0, 0, 0], 2), nested, eps=0.1, rng=0)
    assert added.guarantee == "additive"
    assert not added.values.any()
    assert (added.intervals[:, 1] <= 0.01 * ball_volume(3, np.array([1, 0.5, 0.7]))).all()
    assert "or ±1% of the body" in repr(added)


def test_dominated_and_repeated_candidates():
    points = np.random.default_rng(0).dirichlet(np.ones(20), 40)
    candidates = np.vstack([points[:5], points[:5] + 0.01, points[[0, 0]] * 0.5, np.full(20, 2)])
    result = gv.improvements(*(gv.Boxes.from_front(p, 1) for p in (points, candidates)), eps=0.1)
    assert not result.intervals[[*range(10), 12]].any()
    assert result.values[10] == result.values[11] > 0
    assert result.guarantee != "additive"


def test_polytopes_far_from_the_origin_are_moved_together():
    corners = np.array([[0, 0], [2, 0], [0, 2], [2, 2]]) / 1024
    held, new = (gv.Polytopes(vertices=corners + 2.0**40 + k / 1024) for k in (0, 1))
    assert all_hold(gv.improvements(held, new, eps=0.05, rng=0), 3 / 1024**2)


def test_a_flat_or_repeated_body_is_the_least():
    for balls in (gv.Balls(np.eye(3), [1, 0, 1]), gv.Balls(np.eye(3)[[0, 1, 1]], 1)):
        least = gv.least_contributor(balls)
        assert (least.index, least.interval, least.guarantee) == (1, (0, 0), "exact")
    assert np.delete(np.arange(3), [least.index]).tolist() == [0, 2]
    assert np.arange(3)[least] == 1


def test_selection_is_close_to_exact_greedy():
    truths = Truths(*random_corners(60, 2, 0))
    greedy = []
    for _ in range(8):
        greedy.append(max(range(60), key=lambda body: truths.union([*greedy, body])))
    result = gv.select(truths.boxes, 8, method="klm", rng=0)
    assert result.indices[0] == greedy[0]
    assert truths.union(result.indices) >= 0.99 * truths.union(greedy)


def test_selection_goes_on_until_it_is_proved(monkeypatch):
    """With a point or two for each body, the first choices cannot be."""
    monkeypatch.setattr(sample, "_FIRST_TRIALS", 4)
    monkeypatch.setattr(selection, "_MOST_BITS", 32)
    starts = np.repeat(np.arange(6.0), 6) + np.tile(np.arange(6) / 1000, 6)
    crowds = gv.Balls(np.column_stack([3 * starts, 0 * starts]), 1 - starts / 1000)
    assert len(set(gv.select(crowds, 6, eps=0.05, rng=0).indices // 6)) >= 4


def test_empty_and_flat_input():
    flat, none = gv.Balls(np.eye(2), [0, 1]), gv.Balls(np.zeros((0, 2)), 1)
    assert gv.select(flat, 2).indices.tolist() == [1, 0]
    assert gv.select(flat, 0).union.volume == gv.select([], 0).union.volume == 0
    assert len(gv.cumulative_volumes(none).volumes) == len(gv.improvements(flat, []).values) == 0
    assert all_hold(gv.improvements(none, flat), [0, math.pi])
    assert all_hold(gv.improvements([], flat), [0, math.pi])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda b: gv.select(b, 3), ValueError, "size must be at most the number of bodies, 2"),
        (lambda b: gv.select(b, -1), ValueError, "size must be at least 0"),
        (lambda b: gv.select(b, 1.0), TypeError, "size must be an integer"),
        (lambda b: gv.least_contributor([]), ValueError, "at least one body"),
        (lambda b: gv.improvements(b, [[1, 2]]), TypeError, r"candidates\[0\] must be a set"),
        (lambda b: gv.improvements(b, gv.Balls([0], 1)), ValueError, "candidates .* dimension 1"),
        (lambda b: gv.cumulative_volumes(b, eps=1e-12), ValueError, "choose a larger eps"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(gv.Balls(np.eye(2), 1))
