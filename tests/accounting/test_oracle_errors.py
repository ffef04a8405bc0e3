"""Intervals hold for a body whose oracle is wrong by all that it declares, at the least eps.

The weak body is [0, 1], and the other one [0.5, 1.75].
"""

import re
from functools import partial

import numpy as np
import pytest
from support.ledger import recorded, relative_error
from support.weak_oracles import weak_interval

import gpuvol as gv

OPTIONS = {"delta": 0.01, "rng": 0, "backend": "cpu", "threads": 1}
ERRORS = {"point": ("grow", 0.1), "volume": ("inflate", 0.1), "sample": ("tilt", 0.2)}
SPARE = 0.015  # what sampling gets of eps. Each of these errors moves an answer by more
OTHER = gv.Boxes([0.5], [1.75])


def unknown_other():
    def contains(x):
        return (x[:, 0] >= 0.5) & (x[:, 0] <= 1.75)

    return gv.ConvexBody(contains, center=[1.125], inner_radius=0.6, outer_radius=0.63)


def union(weak, **options):
    return [gv.union_volume([weak, OTHER], **options).interval], [1.75]


def union_with_unknown(weak, **options):
    return [gv.union_volume([weak, unknown_other()], **options).interval], [1.75]


def intersection(weak, **options):
    return [gv.intersection_volume([weak, OTHER], **options).interval], [0.5]


def intersection_with_unknown(weak, **options):
    return [gv.intersection_volume([weak, unknown_other()], **options).interval], [0.5]


def part(weak, **options):
    return [gv.union_volume(weak, outside=OTHER, **options).interval], [0.5]


def overlap(weak, **options):
    found = gv.overlap(weak, OTHER, **options)
    volumes = found.first, found.second, found.shared, found.union
    return [*(v.interval for v in volumes), found.jaccard_interval], [1, 1.25, 0.5, 1.75, 2 / 7]


def contributions(weak, **options):
    return gv.contributions([weak, OTHER], **options).intervals, [0.5, 0.75]


def shapley_shares(weak, **options):
    return gv.contributions([weak, OTHER], kind="shapley", **options).intervals, [0.75, 1]


def profile(weak, **options):
    return gv.coverage_profile([weak, OTHER], **options).intervals, [0, 1.25, 0.5]


def history(weak, **options):
    return gv.cumulative_volumes([OTHER, weak], **options).intervals, [1.25, 1.75]


def improvement(weak, **options):
    return gv.improvements(OTHER, weak, **options).intervals, [0.5]


def least(weak, **options):
    """The two are tied, so their bounds must become narrow."""
    return [gv.least_contributor([weak, gv.Boxes([0.5], [1.5])], **options).interval], [0.5]


def selection(weak, **options):
    return [gv.select([weak, OTHER], 2, **options).union.interval], [1.75]


def part_outside_it(weak, **options):
    return [gv.union_volume(OTHER, outside=weak, **options).interval], [0.75]


def improvement_on_it(weak, **options):
    return gv.improvements(weak, OTHER, **options).intervals, [0.75]


def at_the_least_eps(ask):
    """Raise eps as each refusal advises, until there is an answer."""
    eps = SPARE
    while True:
        try:
            return ask(eps=eps, **OPTIONS)
        except ValueError as error:
            if "more than the oracles can support" not in str(error):
                raise
            floor = re.search(r"must exceed ([\d.]+)", str(error))
            eps = max(float(floor[1]), eps) + SPARE if floor else 2 * eps


def holds(intervals, truths):
    low, high = np.transpose(intervals)
    return bool(((low <= np.add(truths, 1e-12)) & (np.subtract(truths, 1e-12) <= high)).all())


def wrong_in(oracle, sign, declared=True):
    name, size = ERRORS[oracle]
    return weak_interval(0, 1, declared=declared, **{name: sign * size})


DRAWN_FROM = [
    union,
    union_with_unknown,
    intersection,
    intersection_with_unknown,
    part,
    overlap,
    contributions,
    shapley_shares,
    profile,
    history,
    improvement,
    least,
    selection,
]
CASES = [(question, oracle) for question in DRAWN_FROM for oracle in ERRORS]
CASES.remove((union_with_unknown, "sample"))  # a lone known body is never sampled
CASES += [(part_outside_it, "point"), (improvement_on_it, "point")]


@pytest.mark.parametrize(("question", "oracle"), CASES)
def test_a_declared_error_is_allowed_for(question, oracle):
    for sign in 1, -1:
        assert holds(*at_the_least_eps(partial(question, wrong_in(oracle, sign))))
    # So the error is real, and to drop it would be seen.
    undeclared = (wrong_in(oracle, sign, declared=False) for sign in (1, -1))
    assert not all(holds(*question(weak, eps=SPARE, **OPTIONS)) for weak in undeclared)


def with_a_ghost(start, share=0.05):
    """[0, 1], whose `contains` and `sample` also take an interval from `start` to be in it."""

    def contains(x):
        in_ghost = (x[:, 0] >= start) & (x[:, 0] <= start + share)
        return in_ghost | ((x[:, 0] >= 0) & (x[:, 0] <= 1))

    def sample(m, rng):
        x = rng.uniform(0, 1 + share, (m, 1))
        return np.where(x > 1, x - 1 + start, x)

    return gv.OracleBody(1, contains=contains, sample=sample, volume=1, eps_point=share)


def test_the_point_errors_of_equal_bodies_add_up_in_their_union():
    bodies = [with_a_ghost(start) for start in range(2, 7)]
    estimate = at_the_least_eps(partial(gv.union_volume, bodies))
    assert estimate.volume > 1.15
    assert holds([estimate.interval], [1])


@pytest.mark.parametrize("question", [union, part, selection])
def test_sampling_gets_only_what_the_error_leaves_of_a_relative_eps(question):
    eps = 0.15
    weak = weak_interval(0, 1, inflate=0.1)
    _, ledger = recorded(lambda: question(weak, eps=eps, **OPTIONS))
    assert (1 + relative_error(ledger.last_bounds())) * 1.1 <= 1 + eps
