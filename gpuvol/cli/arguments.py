"""The commands, their options and their help."""

from __future__ import annotations

import argparse
import os
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import gpuvol
from gpuvol.cli import commands, values
from gpuvol.io.bodies import FORMATS
from gpuvol.io.input_file import MAX_BYTES
from gpuvol.io.text.numbers import is_number

_EXAMPLES = {
    "union": [
        "gpuvol union protein.pqr --probe 1.4",
        "gpuvol union haemoglobin.pdb --radii Fe=2.0,H=1.1",
        "gpuvol union boxes.csv ellipsoids.npz --eps 0.001 --json",
        "gpuvol union ligand.sdf --within sphere.csv --outside protein.pdb",
    ],
    "overlap": ["gpuvol overlap first.mol2 second.mol2"],
    "intersection": ["gpuvol intersection first.ine second.ext"],
    "hypervolume": [
        "gpuvol hypervolume front.csv --ref 1.1",
        "gpuvol hypervolume results.xlsx --columns cost,mass --ref 100,20",
        "gpuvol hypervolume runs.dat.xz --ref -10,-20,-5 --merge",
        "cat front.csv | gpuvol hypervolume - --ref 0,1.1,1.1 --maximise-only 1",
        "gpuvol hypervolume evaluations.csv --ref 1.1 --cumulative",
    ],
    "select": [
        "gpuvol select front.csv --size 20 --ref 1.1",
        "gpuvol select sensors.csv --size 5 --json",
    ],
    "dnf": ["gpuvol dnf formula.dnf --eps 0.05 --seed 1"],
    "doctor": ["gpuvol doctor", "gpuvol doctor --benchmark"],
    "demo": ["gpuvol demo"],
}
_BODY_FILES = "a molecule, .npz, .ine, .ext, or a table with named columns"
_FRONT_FILES = "a table, workbook, .parquet or .npy"


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _build_parser()
    arguments, rest = parser.parse_known_args(_attach_reference(argv))
    # argparse takes a list of files only in one piece, with no option in between.
    if rest and "files" in arguments and all(a == "-" or not a.startswith("-") for a in rest):
        arguments.files += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    paths = [getattr(arguments, name, []) for name in ("files", "within", "outside")]
    paths.append([getattr(arguments, name, None) for name in ("first", "second")])
    if sum(group.count("-") for group in paths) > 1:
        parser.error("standard input can be read only once")
    clash = _clash(arguments)
    if clash:
        parser.error(clash)
    return arguments


def _clash(arguments: argparse.Namespace) -> str | None:
    """Name an option that the others would leave without effect."""
    if getattr(arguments, "cumulative", False):
        idle = ["within", "outside"]
        reason = "cannot go with --cumulative"
    elif arguments.run is not commands.select:
        return None
    elif arguments.ref is None:
        idle = ["merge", "maximise", "maximise_only"]
        reason = "is for a front, which needs --ref"
    else:
        idle = ["probe", "radii", "format"]
        reason = "is for bodies, and --ref for a front"
    given = [name.replace("_", "-") for name in idle if getattr(arguments, name, None)]
    return f"--{given[0]} {reason}" if given else None


def _attach_reference(argv: Sequence[str]) -> list[str]:
    """Join --ref to its numbers, of which argparse would take "-1,-2" for an option."""
    joined: list[str] = []
    for word in argv:
        previous = joined[-1] if joined else ""
        if previous == "--ref" and not word.startswith("--"):
            joined[-1] = f"--ref={word}"
        elif (
            previous.startswith("--ref=")
            and is_number(word.rstrip(","))
            and not os.path.exists(word)
        ):
            joined[-1] = f"{previous} {word}"
        else:
            joined.append(word)
    return joined


def _examples(lines: Sequence[str]) -> str:
    return "examples:\n" + textwrap.indent("\n".join(lines), "  ")


def _build_parser() -> _Parser:
    parser = _Parser(
        prog="gpuvol",
        description="Volumes of unions and intersections, with an error bound that holds.",
        epilog=_examples([lines[0] for lines in _EXAMPLES.values()]),
    )
    parser.add_argument("--version", action="version", version=f"gpuvol {gpuvol.__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add_command(run: Callable[[argparse.Namespace], None], summary: str) -> _Parser:
        name = run.__name__
        command = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(_EXAMPLES[name]),
        )
        command.set_defaults(run=run)
        command.add_argument("--json", action="store_true", help="print one JSON object a line")
        return command

    union = add_command(commands.union, "measure the union of all bodies in the files")
    common = add_command(commands.intersection, "measure what all bodies in the files share")
    pair = add_command(commands.overlap, "measure two unions, and how much they share")
    fronts = add_command(commands.hypervolume, "measure what each front in a file dominates")
    best = add_command(commands.select, "choose the points or bodies that keep most of the volume")
    dnf = add_command(commands.dnf, "count the assignments that satisfy a DNF formula")
    doctor = add_command(commands.doctor, "say which backends work, and how to mend the others")
    doctor.add_argument(
        "--benchmark", action="store_true", help="also time some calls on the CPU and on the GPU"
    )
    demo = add_command(commands.demo, "measure a generated example, beside its known answer")

    files = f"{_BODY_FILES}; - for standard input"
    for command in (union, common):
        command.add_argument("files", nargs="+", metavar="FILE", help=files)
    pair.add_argument("first", metavar="A", help=files)
    pair.add_argument("second", metavar="B", help="another such file")
    for name, where in (("--within", "in these bodies"), ("--outside", "in none of these bodies")):
        union.add_argument(
            name,
            action="append",
            default=[],
            metavar="FILE",
            help=f"take only the part {where}, which --probe does not enlarge; may be repeated",
        )
    for command in (union, common, pair):
        _add_body_options(command)
        command.add_argument(
            "--columns",
            type=values.columns,
            metavar="X,Y,Z,R",
            help="where an .xyzr or .pqr line has x, y, z and the radius, from 1, as in 1-4",
        )
    fronts.add_argument("file", metavar="FILE", help=f"{_FRONT_FILES}; - for standard input")
    _add_front_options(fronts, needs_ref=True)
    for command, item in ((union, "body"), (fronts, "point")):
        summary = f"print the volume up to each {item} in turn, with its interval"
        command.add_argument("--cumulative", action="store_true", help=summary)
    best.add_argument("file", metavar="FILE", help=f"with --ref, a front; without, {files}")
    best.add_argument("--size", type=values.count, required=True, metavar="K", help="how many")
    _add_front_options(best, needs_ref=False)
    _add_body_options(best)
    dnf.add_argument("file", metavar="FILE", help="a 'p dnf' file, or - for standard input")
    for command in (union, common, pair, fronts, best, dnf):
        command.add_argument(
            "--max-bytes",
            type=values.size,
            default=MAX_BYTES,
            metavar="SIZE",
            help=f"refuse a file larger than this, once unpacked (default: {MAX_BYTES >> 30}G)",
        )
    for command in (union, common, pair, fronts, best, dnf, demo):
        _add_run_options(command)
    return parser


def _add_body_options(command: _Parser) -> None:
    add = command.add_argument
    add("--probe", type=values.radius, default=0.0, metavar="R", help="add R to each ball's radius")
    add(
        "--radii",
        type=values.radii,
        metavar="EL=R,...",
        help="radii in angstroms by element, over Bondi's, as in C=1.7,H=1.1",
    )
    add(
        "--format",
        choices=FORMATS,
        metavar="F",
        help=f"if the names do not say: {', '.join(FORMATS)}",
    )


def _add_front_options(command: _Parser, needs_ref: bool) -> None:
    add = command.add_argument
    add(
        "--ref",
        type=values.point,
        required=needs_ref,
        metavar="R",
        help="the reference point: one number, or one for each objective, as in 1,-2.5,3",
    )
    add(
        "--columns",
        type=values.columns,
        metavar="LIST",
        help="the objectives: names, patterns or positions from 1, as in cost,mass or 'obj*' or "
        "7-10 (default: those that the header marks, or else all)",
    )
    add("--merge", action="store_true", help="measure all sets in the file as one")
    add = command.add_mutually_exclusive_group().add_argument
    add("--maximise", "--maximize", action="store_true", help="maximise every objective")
    add(
        "--maximise-only",
        "--maximize-only",
        type=values.objectives,
        default=[],
        metavar="I,J",
        help="maximise these objectives, counted from 1, and minimise the rest",
    )


def _add_run_options(command: _Parser) -> None:
    add = command.add_argument_group("accuracy and speed").add_argument
    add("--eps", type=values.share, default=0.01, help="the error allowed (default: %(default)s)")
    add(
        "--delta",
        type=values.share,
        default=0.05,
        help="the chance of a larger error (default: %(default)s)",
    )
    add(
        "--method",
        choices=["auto", "klm", "exact"],
        default="auto",
        help="the fastest that keeps the promise (default), the paper's, or no sampling",
    )
    add(
        "--backend",
        type=values.backend,
        metavar="NAME",
        default="auto",
        help="cuda, cpu, numpy, or GPUs as cuda:all or cuda:0,1 (default: the first that works)",
    )
    add("--seed", type=values.seed, metavar="N", help="make the run repeatable")
    add("--threads", type=values.count, metavar="N", help="CPU threads (default: all allowed)")
    add(
        "--time-limit",
        type=values.seconds,
        metavar="SECONDS",
        help="stop each result after this long, and print what is known by then",
    )
    add("--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster")
