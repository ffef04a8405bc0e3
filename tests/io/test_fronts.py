import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gpuvol.io import read_fronts

POINTS = [[1.5, -2.25, 3000.5], [0.125, 2.5, 1000.0], [4.0, 0.5, 7.75]]
CSV = "1.5,-2.25,3000.5\n0.125,2.5,1000\n4,0.5,7.75\n"
SPACES = CSV.replace(",", " ")
TABS = CSV.replace(",", "\t")
GERMAN = CSV.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(POINTS, columns=["cost", "mass", "drag"])


def read(text):
    return [front.tolist() for front in read_fronts(io.StringIO(text))]


def each_line(template, text=CSV):
    return "".join(template.format(line, i=i) + "\n" for i, line in enumerate(text.splitlines()))


SAME = {
    "commas": CSV,
    "spaces": SPACES,
    "tabs": TABS,
    "comma and space": CSV.replace(",", " , "),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas, tabs": TABS.replace(".", ","),
    "decimal commas, spaces": SPACES.replace(".", ","),
    "decimal commas, quoted": FRAME.to_csv(index=False, decimal=","),
    "aligned with tabs": TABS.replace("\t", "\t\t", 1),
    "tabs, then spaces": TABS.replace("\t", " ", 2),
    "tab at each end": each_line("\t{}\t", TABS),
    "comma at each end": each_line(",{},"),
    "comma at one end": CSV.replace("\n", ",\n", 1),
    "header": "f1,f2,f3\n" + CSV,
    "header with spaces": "cost (USD)\tdry mass\tObjective 3\n" + TABS,
    "header with commas": '"cost, total",mass,drag\n' + CSV,
    "header of other words": "cost in USD   mass   drag\n" + SPACES,
    "title": "Results of run 3\n\n" + CSV,
    "title with a comma": "Front, final\n\n" + CSV,
    "title and header": "Run 3,,\n,,\nf1,f2,f3\n" + CSV,
    "export details": "Exported,2024-01-02,\nSeed,42,\n\nf1,f2,f3\n" + CSV,
    "units": "cost,mass,drag\n,kg,N\n" + CSV,
    "units with dashes": "cost,mass,drag\n-,kg,-\n" + CSV,
    "full-width digits": CSV.replace("1.5", "１．５"),
    "groups": "Money,Physics,\ncost,mass,drag\n" + CSV,
    "sep line": "sep=;\nf1;f2;f3\n" + GERMAN,
    "code fence": f"```csv\n{CSV}```\n",
    "comments": "# by NSGA-II\n% 1,2,3\n" + each_line("{}  # note") + "# end\n",
    "empty rows": CSV.replace("\n", "\n,,\n") + "\n\n",
    "empty rows, tabs": TABS.replace("\n", "\n\t\t\n"),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "all quoted, spaces": FRAME.to_csv(index=False, quoting=1, sep=" "),
    "pandas": FRAME.to_csv(),
    "pandas, twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas, filtered": FRAME.set_axis([7, 3, 40]).to_csv(sep="\t"),
    "pandas, no names": pd.DataFrame(POINTS).to_csv(),
    "pandas, no index label": FRAME.to_csv(index_label=False),
    "pandas, printed": FRAME.to_string(),
    "pandas, printed with no names": pd.DataFrame(POINTS).to_string(),
    "pandas, spaces": FRAME.to_csv(sep=" "),
    "R": '"a" "b" "c"\n' + each_line('"{i}7" {}', SPACES),
    "named index": "ID,a,b,c\n" + each_line("{i}5,{}"),
    "commented index": "# index a b c\n" + each_line("{i} {}", SPACES),
    "labels": each_line("design {i} of many,{},2024-01-02"),
    "numbered labels": each_line("Design 1{i},{}"),
    "numbered labels, tabs": "design\ta\tb\tc\n" + each_line("Design 1{i}\t{}", TABS),
    "numbered labels, semicolons": each_line("run 1 seed {i}; {}", GERMAN),
    "labels with two numbers": each_line("run 1 seed {i},{}"),
    "sparse notes": "a,b,c,note\n" + CSV.replace("\n", ",\n").replace("75,", "75,best"),
    "minus sign": CSV.replace("-", "−"),
    "Fortran": SPACES.replace("1.5", "0.15D+01"),
    "no-break spaces": SPACES.replace(" ", "\xa0"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(name):
    assert read(SAME[name]) == [POINTS]


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("2\n3\n", [[2], [3]]),
        ("cost\n2.5\n3\n", [[2.5], [3]]),
        ("1,2\n", [[1, 2]]),
        ("1,2,3\n3,2,1\n", [[1, 2, 3], [3, 2, 1]]),
        ("0 1\n1 0\n", [[0, 1], [1, 0]]),
        ("0,1\n0.5,0.25\n1,0\n", [[0, 1], [0.5, 0.25], [1, 0]]),
        ("a,b,c\n0,1,2\n0.5,0.5,0.5\n", [[0, 1, 2], [0.5, 0.5, 0.5]]),
        ("1,234;2,345\n", [[1.234, 2.345]]),
        ("1,234,345\n", [[1, 234, 345]]),
    ],
)
def test_small_tables(text, points):
    assert read(text) == [points]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found none"),
        ("f1,f2\n", "line 1: expected rows of numbers"),
        (CSV + "1,2\n", "line 4: expected 3 numbers, found 2"),
        (SPACES + "1 2 3 4\n", "line 4: expected 3 numbers, found 4"),
        ("3 3\n" + SPACES, "line 1: expected 3 numbers, found 2; put # before"),
        ("1 2\n" * 3 + "\n" + "1 2 3\n" * 9, "line 1: expected 3 numbers, found 2"),
        (CSV + "Total,3,4\n", "line 4: .*'Total'"),
        (each_line("a{i},{}") + "Total,5,1,4008\n", "line 4: 'Total' looks like a summary"),
        (CSV + "the end\n", "line 4: expected 3 numbers, found 1"),
        (CSV + "1,,3\n", "line 4: .*empty cell"),
        ("1\t\t3\n\t2\t3\n1\t2\t\n", "line 1: .*empty cell"),
        ("a,b,c\n1,,3\n2,,4\n", "line 2: .*empty cell"),
        ("a,b,c\n1,2\n2,1\n", "line 1: the header has 3 names, but line 2 has 2"),
        ("a,b\n1,5,2,5\n2,5,1,5\n", "line 1: the header has 2 names, but line 2 has 4"),
        ("cost\n1,5\n2,25\n", "line 1: the header has 1 name"),
        ("a b\n1 5.5 2.5\n2 4.5 3.5\n", "line 1: the header has 2 names"),
        ("1,2,\n" * 300 + "1,2,3\n", "line 301: found '3' in column 3"),
        ("1.5,x,3\n", "line 1: .*'x'"),
        ("a,b\n1,12%\n2,15%\n", "line 2: .*'12%'"),
        ("a,b\n1.5 kg,2\n2.5 kg,1\n", "line 2: .*'1.5 kg'"),
        ("1 kg;2 kg\n2 kg;1 kg\n", "line 1: .*'1 kg'"),
        ("1.5,oops\nfoo,bar\n3.5,4.5\n", "line 1: .*'oops'"),
        ("1,5, 2,5\n3,5, 1,5\n", "line 1: commas seem to be both"),
        ("(1.5, 2.5)\n(2.5, 1.5)\n", r"line 1: .*'\(1.5"),
        ("1.5;2,5\n3.5;4,5\n", "line 1: .*mix points and commas"),
        ('"1,234",2.5\n', "line 1: .*mix points and commas"),
        ("1,234\t567\n12,345\t8\n", "line 1: '1,234' could hold a decimal mark or a thousands"),
        ("1.234;567\n12.345;8\n", "line 1: '1.234' could hold a decimal mark or a thousands"),
        ("1.234,5;2,5\n", "line 1: '1.234,5' has thousands separators"),
        ("1\xa0234,5 2,5\n", "line 1: the no-break space"),
        ("1\n2\n3,4\n5\n", "line 3"),
        ("0,1\n0.5,0.25\n", "line 1: '0,1' could be a header"),
        (FRAME.to_csv(header=False), "line 1: the first column counts"),
        ("index,id\n1,2\n", "line 1: no column holds an objective"),
        ("a,set\n1,x\n2,\n", "line 3: the row belongs to no set"),
    ],
)
def test_errors_name_the_line_and_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "bad",
    ["nan", "-nan", "infi", "n/a", "#N/A", "#DIV/0!", "oops", "1_0", "(2)", "2-", "1.2.3", "0x1f"],
)
@pytest.mark.parametrize("delimiter", ", \t;")
def test_no_damaged_cell_passes_for_a_title_or_a_label(bad, delimiter):
    for header in ([], [["f1", "f2", "f3"]]):
        for row, column in np.ndindex(3, 3):
            cells = [[str(value) for value in point] for point in POINTS]
            cells[row][column] = bad
            with pytest.raises(ValueError, match=f"line {row + 1 + len(header)}:"):
                read("\n".join(map(delimiter.join, header + cells)))


@pytest.mark.parametrize("gap", ["\n", "#\n", "\n\n# run 2\n", "  \n"])
@pytest.mark.parametrize("text", [SPACES, TABS])
def test_gaps_separate_sets(text, gap):
    assert read(gap + text + gap + text + gap) == [POINTS, POINTS]


@pytest.mark.parametrize("text", [CSV + "\n" + CSV, "a\tb\tc\n" + TABS + "#\n" + TABS])
def test_gaps_in_a_spreadsheet_do_not(text):
    with pytest.warns(UserWarning, match=r"line \d: blank rows and comments do not separate"):
        assert read(text) == [POINTS + POINTS]


def test_a_column_can_name_the_sets():
    assert read("a,Set,b\n1,2,3\n4,1,5\n\n6,2,7\n") == [[[1, 3], [6, 7]], [[4, 5]]]


def test_guesses_are_announced():
    with pytest.warns(UserWarning, match="line 1: took '0,1,2' for a header"):
        assert read(pd.DataFrame(POINTS).to_csv(index=False)) == [POINTS]
    with pytest.warns(UserWarning, match="is an objective, also 'features'"):
        assert read("features,loss\n1,9\n2,5\n3,4\n") == [[[1, 9], [2, 5], [3, 4]]]
    with pytest.warns(UserWarning, match="skipped column 'cost', which holds text"):
        assert read("cost,mass\nUSD 15,2\nUSD 25,1\n") == [[[2], [1]]]


def test_lines_and_sets_are_counted_across_blocks():
    text = ("0.25 0.75\n" * 30_000 + "\n") * 3
    assert [len(front) for front in read(text)] == [30_000] * 3
    with pytest.raises(ValueError, match="line 90004:"):
        read(text + "1 x\n")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    points=arrays(
        float,
        st.tuples(st.integers(1, 5), st.integers(2, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    index=st.booleans(),
    quoting=st.sampled_from([0, 1]),
)
def test_what_pandas_writes_comes_back_bit_for_bit(points, style, index, quoting):
    frame = pd.DataFrame(points).add_prefix("f")
    text = frame.to_csv(sep=style[0], decimal=style[1], index=index, quoting=quoting)
    assert read(text) == [points.tolist()]
