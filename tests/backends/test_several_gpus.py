"""`backend="cuda:all"` and its kin, on the simulator's two devices."""

import numpy as np
import pytest
from support import scenes
from support.formulas import disjoint_terms
from support.runs import Numbers, bits, discs

import gpuvol as gv
from gpuvol.backends.base import Backend
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.runtime import runner


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(CudaBackend, "batch_limit", lambda self, job: 40)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize(
    ("backend_name", "reported", "devices"),
    [
        ("cuda:all", "cuda:0,1", {0, 1}),
        ("cuda:1,0,1", "cuda:0,1", {0, 1}),
        ("cuda:1", "cuda:1", {1}),
    ],
)
def test_the_named_gpus_give_the_bits_of_the_cpu(machine, method, backend_name, reported, devices):
    bodies = scenes.balls(3, 3, np.random.default_rng(0))
    options = {"eps": 0.4, "delta": 0.3, "method": method, "rng": 0}
    estimate = gv.union_volume(bodies, backend=backend_name, **options)
    assert bits(estimate) == bits(gv.union_volume(bodies, backend="cpu", **options))
    assert estimate.backend == reported
    assert {launch.device for launch in machine.launches} == devices


@pytest.mark.usefixtures("small_batches", "machine")
def test_a_formula_on_both_gpus():
    found, expected = (
        gv.count_dnf(disjoint_terms(12, 4), eps=0.4, rng=0, backend=b) for b in ("cuda:all", "cpu")
    )
    assert bits(found) == bits(expected)


@pytest.mark.usefixtures("machine")
def test_a_gpu_that_is_not_there():
    with pytest.raises(RuntimeError, match="'cuda:0,2' cannot run: there is no GPU 2"):
        gv.union_volume(discs(), backend="cuda:0,2")


@pytest.mark.parametrize("name", ["cuda:", "cuda:-1", "cuda:0,", "cpu:0", "cuda:all,0", 0])
def test_names_that_mean_nothing(name):
    with pytest.raises(ValueError, match="backend must be one of"):
        gv.union_volume(discs(), backend=name)


def test_batches_stay_short_when_devices_finish_together(monkeypatch):
    """Eight simulated devices take a microsecond a trial. Only every eighth wait is long."""

    class Eight(Backend):
        width, depth, now, turn = 8, 16, 0.0, 0
        free_at = np.zeros(8)

        def start(self, job, first, count):
            self.turn = (self.turn + 1) % 8
            end = self.free_at[self.turn] = max(self.free_at[self.turn], self.now) + count * 1e-6
            return lambda: setattr(self, "now", max(self.now, end))

        def perf_counter(self):
            return self.now

    devices = Eight()
    monkeypatch.setattr(runner, "time", devices)
    sizes = [batch.size for batch in runner.Runner(devices).batches(Numbers(), 0, 10**8)]
    assert max(sizes) * 1e-6 < 2.5 * devices.batch_seconds
    assert devices.now < 1.05 * 100 / 8


def test_batches_stay_short_when_starting_one_waits_for_it(monkeypatch):
    """As that of sample_union does, which must know how many points were accepted."""

    class Blocking(Backend):
        depth, now = 2, 0.0

        def start(self, job, first, count):
            self.now += count * 1e-6
            return lambda: None

        def perf_counter(self):
            return self.now

    device, job = Blocking(), Numbers()
    monkeypatch.setattr(runner, "time", device)
    ranges = runner.Runner(device)
    sizes = [batch.size for k in range(3, 8) for batch in ranges.batches(job, 0, 10**k)]
    assert device.batch_seconds / 2 < max(sizes) * 1e-6 < 2 * device.batch_seconds
