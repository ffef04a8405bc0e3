"""The sanitizers find nothing in the kernels, and each check catches a planted bug."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import scenes
from support.examples import Example
from support.gpu import shim
from support.gpu.machine import Refused
from support.jobs import trial_jobs

from gpuvol.backends import cuda
from gpuvol.backends.structs import Struct

TESTS = Path(__file__).parent.parent


SANITIZED_RUN = """
from support import examples, gpu
with gpu.stand_in() as machine:
    machine.sanitize = True
    examples.check_all()
    print("nothing found", flush=True)
    loop = "index < count; index += thread_count())\\n        sum +="
    machine.edit = lambda source: source.replace(loop, loop.replace("<", "<="))
    examples.check_all()
"""


def test_the_sanitizers_find_nothing_but_a_planted_read_past_the_end():
    found = subprocess.check_output([shim.COMPILER, "-print-file-name=libasan.so"], text=True)
    if not os.path.isabs(found):
        pytest.skip("the compiler has no libasan")
    variables = {
        "LD_PRELOAD": found.strip(),  # it must be loaded first, so this takes a new process
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:symbolize=0:"
        "malloc_context_size=0:quarantine_size_mb=16",
        "PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)]),
    }
    command = [sys.executable, "-c", SANITIZED_RUN]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.stdout == "nothing found\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr


def check_histogram():
    job = trial_jobs(scenes.boxes(150, 3, np.random.default_rng(0)), 1)["thinned"]
    Example("thinned", job, 0, 200).check_both_orders()


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("index < count ? histogram_row", "index + 1 < count ? histogram_row", "not equal"),
        ("[bin] = 0;\n    __syncthreads();", "[bin] = 0;", "not equal"),
        ("__syncthreads();\n\n    for (int bin", "for (int bin", "not equal"),
        ("[bin] = 0;\n    __sync", "[bin] = 0; if (threadIdx.x < 64) __sync", "miss a barrier"),
        ("const u32 equal =", "if (mine != bin) break; const u32 equal =", "some lanes"),
        ("bin_answers(TrialArgs args, i64", "bin_answers(TrialArgs args, int", "count of type"),
    ],
    ids=[
        "index off by one",
        "no barrier before counting",
        "no barrier before adding up",
        "barrier that some warps miss",
        "ballot that some lanes miss",
        "parameter of the wrong type",
    ],
)
def test_a_bug_in_a_kernel_is_caught(machine, right, wrong, complaint):
    machine.edit = lambda source: source.replace(right, wrong)
    with pytest.raises(AssertionError, match=complaint):
        check_histogram()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda struct, count: (struct, np.int32(count)), "count of type i64"),
        (lambda struct, count: (struct, float(count)), "count of type i64"),
        (lambda struct, count: (np.zeros(1, cuda._words(3)), count), "bytes, got"),
    ],
)
def test_an_argument_of_the_wrong_type_is_caught(machine, monkeypatch, spoil, complaint):
    packed = cuda.kernel_arguments
    monkeypatch.setattr(cuda, "kernel_arguments", lambda *given: spoil(*packed(*given)))
    with pytest.raises(Refused, match=complaint):
        check_histogram()


def test_a_launch_takes_only_arrays_of_the_right_type_and_device(machine):
    backend = cuda.CudaBackend()

    def launch(each):
        answers = Struct("Answers", each=each, sum=backend.xp.zeros(1, np.int64))
        backend.launch("sum_answers", Struct("TrialArgs", answers=answers), 4)

    with backend.xp.cuda.Device(1):
        elsewhere = backend.xp.zeros(4, np.int64)
    with pytest.raises(TypeError, match="C-ordered array of int64"):
        launch(backend.xp.zeros(4, np.int32))
    with pytest.raises(Refused, match="points to the host"):
        launch(np.zeros(4, np.int64))
    with pytest.raises(Refused, match="device 1 is used on device 0"):
        launch(elsewhere)


def test_the_stand_in_refuses_what_works_only_by_luck(machine):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Stream() as stream:
        ones = cupy.ones(4)
    with pytest.raises(Refused, match="another stream"):
        ones + 1
    stream.synchronize()
    for mixing in (np.asarray, lambda a: a + np.ones(4), lambda a: a[np.arange(2)]):
        with pytest.raises(TypeError):
            mixing(ones)
    with pytest.raises(Refused, match="cuBLAS"):
        ones @ ones

    host = np.frombuffer(cupy.cuda.alloc_pinned_memory(32), np.float64, 4)
    ones.get(out=host, blocking=False)
    assert (host != 1).all()
    cupy.cuda.get_current_stream().record().synchronize()
    assert (host == 1).all()
    ones.get(out=host, blocking=False)
    del host
    with pytest.raises(Refused, match="pinned memory was freed"):
        ones.get()

    seen = []
    with cupy.cuda.Device(1):
        thread = threading.Thread(target=lambda: seen.append(cupy.cuda.runtime.getDevice()))
        thread.start()
        thread.join()
    assert seen == [0]
