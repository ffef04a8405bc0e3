"""Public files, through the command line, against values from exact tools and closed forms.

The files are not part of the project. The tests skip unless they are in ../shared/data.
"""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from gpuvol import read_fronts
from gpuvol.cli import main

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is absent")

EPS = 0.02
# "auto" may use up its chance of missing, so the 37 runs share a chance of 0.001. The paper's
# budget is so generous that at the usual δ a miss lies at least 3.8 standard errors out.
DELTAS = {"auto": 0.001 / 37, "klm": 0.05}

# The reference point (None for a tenth of the range beyond the worst), and the hypervolume.
# The last six values are from plain Monte Carlo, with standard errors of 0.21% at most.
FRONTS = {
    "DTLZLinearShape.8d.front.60pts.10": ("1", 0.98899674076632),
    "DTLZSphereShape.5d.front.500pts.10": ("2", 31.49844735811),
    "ran.10pts.9d.10": ("10", 116400070.67925),
    "duplicated2.inp": ("-14433 -15059 -14387 -14785 -14442 -14323", 9.55247812589673e19),
    "DTLZLinearShape.6d.front.700pts.10.xz": ("1", 0.9977922584723904),  # By moocore 0.3.2.
    "ElectricMotor.csv": (None, 1.1979260114814714e-85),
    "Water.pf": (None, 4.352904066879347e24),
    "DTLZ2.8D.csv": (None, 1.3148),
    "DTLZ7.8D.pf": (None, 1.5950),
    "GAA.csv": (None, 7.291e11),
    "MaF01.10D.csv": (None, 8.339e-6),
    "MaF05.10D.csv": (None, 9.2574e16),
    "MaF02.15D.csv": (None, 2.0719e-5),
}
# By voronotalt, with probes of 0 and 1.4.
MOLECULES = {
    "acet.pqr": (204.70389, 626.43899),
    "fas2.pqr": (7114.4713, 13943.625),
    "achbp.pqr": (123602.5, 205118.94),
    "balls_2zsk.xyzr": (44400.955, 83956.436),
    "balls_cs_3x3.xyzr": (305352.79, 906617.83),
    "barstar.xyzr": (9193.9524, 18441.287),
    "6xm4.xyzr": (378373.8, 651797.65),
    "4ung.pdb": (4172.2071, 10217.122),
    "assembly_1ctf.cif": (10743.875, 24683.277),
}
# The paper's algorithm takes steps in proportion to the number of bodies, so only these get it.
SMALL = {
    *("ran.10pts.9d.10", "duplicated2.inp", "ElectricMotor.csv", "DTLZ2.8D.csv", "DTLZ7.8D.pf"),
    *("GAA.csv", "acet.pqr"),
}


def with_methods(names):
    return [(name, "auto") for name in names] + [(name, "klm") for name in names if name in SMALL]


@pytest.fixture
def volume(capsys):
    def volume(method, *arguments):
        options = f"--method {method} --eps {EPS} --delta {DELTAS[method]} --seed 1 --json"
        status = main([*map(str, arguments), *options.split()])
        out, err = capsys.readouterr()
        assert (status, err) == (0, "")
        return json.loads(out)["volume"]

    return volume


@pytest.mark.parametrize(("name", "method"), with_methods(FRONTS))
def test_fronts(volume, name, method):
    path, (ref, truth) = DATA / "fronts" / name, FRONTS[name]
    if ref is None:
        points = np.loadtxt(path, delimiter="," if name.endswith(".csv") else None)
        ref = ",".join(map(str, points.max(axis=0) + 0.1 * np.ptp(points, axis=0)))
    found = volume(method, "hypervolume", path, "--ref", ref, "--merge")
    assert found == pytest.approx(truth, rel=EPS, abs=0)


@pytest.mark.parametrize(("name", "method"), with_methods(MOLECULES))
def test_molecules(volume, name, method):
    for probe, truth in zip((0, 1.4), MOLECULES[name], strict=True):
        found = volume(method, "union", DATA / "molecules" / name, "--probe", probe)
        assert found == pytest.approx(truth, rel=EPS)


@pytest.mark.parametrize("name", [name for name in FRONTS if ".10" in name and ".csv" not in name])
def test_sets_are_those_that_moocore_reads(name, tmp_path):
    moocore = pytest.importorskip("moocore")
    path = DATA / "fronts" / name
    plain = tmp_path / "plain"
    plain.write_bytes(
        lzma.decompress(path.read_bytes()) if name.endswith(".xz") else path.read_bytes()
    )
    rows = [np.c_[front, np.full(len(front), i)] for i, front in enumerate(read_fronts(path), 1)]
    assert np.array_equal(np.vstack(rows), moocore.read_datasets(plain))


@pytest.mark.parametrize(
    ("name", "truth"), [("test.dnf", 178_892_800), ("myfile-weighted.dnf", 11 / 24)]
)
def test_formulas(volume, method, name, truth):
    assert volume(method, "dnf", DATA / "dnf" / name) == pytest.approx(truth, rel=EPS)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("cubocta.ine", 20 / 3), ("cross_6.ext", 2**6 / 720), ("infeas.ine", 0), ("origin.ine", 0)],
)
def test_polytopes(volume, name, truth):
    assert volume("auto", "union", DATA / "polytopes" / name) == pytest.approx(truth, rel=EPS)
