import io

import numpy as np
import pytest

from gpuvol.io import read_dnf

TERMS = [[1, -2, 3], [-4], [2, 5]]
CLEAN = "p dnf 6 3\n1 -2 3 0\n-4 0\n2 5 0\n"


def read(text):
    return read_dnf(io.StringIO(text))


def terms_of(formula):
    return [term.tolist() for term in np.split(formula._literals, formula._offsets[1:-1])]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "c a comment\nc\n\n" + CLEAN.replace("-4 0\n", "c 6 0\n\n  -4\t0 \n"),
        CLEAN.replace("-2 3", "-2\n3").replace("-4 0\n", "-4 0 "),
        CLEAN.replace("p dnf", "P  DNF").rstrip(),
        CLEAN + "%\n0\n",
    ],
)
def test_same_as_the_clean_file(text):
    formula = read(text)
    assert (terms_of(formula), formula.variables, formula.weighted) == (TERMS, 6, False)


def test_empty_terms_and_no_terms():
    assert terms_of(read("p dnf 2 3\n0\n1 -1 0\n0\n")) == [[], [1, -1], []]
    assert len(read("p dnf 2147483647 0\n")) == 0


@pytest.mark.parametrize(
    "lines",
    ["w 1 1/4\nw 6 0.5\n", "w 6 0,5 0\nw -1 3/4\n", "c p weight -1 .75 0\nw 1 .25\nw 6 1/2\n"],
)
def test_weights(lines):
    formula = read(CLEAN + lines)
    assert formula._weighted_variables.tolist() == [1, 6]
    assert formula._probabilities.tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("6 3", f"6 {10**17}"), "line 1: the header counts 10+ terms, but 3 follow"),
        ("c ind 1 2 0\n" + CLEAN, "line 1: ignored the projection"),
    ],
)
def test_warnings(text, message):
    with pytest.warns(UserWarning, match=message):
        assert terms_of(read(text)) == TERMS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a line 'p dnf VARIABLES TERMS'"),
        ("1 2 0\n", "line 1: expected 'p dnf VARIABLES TERMS'"),
        (CLEAN.replace("dnf", "cnf"), "line 1: expected 'p dnf .*found 'p cnf 6 3'"),
        (CLEAN.replace("6 3", f"{2**31} 3"), "line 1: expected 0 to 2147483647 variables"),
        (CLEAN * 2, "line 5: expected one formula"),
        (CLEAN.replace("-4", "-7"), "line 3: expected a variable from 1 to 6, found 7"),
        (CLEAN.replace("-4", "4.0"), "line 3: expected a literal, found '4.0'"),
        (CLEAN.replace("-4", "0_4"), "line 3: expected a literal, found '0_4'"),
        (CLEAN.replace("-4", "9" * 30), "line 3: expected a literal"),
        (CLEAN.replace("-4", "x4"), "line 3: expected a term"),
        (CLEAN.replace("-4 0", "-4"), "line 3: expected 0 at the end of the term, and the header"),
        (CLEAN[:-2], "line 4: expected 0 at the end"),
        (CLEAN + "0\n", "line 5: found an empty term, and the header counts 3"),
        (CLEAN.replace("-4 0", "-4 0 0"), "line 3: found an empty term"),
        (CLEAN + "%\n1 0\n", "line 6: expected nothing after"),
        (CLEAN + "w 1\n", "line 5: expected 'w VARIABLE PROBABILITY'"),
        (CLEAN + "w 7 0.5\n", "line 5: expected a variable from 1 to 6"),
        (CLEAN + "w 1 3/2\n", "line 5: expected a probability from 0 to 1, found 1.5"),
        (CLEAN + "w 1 0.2\nw -1 0.2\n", "line 6: variable 1 already has the probability 0.2"),
    ],
)
def test_errors_name_the_line_and_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_terms_and_lines_are_counted_across_blocks():
    text = "p dnf 9 50000\n" + "1 -2\n9 0\n" * 50_000
    assert np.array_equal(read(text)._offsets, 3 * np.arange(50_001))
    with pytest.raises(ValueError, match="line 100002:"):
        read(text + "10 0\n")
