"""The options that say how to read a file, and the line that says what was read."""

import io
import json
import math
import shlex
import sys
from pathlib import Path

import pytest

from gpuvol.cli import main

RECORD = "ATOM      1  {0}   {1} A   {2}       1.500  -2.250   3.000  1.00 20.00           {0}\n"
FILES = {
    "borg.set": "9 9 9 9 9 9 1 2 1 1\n8 8 8 8 8 8 2 1 1 1\n",
    "run.csv": "x1,f1,f2,f3,f4\n" + "7,1,1,1,1\n" * 1234,
    "a.pdb": RECORD.format("C", "ALA", 1) + RECORD.format("O", "HOH", 2),
    "a.xyzr": "10 2 3 1.5 7\n19 2 3 1.5 6\n",
    "a.pqr": "ATOM 1 N ALA 1 5 1 2 3 1 7\n",
    "a.ine": "begin\n2 2 integer\n0 1\n1 -1\nend\n",
    "a.dnf": "p dnf 4 2\n1 2 0\n-1 3 0\n",
}
BALL = 4 / 3 * math.pi


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def run(command):
        return main(shlex.split(command)), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("command", "volume", "taken"),
    [
        (
            "hypervolume borg.set --ref 3 --columns 7-10",
            12,
            "2 points × 4 objectives (columns 7 to 10)",
        ),
        (
            "hypervolume borg.set --ref 3 --columns 7,9-",
            8,
            "2 points × 3 objectives (columns 7, 9, 10)",
        ),
        ("hypervolume borg.set --ref 10", 64 * 8 * 729 + 648, "2 points × 10 objectives"),
        ("hypervolume run.csv --ref 3", 16, "1,234 points × 4 objectives (f1 to f4)"),
        ("hypervolume run.csv --ref 9,3 --columns x*,2", 4, "1,234 points × 2 objectives (x1, f1)"),
        ("union a.pdb", BALL * 1.7**3, "1 atom"),
        ("union a.pdb --radii c=1,H=1.1 --probe 1", BALL * 8, "1 atom"),
        ("union a.xyzr --columns 1-4", 28.27433, "2 atoms (columns 1 to 4)"),
        ("union a.pqr --columns 6-8,10", BALL, "1 atom"),
        ("intersection a.ine", 1, "1 polytope in 1 dimension (2 half-spaces)"),
        ("dnf a.dnf", 8, "2 terms in 4 variables"),
    ],
)
def test_text_and_json_say_the_same(run, command, volume, taken):
    status, out, err = run(f"{command} --seed 1 --json")
    (read,) = json.loads(out)["read"]
    assert (status, err, read["file"], read["taken"]) == (0, "", command.split()[1], taken)
    assert json.loads(out)["volume"] == pytest.approx(volume, rel=1e-6)
    _, out, err = run(command)
    assert len(out.splitlines()) == 1
    assert err == f"gpuvol: {read['file']}: {'; '.join([taken, *read['notes']])}\n"


def test_a_pdb_file_from_a_pipe(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(FILES["a.pdb"]))
    assert run("union -")[2] == "gpuvol: standard input: 1 atom; left out 1 water\n"


def test_the_result_comes_though_nobody_reads_standard_error(run, monkeypatch):
    class Gone(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", Gone())
    assert run("dnf a.dnf")[:2] == (0, "8 (exact)\n")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("hypervolume borg.set --ref 3 --columns 0-3", 2, "expected positions from 1"),
        ("hypervolume borg.set --ref 3 --columns 9-7", 2, "expected positions from 1"),
        ("hypervolume borg.set --ref 3 --columns 7-11", 1, "there are only 10 columns"),
        ("hypervolume borg.set --ref 3 --columns f1", 1, "there is no header to name 'f1'"),
        ("hypervolume borg.set --ref 3,3,3,3", 1, "10 objectives, and --columns chooses others"),
        ("union a.xyzr", 1, "give --columns 1-4 or --columns 2-5"),
        ("union a.xyzr --columns 1-3", 1, "expected 4 columns"),
        ("union a.pdb --columns 1-4", 1, "--columns applies to no file"),
        ("union a.ine --radii C=1", 1, "--radii applies to no file"),
        ("union a.pdb --radii C", 2, "as in C=1.7,H=1.1"),
        ("union a.pdb --radii C=-1", 2, "a radius of 0 or more"),
        ("union a.pdb --format pqr", 1, "this is a PDB file"),
    ],
)
def test_errors(run, command, status, message):
    found, out, err = run(command)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert message in err


def test_a_missing_extra_is_one_line(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "gemmi", None)
    line = "gpuvol: error: a.pdb: this format needs gemmi: pip install 'gpuvol[molecules]'\n"
    assert run("union a.pdb") == (1, "", line)
