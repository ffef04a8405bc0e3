"""What "auto", "cuda" and the doctor do when a GPU is there, absent or broken."""

import multiprocessing
import os
import re
import subprocess
import sys
import warnings
from importlib import metadata

import pytest
from support import gpu
from support.gpu import eager_handover

import gpuvol as gv
from gpuvol.backends import base, cpu
from gpuvol.backends.base import Backend
from gpuvol.cli import benchmark, doctor, main
from gpuvol.runtime.runner import choose_backend

PHILOX_MULTIPLIER = 0xD2511F53


def with_a_wrong_constant(ptx):
    return re.sub(f"{PHILOX_MULTIPLIER}|{PHILOX_MULTIPLIER - 2**32}", "987654321", ptx)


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


DISCS = gv.Balls([[0, 0], [1, 0]], 1)


def automatic(bodies=DISCS):
    """The backend of a call under "auto" that has work for a GPU and waits until it is ready."""
    with eager_handover():
        return gv.union_volume(bodies, eps=0.2, rng=0).backend


@pytest.mark.parametrize(
    ("setting", "value", "reason"),
    [
        ("edit", with_a_wrong_constant, "tallies differ"),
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
        assert automatic(gv.Balls([[0, 0], [1, 0]], 1)) == "cpu"
    assert [warning.filename for warning in caught] == [__file__]
    if setting != "memory":  # which may be free again by the next call
        assert automatic() == "cpu"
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
        assert automatic() == "cpu"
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
    pipe.send((automatic(), named))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.parametrize("initialised_by", ["gpuvol", "another library", None])
def test_cuda_does_not_survive_a_fork(machine, initialised_by):
    if initialised_by == "gpuvol":
        assert automatic() == "cuda"
    elif initialised_by:
        sys.modules["cupy"].zeros(1)
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=report_from_child, args=[theirs])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside threads
        child.start()
    theirs.close()
    chosen, named = ours.recv()
    child.join()
    if initialised_by:
        assert chosen == "cpu"
        assert "forked" in named
        assert "spawn" in named
    else:
        assert chosen == named == "cuda"
    assert automatic() == "cuda"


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


@pytest.mark.parametrize(
    ("driver", "installed", "removed", "extra"),
    [
        (None, [], "", 12),
        (12080, [], "", 12),
        (13000, ["cupy-xarray"], "", 13),
        (14000, [], "", 13),
        (None, ["cupy-cuda13x"], "", 13),
        (13000, ["cupy_cuda13x"], "", 13),
        (13000, ["cupy-cuda12x"], "", 12),
        (12080, ["cupy-cuda13x"], "cupy-cuda13x", 12),
        (12080, ["cupy-cuda11x"], "cupy-cuda11x", 12),
        (13000, ["cupy-cuda12x", "cupy-cuda13x"], "cupy-cuda12x cupy-cuda13x", 13),
        (13000, ["cupy"], "", None),
    ],
)
def test_advice_fits_the_driver_and_adds_no_second_cupy(
    monkeypatch, tmp_path, driver, installed, removed, extra
):
    for name in installed:
        folder = tmp_path / f"{name.replace('-', '_')}-14.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 14.0\n")
    found = list(metadata.distributions(path=[str(tmp_path)]))
    monkeypatch.setattr(metadata, "distributions", lambda: found)
    monkeypatch.setattr(base, "_driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", None)
    remedy = doctor._cuda().remedy
    if extra is None:
        assert "pip" not in remedy
        assert "CUDA 13" in remedy
    else:
        first = f"pip uninstall {removed} && " if removed else ""
        assert remedy == f'{first}pip install "gpuvol[cuda{extra}]"'


@pytest.mark.parametrize(
    ("version", "known", "card", "message"),
    [
        (
            (12, 6),
            [70, 80, 90],
            120,
            "12.6 is too old.*sm_120.*12.8.*upgrade nvidia-cuda-nvrtc-cu12",
        ),
        ((12, 8), [70, 100, 120], 103, "12.8 is too old.*sm_103"),
        ((13, 0), [75, 80, 120], 70, r"13.0 is too new.*sm_70.*gpuvol\[cuda12\]"),
        ((12, 8), [70, 100, 120], 121, None),
    ],
)
def test_an_nvrtc_that_does_not_know_the_card_is_named(
    machine, monkeypatch, version, known, card, message
):
    nvrtc = sys.modules["cupy"].cuda.nvrtc
    monkeypatch.setattr(nvrtc, "getVersion", lambda: version)
    monkeypatch.setattr(nvrtc, "getSupportedArchs", lambda: known)
    monkeypatch.setattr(machine, "architecture", card)
    try:
        if message is None:
            assert choose_backend("cuda").name == "cuda"
        else:
            with pytest.warns(RuntimeWarning, match=f"using the CPU.*NVRTC {message}"):
                assert automatic() == "cpu"
    finally:
        gpu.unload_kernels()  # and forget the card


def test_the_remedy_for_cupy_13_is_not_pips_nvrtc(machine, monkeypatch):
    machine.compile_error = RuntimeError("libnvrtc.so.12")
    monkeypatch.setattr(sys.modules["cupy"], "__version__", "13.6.0")
    assert "LD_LIBRARY_PATH" in doctor._cuda().remedy


@pytest.mark.parametrize("gpu_is", ["right", "wrong", "absent"])
def test_the_doctors_benchmark(machine, monkeypatch, capsys, gpu_is):
    working = [
        doctor.BackendReport("cuda", gpu_is != "absent", ""),
        doctor.BackendReport("cpu", True, ""),
    ]
    monkeypatch.setattr(doctor, "report", lambda: working)
    monkeypatch.setattr(benchmark, "CASES", [benchmark.Case(benchmark.balls, 5, 2, 0.2)])
    if gpu_is == "wrong":
        machine.edit = with_a_wrong_constant
    assert bool(main(["doctor", "--benchmark"])) == (gpu_is == "wrong")
    out = capsys.readouterr().out
    assert gv.__version__ in out
    ending = {"right": "x | equal |", "wrong": "x | DIFFER |", "absent": "s | - | - | - |"}
    assert out.splitlines()[-1].endswith(ending[gpu_is])


def test_the_benchmarks_calls_sample(monkeypatch):
    small = [case._replace(n=60, eps=0.2) for case in benchmark.CASES]
    monkeypatch.setattr(benchmark, "CASES", small)
    assert all(timing.trials for timing in benchmark.timings("cpu", with_gpu=False))
