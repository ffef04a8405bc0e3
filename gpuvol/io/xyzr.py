"""The .xyzr format: a ball a line, whose last four columns are x, y, z and the radius."""

from __future__ import annotations

from gpuvol.io.body_tables import is_known, parse_named_table
from gpuvol.io.input_file import InputFile
from gpuvol.io.parsed import ParsedBodies, balls
from gpuvol.io.text.sniffer import find_layout
from gpuvol.io.text.table import read_table


def parse_xyzr(file: InputFile) -> ParsedBodies:
    layout = find_layout(file, is_known)
    if sum(map(is_known, layout.names or [])) >= 3:
        return parse_named_table(file, layout)
    if len(layout.used) < 4:
        cause = f"expected x, y, z and a radius, found {len(layout.used)} columns"
        raise file.error(cause, layout.rows[0].line)
    # Neighbouring columns, so that one left empty is reported and not skipped.
    last = layout.used[-1]
    table = read_table(file, layout, list(range(last - 3, last + 1)))
    return balls(file, table.values, table.lines)
