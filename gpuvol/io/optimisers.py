"""What optimisers write besides plain tables: optuna, COCO, the MOEA Framework and Platypus."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.input_file import InputFile
from gpuvol.io.summary import counted, listed
from gpuvol.io.tables import Table
from gpuvol.io.text.numbers import looks_numeric, show
from gpuvol.io.text.rows import is_comment
from gpuvol.io.text.sniffer import Layout, Row, first_lines

_UNFINISHED = {"FAIL": "failed", "PRUNED": "pruned", "RUNNING": "running", "WAITING": "waiting"}
_OPTUNA_NAME = re.compile(r"number|values?|(?:values|params|user_attrs)_.+")
_COCO_HEADER = re.compile(r"% *(?:function |f )?evaluations? *\|(?: *(\d{1,4}) objectives?\b)?")
_MOEA_COUNT = re.compile(
    r"# ?(?:NumberOf)?(Variables|Objectives|Constraints|Version) ?= ?(\d{1,9})"
)
_MOEA_MAXIMISED = re.compile(r"# ?Objective\.(\d{1,9})\.Definition ?= ?Maximize.*")
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')


class Trials:
    """Passes the finished trials of optuna's table, and counts the others."""

    def __init__(self, table: Table, column: int) -> None:
        self.column = column
        self._table = table
        self._skipped: Counter[str] = Counter()

    @classmethod
    def find(cls, table: Table) -> Trials | None:
        names = table.names or []
        if "state" not in names or not any(map(_OPTUNA_NAME.fullmatch, names)):
            return None
        states = set(map(_state, table.column(names.index("state"))))
        return cls(table, names.index("state")) if states & {"COMPLETE", *_UNFINISHED} else None

    def passes(self, cell: str, line: int) -> bool:
        state = _state(cell)
        if state == "COMPLETE":
            return True
        if state in _UNFINISHED:
            self._skipped[_UNFINISHED[state]] += 1
        elif state or line - 1 != self._table.header_line:  # multi_index=True has two headers.
            cause = f"expected a trial's state, such as COMPLETE, found {show(cell)}"
            raise self._table.file.error(cause, line)
        return False

    def notes(self) -> list[str]:
        kinds = ", ".join(f"{count:,} {state}" for state, count in self._skipped.items())
        return [f"skipped {counted(self._skipped.total(), 'trial')} ({kinds})"] if kinds else []


def _state(cell: str) -> str:
    return cell.strip().upper().removeprefix("TRIALSTATE.")


def declared_layout(file: InputFile, *, chosen: bool) -> tuple[Layout, list[str]] | None:
    """Return the layout that COCO's or the MOEA Framework's comments declare, and any notes.

    The columns get the names that a header would give them. `chosen` says that the user has
    chosen columns, and so may read a file that holds no front.
    """
    head = takewhile(lambda line: is_comment(line[1]) or not line[1].strip(), file.lines())
    comments = [(line, " ".join(text.split())) for line, text in head]
    rows = [Row(line, text, text.split()) for line, text in first_lines(file)] if comments else []
    if not rows:
        return None
    for line, text in comments:
        coco = _COCO_HEADER.match(text)
        if coco and coco[1]:
            # An archive that was merged from others has variables in some rows only.
            layout = _layout(file, rows, line, ["evaluation"], int(coco[1]), "x", ragged=True)
            return (layout, []) if layout else None
        if coco and not chosen:
            cause = "this is a log of COCO's with no objectives: its fronts are in the .adat files"
            raise file.error(cause, line)
    stated = (_MOEA_COUNT.fullmatch(text) for _, text in comments)
    counts = {match[1]: int(match[2]) for match in stated if match}
    if "Objectives" not in counts or "Variables" not in counts:
        return None
    variables = counts["Variables"]
    objectives = counts["Objectives"]
    constraints = counts.get("Constraints", 0)
    width = len(rows[0].cells)
    # Variables may be left out, and constraints were before version 5.
    before = {objectives + constraints: 0} if counts.get("Version", 0) >= 5 else {}
    before = {objectives + variables: variables} | before
    before |= {objectives + variables + constraints: variables, objectives: 0}
    if width not in before:
        if width > 1 and not chosen:
            raise file.error(
                f"the header declares {counted(variables, 'variable')} and "
                f"{counted(objectives, 'objective')}, but there are {width} columns: "
                "choose the objectives with --columns",
                rows[0].line,
            )
        return None
    layout = _layout(file, rows, None, _numbered("x", before[width]), objectives, "g")
    directions = (_MOEA_MAXIMISED.fullmatch(text) for _, text in comments)
    maximised = [match[1] for match in directions if match]
    return (layout, _maximised_note(maximised)) if layout else None


def _layout(
    file: InputFile,
    rows: list[Row],
    line: int | None,
    before: list[str],
    objectives: int,
    after: str,
    *,
    ragged: bool = False,
) -> Layout | None:
    """Name the columns `before`, then the objectives, then the rest with the letter `after`."""
    width = max(len(row.cells) for row in rows[: None if ragged else 1])
    start = rows[0].line
    end = len(before) + objectives
    if width < end:
        raise file.error(f"expected {end} columns, as the header says, found {width}", start)
    if not any(map(looks_numeric, rows[0].cells[len(before) : end])):
        return None  # Someone has added a header of names.
    header = [*before, *_numbered("f", objectives), *_numbered(after, width - end)]
    usual = [row for row in rows if len(row.cells) == width]
    return Layout(file, " ", usual, start, header, line, list(range(width)), [], ragged=ragged)


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{k}" for k in range(1, count + 1)]


def _maximised_note(numbers: Iterable[object]) -> list[str]:
    names = [f"f{number}" for number in numbers]
    return [f"the file declares {listed(names)} as maximised"] if names else []


def is_json(file: InputFile) -> bool:
    return _JSON.match(file.text) is not None


def parse_platypus(file: InputFile) -> tuple[NDArray[np.float64], list[str]]:
    """Return the objectives in what Platypus's `save_json` writes, and any notes."""
    try:
        content = json.loads(file.text, parse_int=float)
    except json.JSONDecodeError as error:
        raise file.error(f"the JSON is damaged ({error.msg})", error.lineno) from None
    except RecursionError:
        raise file.error("the JSON is nested too deeply") from None
    problem = content.get("problem") if isinstance(content, dict) else None
    solutions = content.get("result") if isinstance(content, dict) else content
    if not isinstance(solutions, list) or not solutions:
        raise file.error("expected JSON with a list of solutions, as Platypus's save_json writes")
    rows = [item.get("objectives") if isinstance(item, dict) else None for item in solutions]
    for number, row in enumerate(rows):
        numbers = isinstance(row, list) and all(type(v) is float and v == v for v in row)
        if not (numbers and row and len(row) == len(rows[0] or ())):
            raise file.error(
                f"expected solution {number} to have a number for each of the 'objectives', "
                f"found {show(str(row))}"
            )
    directions = problem.get("directions") if isinstance(problem, dict) else None
    directions = directions if isinstance(directions, list) else []
    notes = _maximised_note(k for k, way in enumerate(directions, 1) if way in ("MAXIMIZE", 1))
    if any(solution.get("constraints") for solution in solutions):
        notes.append("constraints are not applied")
    return np.array(rows), notes
