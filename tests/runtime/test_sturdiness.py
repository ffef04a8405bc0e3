"""Forks, pickles, leaks, and the number of threads."""

import gc
import math
import multiprocessing
import os
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import scenes
from support.formulas import disjoint_terms
from support.runs import bits, discs

import gpuvol as gv
from gpuvol.backends import cpu

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads what Linux reports")


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_used_set_works_in_a_child_process(start):
    bodies = scenes.mixed(100, 4, np.random.default_rng(0))
    measure = partial(gv.union_volume, eps=0.01, rng=0, threads=3, backend="cpu")
    here = measure(bodies)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context(start)) as pool:
        assert bits(pool.submit(measure, bodies).result(timeout=100)) == bits(here)


@linux_only
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_forked_child_uses_the_index_that_it_inherits():
    bodies = scenes.mixed(100, 4, np.random.default_rng(0))
    measure = partial(gv.union_volume, bodies, rng=0, threads=3, backend="cpu")
    here = bits(measure())
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(0 if bits(measure()) == here else 1)
    )
    child.start()
    child.join(100)
    assert child.exitcode == 0


@pytest.mark.parametrize("family", [f for f in scenes.FAMILIES if f is not scenes.with_oracle])
def test_a_pickle_has_the_bodies_and_none_of_their_tables(family):
    bodies = family(40, 5, np.random.default_rng(0))
    unused = pickle.dumps(bodies)
    estimate = gv.union_volume(bodies, eps=0.1, rng=0)
    used = pickle.dumps(bodies)
    assert len(used) < 1.05 * len(unused)
    assert bits(gv.union_volume(pickle.loads(used), eps=0.1, rng=0)) == bits(estimate)


def test_results_and_formulas_can_be_pickled():
    formula = gv.Dnf(disjoint_terms(20, 3))
    estimate = gv.count_dnf(formula, rng=0)
    assert pickle.loads(pickle.dumps(estimate)) == estimate
    assert bits(gv.count_dnf(pickle.loads(pickle.dumps(formula)), rng=0)) == bits(estimate)
    for result in (gv.contributions(discs(), eps=0.1), gv.coverage_profile(discs(), eps=0.1)):
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(result)).intervals, result.intervals
        )


@linux_only
def test_ten_thousand_calls_leak_nothing():
    def usage():
        gc.collect()
        with open("/proc/self/statm") as file:
            resident = int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        return resident, sys.getallocatedblocks(), len(os.listdir("/proc/self/fd"))

    def call(number):
        options = {"eps": 0.5, "rng": number, "backend": "cpu"}
        if number % 20 == 0:
            gv.union_volume(gv.Balls(centers, 0.5), **options)
        elif number % 20 == 1:
            gv.count_dnf(terms, **options)
        elif number % 20 < 8:
            gv.union_volume(kept, method="klm", **options)
        else:
            gv.coverage(kept, centers[:, :2], backend="cpu")

    centers, terms, kept = np.random.default_rng(0).random((40, 3)), disjoint_terms(12, 2), discs()
    for number in range(100):
        call(number)
    before = usage()
    for number in range(10_000):
        call(number)
    resident, objects, files = np.subtract(usage(), before)
    assert resident < 2**20
    assert objects < 400
    assert files <= 0


V2 = "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "35 25 0:31 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct"


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "quota"),
    [
        ("0::/", V2, {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", V2, {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b", V2, {"a/cpu.max": "200000 100000", "a/b/cpu.max": "800000 100000"}, 2),
        ("0::/a", V2, {"other/cpu.max": "100000 100000"}, math.inf),
        (
            "5:cpuset:/x\n4:cpu,cpuacct:/docker/abc\n0::/",
            V1,
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        (
            "4:cpu,cpuacct:/docker/abc",
            V1,
            {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            math.inf,
        ),
        ("nonsense", f"nonsense\n{V2}", {"cpu.max": "1 0"}, math.inf),
    ],
)
def test_the_quota_of_a_control_group(tmp_path, groups, mounts, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu.cpu_quota(tmp_path) == quota


def test_there_is_no_quota_without_control_groups(tmp_path):
    assert cpu.cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "threads"), [(0.2, 1), (2.5, 3), (99, 8), (math.inf, 8)])
def test_threads_fit_the_quota(monkeypatch, quota, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr(cpu, "_recent_quota", lambda minute: quota)
    assert cpu.default_threads() == threads


@linux_only
def test_threads_follow_a_change_of_affinity():
    allowed = os.sched_getaffinity(0)
    cpu.default_threads()
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert cpu.default_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)
