"""Which columns of a table are objectives, when the user has not said."""

from __future__ import annotations

import re

from gpuvol.io.columns import describe_columns, option_for
from gpuvol.io.tables import Table
from gpuvol.io.text.numbers import show
from gpuvol.io.text.sniffer import Layout, is_counter, is_whole
from gpuvol.io.text.table import is_index

SET_NAMES = ("set", "run")

_NUMBERED = r"[-_ .]?(?:\d+|\[\d+\]|\(\d+\))"
_UNIT = r"(?: ?[(\[].*[)\]])?"
# These say "objective" in a word. A lone "f1" may as well be a score among other objectives.
_SPELLED_OUT = re.compile(
    r"(?!.*[-_ .](?:id|idx|index|name|rank|count)$)(?:objective.*|objs?(?:[\W\d_].*)?|values_.+)"
)
_MARKED = re.compile(rf"{_SPELLED_OUT.pattern}|(?:f|fitness){_NUMBERED}{_UNIT}")
_CONSTRAINT = re.compile(
    rf"(?:g|cons?|constr){_NUMBERED}|cv(?:{_NUMBERED})?|(?:system_attrs_)?constraint.*|constr?_.+"
    r"|(?:is_)?feasible"
)
_VARIABLE = (
    rf"(?:x|var|variable|dv|param|parameter|gene){_NUMBERED}{_UNIT}|(?:var|variable|params?|dv)_.+"
)
_RANK = r"crowding.*|(?:pareto_|front_|nd_)?rank|(?:is_)?(?:pareto|(?:non_?)?dominated)"
_COUNTER = (
    r"gen|generations?|iter|iteration|epoch|step|f?evals?|evaluations?|n_gen|n_evals?|nfe|seed"
    r"|trial|number|.+[-_ ]id|(?:trial|run|solution|individual|job)[-_ ](?:index|number)"
)
_NO_OBJECTIVE = re.compile(
    rf"{_VARIABLE}|{_CONSTRAINT.pattern}|{_RANK}|{_COUNTER}|(?:user|system)_attrs_.+"
)
# These can be objectives, but not beside others that are marked as such.
_UNLIKELY = re.compile(
    rf"[ch]{_NUMBERED}|[ghxyz]|x_.+|time|elapsed.*|runtime|duration|timestamp|datetime_.+|epochs"
    r"|iterations|front|violation|individual|solution"
)
_TITLE = re.compile(
    r"^(?:final|last|best|first|initial|pareto|results?|objectives?)\s"
    r"|(?:^|\s)(?:the|of|for|in|at|by|from|after|with|and|per)\s"
)
_QUANTITY = re.compile(r"-?\d+ \w+|[A-Z]{3} -?\d+|(?i:true|false)")


def is_known(name: str) -> bool:
    """Whether a name tells a header from a title."""
    marks = _MARKED.fullmatch(name) or _NO_OBJECTIVE.fullmatch(name)
    return bool(marks) or name in SET_NAMES or is_index(name)


def is_title(words: list[str]) -> bool:
    """Whether a line only happens to have a word for each column, as "final generation"."""
    is_header = any(word and (is_index(word) or re.fullmatch(r"\D+\d+", word)) for word in words)
    return _TITLE.search(" ".join(words)) is not None and not is_header


def is_constraint(name: str) -> bool:
    return _CONSTRAINT.fullmatch(name) is not None


def find_objectives(
    table: Table, key: int | None, *, of_trials: bool
) -> tuple[list[int], list[int]]:
    """Return the columns of objectives, and the other columns of numbers that are left out."""
    file = table.file
    header = table.header
    names = table.names
    if header is None or names is None:
        assert isinstance(table, Layout)
        _check_unnamed(table)
        return table.numeric, []
    labels = set(table.labels)
    # A named column with no values is kept, so that its empty cells are reported.
    columns = [j for j, name in enumerate(names) if not (j == key or j in labels or is_index(name))]
    marked = {
        j
        for j, name in enumerate(names)
        if (_MARKED.fullmatch(name) and (j not in labels or name[-1].isdecimal()))
        or (of_trials and name in ("value", "values"))
    }
    plain = {j for j in columns if _NO_OBJECTIVE.fullmatch(names[j])} - marked
    others = set(columns) - marked - plain
    unknown = {j for j in others if not _UNLIKELY.fullmatch(names[j])}
    spelled_out = len(marked) > 1 and all(_SPELLED_OUT.fullmatch(names[j]) for j in marked)
    # Beside "time", a lone "f1" may be the other objective.
    doubtful = unknown if len(marked) > 1 else others
    if marked and (spelled_out or of_trials or not doubtful):
        return sorted(marked), sorted(plain | others)

    if not columns:
        raise file.error("no column holds an objective", table.header_line)
    # Axes named x1, x2, ... with nothing beside them can only be the objectives.
    if plain and (marked or others or len({re.sub(r"[\W\d_].*", "", names[j]) for j in plain}) > 1):
        likely = marked | doubtful or {j for j in plain if names[j][-1].isdecimal()} or plain
        rest = describe_columns(header, sorted(plain - likely or plain))
        raise file.error(
            f"the header does not say which columns are objectives, and some look like none "
            f"({rest}): choose them, as in {option_for(header, likely)}",
            table.header_line,
        )
    _warn_of_doubts(table, header, columns, marked)
    return columns, []


def _warn_of_doubts(table: Table, header: list[str], columns: list[int], marked: set[int]) -> None:
    """Say so where a column is read that may be no objective, or skipped that may be one."""
    first = table.column(columns[0])
    doubtful = []
    if len(marked) > 1:
        doubtful = [j for j in columns if j not in marked]
    elif len(columns) > 1 and len(first) > 2 and is_counter(first):
        doubtful = columns[:1]
    if doubtful:
        rest = set(columns) - set(doubtful)
        table.file.warn(
            f"every column of numbers is an objective, also "
            f"{show(describe_columns(header, doubtful))}: if not, give {option_for(header, rest)}",
            table.header_line,
        )
    for j in table.labels:
        cells = table.column(j)
        if cells and not is_index(header[j].lower()) and all(map(_QUANTITY.fullmatch, cells)):
            cause = f"skipped column {show(header[j])}, which holds text"
            table.file.warn(cause, table.header_line)


def _check_unnamed(layout: Layout) -> None:
    """Refuse columns whose meaning only a header could settle."""
    file = layout.file
    row = layout.rows[0]
    numeric = layout.numeric
    for j in layout.labels:
        if len(layout.rows) == 1 or numeric[0] < j < numeric[-1]:
            raise file.error(f"expected a finite number, found {show(row.cells[j])}", row.line)
    first = layout.column(numeric[0])
    if (
        layout.delimiter != " "
        and len(first) > 1
        and len(first) + len(numeric) > 4
        and is_counter(first, (0,))
        and not all(is_whole(row.cells[j]) for row in layout.rows for j in numeric)
    ):
        raise file.error(
            "the first column counts 0, 1, 2, ... and could be an index or an objective: "
            "choose with --columns, or add a header with 'index' as the name of an index",
            row.line,
        )
