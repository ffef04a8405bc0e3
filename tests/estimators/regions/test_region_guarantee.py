"""The promises for parts of a union. benchmarks/region_audit.py is the long version."""

import pytest
from support.region_audit import PARTS, half_of_a_crowd, overlap_misses, part_misses
from support.statistics import assert_misses_within, too_many_misses


@pytest.mark.parametrize("problem", PARTS)
def test_a_part_keeps_its_promise(problem):
    assert_misses_within(part_misses(problem, 0.1, 0.1, 60), 60, 0.1)


@pytest.mark.parametrize("share", [0.11, 0.5])
def test_an_overlap_keeps_its_promise(share):
    assert_misses_within(overlap_misses(share, 0.1, 0.1, 40), 40, 0.1)


def test_the_audit_sees_a_rule_that_stops_too_soon(monkeypatch):
    monkeypatch.setattr("gpuvol.stats.betting.log_goal", lambda delta: 0.01)
    monkeypatch.setattr("gpuvol.cost_model.STAGE_NS", 0)
    assert too_many_misses(part_misses(half_of_a_crowd, 0.02, 0.01, 40), 40, 0.01)
    assert too_many_misses(overlap_misses(0.5, 0.02, 0.01, 40), 40, 0.01)
