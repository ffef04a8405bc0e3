"""`union --within --outside`, and `overlap`."""

import json
import math
import shlex
from pathlib import Path

import pytest

from gpuvol.cli import main

BALL = 4 / 3 * math.pi


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("atom.xyzr").write_text("0 0 0 1\n")
    Path("core.xyzr").write_text("0 0 0 0.5\n")
    Path("pair.xyzr").write_text("0 0 0 1\n5 0 0 1\n")
    Path("octant.csv").write_text("xmin,xmax,ymin,ymax,zmin,zmax\n0,9,0,9,0,9\n")
    Path("flat.csv").write_text("x,y,r\n0,0,1\n")

    def run(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return run


def test_the_probe_enlarges_the_main_files_alone(run):
    command = "union atom.xyzr --within octant.csv --outside core.xyzr --probe 1"
    status, out, _ = run(f"{command} --json --seed 0 --delta 1e-5")
    low, high = json.loads(out)["interval"]
    assert (status, len(json.loads(out)["read"])) == (0, 3)
    assert low < BALL * (8 - 1 / 8) / 8 < high


def test_the_probe_enlarges_both_files_of_an_overlap(run):
    _, out, _ = run("overlap atom.xyzr core.xyzr --probe 1 --json --seed 0 --delta 1e-5")
    result = json.loads(out)
    assert result["second"]["volume"] == pytest.approx(BALL * 1.5**3)
    assert result["jaccard_interval"][0] < 0.75**3 < result["jaccard_interval"][1]
    _, out, _ = run("overlap atom.xyzr core.xyzr")
    names = [line.split()[0] for line in out.splitlines()]
    assert names == ["first", "second", "shared", "union", "jaccard"]


def test_an_intersection_of_two_molecules_points_to_overlap(run):
    status, out, err = run("intersection pair.xyzr pair.xyzr")
    assert (status, out) == (0, "0 (exact)\n")
    assert "warning: this is what all 4 bodies have in common" in err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("union atom.xyzr --within flat.csv", "flat.csv: the bodies have 2 dimensions"),
        ("union - --outside -", "standard input can be read only once"),
        ("overlap atom.xyzr", "required: B"),
    ],
)
def test_errors_name_the_cause(run, command, cause):
    status, _, err = run(command)
    assert status
    assert cause in err
