"""Workbooks and Parquet."""

import gzip
import io
import struct
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from samples import FRONT, as_lists, ods, ods_rows, parquet, read, xlsx, xlsx_rows, zipped

import gpuvol as gv

WORKBOOKS = {"xlsx": lambda rows: xlsx(xlsx_rows(rows)), "ods": lambda rows: ods(ods_rows(rows))}
WRITERS = WORKBOOKS | {"parquet": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet()}
PLAIN = xlsx_rows([["f1", "f2"], *FRONT])


def fronts(content, **options):
    sets, said = read(gv.read_fronts, content, **options)
    return as_lists(sets), said


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


def test_numbers_come_back_bit_for_bit(write):
    points = (np.random.default_rng(0).normal(size=(5, 3)) * [1e-300, 1, 1e20]).tolist()
    assert fronts(gzip.compress(write([["a", "b", "c"], *points]))) == ([points], "")


def test_the_rules_for_columns_are_those_of_text(write):
    table = write(
        [["name", "x1", "f1", "f2", "run"], ['a, "b"', 7, 1, 2, "u"], ["c", 8, 2, 1, "v"]]
    )
    sets, said = fronts(table)
    assert sets == [FRONT[:1], FRONT[1:]]
    assert "2 points × 2 objectives (f1, f2) in 2 sets; left out x1" in said
    assert fronts(table, columns=["f2", 1]) == ([[[2, 7]], [[1, 8]]], "")
    with pytest.raises(ValueError, match="--columns cost"):
        fronts(write([["rank", "cost"], [1, 2.5]]))
    with pytest.raises(ValueError, match="'Total' looks like a summary"):
        fronts(write([["design", "cost"], ["a", 2.5], ["Total", 2.5]]))


def test_bodies(write):
    table = write([["xmin", "xmax", "ymin", "ymax"], [0, 2, 0, 2], [1, 4, 1, 3]])
    assert gv.union_volume(read(gv.read_bodies, table)[0]).volume == pytest.approx(9)


@pytest.mark.parametrize("bad", [None, "oops"])
def test_a_damaged_cell_is_named(write, bad):
    row = 2 if write is WRITERS["parquet"] else 3
    with pytest.raises(ValueError, match=f"row {row}: expected a"):
        fronts(write([["f1", "f2"], [1, bad and "2"] if bad else [1, 2], [2, bad]]))


def test_a_file_that_is_cut_short(write):
    with pytest.raises(ValueError, match=r"^stream: .*(damaged|cannot read)"):
        fronts(write([["f1", "f2"], *FRONT])[:-40])


def test_a_missing_extra(write, monkeypatch):
    table = write([["f1", "f2"], *FRONT])
    for module in ("pyarrow", "python_calamine"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"^stream: .* pip install 'gpuvol\[tables\]'$"):
        fronts(table)


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_titles_units_and_margins(kind):
    rows = [[], [None, "Run 3, final"], [], [None, "cost", "dry\nmass"], [None, "EUR", "kg"]]
    rows += [[None, 1, 2], [], [None, 2, "1"]]
    assert fronts(WORKBOOKS[kind](rows)) == ([FRONT], "")
    with pytest.raises(ValueError, match=r"sheet 'S1', row 9: .*'n/a'"):
        fronts(WORKBOOKS[kind]([*rows, [None, 3, "n/a"]]))


def test_the_first_visible_sheet_with_numbers_is_read():
    sheets = xlsx_rows([[5, 5]]), "", xlsx_rows([["Read me"]]), PLAIN, xlsx_rows([[7, 7]])
    sets, said = fronts(xlsx(*sheets, hidden=[1]))
    assert sets == [FRONT]
    assert "sheet 'S4': only this sheet is read, and not S3, S5" in said


ODS_ERROR = (
    '<table:table-row><table:table-cell table:number-columns-repeated="2" '
    'office:value-type="string" office:string-value="" calcext:value-type="error">'
    "<text:p>#DIV/0!</text:p></table:table-cell></table:table-row>"
)


@pytest.mark.parametrize(
    "content",
    [
        xlsx(f'{PLAIN}<row r="4"><c r="A4" t="e"><v>#N/A</v></c></row>'),
        xlsx(f'{PLAIN}<row r="4"><c r="A4"><f>A2*2</f><v/></c><c r="B4"><f>B2</f></c></row>'),
        ods(ods_rows([["f1", "f2"], *FRONT]) + ODS_ERROR),
    ],
    ids=["error", "formula with no value", "error in .ods"],
)
def test_a_row_of_errors_does_not_pass_for_an_empty_one(content):
    with pytest.raises(ValueError, match=r"row 4: .*'#"):
        fronts(content)


def test_a_formula_gives_its_stored_value():
    row = '<row r="4"><c r="A4"><f>A2*3</f><v>3</v></c><c r="B4"><f>B2*0</f><v>0</v></c></row>'
    assert fronts(xlsx(PLAIN + row)) == ([[*FRONT, [3, 0]]], "")


def test_an_ods_sheet_that_is_filled_to_its_edges_with_nothing():
    blank = '<table:table-cell table:number-columns-repeated="16382"/></table:table-row>'
    rows = ods_rows(FRONT).replace("</table:table-row>", blank)
    rows += f'<table:table-row table:number-rows-repeated="1048574">{blank}'
    assert fronts(ods(rows)) == ([FRONT], "")


def test_another_archive():
    with pytest.raises(ValueError, match=r"expected a workbook, but .* holds front.csv: unpack"):
        fronts(zipped({"front.csv": "1,2\n"}))


def arrow(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, store_schema=False, **options)
    return file.getvalue()


def test_the_types_of_parquet():
    columns = {
        "a": pa.array([1, 2], pa.uint8()),
        "b": pa.array([2, 1], pa.int32()).cast(pa.decimal128(12, 2)),
        "c": pa.array([np.inf, 0.5], pa.float32()),
        "tags": [[1, 2], []],
        "when": pa.array([1, 2], pa.timestamp("s")),
    }
    assert fronts(arrow(columns, row_group_size=1)) == ([[[1, 2, np.inf], [2, 1, 0.5]]], "")
    with pytest.raises(ValueError, match="expected numbers in column 'tags', found the type 'list"):
        fronts(arrow(columns), columns="tags")
    assert fronts(pd.DataFrame(FRONT, index=[7, 3]).to_parquet()) == ([FRONT], "")
    with pytest.raises(ValueError, match="expected rows of numbers, found none"):
        fronts(parquet({"f1": []}))


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_the_encodings_of_text_in_parquet(encoding):
    columns = {"set": ["a", "b"], "f1": [1, 2], "f2": [2, 1]}
    table = arrow(columns, use_dictionary=False, column_encoding={"set": encoding})
    assert fronts(table) == ([FRONT[:1], FRONT[1:]], "")


def test_a_format_on_a_far_cell_takes_no_room():
    far = '<row r="1048576"><c r="XFC1048576" s="1"/><c r="XFD1048576" s="1"></c></row>'
    assert fronts(xlsx(PLAIN + far)) == ([FRONT], "")


def huge_member():
    data = bytearray(xlsx(PLAIN))
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 4 * 10**9)
    return bytes(data)


def repeated(rows, columns, text="1"):
    return ods(
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell '
        f'table:number-columns-repeated="{columns}" office:value-type="string">'
        f"<text:p>{text}</text:p></table:table-cell></table:table-row>"
    )


SHARED = pa.DictionaryArray.from_arrays(np.zeros(2 * 10**4, np.int32), ["1" * 10**5])
BOMBS = {
    "a huge member": huge_member,
    "a far cell": lambda: xlsx(f'{PLAIN}<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
    "a shared text": lambda: xlsx(
        '<row><c t="s"><v>0</v></c></row>' * 2 * 10**4, texts=["1" * 10**5]
    ),
    "repeated cells": lambda: repeated(10**6, 10**4),
    "repeated blank rows": lambda: ods(
        ods_rows(FRONT)
        + '<table:table-row table:number-rows-repeated="2000000000"/>'
        + ods_rows(FRONT)
    ),
    "a repeated text": lambda: repeated(10**3, 10**2, "1" * 10**5),
    "repeated spaces": lambda: repeated(1, 1, '<text:s text:c="2000000000"/>'),
    "a shared text in Parquet": lambda: arrow({"f1": SHARED}, compression="zstd"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_that_unpacks_to_gigabytes(name):
    content = BOMBS[name]()
    assert len(content) < 10**5
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit of 1,073,741,824 bytes"):
            fronts(content)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "column",
    [np.zeros(10**6, np.int8), ["1" * 10**7], pa.ListArray.from_arrays([0, 10**6], [0] * 10**6)],
    ids=["rows", "text", "list"],
)
def test_parquet_is_measured_before_it_is_unpacked(column, monkeypatch):
    content = arrow({"f1": column}, compression="zstd", write_statistics=False)
    assert len(content) < 10**5
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", lambda *_, **__: pytest.fail("unpacked"))
    with pytest.raises(ValueError, match="over the limit of 1,000,000 bytes"):
        fronts(content, max_bytes=10**6)
