"""Reads a command's files, checks them against its options, and says what they held."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuvol.arrays import LARGEST, Bools, Floats, first_true
from gpuvol.bodies.dnf import Dnf
from gpuvol.bodies.sets import BodySet
from gpuvol.cli.output import report
from gpuvol.io.bodies import RADII_UNUSED, build_bodies, parse_bodies
from gpuvol.io.dimacs import parse_dnf
from gpuvol.io.fronts import Front, parse_fronts
from gpuvol.io.input_file import InputFile, open_input
from gpuvol.io.summary import Summary, counted


class Inputs:
    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._read: list[tuple[str, Summary]] = []

    def say(self) -> list[dict[str, Any]]:
        """Report each file on standard error, unless JSON is asked for, and return that JSON."""
        for name, summary in [] if self._arguments.json else self._read:
            report(f"{name}: {summary}")
        return [
            {"file": name, "taken": summary.taken, "count": summary.count, "notes": summary.notes}
            for name, summary in self._read
        ]

    def bodies(self, *groups: Sequence[str], main: int = 1) -> list[list[BodySet]]:
        """Read each group of files. Only the first `main` are those that --probe speaks of."""
        arguments = self._arguments
        by_element = False
        by_position = False
        found: list[list[BodySet]] = [[] for _ in groups]
        for place, path in ((place, path) for place, paths in enumerate(groups) for path in paths):
            file = open_input(path, arguments.max_bytes)
            is_main = place < main
            form = arguments.format if is_main or path == "-" else None
            parsed = parse_bodies(
                file, form, arguments.radii, arguments.columns if is_main else None
            )
            bodies, summary = build_bodies(file, parsed, arguments.probe * is_main)
            if found[0] and bodies.dim != found[0][0].dim:
                raise file.error(
                    f"the bodies have {bodies.dim} dimensions, but those of {groups[0][0]} "
                    f"have {found[0][0].dim}"
                )
            found[place].append(bodies)
            self._read.append((file.name, summary))
            by_element |= parsed.by_element
            by_position |= is_main and parsed.noun == "atom" and not parsed.by_element
        if arguments.radii and not by_element:
            raise ValueError(f"--radii applies to no file: {RADII_UNUSED}")
        if arguments.columns and not by_position:
            raise ValueError("--columns applies to no file: it is for lines of .xyzr and .pqr")
        return found

    def fronts(self) -> tuple[InputFile, dict[str, Floats], Floats, Bools]:
        """Return the file, its sets by their labels, the reference point, and the directions."""
        arguments = self._arguments
        file = open_input(arguments.file, arguments.max_bytes)
        sets, summary, file = parse_fronts(file, arguments.columns, merge=arguments.merge)
        if not sets:
            raise file.error("expected sets of points, found none")
        dim = sets[0].points.shape[1]
        if len(arguments.ref) not in (1, dim):
            raise file.error(
                f"there are {dim} objectives, but --ref has {len(arguments.ref)}: read {summary}, "
                "and --columns chooses others"
            )
        last = max(arguments.maximise_only, default=0)
        if last > dim:
            raise file.error(f"there are {dim} objectives, but --maximise-only names {last}")
        maximise = np.isin(np.arange(1, dim + 1), arguments.maximise_only) | arguments.maximise
        fronts = {}
        for number, front in enumerate(sets, 1):
            label = f"set {number}: " if len(sets) > 1 else ""
            _refuse_unbounded(file, front, maximise, label)
            fronts[label] = front.points
        self._read.append((file.name, summary))
        return file, fronts, np.broadcast_to(arguments.ref, dim), maximise

    def formula(self) -> Dnf:
        file = open_input(self._arguments.file, self._arguments.max_bytes)
        formula = parse_dnf(file)
        taken = f"{counted(len(formula), 'term')} in {counted(formula.variables, 'variable')}"
        self._read.append((file.name, Summary(taken, len(formula))))
        return formula


def _refuse_unbounded(file: InputFile, front: Front, maximise: Bools, label: str) -> None:
    """Name the line of a value that is out of range on the good side."""
    unbounded = np.where(maximise, front.points > LARGEST, front.points < -LARGEST)
    if unbounded.any():
        row, axis = first_true(unbounded)
        direction = "maximised" if maximise[axis] else "minimised"
        cause = (
            f"objective {axis + 1} is {direction}, so {front.points[row, axis]} is too good to "
            f"measure: a failed evaluation is {'-inf' if maximise[axis] else 'inf'}"
        )
        if front.lines is None:
            raise file.error(f"{label}row {row}: {cause}")
        raise file.error(cause, front.lines[row])
