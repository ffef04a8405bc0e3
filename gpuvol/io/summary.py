"""What a reader says that it took from a file, and what it left out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

_MOST_LISTED = 8


@dataclass(frozen=True)
class Summary:
    taken: str  # Such as "906 atoms".
    count: int  # Of points, bodies or terms.
    notes: Sequence[str] = ()  # What was left out or assumed without being asked for.

    def __str__(self) -> str:
        return "; ".join([self.taken, *self.notes])


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def shorten(text: str, length: int = 40) -> str:
    """Fit a file's own text into a message, which must stay one short line."""
    text = "".join(sign if sign.isprintable() else " " for sign in text[: length + 1])
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(names: Sequence[str]) -> str:
    """Join names, with runs that count up written as "f1 to f4"."""
    runs: list[list[str]] = []
    following = None
    for name in names:
        if name != following:
            runs.append([])
        runs[-1].append(shorten(name))
        parts = re.fullmatch(r"(\D*)(\d{1,9})", name)
        following = f"{parts[1]}{int(parts[2]) + 1}" if parts else None
    items = [item for run in runs for item in (run if len(run) < 3 else [f"{run[0]} to {run[-1]}"])]
    return ", ".join(items if len(items) <= _MOST_LISTED else [*items[:_MOST_LISTED], "..."])
