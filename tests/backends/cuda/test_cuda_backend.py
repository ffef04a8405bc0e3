"""The cuda backend's use of memory, streams and devices."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import scenes
from support.jobs import KEY, trial_jobs
from support.simulator import copies_under_way, memory

import gpuvol as gv
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.backends.cuda.sources import kernel_files
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.runner import Runner


def some_balls(n=40):
    return scenes.balls(n, 4, np.random.default_rng(0))


def step_sum():
    return trial_jobs(some_balls(), 1)["step sum"]


def files_launched(machine):
    return {kernel_files()[launch.kernel].stem for launch in machine.launches}


def leave_free(machine, size):
    gc.collect()
    sys.modules["cupy"].get_default_memory_pool().free_all_blocks()
    machine.memory = machine.used[0] + size


@pytest.mark.parametrize("family", [scenes.front, scenes.mixed, scenes.with_oracle])
def test_estimates_equal_those_of_the_cpu(cupy, family, method):
    bodies = family(30, 4, np.random.default_rng(0))
    options = {"eps": 0.1, "method": method, "rng": 1}
    for measure in gv.union_volume, gv.intersection_volume:
        found, expected = (measure(bodies, backend=b, **options) for b in ("cuda", "cpu"))
        assert found.backend == "cuda"
        assert (found.volume, found.trials) == (expected.volume, expected.trials)


def test_a_set_is_uploaded_once_and_only_tallies_come_back(machine):
    bodies, options = some_balls(1000), {"eps": 0.3, "backend": "cuda", "rng": 1}
    gv.union_volume(bodies, **options)
    assert machine.uploaded > 1000 * 4 * 8
    assert "index" in files_launched(machine)
    machine.clear_records()
    gv.union_volume(bodies, **options)
    assert machine.uploaded == 0
    assert "index" not in files_launched(machine)
    machine.downloaded = 0
    CudaBackend().start(step_sum(), 0, 1000)()
    assert machine.downloaded == 8


def test_the_next_batch_is_under_way_while_the_host_has_the_last(machine, monkeypatch):
    monkeypatch.setattr(CudaBackend, "batch_limit", lambda self, job: 50)
    under_way = [copies_under_way() for _ in Runner(CudaBackend()).batches(step_sum(), 0, 200)]
    assert under_way == [1, 1, 1, 0]


def test_an_abandoned_batch_is_waited_for(machine):
    pending = CudaBackend().start(step_sum(), 0, 10)
    assert copies_under_way() == 1
    del pending
    assert copies_under_way() == 0


def test_batches_fit_the_free_memory(machine):
    job = step_sum()
    leave_free(machine, 100_000)
    batches = list(Runner(CudaBackend()).batches(job, 0, 1000))
    assert len(batches) > 2
    assert machine.refused_allocations == 0
    assert sum(batch.tally for batch in batches) == job.mirror(0, 1000)


def test_batches_shrink_when_memory_is_taken_away(machine):
    job, runner = step_sum(), Runner(CudaBackend())
    runner.total(job, 0, 1000)
    runner.backend.close()
    leave_free(machine, 20_000)
    assert runner.total(job, 0, 1000) == job.mirror(0, 1000)
    assert machine.refused_allocations > 0


def test_a_set_that_cannot_fit_gets_an_error_with_the_sizes(machine):
    bodies = some_balls(2000)
    leave_free(machine, 40_000)
    message = r'GPU 0 has .*B free of .*B: 2,000 bodies .* need at least 160 kB.*backend="cpu"'
    with pytest.raises(MemoryError, match=message):
        gv.union_volume(bodies, backend="cuda")
    leave_free(machine, 10**8)
    assert gv.coverage(bodies, np.full(4, 9), backend="cuda") == 0


@pytest.mark.parametrize("name", ["cuda", "cuda:all"])
def test_memory_is_given_back(machine, name):
    gv.sample_union(some_balls(), 300, backend=name)  # what CuPy sets up at first use stays
    gc.collect()
    before, bodies = machine.used.total(), some_balls()
    gv.union_volume(bodies, eps=0.1, backend=name, rng=1)
    tables = machine.used.total() - before
    assert 0 < tables <= 2 * 2**16  # a slab on each device
    gv.sample_union(bodies, 300, backend=name, rng=1)
    gv.coverage(bodies, np.zeros((300, 4)), backend=name)
    assert machine.used.total() - before <= 2 * tables
    assert sys.modules["cupy"].get_default_memory_pool().total_bytes() == 0
    del bodies
    gc.collect()
    assert machine.used.total() == before


def test_a_backend_that_is_never_closed_gives_its_memory_back(machine):
    gc.collect()
    before = machine.used.total()
    CudaBackend().start(Trials.coverage(scene_of(some_balls()), KEY), 0, 10)()
    gc.collect()
    assert machine.used.total() == before


def test_a_large_upload_leaves_no_pinned_memory_taken(machine):
    cupy, pinned = sys.modules["cupy"], sys.modules["cupy"].cuda.PinnedMemoryPool()
    table = np.random.default_rng(0).random((200, 1000)).T
    cupy.cuda.set_pinned_memory_allocator(pinned.malloc)  # as outside the simulator
    try:
        before = sum(span.size for span in memory._pinned.values())
        with cupy.cuda.Stream(non_blocking=True):
            uploaded = CudaBackend().upload(table)
        assert sum(span.size for span in memory._pinned.values()) <= before
    finally:
        cupy.cuda.set_pinned_memory_allocator(None)
    np.testing.assert_array_equal(uploaded.get(), table)


def test_a_call_asks_the_driver_for_memory_only_a_few_times(machine):
    sizes, bodies = [], some_balls()

    class Counting(sys.modules["cupy"].cuda.MemoryHook):
        def alloc_preprocess(self, *, mem_size, **_):
            sizes.append(mem_size)

    for most in 2, 1:
        sizes.clear()
        with Counting():
            gv.union_volume(bodies, eps=0.1, backend="cuda", rng=1)
        assert 0 < len(sizes) <= most


def test_the_workspace_is_that_of_one_grid_and_caps_no_batch(machine):
    job, backend = (
        Trials.coverage(scene_of(scenes.balls(3, 3, np.random.default_rng(0))), KEY),
        CudaBackend(),
    )
    leave_free(machine, 10**6)
    assert backend.batch_limit(job) > 10**9
    count = 50_000  # whose points would take more than is free
    assert backend.start(job, 0, count)().tolist() == job.mirror(0, count).tolist()


def test_what_cupys_pool_holds_idle_is_taken_when_memory_is_short(machine):
    sys.modules["cupy"].empty(10**6)
    machine.memory = machine.used[0]
    assert gv.coverage(some_balls(), np.full(4, 9), backend="cuda") == 0


def test_work_goes_to_the_current_device_and_stream(machine):
    cupy, bodies = sys.modules["cupy"], some_balls()
    volumes = set()
    for device in 1, 1, 0:
        machine.launches = []
        with cupy.cuda.Device(device), cupy.cuda.Stream(non_blocking=True) as stream:
            volumes.add(gv.union_volume(bodies, eps=0.2, backend="cuda", rng=1).volume)
        places = {(launch.device, launch.stream) for launch in machine.launches}
        assert places == {(device, stream.ptr)}
    assert len(volumes) == 1


def test_any_thread_may_use_any_device(cupy):
    job = step_sum()
    backends = [CudaBackend(device) for device in range(cupy.cuda.runtime.getDeviceCount())] * 4
    with ThreadPoolExecutor(4) as pool:
        started = list(pool.map(lambda i: backends[i].start(job, 50 * i, 50), range(len(backends))))
    assert sum(pending() for pending in started) == job.mirror(0, 50 * len(backends))
    assert cupy.cuda.runtime.getDevice() == 0


def test_a_device_that_does_not_exist_is_named(cupy):
    with pytest.raises(RuntimeError, match="no GPU 99"):
        CudaBackend(99)


def test_a_batch_may_accept_no_point(cupy):
    scene = scene_of(gv.Balls([[0, 0], [1e6, 1e6]], 1))
    job = Trials(scene, KEY, "IN_BOUNDING_BOX", "COVERAGE", "accepted")
    assert CudaBackend().start(job, 0, 10)().shape == (0, 2)


def test_a_set_that_is_collected_touches_no_pinned_memory(machine, monkeypatch):
    """The collector can run while CuPy holds the lock on pinned memory, which would never end."""
    cupy, freed = sys.modules["cupy"], []

    class Watched(cupy.cuda.PinnedMemoryPool):
        def free_all_blocks(self):
            freed.append(True)

    monkeypatch.setattr(cupy.cuda, "PinnedMemoryPool", Watched)
    discs = gv.Balls([[0, 0], [1, 0]], 1)
    gv.union_volume(discs, eps=0.3, backend="cuda")
    at_the_end, used = len(freed), machine.used[0]
    del discs
    gc.collect()
    assert len(freed) == at_the_end > 0
    assert machine.used[0] < used
