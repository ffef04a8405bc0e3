"""Both breakdowns, with oracles that err and with runs that are cut short."""

import functools
import itertools

import numpy as np
import pytest
from support.grids import Grid, all_hold, random_corners

import gpuvol as gv
from gpuvol.runtime.runner import Runner

pytestmark = pytest.mark.usefixtures("sampled")

QUESTIONS = pytest.mark.parametrize("question", ["exclusive", "shapley", "profile"])


def ask(question, bodies, **options):
    if question == "profile":
        return gv.coverage_profile(bodies, **options)
    return gv.contributions(bodies, kind=question, **options)


def truth_of(question, lower, upper):
    grid = Grid(lower, upper)
    return grid.profile() if question == "profile" else grid.contributions(question)


def wrong_interval(point=0.0, volume=0.0, sample=0.0):
    """[0, 1], with each oracle wrong by just what it declares."""
    end = 1 + point

    def draw(m, rng):
        left = rng.random(m) < (1 + sample) / 2
        return ((rng.random(m) + ~left) * end / 2)[:, None]

    return gv.OracleBody(
        1,
        contains=lambda x: (x[:, 0] >= 0) & (x[:, 0] <= end),
        sample=draw,
        volume=1 + volume,
        eps_point=abs(point),
        eps_volume=abs(volume),
        eps_sample=abs(sample),
    )


@QUESTIONS
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("oracle", ["point", "volume", "sample"])
def test_intervals_allow_for_declared_errors(question, oracle, sign):
    bodies = [wrong_interval(**{oracle: sign * 0.05}), gv.Boxes([0.5], [1.5])]
    eps = 0.125 if oracle == "point" else 0.07
    result = ask(question, bodies, eps=eps, rng=1)
    assert all_hold(result, truth_of(question, [[0], [0.5]], [[1], [1.5]]))
    values = result.volumes if question == "profile" else result.values
    assert abs(result.intervals - values[:, None]).max() <= eps * (
        1.5 if question == "profile" else 1
    )


@QUESTIONS
def test_an_eps_below_the_oracles_is_refused(question):
    with pytest.raises(ValueError, match=r"eps_volume=0.05.*eps must exceed 0.05"):
        ask(question, [wrong_interval(volume=0.05), gv.Boxes([0.5], [1.5])], eps=0.04)


def test_a_wrong_neighbour_can_swamp_a_small_body():
    with pytest.raises(ValueError, match="no eps below 1 for the contribution of body 1"):
        gv.contributions([wrong_interval(point=0.001), gv.Balls([1.0005], 0.0001)], eps=0.5)


@QUESTIONS
def test_one_body_keeps_its_volume_error(question):
    result = ask(question, wrong_interval(volume=0.05), eps=0.06)
    assert result.intervals[-1] == pytest.approx([1, 1.05 / 0.95])
    assert result.eps == 0.06


@QUESTIONS
@pytest.mark.parametrize("time_limit", [0, 0.1])
@pytest.mark.usefixtures("sampled")
def test_a_time_limit_leaves_valid_intervals(question, time_limit):
    corners = random_corners(14, 3, 0)
    boxes, truth = gv.Boxes(*corners), truth_of(question, *corners)
    # Where the run stops depends on the clock, so a miss must be out of the question.
    result = ask(question, boxes, eps=1e-5, delta=1e-9, rng=1, time_limit=time_limit)
    assert not result.complete
    assert "stopped early" in repr(result)
    assert all_hold(result, truth)
    values = result.volumes if question == "profile" else result.values
    units = truth.sum() if question == "profile" else np.exp(boxes.log_volumes)
    if not time_limit:
        assert np.isnan(values[1:]).all()
        assert "no estimate yet" in repr(result)
    else:
        assert not (abs(values - truth) > result.eps * units).any()


@QUESTIONS
def test_ctrl_c_carries_what_is_known(question, monkeypatch):
    calls, batches = itertools.count(), Runner.batches

    @functools.wraps(batches)
    def interrupted(*args):
        if next(calls) == 6:
            raise KeyboardInterrupt
        return batches(*args)

    monkeypatch.setattr(Runner, "batches", interrupted)
    corners = random_corners(14, 3, 0)
    with pytest.raises(KeyboardInterrupt) as caught:
        ask(question, gv.Boxes(*corners), eps=1e-4, rng=1)
    assert 1e-4 < caught.value.estimate.eps < 0.3
    assert all_hold(caught.value.estimate, truth_of(question, *corners))
