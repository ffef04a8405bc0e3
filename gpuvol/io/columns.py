"""The columns that a user chooses: by name, by pattern or by position."""

from __future__ import annotations

import operator
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from gpuvol.io.input_file import InputFile
from gpuvol.io.summary import counted, listed, shorten
from gpuvol.io.text.numbers import show

ColumnsLike = str | int | Iterable[str | int]


@dataclass(frozen=True)
class Columns:
    """Names and patterns, and slices of positions from 0, in the order that they were given."""

    items: Sequence[str | slice]

    @classmethod
    def of(cls, given: ColumnsLike) -> Columns:
        """Check the argument `columns`."""
        many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        items = [_item(item) for item in (given if many else [given])]  # type: ignore[union-attr]
        if not items:
            raise ValueError("columns must choose at least one column, got none")
        return cls(items)

    def names(self, name: str) -> bool:
        """Whether a column of this name, in lower case, is among those chosen."""
        return any(isinstance(item, str) and _matches(name, item) for item in self.items)

    def positions(
        self, file: InputFile, header: Sequence[str] | None, width: int, line: int | None = None
    ) -> list[int]:
        chosen: list[int] = []
        for item in self.items:
            if isinstance(item, str):
                chosen += _named(file, header, item, line)
            elif -width <= item.start < width and (item.stop or 0) <= width:
                chosen += range(width)[item]
            else:
                cause = (
                    f"a chosen column is out of range: there are only {counted(width, 'column')}"
                )
                raise file.error(cause, line)
        if len(set(chosen)) < len(chosen):
            twice = next(j for k, j in enumerate(chosen) if j in chosen[:k])
            raise file.error(f"{describe_columns(header, [twice])} is chosen twice", line)
        return chosen


def describe_columns(header: Sequence[str] | None, columns: Sequence[int]) -> str:
    """Return "f1 to f4" or, with no names, "columns 7 to 10"."""
    if header is not None and all(header[j] and not header[j].isdecimal() for j in columns):
        return listed([header[j] for j in columns])
    return f"column{'s' * (len(columns) > 1)} {listed([str(j + 1) for j in columns])}"


def option_for(header: Sequence[str], columns: set[int]) -> str:
    """Return the option that chooses these columns, for the command line and for Python."""
    names = [header[j] for j in sorted(columns)]
    simple = all(re.fullmatch(r"[^\W\d][\w .()/-]*", name) for name in names)
    if simple and len(",".join(names)) <= 120 and all(header.count(name) == 1 for name in names):
        return f"--columns {shlex.quote(','.join(names))} (in Python, columns={names})"
    starts = sorted(j for j in columns if j - 1 not in columns)
    ends = sorted(j for j in columns if j + 1 not in columns)
    spans = [f"{a + 1}" + f"-{b + 1}" * (a < b) for a, b in zip(starts, ends, strict=True)]
    return f"--columns {shorten(','.join(spans), 200)} (in Python, columns= counts from 0)"


def _item(given: object) -> str | slice:
    if isinstance(given, str):
        return given
    try:
        if not isinstance(given, bool):
            position = operator.index(given)  # type: ignore[arg-type]
            return slice(position, position + 1 or None)
    except TypeError:
        pass
    raise TypeError(f"columns must hold names, patterns or positions from 0, got {given!r}")


def _matches(name: str, item: str) -> bool:
    """Brackets are common in names, as in "f[0]", so a name first stands for itself."""
    item = item.strip().lower()
    patterns = item, item.replace("[", "[[]")
    return name == item or any(fnmatchcase(name, pattern) for pattern in patterns)


def _named(file: InputFile, header: Sequence[str] | None, item: str, line: int | None) -> list[int]:
    if header is None:
        raise file.error(f"there is no header to name {show(item)}: choose columns by position")
    same = [j for j, name in enumerate(header) if name == item]
    same = same or [j for j, name in enumerate(header) if name.lower() == item.strip().lower()]
    if len(same) > 1:
        raise file.error(f"{len(same)} columns are named {show(item)}: choose by position", line)
    found = same or [j for j, name in enumerate(header) if name and _matches(name.lower(), item)]
    if not found:
        names = listed([name for name in header if name])
        raise file.error(f"no column is named {show(item)}; there are {names}", line)
    return found
