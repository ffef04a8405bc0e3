import dataclasses
import math
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.bounds import Source, exactly, within_factor

DISCS = gv.Balls([[0, 0], [1, 0]], 1)


def estimate_of(log_volume, eps):
    return Call().estimate(within_factor(log_volume, eps, Source("klm", 1, 1)))


@pytest.mark.parametrize(
    ("volume", "eps", "text"),
    [
        (5.054816, 0.01, "5.05 (±1%: 5.00 to 5.11 with probability 95%)"),
        (5.054816, 0.0001, "5.0548 (±0.01%: 5.0543 to 5.0554 with probability 95%)"),
        (651797.65, 0.02, "6.5e+05 (±2%: 6.3e+05 to 6.7e+05 with probability 95%)"),
        (0.99996, 0.01, "1.00 (±1%: 0.99 to 1.02 with probability 95%)"),
        (1.2e-85, 0.05, "1.20e-85 (±5%: 1.14e-85 to 1.27e-85 with probability 95%)"),
    ],
)
def test_only_the_digits_that_hold_are_printed(volume, eps, text):
    assert str(estimate_of(math.log(volume), eps)) == text


@given(log_volume=st.floats(-1e5, 1e5), eps=st.floats(1e-6, 0.99))
def test_the_printed_interval_holds_the_real_one(log_volume, eps):
    estimate = estimate_of(log_volume, eps)
    value, _, low, _, high = str(estimate).split()[:5]
    value, low, high = (float(Decimal(text).ln()) for text in (value, low, high))
    assert low <= estimate.log_interval[0] + 1e-8
    assert high >= estimate.log_interval[1] - 1e-8
    assert low <= value <= high


@pytest.mark.parametrize(
    ("volume", "text"), [(0, "0"), (20.625, "20.625"), (2**40, "1099511627776")]
)
def test_exact_values_print_whole(volume, text):
    finding = exactly(math.log(volume) if volume else -math.inf, float(volume))
    assert str(Call().estimate(finding)) == f"{text} (exact)"


def test_it_is_frozen_and_acts_as_a_number():
    estimate = gv.union_volume(DISCS, rng=1)
    assert float(estimate) == estimate.volume
    assert f"{estimate:.1f}" == "5.1"
    assert "coverage" in estimate._repr_html_() or "bounding-box" in estimate._repr_html_()
    assert {type(v) for v in dataclasses.astuple(estimate)} <= {float, int, str, bool, tuple}
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.volume = 1


@pytest.mark.parametrize("rng", [None, 7, np.int32(7), np.random.default_rng(7), 2**100])
def test_its_seed_repeats_the_run(rng, method):
    first = gv.union_volume(DISCS, eps=0.05, method=method, rng=rng)
    assert gv.union_volume(DISCS, eps=0.05, method=method, rng=first.seed).volume == first.volume


def test_a_generator_moves_on():
    rng = np.random.default_rng(0)
    assert gv.union_volume(DISCS, rng=rng).seed != gv.union_volume(DISCS, rng=rng).seed


def test_importing_loads_nothing_heavy():
    code = "import sys, gpuvol; print(*{'scipy', 'cupy', 'matplotlib', 'tqdm'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_volume_from_its_logarithm_never_prints_as_a_count():
    logs = [math.log(9e14) + step * 1e-14 for step in range(64)]
    assert any(math.exp(log).is_integer() for log in logs)
    assert {str(Call().estimate(exactly(log))) for log in logs} <= {
        "9e+14 (exact)",
        "9.00000000001e+14 (exact)",
    }
