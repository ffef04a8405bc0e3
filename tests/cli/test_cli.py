import dataclasses
import gzip
import io
import json
import math
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuvol
from gpuvol.cli import doctor, main

READ_DISCS = "gpuvol: discs.csv: 2 balls in 2 dimensions"
TWO_DISCS = 2 * math.pi - (2 * math.pi / 3 - math.sqrt(3) / 2)
FILES = {
    "front.csv": "f1,f2,f3\n-1,-2,-3\n-3,-2,-1\n",
    "sets.dat": "1 3\n\n3 1\n",
    "discs.csv": "x,y,r\n0,0,1\n1,0,1\n",
    "left.csv": "xmin,xmax,ymin,ymax\n0,2,0,2\n",
    "right.csv": "xmin,xmax,ymin,ymax\n1,4,1,3\n",
    "atom.xyzr": "0 0 0 0.3\n",
    "atom.txt": "0 0 0 1.7\n",
    "triangle.ine": "begin\n3 3 rational\n0 1 0\n0 0 1\n3/2 -1 -1/2\nend\n",
    "edge.ine": "linearity 1 3\nbegin\n3 3 integer\n0 1 0\n0 0 1\n1 -1 -1\nend\n",
    "open.ine": "begin\n2 3 integer\n0 1 0\n0 0 1\nend\n",
    "square.ext": "V-representation\nbegin\n4 3 real\n1 0 0\n1 2 0\n1 0 2\n1 2 2\nend\n",
    "nothing.ext": "V-representation\nbegin\n0 3 real\nend\n",
    "plain.dnf": "p dnf 4 2\n1 2 0\n-1 3 0\n",
    "weighted.dnf": "p dnf 4 1\nw 1 1/4\n-1 2 0\n",
    "bad.csv": "1,2\n3,nan\n",
}
# Far more than can finish: only a time limit or Ctrl-C ends it.
ENDLESS = "union discs.csv --method klm --eps 1e-6"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    def run(command):
        status = main(shlex.split(command))
        out, err = capsys.readouterr()
        return status, out.splitlines(), err.splitlines()

    return run


@pytest.fixture
def results(run):
    def results(command):
        status, out, err = run(f"{command} --json")
        assert (status, err) == (0, [])
        return [json.loads(line, parse_constant=pytest.fail) for line in out]

    return results


def python(*arguments, env=(), **options):
    package = str(Path(gpuvol.__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": package} | dict(env),
        **dict.fromkeys(["stdout", "stderr"], subprocess.PIPE) | options,
    )


@pytest.mark.parametrize(
    ("command", "volumes"),
    [
        ("hypervolume front.csv --ref 0", [10]),
        ("hypervolume front.csv --ref -0.5,-1,-.5", [2.25]),
        ("hypervolume front.csv --ref=-0.5,-1,-.5", [2.25]),
        ("hypervolume --ref '-0.5 -1 -5e-1' front.csv", [2.25]),
        ("hypervolume --ref -0.5 -1 -5e-1 front.csv", [2.25]),
        ("hypervolume front.csv --ref '[-0.5, -1, -0.5]'", [2.25]),
        ("hypervolume front.csv --ref '-0,5;-1;-0,5'", [2.25]),
        ("hypervolume front.csv --ref -4e0 --maximise", [10]),
        ("hypervolume sets.dat --ref 4,5", [6, 4]),
        ("hypervolume sets.dat --ref 4,5 --merge", [8]),
        ("hypervolume sets.dat --ref 0,5 --maximize-only 1", [2, 12]),
        ("union left.csv right.csv", [9]),
        ("union left.csv --seed 1 right.csv", [9]),
        ("intersection left.csv right.csv", [1]),
        ("union atom.xyzr --probe 1.4", [20.579526]),
        ("union triangle.ine", [2.25]),
        ("union edge.ine nothing.ext", [0]),
        ("intersection triangle.ine square.ext", [2]),
        ("dnf plain.dnf", [8]),
        ("dnf weighted.dnf", [3 / 8]),
        ("union atom.txt --format xyzr", [20.579526]),
    ],
)
def test_known_volumes(results, command, volumes):
    assert [result["volume"] for result in results(command)] == pytest.approx(volumes)


def test_text_is_the_estimates_own(run):
    estimate = gpuvol.union_volume(gpuvol.read_bodies("discs.csv"), rng=5)
    assert run("union discs.csv --seed 5") == (0, [str(estimate)], [READ_DISCS])
    assert run("hypervolume sets.dat --ref 4,5")[1] == ["set 1: 6 (exact)", "set 2: 4 (exact)"]


def test_options_reach_the_run_and_json_has_its_fields(results):
    options = "--eps 0.1 --delta 0.001 --method klm --backend numpy --seed 7 --threads 1"
    (result,) = results(f"union discs.csv {options}")
    assert list(result) == [*(field.name for field in dataclasses.fields(gpuvol.Estimate)), "read"]
    echoed = [result[name] for name in ("eps", "delta", "method", "backend", "seed")]
    assert echoed == [0.1, 0.001, "klm", "numpy", 7]
    assert result["interval"][0] < TWO_DISCS < result["interval"][1]


def test_json_has_null_for_what_is_not_finite(results):
    np.savez("huge.npz", lower=np.zeros(200), upper=np.full(200, 100))
    (result,) = results("union huge.npz")
    assert (result["volume"], result["interval"]) == (None, [None, None])
    assert result["log_volume"] == pytest.approx(200 * math.log(100))


@pytest.mark.parametrize(
    ("arrays", "volume"),
    [
        ({"centers": [0, 0], "radii": 2}, 4 * math.pi),
        ({"centers": [0, 0], "covariances": np.diag([4, 9])}, 6 * math.pi),
        ({"centers": [0, 0], "precisions": np.diag([4, 9])}, math.pi / 6),
        ({"centers": [0, 0], "axes": np.diag([4, 9])}, 36 * math.pi),
        ({"centers": [0, 0], "semi_axes": [1, 5]}, 5 * math.pi),
        ({"vertices": [[0, 0], [3, 0], [0, 1]]}, 1.5),
        ({"A": [[-1, 0], [0, -1], [1, 3]], "b": [0, 0, 3]}, 1.5),
        ({"corners": [0.5, 0.5]}, 0.75),
        ({"lower": [0, 0], "upper": [1, 2], "matrix": [[1, 1], [-1, 1]], "offset": [3, 4]}, 4),
    ],
)
def test_every_family_from_npz(results, arrays, volume):
    np.savez("body.npz", **arrays)
    assert results("union body.npz")[0]["volume"] == pytest.approx(volume)


def test_standard_input(results, monkeypatch):
    packed = gzip.compress(FILES["front.csv"].encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    assert results("hypervolume - --ref 0")[0]["volume"] == pytest.approx(10)


def test_demo(run, results):
    (result,) = results("demo --seed 1 --delta 0.001")
    assert result["guarantee"] == "relative"
    assert result["volume"] == pytest.approx(result["known_volume"], rel=0.01)
    assert f"known     {result['known_volume']:.6f}" in run("demo --eps 0.1")[1][-2]


def test_doctor_tries_every_backend(results):
    works = {result["backend"]: result["works"] for result in results("doctor")}
    assert list(works) == ["cuda", "cpu", "numpy"]
    assert works["numpy"]


def test_doctor_prints_the_cause_and_the_remedy(run, monkeypatch):
    reports = [
        doctor.BackendReport("cuda", False, "no driver", "install one", None),
        doctor.BackendReport("cpu", True, "2 threads", None, 1.5e6),
    ]
    monkeypatch.setattr(doctor, "report", lambda: reports)
    assert run("doctor")[1] == [
        "cuda   cannot run  no driver",
        "       remedy      install one",
        "cpu    works       2 threads (1.5e+06 trials a second)",
    ]


def test_a_warning_is_one_line_beside_the_result(run):
    assert run("hypervolume front.csv --ref -9") == (
        0,
        ["0 (exact)"],
        [
            "gpuvol: front.csv: 2 points × 3 objectives (f1 to f3)",
            "gpuvol: warning: front.csv: no point is better than --ref in every objective",
        ],
    )


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("onion", 2, "invalid choice: 'onion'"),
        ("union discs.csv --fast", 2, "unrecognized arguments: --fast"),
        ("union - -", 2, "standard input can be read only once"),
        ("union discs.csv --eps 1", 2, "--eps: expected a number between 0 and 1, got '1'"),
        ("union discs.csv --delta nan", 2, "--delta: expected a number between 0 and 1"),
        ("union discs.csv --threads 0", 2, "--threads: expected a whole number from 1"),
        ("union discs.csv --probe -1", 2, "--probe: expected a radius of 0 or more"),
        ("union discs.csv --max-bytes lots", 2, "--max-bytes: expected a size"),
        ("hypervolume front.csv", 2, "required: --ref"),
        ("hypervolume front.csv --ref 1,,2", 2, "--ref: expected a finite number, got ''"),
        ("hypervolume front.csv --ref 1,2", 1, "there are 3 objectives, but --ref has 2"),
        ("hypervolume front.csv --ref 0 --maximise-only 4", 1, "--maximise-only names 4"),
        ("hypervolume bad.csv --ref 5", 1, "bad.csv, line 2: expected a finite number"),
        ("union absent.csv", 1, "absent.csv: No such file or directory"),
        ("union .", 1, ".: Is a directory"),
        ("union discs.csv --max-bytes 0.01K", 1, "over the limit of 10 bytes"),
        ("union discs.csv atom.xyzr", 1, "atom.xyzr: the bodies have 3 dimensions, but"),
        ("union left.csv --probe 1", 1, "left.csv: a probe enlarges balls"),
        ("union open.ine", 1, "unbounded"),
        ("dnf front.csv", 1, "front.csv, line 1: expected 'p dnf"),
    ],
)
def test_an_error_is_one_line(run, command, status, message):
    found, out, (line,) = run(command)
    assert (found, out) == (status, [])
    assert line.startswith("gpuvol: error: ")
    assert message in line


def test_a_probe_does_not_hide_a_negative_radius(run):
    np.savez("balls.npz", centers=np.eye(2), radii=[1, -1])
    status, _, (line,) = run("union balls.npz --probe 2")
    assert status == 1
    assert "balls.npz: radii[1]" in line


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (RuntimeError("no GPU:\nuse cpu"), 1, "gpuvol: error: no GPU: use cpu"),
        (MemoryError(), 1, "gpuvol: error: out of memory."),
        (KeyError("x"), 1, "gpuvol: error: KeyError: 'x'"),
        (KeyboardInterrupt(), 130, "gpuvol: interrupted"),
    ],
)
def test_no_failure_of_a_run_shows_a_traceback(run, monkeypatch, error, status, line):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(gpuvol, "union_volume", fail)
    assert run("union discs.csv") == (status, [], [READ_DISCS, line])


def test_a_named_backend_that_cannot_run():
    child = python(
        "-m", "gpuvol", "demo", "--json", "--backend", "cuda", env={"CUDA_VISIBLE_DEVICES": ""}
    )
    out, err = child.communicate(timeout=60)
    assert (child.returncode, out, len(err.splitlines())) == (1, b"", 1)
    assert b"cuda" in err.lower()


def test_version(run):
    assert run("--version") == (0, [f"gpuvol {gpuvol.__version__}"], [])


@pytest.mark.parametrize(
    "name", ["", "union", "intersection", "hypervolume", "dnf", "doctor", "demo"]
)
def test_the_examples_in_the_help_are_valid(run, name):
    status, out, err = run(f"{name} --help")
    assert (status, err) == (0, [])
    examples = [line.split("gpuvol ")[1] for line in out[out.index("examples:") + 1 :]]
    assert examples
    for example in examples:
        assert gpuvol.cli.parse_arguments(example.split()).run.__name__ == example.split()[0]


def test_time_limit(results):
    (result,) = results(f"{ENDLESS} --time-limit 0.1 --delta 0.001 --seed 1")
    assert not result["complete"]
    assert result["interval"][0] < TWO_DISCS < result["interval"][1]


def test_ctrl_c_prints_what_is_known():
    # The child says when its run has begun, so that the signal cannot come too early.
    script = (
        "import signal, sys; from gpuvol.api.progress import ProgressBar\n"
        "from gpuvol.api import call; call._QUIET_SECONDS = 0\n"
        "from gpuvol.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def show(*_):\n"
        "    ProgressBar.show = lambda *_: None\n"
        "    print('running', flush=True)\n"
        "ProgressBar.show = show\n"
        "sys.exit(main())"
    )
    with python("-c", script, *f"{ENDLESS} --json --delta 0.001 --seed 1".split()) as child:
        try:
            assert child.stdout.readline() == b"running\n"
            child.send_signal(signal.SIGINT)
            out, err = child.communicate(timeout=60)
        finally:
            child.kill()
    result = json.loads(out)
    assert (child.returncode, err, result["complete"]) == (130, b"gpuvol: interrupted\n", False)
    assert result["interval"][0] <= TWO_DISCS <= result["interval"][1]


def test_a_terminal_with_only_ascii():
    child = python("-m", "gpuvol", "union", "discs.csv", env={"PYTHONIOENCODING": "ascii"})
    out, err = child.communicate(timeout=60)
    assert (child.returncode, err.decode().strip()) == (0, READ_DISCS)
    assert float(out.split()[0]) == pytest.approx(TWO_DISCS, rel=0.05)


def test_a_closed_pipe_ends_it_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    child = python("-m", "gpuvol", "union", "left.csv", "--json", stdout=writing)
    os.close(writing)
    assert (child.communicate(timeout=60)[1], child.returncode) == (b"", 141)


def test_the_scheduler_runs_the_same_trials(results, monkeypatch):
    distributed = pytest.importorskip("distributed")
    command = "union discs.csv --method klm --eps 0.05 --seed 3"
    (local,) = results(command)
    union_volume, executors = gpuvol.union_volume, []

    def spy(bodies, **options):
        executors.append(options["executor"])
        return union_volume(bodies, **options)

    monkeypatch.setattr(gpuvol, "union_volume", spy)
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        (spread,) = results(f"{command} --scheduler {cluster.scheduler_address}")
    assert (spread["volume"], spread["trials"]) == (local["volume"], local["trials"])
    assert [(type(client), client.status) for client in executors] == [
        (distributed.Client, "closed")
    ]


def test_a_scheduler_that_does_not_answer(run):
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        status, out, (line,) = run(f"demo --json --scheduler 127.0.0.1:{ours.getsockname()[1]}")
    assert (status, out) == (1, [])
    assert "cannot reach the scheduler" in line


def test_a_scheduler_without_dask(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, (_, line) = run("union discs.csv --scheduler unused")
    assert status == 1
    assert "--scheduler needs Dask" in line
