"""What "auto", "cuda" and the doctor do when a GPU is there, absent or broken."""

import itertools
import multiprocessing
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import gpu, scenes

import gpuvol as gv
from gpuvol.backends import base, cpu
from gpuvol.backends.base import Backend
from gpuvol.cli import doctor
from gpuvol.runtime.runner import choose_backend

PHILOX_MULTIPLIER = 0xD2511F53


@pytest.fixture
def machine():
    """The simulator, where "auto" can see it, with no kernel loaded."""
    with gpu.stand_in(auto=True) as machine:
        gpu.unload_kernels()
        yield machine


@pytest.fixture(autouse=True)
def quick_doctor(monkeypatch):
    monkeypatch.setattr(doctor, "_SECONDS", 0)
    monkeypatch.setattr(Backend, "batch_seconds", 0.001)


def test_auto_checks_the_gpu_once_and_uses_it(machine):
    assert choose_backend("auto").name == "cuda"
    checked = {launch.kernel for launch in machine.launches}
    machine.launches = []
    assert choose_backend("auto").name == "cuda"
    assert machine.launches == []
    for count, method in itertools.product([20, 300], ["auto", "klm"]):
        bodies = scenes.balls(count, 5, np.random.default_rng(0))
        gv.union_volume(bodies, eps=0.5, method=method, backend="cuda", rng=0)
    assert set() < {launch.kernel for launch in machine.launches} <= checked


@pytest.mark.parametrize(
    ("setting", "value", "reason"),
    [
        ("edit", lambda ptx: ptx.replace(f"{PHILOX_MULTIPLIER}", "1"), "tallies of .* differ"),
        ("compile_error", Exception("bad token"), "fail to compile or run: bad token"),
        ("compile_error", RuntimeError("libnvrtc.so.12"), r"NVRTC.*libnvrtc.*gpuvol\[cuda12\]"),
        ("status", 35, "driver is too old"),
        ("status", 999, "CUDA fails"),
        ("memory", 0, "GPU 0 has 0 bytes free"),
    ],
)
def test_auto_warns_once_of_a_broken_gpu_and_uses_the_cpu(machine, setting, value, reason):
    setattr(machine, setting, value)
    with pytest.warns(RuntimeWarning, match=f"using the CPU.*{reason}") as caught:
        assert gv.union_volume(gv.Balls([[0, 0], [1, 0]], 1)).backend == "cpu"
    assert caught[0].filename == __file__
    assert choose_backend("auto").name == "cpu"
    assert not doctor.report()[0].works


@pytest.mark.parametrize(
    ("lacking", "reason", "remedy"),
    [
        ("cupy", "CuPy is not installed", 'pip install "gpuvol[cuda12]"'),
        ("driver", "no NVIDIA driver", "install its driver"),
        ("device", "finds no GPU", "nvidia-smi"),
        ("visible device", "CUDA_VISIBLE_DEVICES=''", "unset CUDA_VISIBLE_DEVICES"),
    ],
)
def test_without_a_gpu_auto_is_silent_and_cuda_says_why(machine, lacking, reason, remedy):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        machine.status = 35 if lacking == "driver" else 100
        patch.setattr(base, "_driver_version", lambda: None if lacking == "driver" else 12000)
        if lacking == "cupy":
            patch.setitem(sys.modules, "cupy", None)
        if lacking == "visible device":
            patch.setenv("CUDA_VISIBLE_DEVICES", "")
        assert choose_backend("auto").name == "cpu"
        with pytest.raises(RuntimeError, match=f"backend 'cuda' cannot run: .*{reason}"):
            gv.union_volume(gv.Balls([0], 1), backend="cuda")
        line = doctor.report()[0]
    assert (line.backend, line.works, line.trials_per_second) == ("cuda", False, None)
    assert reason in line.detail
    assert remedy in line.remedy


@pytest.mark.skipif(base.has_driver(), reason="this machine has an NVIDIA driver")
def test_without_a_driver_auto_leaves_cupy_alone_and_the_real_one_gives_the_reason():
    pytest.importorskip("cupy")
    script = (
        "import sys, gpuvol as gv; gv.union_volume(gv.Balls([0], 1)); print('cupy' in sys.modules);"
        "gv.union_volume(gv.Balls([0], 1), backend='cuda')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "False\n"
    assert "backend 'cuda' cannot run: there is no NVIDIA driver" in done.stderr


def report_from_child(pipe):
    try:
        named = choose_backend("cuda").name
    except RuntimeError as error:
        named = str(error)
    pipe.send((choose_backend("auto").name, named))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.parametrize("initialised_by", ["gpuvol", "another library", None])
def test_cuda_does_not_survive_a_fork(machine, initialised_by):
    if initialised_by == "gpuvol":
        assert choose_backend("auto").name == "cuda"
    elif initialised_by:
        sys.modules["cupy"].zeros(1)
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=report_from_child, args=[theirs])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside threads
        child.start()
    theirs.close()
    automatic, named = ours.recv()
    child.join()
    if initialised_by:
        assert automatic == "cpu"
        assert "forked" in named
        assert "spawn" in named
    else:
        assert automatic == named == "cuda"
    assert choose_backend("auto").name == "cuda"


def test_the_doctor_measures_each_backend_that_works(cupy):
    lines = doctor.report()
    assert [line.backend for line in lines] == ["cuda", "cpu", "numpy"]
    assert all(line.works and line.remedy is None and line.trials_per_second > 0 for line in lines)
    assert "sm_" in lines[0].detail


def test_the_doctor_says_how_to_get_the_extension(machine, monkeypatch):
    def missing():
        raise ImportError("No module named 'gpuvol._cpu_baseline'")

    monkeypatch.setattr(cpu, "extensions", missing)
    line = doctor._cpu()
    assert not line.works
    assert "C++ compiler" in line.remedy
