"""`executor=` with the standard library's pools."""

import multiprocessing
import os
import pickle
import re
import shutil
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import scenes
from support.formulas import disjoint_terms
from support.runs import DISCS_AREA, Failing, Log, Numbers, Square, bits, discs
from support.statistics import covers

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.executor import version_check as gate
from gpuvol.runtime.executor import worker
from gpuvol.runtime.executor.backend import ExecutorBackend
from gpuvol.runtime.runner import Runner


class CountingPool(ProcessPoolExecutor):
    """Counts the bytes of payloads in each task."""

    def __init__(self, workers):
        super().__init__(workers, mp_context=multiprocessing.get_context("spawn"))
        self.enclosed = []

    def submit(self, task):
        _, arguments = pickle.loads(task.args[1]["call"])
        self.enclosed.append(sum(map(len, arguments[-1].values())))
        return super().submit(task)


class Stuck(Executor):
    """It starts nothing."""

    def __init__(self):
        self.futures = []

    def submit(self, function, *arguments):
        self.futures.append(Future())
        return self.futures[-1]


@pytest.fixture(scope="module")
def processes():
    with CountingPool(2) as pool:
        yield pool


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes"])
def pool(request):
    return request.getfixturevalue(request.param)


def test_every_function_gives_the_bits_of_a_local_run(pool, method):
    rng, options = np.random.default_rng(0), {"eps": 0.03, "method": method, "rng": 5}
    calls = [
        (gv.union_volume, scenes.mixed(40, 4, rng)),
        (gv.union_volume, scenes.with_oracle(9, 3, rng)),
        (gv.intersection_volume, discs()),
        (gv.hypervolume, rng.random((80, 12)), 1.1),
        (gv.count_dnf, disjoint_terms(30, 5)),
    ]
    for function, *arguments in calls:
        spread, local = (function(*arguments, executor=e, **options) for e in (pool, None))
        assert bits(spread) == bits(local)
        assert spread.backend == local.backend
    for function in (gv.contributions, gv.coverage_profile):
        boxes = scenes.boxes(20, 4, rng)
        spread, local = (function(boxes, executor=e, **options) for e in (pool, None))
        np.testing.assert_array_equal(spread.intervals, local.intervals)


def test_bodies_are_not_sent_again_for_later_jobs_or_calls(processes):
    balls = scenes.balls(2000, 4, np.random.default_rng(0))
    processes.enclosed.clear()
    for seed in range(10):
        gv.union_volume(balls, eps=0.02, rng=seed, executor=processes)
    carried = np.count_nonzero(processes.enclosed)
    assert 1 <= carried <= 6 < len(processes.enclosed) / 3


def test_each_worker_unpickles_the_bodies_once(processes, tmp_path):
    square = Square(tmp_path)
    gv.union_volume(square.with_discs(), eps=0.005, rng=0, executor=processes)
    assert sorted(square.loads.lines()) == sorted(set(square.calls.lines()) - {str(os.getpid())})


def test_a_function_is_sent_afresh_for_each_call(processes, tmp_path):
    square = Square(tmp_path)
    bodies = square.with_discs()
    gv.union_volume(bodies, eps=0.1, executor=processes)
    square.calls = Log(tmp_path / "later calls")
    gv.union_volume(bodies, eps=0.1, executor=processes)
    assert square.calls.lines()


def test_a_worker_keeps_only_its_latest_bodies():
    for token in range(20):
        worker._from_shelf([str(token)], {str(token): b"bodies"})
    assert list(worker._shelf) == ["16", "17", "18", "19"]


def test_a_task_that_proves_too_long_comes_back_in_parts(threads, monkeypatch):
    monkeypatch.setattr(worker, "TASK_SECONDS", 0.01)
    job = Numbers(slow_from=3000)
    numbers = Runner(ExecutorBackend(threads, "cpu", None)).collect(job, 0, 3600)
    np.testing.assert_array_equal(numbers, np.arange(3600))
    done = worker.run(worker.Task(3000, 10**6, "cpu", 1), job, worker.Deadline())
    assert sum(batch.size for batch in done.pieces.batches) < 1000


def test_a_task_that_fails_once_is_run_again(pool, tmp_path):
    job = Failing(log=Log(tmp_path / "log"), times=2)
    numbers = Runner(ExecutorBackend(pool, "cpu", None)).collect(job, 0, 500)
    np.testing.assert_array_equal(numbers, np.arange(500))


def test_a_task_that_keeps_failing_names_its_error(pool, tmp_path):
    runner = Runner(ExecutorBackend(pool, "cpu", None))
    with pytest.raises(RuntimeError, match=r"trials 0 to .* failed 3 times .*OSError: the disk"):
        runner.collect(Failing(log=Log(tmp_path / "log")), 0, 10**9)


def test_a_pool_that_loses_a_worker_says_so(tmp_path):
    with CountingPool(1) as pool, pytest.raises(RuntimeError, match="terminated abruptly"):
        Runner(ExecutorBackend(pool, "cpu", None)).collect(
            Failing(log=Log(tmp_path / "log"), how="exit"), 0, 100
        )


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("__version__ = '0.0.7'", r"gpuvol 0\.0\.7 \(source \w{12}\)"),
        (f"__version__ = {gv.__version__!r}", rf"gpuvol {gv.__version__} \(s.*\)"),
        ("import a_lost_module", "no gpuvol .*a_lost_module.*"),
    ],
)
def test_a_worker_with_another_gpuvol_is_named_and_lives_on(source, found, tmp_path):
    """None of the modules that a task refers to exists there."""
    (tmp_path / "gpuvol").mkdir()
    (tmp_path / "gpuvol" / "__init__.py").write_text(source)
    message = f"has {found}, but this process has gpuvol {re.escape(gate.version())}"
    with pool_that_imports_from(tmp_path) as pool:
        with pytest.raises(RuntimeError, match=message):
            gv.union_volume(discs(), executor=pool)
        assert pool.submit(abs, -1).result() == 1


def test_a_copy_of_gpuvol_elsewhere_is_the_same_version(tmp_path):
    copy = shutil.copytree(os.path.dirname(gv.__file__), tmp_path / "gpuvol")
    (copy / "philox.py").write_bytes((copy / "philox.py").read_bytes().replace(b"\n", b"\r\n"))
    (copy / ".#philox.py").write_text("an editor's lock")
    with pool_that_imports_from(tmp_path) as pool:
        assert pool.submit(gate.guarded(abs, -1)).result() == 1


def pool_that_imports_from(folder):
    # An editable install has a finder that goes before the path.
    start = f"""if True:
        import importlib.machinery, sys
        sys.path.insert(0, {str(folder)!r})
        sys.meta_path.insert(0, importlib.machinery.PathFinder)"""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (start, {}))


def test_a_bad_function_gives_the_error_of_a_local_run(pool):
    bad = gv.OracleBody(
        2, contains=lambda x: x[:, 0] < 1, sample=lambda m, rng: np.zeros((m, 3)), volume=1
    )
    with pytest.raises(ValueError, match="body 2"):
        gv.union_volume([discs(), bad], executor=pool)


def test_bodies_that_cannot_be_pickled(processes, threads, monkeypatch):
    lock = threading.Lock()
    square = gv.OracleBody(
        2,
        contains=lambda x: (abs(x) <= 0.5).all(axis=1) & (lock is not None),
        sample=lambda m, rng: rng.uniform(-0.5, 0.5, (m, 2)),
        volume=1,
    )
    assert covers(gv.union_volume([discs(), square], rng=0, executor=threads), DISCS_AREA)
    with pytest.raises(TypeError, match=r"must be pickled.*lock"):
        gv.union_volume([discs(), square], executor=processes)
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(TypeError, match="install cloudpickle"):
        gv.union_volume([discs(), square], executor=processes)
    assert covers(gv.union_volume(discs(), rng=0, executor=processes), DISCS_AREA)


def test_the_time_limit_holds_when_nothing_answers_and_tasks_are_cancelled():
    stuck = Stuck()
    estimate = gv.union_volume(discs(), executor=stuck, time_limit=0.1)
    assert (estimate.complete, estimate.backend, estimate.trials) == (False, "none", 0)
    assert covers(estimate, DISCS_AREA)
    assert stuck.futures
    assert all(future.cancelled() for future in stuck.futures)


def test_threads_are_idle_soon_after_the_time_limit(tmp_path):
    square = Square(tmp_path)
    square.seconds_each = 0.1
    with ThreadPoolExecutor(2) as pool:
        gv.union_volume(square.with_discs(), eps=1e-4, executor=pool, time_limit=0.5)
        stopped = time.perf_counter()
    assert time.perf_counter() - stopped < 1


def test_workers_run_the_backend_that_is_named(pool):
    assert gv.union_volume(discs(), eps=0.1, backend="numpy", executor=pool).backend == "numpy"


def test_a_named_backend_that_workers_lack_is_an_error(pool):
    with pytest.raises(RuntimeError, match="backend 'cuda:999' cannot run"):
        gv.union_volume(discs(), backend="cuda:999", executor=pool)


def test_a_worker_uses_its_gpu(machine):
    options = {"eps": 0.3, "rng": 0}
    with ThreadPoolExecutor(1) as pool:
        estimate = gv.union_volume(discs(), backend="cuda", executor=pool, **options)
    assert estimate.backend == "cuda"
    assert bits(estimate) == bits(gv.union_volume(discs(), backend="cpu", **options))


@pytest.mark.parametrize("executor", ["tcp://127.0.0.1:8786", 4, ThreadPoolExecutor])
def test_anything_else_is_refused(executor):
    with pytest.raises(TypeError, match="executor must be"):
        gv.union_volume(discs(), executor=executor)


def test_a_task_keeps_its_whole_rounds_of_strata_apart(monkeypatch):
    monkeypatch.setattr(CpuBackend, "batch_limit", lambda self, job: 100)
    job = Trials(scene_of(discs()), 1, "BY_VOLUME", "COVERAGE", "histogram", 2, strata_bits=8)
    batches = worker.run(worker.Task(200, 950, "cpu", 1), job, worker.Deadline()).pieces.batches
    assert [(batch.first, batch.size) for batch in batches] == [(200, 824), (1024, 126)]
    for first, size, tally in batches:
        np.testing.assert_array_equal(tally, job.mirror(first, size))
