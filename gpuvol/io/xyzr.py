"""The .xyzr format: a ball a line, whose last four columns are x, y, z and the radius."""

from __future__ import annotations

from gpuvol.io.columns import is_known, parse_named_table
from gpuvol.io.layout import find_layout
from gpuvol.io.shapes import Shapes, balls
from gpuvol.io.source import Source
from gpuvol.io.table import read_table


def parse_xyzr(source: Source) -> Shapes:
    layout = find_layout(source, is_known)
    if sum(map(is_known, layout.names or [])) >= 3:
        return parse_named_table(source, layout)
    if len(layout.used) < 4:
        cause = f"expected x, y, z and a radius, found {len(layout.used)} columns"
        raise source.error(cause, layout.rows[0].line)
    # Neighbouring columns, so that one left empty is reported and not skipped.
    last = layout.used[-1]
    table = read_table(source, layout, list(range(last - 3, last + 1)))
    return balls(source, table.values, table.lines)
