"""The .xyzr format: a ball a line, as x, y, z and the radius, between any other columns."""

from __future__ import annotations

from dataclasses import replace

from gpuvol.io.body_tables import is_known, parse_named_table
from gpuvol.io.columns import Columns, describe_columns
from gpuvol.io.input_file import InputFile
from gpuvol.io.molecules.elements import LARGEST_RADIUS
from gpuvol.io.parsed import ParsedBodies, balls
from gpuvol.io.tables import Table, read_rows
from gpuvol.io.text.numbers import is_number, looks_numeric, to_float
from gpuvol.io.text.sniffer import Layout, is_whole

_ENOUGH_ROWS = 5  # For a column of whole numbers to be no accident.


def parse_xyzr(table: Table, chosen: Columns | None = None) -> ParsedBodies:
    file = table.file
    notes = []
    if chosen is not None:
        columns = chosen_of_four(file, chosen, table.header, table.width, table.header_line)
    elif not isinstance(table, Layout) or sum(map(is_known, table.names or [])) >= 3:
        return parse_named_table(table)
    else:
        first = _column_of_x(table)
        columns = list(range(first, first + 4))
        further = [j for j in _numeric(table) if j > columns[-1]]
        if further:
            notes = [f"left out {describe_columns(None, further)}, after the radius"]
    rows = read_rows(table, columns)
    detail = describe_columns(None, columns) if len(table.numeric) > 4 else ""
    return replace(balls(file, rows.values, rows.lines), noun="atom", detail=detail, notes=notes)


def chosen_of_four(
    file: InputFile, chosen: Columns, header: list[str] | None, width: int, line: int | None
) -> list[int]:
    columns = chosen.positions(file, header, width, line)
    if len(columns) != 4:
        raise file.error(f"expected 4 columns, for x, y, z and the radius, got {len(columns)}")
    return columns


def _numeric(layout: Layout) -> list[int]:
    """Leave out columns of names of which a few, such as "1HB" or "5", are like numbers."""
    half = len(layout.rows) / 2
    return [
        j
        for j in layout.numeric
        if sum(not cell or looks_numeric(cell) for cell in layout.column(j)) >= half
        and any(map(is_number, layout.column(j)))
    ]


def _column_of_x(layout: Layout) -> int:
    """Choose four neighbouring columns, so that one left empty is reported and not skipped."""
    if len(layout.used) < 4:
        cause = f"expected x, y, z and a radius, found {len(layout.used)} columns"
        raise layout.file.error(cause, layout.rows[0].line)
    numeric = _numeric(layout)
    starts = [j for j, later in zip(numeric, numeric[3:], strict=False) if later == j + 3]
    if not starts:
        return layout.used[-1] - 3
    cells = {j: list(filter(is_number, layout.column(j))) for j in numeric}
    values = {j: list(map(to_float, cells[j])) for j in numeric}
    whole = {j for j in numeric if all(map(is_whole, cells[j]))}
    if len(starts) == 1:
        # After a serial number, radii such as "1.7Å" must be reported, and not pass for labels.
        j = starts[0]
        damaged = j + 4 < layout.width and all(map(looks_numeric, layout.column(j + 4)))
        return j + (damaged and j in whole and j + 1 not in whole)

    # Which columns number atoms or residues, by the look of those after them.
    serials: set[int] = set()
    many = len(layout.rows) >= _ENOUGH_ROWS
    whole_at_end = starts[-1] + 3 in whole
    for j in reversed(starts[:-1]):
        counts = len(values[j]) > 1 and all(v == values[j][0] + k for k, v in enumerate(values[j]))
        stands_out = not {j + 1, j + 2} & whole or j + 1 in serials or (counts and j + 3 in whole)
        if j in whole and min(values[j]) >= 0 and stands_out and (many or not whole_at_end):
            serials.add(j)
    radii = {j for j in numeric if min(values[j]) >= 0 and max(values[j]) > 0}
    possible = [j for j in starts if j + 3 in radii and j not in serials] or starts[-1:]
    first = possible[0]
    last = possible[-1]
    # After coordinates and an atom's radius, all with decimals, whole numbers are labels.
    if not whole & set(range(first, first + 4)) and max(values[first + 3]) <= LARGEST_RADIUS:
        possible = [j for j in possible if j + 3 not in whole]
    if len(possible) > 1:
        raise layout.file.error(
            f"x, y, z and the radius could be columns {first + 1} to {first + 4}, or "
            f"{last + 1} to {last + 4}: give --columns {first + 1}-{first + 4} or --columns "
            f"{last + 1}-{last + 4}, or add a header that names them x y z r",
            layout.rows[0].line,
        )
    return first
