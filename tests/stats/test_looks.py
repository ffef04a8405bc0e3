import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuvol.stats.looks import OPEN_ENDED, Schedule


def spent(schedule, looks):
    return math.fsum(schedule.share(look) for look in range(looks))


@given(st.lists(st.integers(1, 100), max_size=6), st.integers(1, 100))
def test_the_shares_sum_to_at_most_one_and_waste_nothing(parts, left):
    whole = sum(parts) + left
    schedule = Schedule(tuple(part / whole for part in parts))
    later = 500
    unspent = left / whole / (later + 1)
    assert spent(schedule, len(parts) + later) == pytest.approx(1 - unspent, abs=1e-14)
    assert schedule.spare == pytest.approx(left / whole, abs=1e-15)
    assert [schedule.share(look) for look in range(len(parts))] == list(schedule.planned)


def test_an_open_ended_run_has_a_share_for_every_look():
    for look in (0, 1, 2, 10**9):
        exact = Fraction(1, look + 1) - Fraction(1, look + 2)
        assert OPEN_ENDED.share(look) == pytest.approx(float(exact), rel=1e-15)


def test_even_shares_leave_nothing_for_a_further_look():
    for looks in range(1, 130):
        schedule = Schedule.even(looks)
        assert {schedule.share(look) for look in range(looks)} == {1 / looks}
        assert spent(schedule, looks + 50) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("planned", [(0.6, 0.41), (1.5, -0.5), (0.5, 0.0)])
def test_shares_that_cannot_be_paid_are_refused(planned):
    with pytest.raises(ValueError, match="sum to at most 1"):
        Schedule(planned)
