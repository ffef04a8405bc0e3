"""In one call, the chances that the stopping rules' bounds fail add up to at most delta."""

import math
from functools import partial

import numpy as np
import pytest
from support.ledger import chernoff_risks, risks_of
from support.sampled_problems import (
    balls,
    diamond,
    diamonds_and_a_ball,
    formula,
    front,
    ring,
    walked_diamond,
)

import gpuvol as gv

DELTA = 0.1
OPTIONS = {"eps": 0.05, "rng": 0, "backend": "cpu", "threads": 1}


def assert_spends(ask, rules, at_least=0.9, **ledger):
    """The `rules` and the share of delta that they take `at_least` show that none went unseen."""
    risks = risks_of(ask, DELTA, **ledger)
    assert set(risks) == set(rules.split())
    assert at_least * DELTA <= sum(risks.values()) <= DELTA * (1 + 1e-3)


def asking(question, *arguments, **options):
    return lambda delta: question(*arguments, delta=delta, **OPTIONS | options)


def test_a_union():
    assert_spends(asking(gv.union_volume, balls(30)), "betting")


def test_a_hypervolume():
    assert_spends(asking(gv.hypervolume, front(), ref=1), "betting")


def test_a_formula():
    assert_spends(asking(gv.count_dnf, formula()), "betting")
    assert_spends(asking(gv.count_dnf, formula(), method="klm"), "budget", 0.5)


def test_a_union_by_lines():
    assert_spends(asking(gv.union_volume, balls(30, 2), eps=1e-4), "residuals")


def test_a_union_by_klm_that_is_stopped():
    def ask(delta):
        asked = []

        def contains(points):
            asked.append(len(points))
            if sum(asked) > 50_000:
                raise KeyboardInterrupt
            return (abs(points - 0.5) <= 0.5).all(axis=1)

        cube = gv.OracleBody(4, contains=contains, sample=lambda m, r: r.random((m, 4)), volume=1)
        return asking(gv.union_volume, [cube, balls(2, 4)], method="klm", eps=1e-3)(delta)

    assert_spends(ask, "budget lengths", 0.75)


def test_a_union_with_unknown_volumes():
    assert_spends(asking(gv.union_volume, [diamond(), balls(9, 4)]), "betting")
    assert_spends(asking(gv.union_volume, [walked_diamond(), balls(9, 4)]), "betting student")


def test_an_intersection(method):
    assert_spends(asking(gv.intersection_volume, ring(3), method=method), "binomial")


def test_an_intersection_that_is_stopped_in_its_last_stage():
    ask = asking(gv.intersection_volume, ring(3))
    assert_spends(ask, "binomial anytime", 0.99, useless_looks=2, interrupted_look=3)


def test_an_intersection_with_unknown_volumes():
    assert_spends(asking(gv.intersection_volume, diamonds_and_a_ball()), "betting")
    walked = [walked_diamond(), gv.Balls(np.full(4, 0.3), 0.8)]
    assert_spends(asking(gv.intersection_volume, walked), "student", 0.8)


def test_a_part_of_a_union():
    sides = {"within": balls(20, seed=1), "outside": balls(3, seed=2)}
    assert_spends(asking(gv.union_volume, balls(20), **sides), "betting")


def test_a_tiny_part_for_which_both_unions_are_measured_roughly():
    within = gv.Balls(np.eye(5)[:2] * 1.1, 0.5)
    assert_spends(asking(gv.union_volume, balls(9), within=within), "betting", 0.97)


def test_a_tiny_part_of_unknown_volumes():
    outside = gv.Boxes(np.full(4, -0.95), np.full(4, 100.95))
    ask = asking(gv.union_volume, [diamond(), diamond(100.0)], outside=outside, eps=0.2)
    assert_spends(ask, "betting")


def test_a_part_by_lines():
    ask = asking(gv.union_volume, balls(9, 2), within=balls(9, 2, seed=1), eps=1e-4)
    assert_spends(ask, "residuals")


def test_an_overlap():
    assert_spends(asking(gv.overlap, balls(20), balls(20, seed=1)), "betting")


def test_an_overlap_by_lines():
    assert_spends(asking(gv.overlap, balls(9, 2), balls(9, 2, seed=1), eps=1e-4), "residuals")


def test_an_overlap_of_unknown_volumes():
    far_apart = [diamond(), diamond(100.0)]  # so that points cannot come from a box around them
    assert_spends(asking(gv.overlap, far_apart, diamond(0.1), eps=0.2), "betting")


@pytest.mark.parametrize("kind", ["exclusive", "shapley"])
def test_contributions(kind):
    assert_spends(asking(gv.contributions, ring(12), kind=kind), "chernoff")


def test_a_profile_that_takes_all_of_its_looks():
    assert_spends(asking(gv.coverage_profile, ring(12), eps=0.1), "chernoff", useless_looks=100)


def test_a_history():
    assert_spends(asking(gv.cumulative_volumes, ring(12)), "band", 0.8)


def test_a_history_with_early_and_late_looks():
    assert_spends(asking(gv.cumulative_volumes, ring(12), eps=0.005), "band", 0.85, useless_looks=6)


# A race keeps most of delta for looks that no run of a test's length takes.


def test_improvements():
    assert_spends(
        asking(gv.improvements, ring(40, 1.09), ring(40, 1.15), eps=0.2), "chernoff", 0.05
    )


def test_a_least_contributor():
    assert_spends(asking(gv.least_contributor, ring(40), eps=0.2), "chernoff", 0.05)


def test_a_selection():
    assert_spends(asking(gv.select, balls(30), 3), "betting chernoff", 0.25)


def test_a_selection_in_many_rounds():
    assert_spends(asking(gv.select, ring(30, 0.02), 5), "betting chernoff", 0.4, useless_looks=4)


def test_the_bound_on_a_selected_union_holds_for_every_choice_at_once():
    (risks,) = chernoff_risks(asking(gv.select, balls(30), 4), DELTA)
    assert risks.min() * math.comb(30, 4) <= DELTA


@pytest.mark.parametrize(
    ("question", "rule"),
    [
        (gv.contributions, "chernoff"),
        (gv.coverage_profile, "chernoff"),
        (gv.cumulative_volumes, "band"),
        (partial(gv.improvements, ring(3, 2)), "chernoff"),
        (gv.least_contributor, "chernoff"),
        (partial(gv.select, size=2), "chernoff"),
    ],
    ids=["contributions", "profile", "history", "improvements", "least", "selection"],
)
def test_many_volumes_among_unknown_ones(question, rule):
    assert_spends(asking(question, diamonds_and_a_ball(), eps=0.3), f"betting {rule}", 0.5)
