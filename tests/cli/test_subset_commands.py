"""`select` and `--cumulative`."""

import json
import math
from pathlib import Path

import pytest

from gpuvol.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("front.csv").write_text("f1,f2\n3,3\n1,4\n4,4\n2,2\n")
    Path("sets.dat").write_text("1 3\n2 1\n\n3 1\n1 1\n")
    Path("discs.csv").write_text("x,y,r\n0,0,1\n0,0,0.9\n5,0,0.5\n")

    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run


def test_a_history_has_a_line_for_each_point(run):
    status, out, err = run("hypervolume front.csv --ref 6 --cumulative --seed 1")
    numbers, volumes = zip(*(line.split()[:2] for line in out.splitlines()), strict=True)
    assert (status, numbers) == (0, ("1", "2", "3", "4"))
    assert list(map(float, volumes)) == pytest.approx([9, 13, 13, 18], abs=0.2)
    assert "volumes so far, for 4 bodies" in err


def test_a_history_of_bodies_as_json(run):
    result = json.loads(run("union discs.csv --cumulative --json --seed 1")[1])
    assert result["volumes"] == pytest.approx([math.pi, math.pi, 1.25 * math.pi], abs=0.04)
    assert [len(pair) for pair in result["intervals"]] == [2, 2, 2]


def test_a_selection_counts_from_1_in_text_and_from_0_in_json(run):
    assert run("select front.csv --size 2 --ref 6")[1] == "chosen 4 2\nvolume 18 (exact)\n"
    result = json.loads(run("select discs.csv --size 2 --json --seed 1")[1])
    assert result["indices"] == [0, 2]
    assert result["union"]["volume"] == pytest.approx(1.25 * math.pi, rel=0.01)


def test_each_set_gets_its_own_selection(run):
    lines = run("select sets.dat --size 1 --ref 0 --maximise")[1].splitlines()
    assert lines[::2] == ["set 1: chosen 1", "set 2: chosen 1"]
    assert lines[1::2] == ["set 1: volume 3 (exact)", "set 2: volume 3 (exact)"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("select front.csv --size 5 --ref 6", 1, "--size is 5, but there are only 4"),
        ("select front.csv --size 2", 1, "if it is a front, give --ref"),
        ("select front.csv --ref 6", 2, "--size"),
        ("select front.csv --size 1 --maximise", 2, "--maximise is for a front"),
        ("select front.csv --size 1 --ref 6 --probe 1", 2, "--probe is for bodies"),
        ("union discs.csv --cumulative --within discs.csv", 2, "--within cannot go with"),
    ],
)
def test_mistakes_are_named(run, line, status, message):
    found, out, err = run(line)
    assert (found, out) == (status, "")
    assert message in err
