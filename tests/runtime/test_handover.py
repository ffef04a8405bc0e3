"""The CPU runs the trials until the GPU is ready. Compiles are held up, and not made slow."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import gpu
from support.examples import walk
from support.formulas import disjoint_terms
from support.runs import Disc, bits, discs

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.backends import cpu
from gpuvol.backends.cpu import CpuBackend
from gpuvol.backends.cuda import status
from gpuvol.backends.cuda.device import CudaBackend
from gpuvol.bodies.sets import scene_of
from gpuvol.deadline import Deadline, OutOfTime
from gpuvol.jobs import trials
from gpuvol.jobs.trials import Trials
from gpuvol.planning.steering import steered
from gpuvol.runtime import handover, self_check
from gpuvol.runtime.runner import Runner, choose_backend
from gpuvol.stats.betting import Betting

OPTIONS = {"eps": 0.05, "rng": 1}
BALLS = gv.Balls([[0, 0, 0, 0], [1, 0, 0, 0]], 1)  # too many axes for lines
BALLS_VOLUME = 2 * np.pi**2 / 3 + 3 * np.sqrt(3) * np.pi / 8


@pytest.fixture
def machine():
    with gpu.stand_in(auto=True) as machine:
        yield machine


@contextlib.contextmanager
def held_compile(machine):
    """Yield two events: that a compile has begun, and that it may end."""
    begun, released = threading.Event(), threading.Event()
    machine.while_compiling = lambda module: (begun.set(), released.wait(60))
    gpu.unload_kernels()
    try:
        with gpu.eager_handover(waiting=False):
            yield begun, released
    finally:
        released.set()


def run_script(script):
    prelude = "import sys, gpuvol as gv; gv.backends.base._driver_version = lambda: 12000\n"
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    return subprocess.run(
        [sys.executable, "-c", prelude + script],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=60,
    )


def test_exact_answers_and_short_plans_leave_cupy_alone():
    done = run_script(
        "results = [gv.hypervolume([[1, 2], [2, 1]], 3)]\n"
        "results += [gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1)) for _ in range(50)]\n"
        "print({result.backend for result in results}, 'cupy' in sys.modules)\n"
        "print(gv.backends.cuda.status.process.tasks)"
    )
    assert done.stdout == "{'cpu'} False\n{}\n", done.stderr


def test_longer_calls_add_up_until_the_gpu_is_woken(machine, monkeypatch):
    clock = [0.0]
    start = CpuBackend.start

    def takes_50_ms(*arguments):
        clock[0] += 0.05
        return start(*arguments)

    monkeypatch.setattr(CpuBackend, "start", takes_50_ms)
    monkeypatch.setattr(handover.time, "thread_time", lambda: clock[0])
    job, awake = Trials.coverage(scene_of(discs()), 0), []
    for _ in range(4):
        with contextlib.closing(choose_backend("auto")) as backend:
            for first in range(2):
                Runner(backend).total(job, first, 1)
        awake.append(bool(status.process.tasks))
    assert awake[:2] == [False, False]
    assert awake[-1]


@pytest.mark.parametrize("method", ["auto", "klm"])
def test_the_gpu_takes_over_with_the_same_bits(machine, monkeypatch, method):
    options, show = {"eps": 0.1, "rng": 1, "method": method}, Call._show
    monkeypatch.setattr(CpuBackend, "batch_limit", lambda self, job: 32)
    with held_compile(machine) as (_, released):

        def release_half_way(call):
            if call._done > 0.3:
                released.set()
                gpu.finish_compiling()
            show(call)

        monkeypatch.setattr(Call, "_show", release_half_way)
        found = gv.union_volume(discs(), **options)
    assert found.backend == "cpu+cuda"
    assert bits(found) == bits(gv.union_volume(discs(), backend="cpu", **options))
    assert bits(found) == bits(gv.union_volume(discs(), backend=found.backend, **options))


@pytest.mark.parametrize("name", ["auto", "cuda"])
def test_a_time_limit_gives_an_interval_during_a_compile(machine, monkeypatch, capsys, name):
    monkeypatch.setattr(gv.api.progress.ProgressBar, "show", lambda _, *shown: print(shown[-1]))
    with held_compile(machine):
        found = gv.union_volume(BALLS, eps=1e-6, time_limit=0.5, backend=name, progress=True, rng=1)
    assert (found.backend, found.complete) == ("cpu", False)
    assert found.trials > 0
    assert found.interval[0] < BALLS_VOLUME < found.interval[1]
    assert "compiling" in capsys.readouterr().out


def test_waiting_for_a_compile_shows_a_bar_and_heeds_ctrl_c(machine, monkeypatch, capsys):
    show = Call._show

    def interrupt_once_shown(call):
        show(call)
        if "compiling for the GPU" in capsys.readouterr().err:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Call, "_show", interrupt_once_shown)
    with held_compile(machine), pytest.raises(KeyboardInterrupt) as caught:
        gv.union_volume(discs(), backend="cuda", progress=True)
    assert caught.value.estimate.trials == 0
    assert gv.union_volume(discs(), backend="cuda", eps=0.3).backend == "cuda"


def test_a_child_forked_during_a_compile_uses_the_cpu(machine):
    def child():
        sys.exit(gv.union_volume(discs(), **OPTIONS).backend != "cpu")

    with held_compile(machine) as (begun, _), warnings.catch_warnings():
        while not begun.wait(0.01):
            gv.union_volume(discs(), **OPTIONS)
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside threads
        (process := multiprocessing.get_context("fork").Process(target=child)).start()
        process.join(30)
    assert process.exitcode == 0


@pytest.mark.parametrize(("seconds", "printed"), [(0.1, "compiled\n"), (600, "")])
def test_an_exit_waits_for_a_short_step_and_not_for_a_long_one(seconds, printed):
    done = run_script(
        "import threading, time; from gpuvol.backends.cuda import background\n"
        f"background._SECONDS_AT_EXIT = {30 if printed else 0.05}; begun = threading.Event()\n"
        f"step = lambda: (begun.set(), time.sleep({seconds}), print('compiled'))\n"
        "background.started(0, lambda: [step, step]); begun.wait(); sys.exit(7)"
    )
    assert (done.returncode, done.stdout, done.stderr) == (7, printed, "")


def test_each_kind_of_job_is_checked_once_before_the_gpu_gets_it(machine, monkeypatch):
    checked, ran = [], set()
    check, start = self_check.check, CudaBackend.start

    def path(job):
        return type(job), job.proposal, job.question, job.output

    def note_start(backend, job, *span):
        if threading.current_thread() is threading.main_thread():
            assert path(job) in checked
            ran.add(path(job))
        return start(backend, job, *span)

    monkeypatch.setattr(self_check, "check", lambda *a: (checked.append(path(a[1])), check(*a)))
    monkeypatch.setattr(CudaBackend, "start", note_start)
    counts = []
    with gpu.eager_handover():
        for _ in range(2):
            for candidate in "bounding-box", "coverage":
                with steered(forced=("union", candidate)):
                    gv.union_volume(discs(), eps=0.2, rng=1)
            gv.count_dnf(disjoint_terms(12, 4), eps=0.4, rng=0)
            counts.append(len(checked))
    assert counts[0] == counts[1]
    assert {"IN_BOUNDING_BOX", "THINNED_COVERAGE"} <= {word for taken in ran for word in taken}


def test_without_the_extension_numpy_checks_the_points(machine, monkeypatch):
    for module in cpu, self_check:
        monkeypatch.setattr(module, "has_extension", lambda: False)
    with gpu.eager_handover():
        assert gv.sample_union(gv.Balls([[0, 0], [9, 9]], 1), 50, rng=1).shape == (50, 2)
    assert machine.launches
    assert not status.process.distrusted


def test_bodies_on_a_gpu_stay_there(machine):
    cupy, centers = sys.modules["cupy"], np.random.default_rng(0).random((20_000, 2))
    with cupy.cuda.Device(1):
        bodies = gv.Balls(cupy.asarray(centers), 0.015)
    machine.clear_records()
    assert gv.union_volume(bodies, eps=0.3, rng=1).backend == "cuda"
    assert {launch.device for launch in machine.launches} == {1}
    assert machine.downloaded < centers.nbytes / 4


def test_the_check_asks_no_function(machine, monkeypatch, tmp_path):
    monkeypatch.setattr(trials, "_BODIES_LIKE_A_FUNCTION", 1)
    disc = Disc(2, tmp_path / "asked")
    with gpu.eager_handover():
        assert gv.union_volume([discs(), disc.oracle()], eps=0.3, rng=1).backend == "cuda"
    disc.assert_asked_once()


def test_a_set_that_does_not_fit_the_gpu_runs_on_the_cpu(machine):
    with gpu.eager_handover():
        expected = gv.union_volume(discs(), eps=0.2, rng=1)
        machine.memory = 0
        with pytest.warns(RuntimeWarning, match="using the CPU.*0 bytes free"):
            found = gv.union_volume(discs(), eps=0.2, rng=1)
    assert (expected.backend, found.backend, bits(found)) == ("cuda", "cpu", bits(expected))


def test_a_walk_stays_on_one_backend(machine):
    job = next(walk.examples()).job
    with gpu.eager_handover():
        assert choose_backend("auto").assign(job).name == "cpu"
    with (
        held_compile(machine),
        pytest.raises(OutOfTime),
        Deadline(time.perf_counter() + 0.1).in_force(),
    ):
        choose_backend("cuda").assign(job)


def test_a_batch_runs_while_the_next_stage_is_planned(monkeypatch):
    expected = gv.union_volume(BALLS, eps=0.001, rng=1, backend="cpu")
    under_way, seen, sizes = set(), [], []
    start, plan_stage = CpuBackend.start, Betting.plan_stage

    def start_ahead(backend, job, first, count):
        under_way.add(pending := start(backend, job, first, count))
        sizes.append(count * (job.strata_bits > 11))  # not a pilot's
        return lambda: under_way.remove(pending) or pending()

    monkeypatch.setattr(CpuBackend, "depth", 2)
    monkeypatch.setattr(CpuBackend, "start", start_ahead)
    monkeypatch.setattr(
        Betting, "plan_stage", lambda b: seen.append(len(under_way)) or plan_stage(b)
    )
    found = gv.union_volume(BALLS, eps=0.001, rng=1, backend="cpu")
    assert seen[:2] == [0, 1]
    assert (bits(found), sum(sizes)) == (bits(expected), found.trials)
