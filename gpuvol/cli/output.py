"""What the command line prints."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from gpuvol.breakdowns import title_of, written
from gpuvol.subsets import CumulativeVolumes, Selection


def report(message: str) -> None:
    """Print one line on standard error."""
    if sys.stderr is None:  # `print` would write among the results.
        return
    with suppress(OSError):  # No result is lost because nobody reads the remarks.
        print("gpuvol:", *message.splitlines(), file=sys.stderr, flush=True)


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    if isinstance(error, ValueError | TypeError | RuntimeError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def print_text(result: object, label: str) -> None:
    """Print a result, with `label` before each line. Points and bodies count from 1 here."""
    if isinstance(result, CumulativeVolumes):
        report(f"{label}volumes so far, for {title_of(result)}")
        rows = enumerate(zip(result.log_volumes, *result.log_intervals.T, strict=True), 1)
        lines = ["{} {} ({})".format(number, *written(*logs)) for number, logs in rows]
    elif isinstance(result, Selection):
        report(f"{label}chose {title_of(result)}")
        numbers = " ".join(str(index + 1) for index in result.indices)
        lines = [f"chosen {numbers}", f"volume {result.union}"]
    else:
        lines = [str(result)]
    print("".join(f"{label}{line}\n" for line in lines), end="", flush=True)


def print_json(record: Any, **extra: Any) -> None:
    """Print a dataclass as one line of strict JSON, with null for what is not finite."""
    print(json.dumps(_plain(record) | {name: _plain(v) for name, v in extra.items()}), flush=True)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
