"""Which columns of a front are its objectives: by choice, by header, or by the producer."""

import csv
import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import COCO, FRONT, MOEA, OPTUNA, PLATYPUS, as_lists, read

import gpuvol as gv
from gpuvol.cli import values
from gpuvol.io.fronts import parse_fronts
from gpuvol.io.input_file import InputFile

ROW = [1.5, 2.5, 3.5, 4.5]


def fronts(content, **options):
    sets, said = read(gv.read_fronts, content, **options)
    return as_lists(sets), said


def under(header):
    return f"{header}\n1.5,2.5,3.5,4.5\n"


@pytest.mark.parametrize(
    ("text", "ref", "volume"),
    [
        ("values_0,values_1,params_x,state\n1,2,0.5,COMPLETE\n2,1,0.25,COMPLETE\n", 3, 3),
        (OPTUNA, 3, 3),
        ("% evaluation | 2 objectives\n1 1.0 2.0\n7 2.0 1.0\n", 10, 80),
    ],
)
def test_only_objectives_are_measured(text, ref, volume):
    (points,), _ = fronts(text)
    assert gv.hypervolume(points, ref).volume == pytest.approx(volume)


@pytest.mark.parametrize(
    ("columns", "taken"),
    [
        (["mass", "cost"], [3, 0]),
        ("COST", [0]),
        ("g*", [1, 2]),
        (["g[1]"], [2]),
        ("g[*]", [1, 2]),
        ([3, "cost"], [3, 0]),
        (range(1, 3), [1, 2]),
        (np.array([0, -1]), [0, 3]),
        (2, [2]),
    ],
)
def test_chosen_columns(columns, taken):
    assert fronts(under("cost,g[0],g[1],mass"), columns=columns) == (
        [[[ROW[j] for j in taken]]],
        "",
    )


def test_columns_of_an_array_and_under_a_comment():
    array = io.BytesIO()
    np.save(array, [[1, np.nan, 2], [2, np.nan, 1]])
    assert fronts(array.getvalue(), columns=[0, 2]) == ([FRONT], "")
    assert fronts("# size cost mass\n7 1 2\n8 2 1\n", columns=["cost", "mass"]) == ([FRONT], "")


@pytest.mark.parametrize(
    ("columns", "error", "message"),
    [
        ("drag", ValueError, "line 1: no column is named 'drag'; there are a, b, c, c"),
        ("c", ValueError, "2 columns are named 'c': choose by position"),
        (4, ValueError, "there are only 4 columns"),
        (-5, ValueError, "there are only 4 columns"),
        (["a", 0], ValueError, "a is chosen twice"),
        ([], ValueError, "at least one column"),
        ([1.0], TypeError, "names, patterns or positions"),
        ([True, False], TypeError, "names, patterns or positions"),
    ],
)
def test_bad_columns(columns, error, message):
    with pytest.raises(error, match=message):
        fronts(under("a,b,c,c"), columns=columns)


JUNK = ["", "nan", "n/a", "abc", "1,5", "[1, 2]", "12%", "2024-01-02", "1.234,5", "#N/A", "a;b"]
JUNK += ["0 days 00:00:01.5", "True", "1e999", '5" pipe', "-", "7", "two\nlines", "1_0"]


@given(
    header=st.permutations(["cost", "mass", "a", "b"]),
    junk=st.lists(st.sampled_from(JUNK), min_size=4, max_size=4),
    delimiter=st.sampled_from(",;\t"),
)
def test_other_columns_are_not_parsed(header, junk, delimiter):
    text = io.StringIO()
    writer = csv.DictWriter(text, header, delimiter=delimiter)
    writer.writeheader()
    writer.writerow({"cost": 1.5, "mass": 2.5, "a": junk[0], "b": junk[1]})
    writer.writerow({"cost": 3.5, "mass": 4.5, "a": junk[2], "b": junk[3]})
    assert fronts(text.getvalue(), columns=["cost", "mass"]) == ([[ROW[:2], ROW[2:]]], "")


@pytest.mark.parametrize(
    ("header", "taken", "said"),
    [
        ("x1,x2,f1,f2", [2, 3], "2 objectives (f1, f2); left out x1, x2"),
        ("F_0,F_1,X_0,X_1", [0, 1], "(F_0, F_1)"),
        ("gen,f1 (kg),f2 (m),rank", [1, 2], "left out gen, rank"),
        ("var_a,obj_cost,obj_mass,weight", [1, 2], "left out var_a, weight"),
        ("Var1,Obj1,Obj2,Constr1", [1, 2], "constraints are not applied"),
        ("objective_0,objective_1,p:x,job_id", [0, 1], "left out p:x, job_id"),
        ("f1,f2,f3,time", [0, 1, 2], "(f1 to f3); left out time"),
        ("x1,x2,x3,objective", [3], "left out x1 to x3"),
        ("fitness_0,fitness_1,gene_0,is_pareto", [0, 1], "left out gene_0, is_pareto"),
        ("f1,f2,cost,mass", [0, 1, 2, 3], "also 'cost, mass': if not, give --columns f1,f2"),
    ],
)
def test_a_header_marks_its_objectives(header, taken, said):
    sets, warning = fronts(under(header))
    assert sets == [[[ROW[j] for j in taken]]]
    assert said in warning


@pytest.mark.parametrize(
    "header", ["cost,mass,drag,time", "x1,x2,x3,x4", "x,y,z,w", "precision,recall,f1,epochs"]
)
def test_a_header_with_no_signs_is_all_objectives(header):
    assert fronts(under(header)) == ([[ROW]], "")


@pytest.mark.parametrize(
    ("header", "taken"),
    [
        ("x1,x2,cost,mass", [2, 3]),
        ("generation,dry mass,cost,rank", [1, 2]),
        ("x1,f1,f2,cost", [1, 2, 3]),
        ("cost [$],mass,cv,drag", [0, 1, 3]),
        ("# evaluations cost mass drag", [1, 2, 3]),
    ],
)
def test_doubt_is_an_error_that_shows_a_working_option(header, taken):
    with pytest.raises(ValueError, match="line 1: the header does not say") as error:
        fronts(under(header))
    option = shlex.split(re.search(r"--columns (.*) \(in Python", str(error.value))[1])[0]
    file = InputFile("file", "", under(header).encode())
    (front,) = parse_fronts(file, values.columns(option)).sets
    assert front.points.tolist() == [[ROW[j] for j in taken]]


@pytest.mark.parametrize("title", ["# final generation", "Best trial", "# Objective values"])
def test_a_title_is_no_header(title):
    assert fronts(f"{title}\n1 2\n2 1\n") == ([FRONT], "")


def test_thousands_of_variables():
    header = ",".join([*(f"x{j}" for j in range(1, 5001)), "f1", "f2"])
    sets, said = fronts(f"{header}\n{'0.5,' * 5000}1,2\n")
    assert sets == [FRONT[:1]]
    assert said.endswith("left out x1 to x5000")


def test_a_title_does_not_name_the_sets():
    assert fronts("Results of run\n1 2 3\n3 2 1\n") == ([[[1, 2, 3], [3, 2, 1]]], "")


def test_a_label_that_looks_like_a_comment():
    _, said = fronts("design,a,b\nfirst,1,2\n#2,2,1\n")
    assert "line 3: skipped rows like '#2,2,1' as comments" in said


TRIALS = pd.read_csv(io.StringIO(OPTUNA), index_col=0)
TWO_HEADERS = pd.MultiIndex.from_tuples([name.partition("_")[::2] for name in TRIALS])


@pytest.mark.parametrize(
    "content",
    [
        OPTUNA,
        OPTUNA.replace("values_0,values_1", "values_loss,values_time"),
        OPTUNA.replace("COMPLETE", "TrialState.COMPLETE"),
        TRIALS.to_csv(index=False, sep="\t"),
        TRIALS.to_csv(sep=";", decimal=","),
        TRIALS.set_axis(TWO_HEADERS, axis=1).to_csv(),
        TRIALS.to_parquet(),
    ],
    ids=range(7),
)
def test_optuna(content):
    sets, said = fronts(content)
    assert sets == [FRONT]
    assert "skipped 3 trials (1 failed, 1 pruned, 1 running)" in said


def test_optuna_with_chosen_columns_or_no_finished_trial():
    assert fronts(OPTUNA, columns=["values_1", "params_x"])[0] == [[[2, 0.14], [1, 0.3]]]
    assert fronts(OPTUNA.replace("COMPLETE", "FAIL"))[0] == [[]]


OLD_MOEA = "# Problem = Example\n# Variables = 1\n# Objectives = 2\n0.5 1.0 2.0\n0.25 2.0 1.0\n#\n"


@pytest.mark.parametrize(
    ("text", "sets", "said"),
    [
        (COCO, [FRONT], "(f1, f2); left out evaluation, x1, x2"),
        (COCO.replace("\t1.66904000e+00\t1.40086000e+00", ""), [FRONT], "(f1, f2)"),
        (COCO.replace("% f", "\x1b[1m%\xa0f") * 2, [FRONT] * 2, "in 2 sets"),
        (MOEA, [FRONT], "left out x1, x2, g1; constraints are not applied"),
        (MOEA + "//NFE=200\n0.5 0,1,2 1.0 1.0 0.0\n#\n", [FRONT, [[1, 1]]], "in 2 sets"),
        (re.sub(r"0\.[27]5 \S+ ", "", MOEA), [FRONT], "left out g1"),
        (MOEA.replace("2.Definition=Min", "2.Definition=Max"), [FRONT], "f2 as maximised"),
        (OLD_MOEA, [FRONT], "left out x1"),
        ("Var1 Obj1 Obj2\n---- ---- ----\n0.50 1.00 2.00\n0.25 2.00 1.00\n", [FRONT], "Var1"),
        ("Var1, Obj1, Obj2\n0.5, 1.0, 2.0\n0.25, 2.0, 1.0\n", [FRONT], "Var1"),
        (PLATYPUS.replace('"MINIMIZE",', '"MAXIMIZE",'), [FRONT], "f1 as maximised"),
        (PLATYPUS[PLATYPUS.index("[\n") : -2].replace("[]", "[0.5]"), [FRONT], "constraints"),
    ],
    ids=range(12),
)
def test_other_optimisers(text, sets, said):
    found, warning = fronts(text)
    assert found == sets
    assert said in warning


def test_what_pymoo_and_jmetal_save():
    file = io.BytesIO()
    np.savez(file, X=np.eye(2), F=FRONT)
    assert fronts(file.getvalue())[0] == [FRONT]
    assert fronts("1.0 2.0 \n2.0 1.0 \n", name="FUN.NSGAII.ZDT1") == ([FRONT], "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OPTUNA.replace("3,3,2.0", "3,3,"), "line 6: expected a number, found an empty cell"),
        (OPTUNA.replace("PRUNED", "PRUNE"), "line 5: expected a trial's state"),
        (COCO.replace("2 objectives", "5 objectives"), "line 3: expected 6 columns"),
        (COCO + "9\t1.5\n", "line 6: expected 5 numbers, found 2"),
        ("% function evaluation | indicator value | target hit\n1 0.3 0.4\n", "line 1: .*a log"),
        (OLD_MOEA.replace("Variables = 1", "Variables = 4"), "line 4: .*declares 4 variables"),
        (PLATYPUS[:-9], "line 3: the JSON is damaged"),
        (PLATYPUS.replace("[2.0, 1.0]", "[2.0, NaN]"), "expected solution 1 to have a number"),
        (PLATYPUS.replace("[2.0, 1.0]", "[2.0]"), "expected solution 1 to have a number"),
        ('{"a": ' + "[" * 10**5, "nested too deeply"),
    ],
    ids=range(10),
)
def test_damage_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        fronts(text)
