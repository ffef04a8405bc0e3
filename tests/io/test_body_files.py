"""Tables of balls and boxes, molecules, and cdd's polytopes."""

import numpy as np
import pytest

from gpuvol.io.bodies import parse_bodies
from gpuvol.io.input_file import InputFile

BALLS = {"centers": [[1.5, -2.25, 3], [4, 5.5, -6]], "radii": [1.75, 0]}
BOXES = {"lower": [[0, 1], [-2, 3]], "upper": [[4, 5], [6, 7.5]]}
XYZR = "1.5 -2.25 3 1.75\n4 5.5 -6 0\n"
CSV = XYZR.replace(" ", ",")
PQR = (
    "ATOM      1  N   ALA     1       1.500  -2.250   3.000 -0.309 1.750\n"
    "HETATM10002  H1  HOH     2       4.000   5.500  -6.000  0.100 0.000\n"
)
TRIANGLE = "H-representation\nbegin\n3 3 integer\n0 1 0\n0 0 1\n2 -1 -1\nend\n"
HALFSPACES = [[[-1, 0], [0, -1], [1, 1]], [0, 0, 2]]
CORNERS = "V-representation\nbegin\n3 3 rational\n1 0 0\n1 1/2 0\n1 0 -3/4\nend\n"


def parse(text, suffix):
    return parse_bodies(InputFile("file", suffix, text.encode())).arguments


def as_lists(arguments):
    return {name: array.tolist() for name, array in arguments.items()}


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (XYZR, ".xyzr"),
        ("A 1 N 1.5 -2.25 3 1.75\nB 22 CA 4 5.5 -6 0\n", ".xyzr"),
        ("7 1.5 -2.25 3 1.75\n\n# more\n8 4 5.5 -6 0", ".xyzr"),
        ("Protein 1abc\n" + XYZR.replace(".", ","), ".xyzr"),
        ("r z y x\n1.75 3 -2.25 1.5\n0 -6 5.5 4\n", ".xyzr"),
        ("x,y,z,r\n" + CSV, ".csv"),
        ("# x y z r\n" + CSV, ".txt"),
        ("two balls in space\nx y z r\nmm mm mm mm\n" + XYZR, ".txt"),
        ("X (Å),Y (Å),Z (Å),Radius (Å)\n" + CSV, ""),
        ("center_0,center_1,center_2,radii\n" + CSV, ".csv"),
        ("x[1],x[2],x[3],R\n" + CSV, ".csv"),
        (",atom,r,x3,x2,x1\n0,N,1.75,3,-2.25,1.5\n1,H,0,-6,5.5,4\n", ".csv"),
        (PQR, ".pqr"),
        (PQR, ""),
        (f"REMARK 1.0 2.0 3.0 4.0 5.0\nMODEL 1\n{PQR}TER\n\nEND\n", ".pqr"),
        (PQR.replace("ALA  ", "ALA A").replace("\n", "  N\n"), ".pqr"),
        (PQR.replace(".", ","), ".pqr"),
        ("ATOM 1 N ALA 1 1.5-2.25 3 0 1.75\nATOM 2 H HOH A 2 4.0 5.5 -6 0 0\n", ".pqr"),
    ],
)
def test_balls(text, suffix):
    assert as_lists(parse(text, suffix)) == BALLS


@pytest.mark.parametrize(
    "text",
    [
        "lower1,lower2,upper1,upper2\n0,1,4,5\n-2,3,6,7.5\n",
        "xmin;xmax;ymin;ymax\n0;4;1;5\n-2;6;3;7,5\n",
        "Max Y\tMin Y\tMax X\tMin X\n5\t1\t4\t0\n7.5\t3\t6\t-2\n",
        "lo_0 hi_0 lo_1 hi_1\n0 4 1 5\n-2 6 3 7.5\n",
    ],
)
def test_boxes(text):
    assert as_lists(parse(text, ".csv")) == BOXES


def test_axes_are_sorted_as_numbers():
    axes = sorted(map(str, range(1, 13)))
    text = ",".join(f"x{axis}" for axis in axes) + ",r\n" + ",".join(axes) + ",1\n"
    assert parse(text, ".csv")["centers"].tolist() == [list(range(1, 13))]


def test_pqr_columns_that_touch():
    text = "ATOM      1  N   ALA A1001    -100.123-200.4561300.789 -0.3090 1.8000\n"
    assert parse(text, ".pqr")["centers"].tolist() == [[-100.123, -200.456, 1300.789]]


def test_guesses_are_announced():
    with pytest.warns(UserWarning, match="line 1: ignored the numbers under 'depth'"):
        assert parse("x,y,depth,r\n" + CSV, ".csv")["centers"].shape == (2, 2)
    with pytest.warns(UserWarning, match="four columns are read as x, y, z and radius"):
        assert as_lists(parse(XYZR, "")) == BALLS


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE,
        f"* a comment\ntriangle.ine\nEquality of 2 things\n{TRIANGLE}minimize\n0 1 1\ndebug\n",
        TRIANGLE.replace("0 0 1", "* between\n\n0 0 1  * y"),
        TRIANGLE.replace("H-representation\n", "").upper(),
        TRIANGLE.replace("integer", "rational").replace("2 -1 -1", "4/2 -3/3 -1"),
        TRIANGLE.replace("integer", "real").replace("2 -1 -1", "2.0E+00 -1. -.1e1"),
        TRIANGLE.replace("2 -1 -1", f"{2 * 10**400}/{10**400} -1 -1"),
        TRIANGLE.replace("2 -1 -1", "2 -1\n -1"),
        TRIANGLE.replace("3 3", "***** 3"),
    ],
)
@pytest.mark.parametrize("suffix", [".ine", ""])
def test_halfspaces(text, suffix):
    (pair,) = parse(text, suffix)["halfspaces"]
    assert [array.tolist() for array in pair] == HALFSPACES


@pytest.mark.parametrize("text", ["linearity 1 3\n" + TRIANGLE, TRIANGLE + "equality 1 3\n"])
def test_a_linearity_row_holds_both_ways(text):
    ((normals, bounds),) = parse(text, ".ine")["halfspaces"]
    on_the_edge, inside = (normals @ np.array([[1, 1], [0.5, 0.5]]).T).T
    assert (on_the_edge <= bounds).all()
    assert not (inside <= bounds).all()


@pytest.mark.parametrize("text", [CORNERS, CORNERS.replace("1 1/2 0", "4 2 0")])
def test_vertices(text):
    assert parse(text, ".ext")["vertices"][0].tolist() == [[0, 0], [0.5, 0], [0, -0.75]]


@pytest.mark.parametrize("count", [2, 4, 10**15])
def test_a_header_that_miscounts_warns(count):
    with pytest.warns(UserWarning, match=f"line 3: the header counts {count} rows, but 3 follow"):
        (pair,) = parse(TRIANGLE.replace("3 3", f"{count} 3"), ".ine")["halfspaces"]
    assert [array.tolist() for array in pair] == HALFSPACES


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        (XYZR + "1 2 3 -1\n", ".xyzr", "line 3: expected a radius of 0 or more, found -1"),
        (XYZR + "1 2 3\n", ".xyzr", "line 3: expected 4 numbers, found 3"),
        ("A 1 N 1.5 2.5 3.5\n" + "A 1 N 1 2 3 4\n" * 2, ".xyzr", "line 1: expected 7 cells"),
        ("1 2 3\n", ".xyzr", "line 1: expected x, y, z and a radius, found 3"),
        (CSV, ".csv", "line 1: expected a header that names the columns"),
        ("0 0 0 1 1 1\n", "", "line 1: expected a header that names the columns"),
        ("x,y,z,diameter\n" + CSV, ".csv", "line 1: expected columns named"),
        ("x,y,X,r\n" + CSV, ".csv", "line 1: columns 'x' and 'x' mean the same"),
        ("x1,x2,x4,r\n" + CSV, ".csv", "line 1: .*none left out"),
        ("x (mm),y (mm),z (mm),r (cm)\n" + CSV, ".csv", "line 1: .*units: 'cm, mm'"),
        ("x,r,xmin,xmax\n" + CSV, ".csv", "line 1: .*both balls and boxes"),
        ("xmin,xmax,ymin\n0,1,2\n", ".csv", "line 1: axis y needs both"),
        ("xmin,xmax\n0,1\n\n3,2\n", ".csv", "line 4: the lower bound 3.0 is above"),
        ("x,y,r\n1,,2\n", ".csv", "line 2: .*empty cell"),
        ("REMARK nothing\n", ".pqr", "expected ATOM or HETATM lines"),
        (PQR.replace(" -0.309", ""), ".pqr", "line 1: expected the atom and its residue, then 5"),
        (PQR.replace(" -0.309", "").replace("ALA  ", "ALA A"), ".pqr", "line 1: .*then 5"),
        (PQR.replace("1.750", "1.750 9.0"), ".pqr", "line 2: expected 6 numbers"),
        (PQR.replace("5.500", "  nan"), ".pqr", "line 2: .*'nan'"),
        (PQR.replace("ATOM", "ATM "), ".pqr", "line 1: expected ATOM or HETATM, found 'ATM'"),
        (f"MODEL 1\n{PQR}MODEL 2\n{PQR}", ".pqr", "line 4: a second MODEL"),
        ("0 1 0\n", ".ine", "expected a line 'begin'"),
        (TRIANGLE.replace("end\n", ""), ".ine", "line 6: expected 'end'"),
        (TRIANGLE.replace(" integer", ""), ".ine", "line 3: expected 'ROWS COLUMNS integer'"),
        (TRIANGLE.replace("0 0 1", "0 0"), ".ine", "line 5: expected 3 numbers, found 2"),
        (TRIANGLE.replace("3 3", "3 2"), ".ine", "line 4: expected 2 numbers, found 3"),
        (TRIANGLE.replace("3 3", "3 9"), ".ine", "line 4: expected 9 numbers, found 3"),
        (TRIANGLE.replace("2 -1", "2/0 -1"), ".ine", "line 6: '2/0' divides by zero"),
        (TRIANGLE.replace("2 -1", f"{10**400}/3 -1"), ".ine", "line 6: .*too large"),
        ("begin\n0 99999999999 real\nend\n", ".ine", "line 2: expected rows of 99999999999"),
        ("linearity 1 4\n" + TRIANGLE, ".ine", "line 1: linearity names row 4, but there are 3"),
        ("linearity 2 1\n" + TRIANGLE, ".ine", "line 1: expected 'linearity', a count"),
        (TRIANGLE + "nonnegative\n", ".ine", "line 8: .*'nonnegative'"),
        (TRIANGLE * 2, ".ine", "line 9: expected one polytope"),
        (CORNERS.replace("1 1/2", "0 1/2"), ".ext", "line 5: the polyhedron is unbounded"),
        ("linearity 1 3\n" + CORNERS, ".ext", "line 7: the polyhedron is unbounded"),
        (CORNERS.replace("1 1/2", "-1 1/2"), ".ext", "line 5: expected a vertex to start with 1"),
        (CORNERS.replace("V-representation", ""), ".ext", "expected 'V-representation'"),
    ],
)
def test_errors_name_the_line_and_the_cause(text, suffix, message):
    with pytest.raises(ValueError, match=message):
        parse(text, suffix)
