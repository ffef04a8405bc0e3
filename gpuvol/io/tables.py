"""One way in for every table: text, a workbook's sheet, or Parquet."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gpuvol.io.archive import is_zip
from gpuvol.io.input_file import InputFile
from gpuvol.io.parquet import ParquetTable, is_parquet
from gpuvol.io.text.sniffer import Layout, find_layout
from gpuvol.io.text.table import RowFilter, Rows, read_table
from gpuvol.io.workbook import first_sheet

Table = Layout | ParquetTable


def is_binary_table(file: InputFile) -> bool:
    return is_zip(file) or is_parquet(file)


def open_table(file: InputFile, known: Callable[[str], bool]) -> Table:
    """Find a table's columns. Of several lines that could be the header, prefer `known` names."""
    if is_parquet(file):
        return ParquetTable(file)
    return find_layout(first_sheet(file) if is_zip(file) else file, known)


def read_rows(
    table: Table,
    columns: Sequence[int],
    key: int | None = None,
    keep: RowFilter | None = None,
    *,
    infinities: bool = False,
) -> Rows:
    """Read `columns` as numbers and column `key` as text, in the rows that pass `keep`."""
    if isinstance(table, ParquetTable):
        return table.read(columns, key, keep, infinities)
    return read_table(table, columns, key, keep, infinities)
