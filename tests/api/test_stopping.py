"""A run that is stopped early, by its time limit or by Ctrl-C, loses nothing."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
from support.runs import DISCS_AREA, Numbers, Square, bits, discs
from support.statistics import assert_misses_within, covers

import gpuvol as gv
from gpuvol.api.call import Call
from gpuvol.backends.base import Backend
from gpuvol.bodies.sets import scene_of
from gpuvol.estimators.union.question import union_run
from gpuvol.runtime.runner import Runner

PROMISED_SECONDS = 1


def cheap_then_dear():
    """Strata pass a far box, whose trials take nanoseconds, and then balls that no index helps."""
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 0.3, (30_000, 16))
    side = (30_000 * np.pi**8 / 40_320) ** (1 / 16)
    return [gv.Boxes(np.full(16, 50), np.full(16, 50 + side)), gv.Balls(centers, 1)]


HARD = {
    "cheap then dear": cheap_then_dear,
    "2,000 dimensions": lambda: gv.Balls(np.random.default_rng(0).normal(0, 1e-4, (300, 2000)), 1),
}


def running_threads():
    return (
        len(os.listdir("/proc/self/task")) if sys.platform == "linux" else threading.active_count()
    )


def interrupted(call, after):
    """Send this process a real SIGINT. Return the exception, and the CPU time that it took."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    started = time.thread_time()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            call()
    finally:
        timer.cancel()
        timer.join()
    return caught.value, time.thread_time() - started - after


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
def test_both_stops_are_prompt_on_hard_inputs(name, backend_name, method):
    bodies, options = HARD[name](), {"eps": 1e-5, "method": method, "backend": backend_name}
    # By this thread's own time, so that a busy machine raises no false alarm.
    started = time.thread_time()
    estimate = gv.union_volume(bodies, time_limit=0.15, **options)
    assert time.thread_time() - started < 0.15 + PROMISED_SECONDS
    assert not estimate.complete
    interrupt, seconds = interrupted(lambda: gv.union_volume(bodies, **options), after=0.15)
    assert seconds < PROMISED_SECONDS
    assert not interrupt.estimate.complete


def test_ctrl_c_carries_the_estimate_and_leaves_nothing_behind(method):
    bodies = discs()
    before, threads = gv.union_volume(bodies, method=method, rng=0), running_threads()
    interrupt, _ = interrupted(
        lambda: gv.union_volume(bodies, eps=1e-8, method=method, rng=0, threads=4), after=0.4
    )
    assert type(interrupt) is KeyboardInterrupt
    assert interrupt.estimate.trials > 0
    assert covers(interrupt.estimate, DISCS_AREA)
    time.sleep(0.05)  # a joined thread stays listed for a moment
    assert running_threads() <= threads
    assert bits(gv.union_volume(bodies, method=method, rng=0)) == bits(before)


def test_the_eps_that_was_reached_covers_the_interval(method):
    estimate = gv.union_volume(discs(), eps=1e-8, method=method, rng=0, time_limit=0.3)
    assert 1e-8 < estimate.eps < 0.2
    errors = [abs(estimate.volume / end - 1) for end in estimate.interval]
    assert max(errors) == pytest.approx(estimate.eps)
    assert "stopped early" in str(estimate)


def test_a_limit_of_zero_gives_what_the_volumes_alone_say(backend, method):
    estimate = gv.union_volume(discs(), backend=backend, method=method, time_limit=0)
    assert (estimate.trials, estimate.complete) == (0, False)
    assert estimate.interval == pytest.approx((np.pi, 2 * np.pi))


def test_a_limit_that_is_not_reached_changes_nothing(method):
    limited, free = (
        gv.union_volume(discs(), method=method, rng=0, time_limit=t) for t in (99, None)
    )
    assert bits(limited) == bits(free)


def test_a_slow_function_is_stopped_between_its_calls(tmp_path):
    square = Square(tmp_path)
    square.seconds_each = 0.05
    estimate = gv.union_volume(square.with_discs(), eps=1e-4, method="klm", time_limit=0.2)
    assert not estimate.complete
    assert len(square.calls.lines()) <= 5


def test_intervals_hold_at_the_worst_moment_to_stop(method, monkeypatch):
    """A run misses if any interval on its way does, which no rule for stopping can outdo."""
    monkeypatch.setattr(Backend, "batch_limit", lambda self, job: 2048)
    scene, misses, narrowed = scene_of(discs()), 0, 0
    for seed in range(40):
        call = Call(eps=0.015 if method == "klm" else 0.008, delta=0.2, method=method, rng=seed)
        on_the_way = list(union_run(scene, call.request))
        stops = [call.estimate(p.so_far()) for p in on_the_way[1 :: len(on_the_way) // 5 + 1]]
        misses += not all(covers(estimate, DISCS_AREA) for estimate in stops)
        narrowed += stops[-1].eps < 0.06
    assert narrowed == 40
    assert_misses_within(misses, 40, 0.2)


def test_intervals_hold_when_the_clock_stops_the_run(method):
    bodies = gv.Balls([[0, 0], [1, 0]] * 3, 1)
    runs = [
        gv.union_volume(bodies, eps=1e-6, delta=0.2, method=method, rng=seed, time_limit=0.005)
        for seed in range(60)
    ]
    assert_misses_within(sum(not covers(run, DISCS_AREA) for run in runs), len(runs), 0.2)


def test_memory_does_not_grow_as_eps_shrinks(method):
    def peak(eps):
        tracemalloc.start()
        try:
            trials = gv.union_volume(bodies, eps=eps, method=method, rng=0).trials
            return tracemalloc.get_traced_memory()[1], trials
        finally:
            tracemalloc.stop()

    bodies, eps = gv.Balls(np.eye(2, 4), 1.5), 0.02 if method == "klm" else 0.003
    peak(0.1)
    (few_bytes, few), (many_bytes, many) = peak(eps), peak(eps / 8)
    assert many > max(30 * few, 10**6)
    assert many_bytes < few_bytes + 200_000


def test_batches_that_are_dropped_are_abandoned():
    class Deep(Backend):
        depth, abandoned = 3, 0

        def start(self, job, first, count):
            return lambda: np.zeros(1)

        def abandon(self, pending):
            self.abandoned += 1

    runner = Runner(Deep())
    next(runner.batches(Numbers(), 0, 10**6))
    assert runner.backend.abandoned == 2


def test_ctrl_c_on_the_command_line(tmp_path):
    np.savetxt(tmp_path / "front.txt", np.random.default_rng(0).random((500, 20)))
    # The child signals itself, since only it knows when its run is under way.
    program = (
        "import os, runpy, gpuvol.api.progress as p, gpuvol.api.call as c; c._QUIET_SECONDS = 0;"
        "p.ProgressBar.show = lambda self, done, *_: done and os.kill(os.getpid(), 2);"
        "runpy.run_module('gpuvol', run_name='__main__')"
    )
    options = ["hypervolume", tmp_path / "front.txt", "--ref", "1", "--eps", "1e-6", "--json"]
    ended = subprocess.run(
        [sys.executable, "-c", program, *options], capture_output=True, text=True
    )
    assert ended.returncode == 130
    assert "Traceback" not in ended.stderr
    printed = json.loads(ended.stdout)
    assert printed["complete"] is False
    assert printed["trials"] > 0
