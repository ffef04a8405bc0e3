"""cdd and lrs read words, not lines, and some of their options change the body."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import read

import gpuvol as gv

# The square with the corners (±1, ±1). Taken for half-spaces, its vertices give the area 2.
HALFSPACES = "begin\n4 3 integer\n1 1 0\n1 -1 0\n1 0 1\n1 0 -1\nend\n"
VERTICES = "begin\n4 3 integer\n1 1 1\n1 -1 1\n1 1 -1\n1 -1 -1\nend\n"


def volume(text, name="stream"):
    bodies, said = read(gv.read_bodies, text, name)
    return round(gv.union_volume(bodies).volume, 9), said


@pytest.mark.parametrize(
    ("text", "area"),
    [
        (f"V-representation of a square\n{VERTICES}", 4),
        (f"square.ext V-representation\n{VERTICES}", 4),
        (f"hull\n{VERTICES}", 4),
        (f"{VERTICES}hull\n", 4),
        (f"convex hull of 4 points\nV-representation\n{VERTICES}", 4),
        (f"from a V-representation\nH-representation\n{VERTICES}see the V-representation\n", 2),
        (f"* V-representation, linearity 1 1\n{VERTICES}", 2),
        (f"equality 2 1,2\n{HALFSPACES}", 0),
        (f"{HALFSPACES}equality 2 1,2\n", 0),
        (f"H-representation linearity 1 3 {HALFSPACES}", 0),
        (f"a square, partial_enum 1\n3\n{HALFSPACES}", 0),
        (HALFSPACES.replace("end", "end linearity 1 4"), 0),
        (f"linearity 0\n{HALFSPACES}", 4),
        (f"nonnegative\n{HALFSPACES}", 1),
        (f"H-representation nonnegative {HALFSPACES}", 1),
        (HALFSPACES.replace("4 3 integer", "4\n3\nfloat"), 4),
        (f"digits 100\n{HALFSPACES}maximize 0 1 1\nvolume\n", 4),
    ],
)
def test_options(text, area):
    assert volume(text) == (area, "")


@given(blanks=st.lists(st.sampled_from([" ", "\t", "\n", "\n\n"]), min_size=21, max_size=21))
def test_lines_may_break_anywhere(blanks):
    words = f"V-representation {VERTICES}".split()
    assert volume("".join(map(str.__add__, words, blanks)), "square.ext")[0] == 4


def test_a_projection_is_not_skipped_in_silence():
    area, said = volume(f"{HALFSPACES}project 1 2\n")
    assert area == 4
    assert "took the rows as they stand, before 'project'" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"H-representation\n{VERTICES}hull\n", "line 9: 'hull' says that the rows are vertices"),
        (f"H-representation\nV-representation\n{VERTICES}", "line 2: .*found both"),
        (f"convex hull of 4 points\n{VERTICES}", "line 1: 'hull' is an option"),
        (f"a nonnegative square\n{HALFSPACES}", "line 1: 'nonnegative' is an option"),
        (f"nonnegative\nlinearity 1 1\n{HALFSPACES}", "line 1: 'nonnegative' holds only"),
        (f"equality 1 1,2\n{HALFSPACES}", "line 1: expected 'linearity', a count"),
        (f"V-representation linearity 1 2\n{VERTICES}", "line 5: the polyhedron is unbounded"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        volume(text)
