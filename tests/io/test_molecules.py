"""Formats that hold elements, the two that hold radii, and how they are told apart."""

import gzip
import io
import math
import re
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import CENTERS, MOLECULES, RADII, need_library, read

import gpuvol as gv
from gpuvol.io.bodies import build_bodies, parse_bodies
from gpuvol.io.input_file import InputFile


def balls(content, name="stream", **options):
    """Return the centres and radii that the set was built from, and the warnings."""
    with mock.patch("gpuvol.io.bodies.build_bodies", wraps=build_bodies) as build:
        _, said = read(gv.read_bodies, content, name, **options)
    arrays = build.call_args.args[1].arguments
    return arrays["centers"].round(9).tolist(), arrays["radii"].tolist(), said


def atom(name, residue="ALA", x=0, element="", number=1, location=" ", after="  1.00 20.00"):
    start = f"ATOM      1 {name:4}{location}{residue:>3} A{number:4}"
    return f"{start}    {x:8.3f}   0.000   0.000{after:22}{element:>2}\n"


@pytest.fixture(params=MOLECULES)
def kind(request):
    need_library(request.param)
    return request.param


def test_every_format_by_name_or_by_content(kind):
    text = MOLECULES[kind]
    saved_on_windows = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    assert balls(text, f"a.{kind}")[:2] == (CENTERS, RADII)
    assert balls(text.rstrip())[:2] == (CENTERS, RADII)
    assert balls(saved_on_windows, "a.txt.gz")[:2] == (CENTERS, RADII)
    assert balls(text, radii={"CL": 2, "Fe": 1})[1] == [1.7, 2]


def test_a_mol_file():
    need_library("mol")
    assert balls(MOLECULES["sdf"].removesuffix("$$$$\n"), "a.mol") == (CENTERS, RADII, "")


def test_only_the_first_model_is_read(kind):
    text = MOLECULES[kind]
    later = "ATOM 3 C CA . ALA A 1 9 9 9 2\n" if kind == "cif" else text.replace("5.5", "7.5")
    centers, _, said = balls(text + later)
    assert centers == CENTERS
    assert "left out" in said
    assert "the first" in said


def test_a_missing_extra(kind, monkeypatch):
    for module in ("gemmi", "chemfiles"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"^stream: this format needs .*: pip install \S+$"):
        balls(MOLECULES[kind])


@pytest.mark.parametrize("bad", ["5.x", "nan", "   "])
def test_a_damaged_coordinate_is_named(kind, bad):
    text = re.sub(r"5\.50*|0\.550", lambda number: bad.rjust(len(number[0])), MOLECULES[kind])
    with pytest.raises(ValueError, match=r"line \d|atom 2"):
        balls(text, f"a.{kind}")


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("pdb", "HETATM", "HTATM ", "line 4: expected ATOM or HETATM"),
        ("pdb", "HETATM", "> HETATM", "line 4: expected ATOM or HETATM"),
        ("pdb", "HETATM", "HETATM ", "line 4: expected x, y and z in columns 31 to 54"),
        ("cif", "Cartn", "fract", "fractional"),
        ("xyz", "2\n", "3\n", "line 1: expected 3 lines of atoms, found 2"),
        ("xyz", "2\n", "1\n", "line 4: expected 1 atom, as stated, found more"),
        ("xyz", "2\n", "99999999999\n", "line 1: expected 99,999,999,999 lines"),
        ("sdf", "  2  1", "  1  0", "line 6: expected 1 atom, as stated, found more"),
        ("sdf", "V2000", "V3000", "line 4: the format V3000 is not read"),
        ("mol2", "2 1\n", "3 1\n", "line 3: expected 3 atoms, as stated, found 2"),
        ("gro", "    2\n", "    1\n", "line 4: expected the box after 1 atom"),
    ],
)
def test_other_damage_is_named(kind, old, new, message):
    need_library(kind)
    with pytest.raises(ValueError, match=message):
        balls(MOLECULES[kind].replace(old, new, 1), f"a.{kind}")


def test_what_is_left_out_is_said():
    first = [
        atom(" N", element="N"),
        atom(" CA", x=1, element="C", location="B"),
        atom(" CA", x=2, element="C", location="C"),
        atom(" OG", "SER", 3, "O", 2, "A"),
        atom(" SG", "CYS", 4, "S", 2, "B"),
        atom(" H", x=5, element="D", number=3),
        *(atom(" C", "LIG", x, "C", 4) for x in (6, 7)),
        *(atom(name, "HOH", 8, name[1], 5) for name in (" O", " H1", " H2")),
        atom("ZN", "ZN", 9, "ZN", 6),
    ]
    model = f"MODEL        1\n{''.join(first)}ENDMDL\n"
    centers, radii, said = balls(model * 2)
    by_x = dict(zip(np.array(centers)[:, 0], radii, strict=True))
    assert by_x == {0: 1.55, 1: 1.7, 3: 1.52, 5: 1.2, 6: 1.7, 7: 1.7, 9: 1.39}
    assert said == (
        "stream: read 7 atoms; left out 1 water; left out 2 alternate locations; "
        "left out 12 atoms after the first model"
    )


@pytest.mark.parametrize(
    ("name", "residue", "radius"),
    [
        (" CA", "ALA", 1.7),
        ("CA", "CA", 9),
        ("HG11", "VAL", 1.2),
        ("1HG", "VAL", 1.2),
        ("HG", "HG", 1.55),
        (" NE", "ARG", 1.55),
        ("SOD", "SOD", 2.27),
        ("SE", "MSE", 1.9),
        ("BR1", "LIG", 1.85),
        ("CL1", "LIG", 1.75),
        (" C1", "SOL", 1.7),
    ],
)
def test_elements_from_names(name, residue, radius):
    _, radii, said = balls(atom(name, residue), "a.pdb", radii={"Ca": 9})
    assert radii == [radius]
    assert "took elements from the atoms' names" in said


@pytest.mark.parametrize(
    ("text", "radii", "error", "message"),
    [
        (atom("FE", "HEM", element="FE"), None, ValueError, r"for Fe \(FE in HEM\).* --radii Fe="),
        (atom(" O", "HOH"), None, ValueError, "found only waters"),
        ("x,r\n0,1\n", {"C": 1}, ValueError, "radii by element are for molecules"),
        (atom(" C"), {"C": -1}, ValueError, r"radii\['C'\] must be finite and not negative"),
        (atom(" C"), {"C": "1"}, TypeError, r"radii\['C'\] must be a number"),
        (atom(" C"), {"C": 1, "c": 2}, ValueError, "each element once"),
        (atom(" C"), {6: 1}, TypeError, "keys of radii must be elements"),
        (atom(" C"), 1.7, TypeError, "radii must map elements to radii"),
    ],
)
def test_bad_radii(text, radii, error, message):
    with pytest.raises(error, match=message):
        balls(text, radii=radii)


def test_a_radius_for_no_element_is_not_dropped_in_silence():
    assert "no element: Carbon" in balls(atom(" C", element="C"), radii={"carbon": 2})[2]


@given(
    occupancy=st.sampled_from([1, 1, 0.5, 0]),
    factor=st.sampled_from([0, 1.5, 7.25, 20, 100]),
    element=st.sampled_from(["", "C"]),
    name=st.sampled_from(["a.pdb", "a.pqr", "a.xyzr", "a.txt", "stream"]),
)
def test_a_pdb_file_is_never_read_as_pqr(occupancy, factor, element, name):
    text = atom(" CA", element=element, after=f"{occupancy:6.2f}{factor:6.2f}")
    if occupancy < 1 and factor == 1.5:
        text = f"HEADER    EXAMPLE\n{text}"  # Or it would be a valid PQR file as well.
    assert balls(text, name)[1] == [1.7]
    if not text.startswith("HEADER"):
        with pytest.raises(ValueError, match="this is a PDB file, which has no radii"):
            parse_bodies(InputFile("file", "", text.encode()), "pqr")


@pytest.mark.parametrize("after", ["", "  1.00", " 1.00 20.00", "  1.00  0.000"])
def test_pdb_records_that_end_early_or_loosely(after):
    assert balls(atom(" CA", after=after))[1] == [1.7]


@pytest.mark.parametrize("factor", ["0.00", "20.00"])
def test_pdb_records_out_of_their_columns_are_refused(factor):
    with pytest.raises(ValueError, match="line 1: expected x, y and z in columns 31 to 54"):
        balls(f"ATOM 1 CA ALA A 1 1.500 2.500 3.500 1.00 {factor} C\n")


GROMACS = atom(" N", element="N", after="  0.10  1.50")


def test_pqr_from_gromacs():
    bodies, said = read(gv.read_bodies, GROMACS, "a.pqr")
    assert (gv.union_volume(bodies).volume, said) == (pytest.approx(14.137167), "")
    assert balls(GROMACS + GROMACS.replace(" 0.10", "-0.10"))[1:] == ([1.5, 1.5], "")
    with pytest.raises(ValueError, match=r"line 1: .*B-factor, .*--format pdb or --format pqr"):
        balls(GROMACS)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (atom("ZN2+", "ZN", after="  2.0000 1.5000 ZN2+"), "a.pqr"),
        (atom(" N", after=" -0.3000 1.5000 14.007 7 N3"), "a.pqr"),
        ("ATOM 1 ZN2+ ZN2+ 1 0.0 0.0 0.0 2.0 1.5 ZN2+\n", "stream"),
        (atom(" C", after=" 0.000 1.500"), "a.pdb"),
        (atom(" I", "ION", after="  1.00  1.50"), "a.pqr"),
        ("0 0 0 1.5 CA\n", "a.xyzr"),
        ("0.0 0.0 0.0 1.5 1 ALA_CA_12\n", "a.xyzr"),
        ("12 CA 0 0 0 1.5 ZN2+\n", "stream"),
    ],
)
def test_further_columns_after_the_radius(text, name):
    assert balls(text, name)[:2] == ([[0, 0, 0]], [1.5])


@pytest.mark.parametrize(
    "text",
    [
        "10 2 3 1.5 7\n19 2 3 1.5 6\n",
        "0.5 0.5 0.5 1.5 0.25\n",
        "".join(f"{x} 0 0 1.5 0.25\n" for x in range(6)),
    ],
)
def test_two_readings_of_xyzr_are_both_named(text):
    with pytest.raises(ValueError, match=r"line 1: .* --columns 1-4 or --columns 2-5"):
        balls(text, "a.xyzr")


@pytest.mark.parametrize("radius", ["1.7Å", "nan"])
def test_a_damaged_column_of_radii_is_no_label(radius):
    with pytest.raises(ValueError, match=f"line 1: .*'{radius}'"):
        balls(f"1 0.5 0.5 0.5 {radius}\n2 1.5 0.5 0.5 {radius}\n", "a.xyzr")


def test_what_settles_the_reading_of_xyzr():
    named = gv.read_bodies(io.StringIO("x y z r id\n10 2 3 1.5 7\n19 2 3 1.5 6\n"))
    assert gv.union_volume(named).volume == pytest.approx(9 * math.pi, rel=0.01)
    assert balls("0.5 0.5 0.5 1.5 -0.25\n", "a.xyzr")[1:] == (
        [1.5],
        "a.xyzr: read 1 atom (columns 1 to 4); left out column 5, after the radius",
    )
    assert balls("1 0 0 0 1.5\n2 3 0 0 1.5\n", "a.xyzr") == ([[0, 0, 0], [3, 0, 0]], [1.5] * 2, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ATOM 1 N ALA 1 5 1 2 3 0 7\n", "line 1: .*--columns 6-8,10 or --columns 7-9,11"),
        (GROMACS + "> " + GROMACS, "line 2: expected ATOM or HETATM, found '>'"),
        (GROMACS.rstrip() + " " + GROMACS, "line 1: expected one atom on a line"),
    ],
)
def test_doubtful_pqr(text, message):
    with pytest.raises(ValueError, match=message):
        balls(text, "a.pqr")


def test_a_probe_enlarges_every_ball():
    atoms = gv.read_bodies(io.StringIO("x,y,z,r\n0,0,0,0.6\n"), probe=1.4)
    assert gv.union_volume(atoms).volume == pytest.approx(4 / 3 * math.pi * 2**3)


@pytest.mark.parametrize(
    ("table", "probe", "message"),
    [
        ("x,y,r\n0,0,2\n", -1, "probe must not be negative"),
        ("x,y,r\n0,0,2\n", math.nan, "probe must be"),
        ("xmin,xmax\n0,1\n", 1, "a probe enlarges balls"),
    ],
)
def test_a_probe_that_makes_no_sense(table, probe, message):
    with pytest.raises(ValueError, match=message):
        gv.read_bodies(io.StringIO(table), probe=probe)
