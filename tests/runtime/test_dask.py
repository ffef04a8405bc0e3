"""`executor=` and `--scheduler` on a real cluster of processes, on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from support import scenes
from support.runs import DISCS_AREA, Disc, Failing, Log, Square, bits, discs, wait_until
from support.statistics import covers

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.executor import dask as dask_link
from gpuvol.runtime.executor.backend import ExecutorBackend
from gpuvol.runtime.runner import Runner

distributed = pytest.importorskip("distributed")

# Dask leaves the sockets of a killed worker to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def many_tasks(monkeypatch):
    """Even a short run then has enough tasks to reach every worker."""
    monkeypatch.setattr(ExecutorBackend, "batch_limit", lambda self, job: 6000)


def parcels_on_workers(client):
    held = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "gpuvol/" in n])
    return sorted(name for names in held.values() for name in names)


def assert_no_plugins(client, cluster):
    names = [*cluster.scheduler.plugins, *cluster.scheduler.worker_plugins]
    assert [name for name in names if "gpuvol" in name] == parcels_on_workers(client) == []


def test_the_result_has_the_bits_of_a_local_run(client, method):
    bodies = scenes.mixed(200, 5, np.random.default_rng(0))
    spread, local = (
        gv.union_volume(bodies, eps=0.05, method=method, rng=1, executor=e) for e in (client, None)
    )
    assert bits(spread) == bits(local)
    assert spread.backend == local.backend


def test_large_jobs_and_lambdas_travel_too(client):
    bodies = scenes.with_oracle(600, 3, np.random.default_rng(0))
    spread, local = (gv.contributions(bodies, eps=0.3, rng=1, executor=e) for e in (client, None))
    np.testing.assert_array_equal(spread.intervals, local.intervals)


def test_a_call_leaves_no_plugin_behind(client, cluster):
    kept = scenes.with_oracle(600, 3, np.random.default_rng(0))
    gv.contributions(kept, eps=0.3, executor=client)
    assert_no_plugins(client, cluster)
    bad = gv.OracleBody(2, contains=len, sample=lambda m, rng: np.zeros((m, 3)), volume=1)
    with pytest.raises(ValueError, match="body 2"):
        gv.union_volume([discs(), bad], executor=client)
    assert_no_plugins(client, cluster)


def test_a_client_that_is_lost_in_a_call_takes_its_plugins_along(client, cluster):
    with distributed.Client(cluster, set_as_default=False) as other:
        unclosed = Runner(ExecutorBackend(other, "cpu", None))
        unclosed.total(Trials(scene_of(discs()), 0, "BY_VOLUME", "STEPS", "sum"), 0, 9)
        assert len(parcels_on_workers(client)) == 2
    wait_until(lambda: not parcels_on_workers(client))
    assert_no_plugins(client, cluster)


def test_a_worker_that_has_lost_its_bodies_gets_them_again(client):
    runner = Runner(ExecutorBackend(client, "cpu", None))
    job = Trials(scene_of(discs()), 0, "BY_VOLUME", "STEPS", "sum")
    with closing(runner.backend):
        before = runner.total(job, 0, 999)
        (name,) = set(parcels_on_workers(client))
        client.unregister_worker_plugin(name)
        assert runner.total(job, 0, 999) == before


def test_a_function_is_asked_about_a_point_once(client, tmp_path, method):
    disc = Disc(0.5, tmp_path / "asked")
    gv.union_volume([discs(), disc.oracle()], eps=0.04, method=method, rng=0, executor=client)
    disc.assert_asked_once()


@pytest.mark.filterwarnings("ignore:the Dask cluster has no worker")
def test_a_worker_without_gpuvol_that_joins_a_call_is_named_and_lives_on(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['gpuvol'] = None")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    with (
        local_cluster(0) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as driver,
    ):
        running = driver.submit(gv.union_volume, discs(), executor=client, time_limit=100)
        wait_until(lambda: any("gpuvol" in name for name in cluster.scheduler.worker_plugins))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        options = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", "1"]
        options += ["--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen([*command, *options], env=env) as stranger:
            try:
                with pytest.raises(RuntimeError, match="has no gpuvol that it can import"):
                    running.result()
                assert_no_plugins(client, cluster)
                assert client.submit(os.getpid).result() == stranger.pid
            finally:
                stranger.kill()


@pytest.mark.usefixtures("many_tasks")
def test_workers_may_have_different_backends(client):
    def lose_extension():
        from gpuvol.runtime import runner as choice

        choice.own_best, choice.best_on_host = choice.best_on_host, lambda: "numpy"

    def restore():
        from gpuvol.runtime import runner as choice

        choice.best_on_host = choice.own_best

    bodies, one = discs(), [min(client.nthreads())]
    client.run(lose_extension, workers=one)
    try:
        spread = gv.union_volume(bodies, eps=0.015, method="klm", rng=1, executor=client)
    finally:
        client.run(restore, workers=one)
    local = gv.union_volume(bodies, eps=0.015, method="klm", rng=1)
    assert "numpy" in spread.backend
    assert "+" in spread.backend
    assert bits(spread) == bits(local)


def test_a_task_that_keeps_failing_ends_the_run_and_its_tasks(client, cluster, tmp_path):
    log = Log(tmp_path / "log")
    with pytest.raises(RuntimeError, match="failed 3 times on the executor: OSError: the disk"):
        Runner(ExecutorBackend(client, "cpu", None)).collect(Failing(0, log=log), 0, 10**9)
    wait_until(lambda: not cluster.scheduler.tasks)
    assert log.lines().count("0") == 3
    assert gv.union_volume(discs(), executor=client).complete


def test_the_time_limit_cancels_what_is_left(client, cluster, method):
    estimate = gv.union_volume(
        discs(), eps=1e-8, method=method, rng=0, executor=client, time_limit=0.5
    )
    assert not estimate.complete
    assert estimate.seconds < 1.5
    assert covers(estimate, DISCS_AREA)
    assert_no_plugins(client, cluster)
    wait_until(lambda: not cluster.scheduler.tasks)


def test_ctrl_c_cancels_what_is_left(client, cluster):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        gv.union_volume(discs(), eps=1e-8, rng=0, executor=client)
    assert covers(caught.value.estimate, DISCS_AREA)
    assert_no_plugins(client, cluster)
    wait_until(lambda: not cluster.scheduler.tasks)


def test_the_command_line_takes_a_scheduler(cluster, tmp_path):
    points = np.random.default_rng(0).random((80, 12))
    np.savetxt(tmp_path / "front.txt", points)
    options = ["--ref", "1", "--seed", "4", "--json", "--scheduler", cluster.scheduler_address]
    before = cluster.scheduler.n_tasks
    command = [sys.executable, "-m", "gpuvol", "hypervolume", tmp_path / "front.txt", *options]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert printed["volume"] == gv.hypervolume(points, 1, rng=4).volume
    assert cluster.scheduler.n_tasks > before


@pytest.mark.filterwarnings("ignore:the Dask cluster has no worker")
@pytest.mark.usefixtures("many_tasks")
def test_killed_and_added_workers_change_no_bit(client, cluster, tmp_path):
    square, options = Square(tmp_path), {"eps": 0.012, "method": "klm", "rng": 2}
    bodies = square.with_discs()
    local = gv.union_volume(bodies, **options)

    def workers_seen():
        return {int(pid) for pid in square.calls.lines()} - {os.getpid()}

    square.calls.path.write_text("")
    square.gate.touch()
    with ThreadPoolExecutor(1) as driver:
        try:
            running = driver.submit(gv.union_volume, bodies, executor=client, **options)
            wait_until(lambda: len(square.calls.lines()) > 10)
            # Both die, so that no copy of the bodies is left. Their nannies start new ones.
            first = {nanny.pid for nanny in cluster.workers.values()}
            for pid in first:
                os.kill(pid, signal.SIGKILL)
            cluster.scale(3)
            wait_until(lambda: workers_seen() - first and len(cluster.scheduler.workers) == 3)
            assert not running.done()
        finally:
            square.gate.unlink()
        assert bits(running.result()) == bits(local)
    assert len(workers_seen() - first) > 1
    assert len(square.loads.lines()) == len(set(square.loads.lines()))


def test_a_cluster_with_no_worker_warns_and_a_closed_client_is_an_error(monkeypatch):
    monkeypatch.setattr(dask_link, "_SECONDS_WITHOUT_WORKERS", 0.1)
    with local_cluster(0) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        with pytest.warns(RuntimeWarning, match="no worker"):
            assert not gv.union_volume(discs(), executor=client, time_limit=0.6).complete
        monkeypatch.undo()
        closer = threading.Timer(0.2, client.close)
        closer.start()
        started = time.perf_counter()
        with pytest.raises(RuntimeError, match=r"clos|cancel"):
            gv.union_volume(discs(), executor=client)
        assert time.perf_counter() - started < 5
        closer.join()
        with pytest.raises(RuntimeError, match="the Dask client is closed"):
            gv.union_volume(discs(), executor=client)
