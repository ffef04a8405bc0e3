"""ApproxUnion's accounting."""

import math

import numpy as np
import pytest
from support import scenes

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.union import klm
from gpuvol.jobs.trials import Trials
from gpuvol.planning.request import HAIR, derive_key

BODIES = scenes.mixed(12, 3, np.random.default_rng(0))


def test_the_budget_at_a_quarter_is_the_papers():
    bodies = scenes.boxes(7, 3, np.random.default_rng(0))
    estimate = gv.union_volume(bodies, eps=0.1, delta=0.25, method="klm", rng=0)
    eps = 0.1 * (1 - HAIR)
    assert estimate.steps == math.ceil(24 * math.log(2) * (1 + eps) * 7 / eps**2)


@pytest.mark.parametrize(("eps", "delta"), [(0.5, 0.9), (0.1, 1e-9), (0.02, 0.05)])
def test_m_counts_the_trials_that_end_within_t(eps, delta):
    scene = scene_of(BODIES)
    estimate = gv.union_volume(BODIES, eps=eps, delta=delta, method="klm", rng=5)
    assert estimate.eps == eps
    aim = eps * (1 - HAIR)
    assert estimate.steps == math.ceil(8 * math.log(2 / delta) * (1 + aim) * len(scene) / aim**2)

    job = Trials(scene, derive_key(5, "klm"), "BY_VOLUME", "STEPS", "each")
    totals = CpuBackend().start(job, 0, estimate.trials + 1)().cumsum()
    assert totals[-2] <= estimate.steps < totals[-1]
    value = estimate.steps * math.exp(scene.log_sum) / (len(scene) * estimate.trials)
    assert estimate.volume == pytest.approx(value, rel=1e-12)
    assert estimate.interval == pytest.approx((value / (1 + eps), value / (1 - eps)), rel=1e-12)


def test_backends_agree(backend, method):
    found, expected = (
        gv.union_volume(BODIES, eps=0.4, method=method, backend=name, rng=3)
        for name in (backend, "numpy")
    )
    assert found.backend == backend
    assert (found.trials, found.steps, found.volume) == (
        expected.trials,
        expected.steps,
        expected.volume,
    )


@pytest.mark.parametrize(("batch", "threads"), [(1, 1), (31, 2), (1000, 3), (10**6, 2)])
def test_batch_size_and_threads_change_nothing(method, batch, threads, monkeypatch):
    options = {"eps": 0.2 if batch < 1000 else 0.03, "method": method, "backend": "cpu", "rng": 3}
    expected = gv.union_volume(BODIES, **options)
    monkeypatch.setattr(CpuBackend, "batch_limit", lambda *_: batch)
    monkeypatch.setattr(klm, "_LISTED_TRIALS", min(batch, 500))
    found = gv.union_volume(BODIES, threads=threads, **options)
    assert (found.trials, found.steps, found.volume) == (
        expected.trials,
        expected.steps,
        expected.volume,
    )


def test_a_budget_that_no_trial_fits_gives_the_sum(monkeypatch):
    monkeypatch.setattr(klm, "step_budget", lambda *_: 1)
    estimate = gv.union_volume(gv.Balls(np.arange(500.0)[:, None] * 3, 1), method="klm", rng=0)
    assert estimate.trials == 0
    assert estimate.volume == pytest.approx(1000)


@pytest.mark.parametrize("eps", [1e-10, 1e-200])
def test_a_budget_beyond_64_bits_is_refused(method, eps):
    with pytest.raises(ValueError, match=r"eps=.*64 bits"):
        gv.union_volume(BODIES, eps=eps, method=method)
