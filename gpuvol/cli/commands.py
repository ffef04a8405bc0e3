"""One function for each command."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

import gpuvol
from gpuvol.arrays import LARGEST, Bools, first_true
from gpuvol.cli.output import print_json
from gpuvol.io.bodies import build_bodies
from gpuvol.io.dimacs import read_dnf
from gpuvol.io.fronts import Front, parse_fronts
from gpuvol.io.input_file import InputFile, open_input

_DEMO_DIM, _DEMO_SIDE = 20, 0.1


def union(arguments: Namespace) -> None:
    _measure(arguments, partial(gpuvol.union_volume, _read_bodies(arguments)))


def intersection(arguments: Namespace) -> None:
    _measure(arguments, partial(gpuvol.intersection_volume, _read_bodies(arguments)))


def hypervolume(arguments: Namespace) -> None:
    file = open_input(arguments.file, arguments.max_bytes)
    fronts = parse_fronts(file, merge=arguments.merge)
    if not fronts:
        raise file.error("expected sets of points, found none")
    dim = fronts[0].points.shape[1]
    if len(arguments.ref) not in (1, dim):
        raise file.error(f"there are {dim} objectives, but --ref has {len(arguments.ref)}")
    if (last := max(arguments.maximise_only, default=0)) > dim:
        raise file.error(f"there are {dim} objectives, but --maximise-only names {last}")
    ref = np.broadcast_to(arguments.ref, dim)
    maximise = np.isin(np.arange(1, dim + 1), arguments.maximise_only) | arguments.maximise
    labels = [f"set {k}: " if len(fronts) > 1 else "" for k in range(1, len(fronts) + 1)]
    for label, front in zip(labels, fronts, strict=True):
        _refuse_unbounded(file, front, maximise, label)
    with _options(arguments) as options:
        for label, (points, _) in zip(labels, fronts, strict=True):
            if not np.where(maximise, points > ref, points < ref).all(axis=1).any():
                file.warn(f"{label}no point is better than --ref in every objective")
            run = partial(gpuvol.hypervolume, points, ref, maximise=maximise, **options)
            _print_result(arguments, run, label)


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


def dnf(arguments: Namespace) -> None:
    formula = read_dnf(arguments.file, max_bytes=arguments.max_bytes)
    _measure(arguments, partial(gpuvol.count_dnf, formula))


def doctor(arguments: Namespace) -> None:
    from gpuvol.doctor import report

    for backend in report():
        if arguments.json:
            print_json(backend)
            continue
        speed = backend.trials_per_second
        print(
            f"{backend.backend:<6} {'works' if backend.works else 'cannot run':<11}",
            backend.detail + ("" if speed is None else f" ({speed:.2g} trials a second)"),
        )
        if backend.remedy:
            print(f"{'':<6} {'remedy':<11}", backend.remedy)


def demo(arguments: Namespace) -> None:
    """Measure the points of a unit cube that have two or more middling coordinates."""
    dim, side = _DEMO_DIM, _DEMO_SIDE
    widths = np.ones((math.comb(dim, 2), dim))
    for box, pair in zip(widths, combinations(range(dim), 2), strict=True):
        box[list(pair)] = side
    # The rest of the cube has no such coordinate, or just one.
    known = 1 - (1 - side) ** dim - dim * side * (1 - side) ** (dim - 1)
    if not arguments.json:
        print(f"The union of {len(widths)} overlapping boxes in {dim} dimensions: the points of")
        print(
            f"the unit cube that have at least two coordinates within {side / 2} of 0.5.\n",
            flush=True,
        )
    run = partial(gpuvol.union_volume, gpuvol.Boxes((1 - widths) / 2, (1 + widths) / 2))
    estimate = _measure(arguments, run, "estimate  ", known_volume=known)
    if not arguments.json:
        print(f"known     {known:.6f}, from the binomial distribution")
        print(f"error     {estimate.volume / known - 1:+.2%}", flush=True)


def _read_bodies(arguments: Namespace) -> list[Any]:
    sets: list[Any] = []
    for path in arguments.files:
        file = open_input(path, arguments.max_bytes)
        sets.append(build_bodies(file, file_format=arguments.format, probe=arguments.probe))
        if sets[-1].dim != sets[0].dim:
            raise file.error(
                f"the bodies have {sets[-1].dim} dimensions, but those of {arguments.files[0]} "
                f"have {sets[0].dim}"
            )
    return sets


def _measure(
    arguments: Namespace, measure: Callable[..., gpuvol.Estimate], label: str = "", **extra: Any
) -> gpuvol.Estimate:
    with _options(arguments) as options:
        return _print_result(arguments, partial(measure, **options), label, **extra)


def _print_result(
    arguments: Namespace, run: Callable[[], gpuvol.Estimate], label: str, **extra: Any
) -> gpuvol.Estimate:
    """Print what `run` returns or, after Ctrl-C, what it knew by then."""
    estimate = None
    try:
        estimate = run()
        return estimate
    except KeyboardInterrupt as interrupt:
        estimate = getattr(interrupt, "estimate", None)
        raise
    finally:
        if estimate is not None and arguments.json:
            print_json(estimate, **extra)
        elif estimate is not None:
            print(f"{label}{estimate}", flush=True)


@contextmanager
def _options(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Yield the keywords that every estimate takes, connected to the scheduler if any."""
    names = ("eps", "delta", "method", "backend", "threads", "time_limit")
    options = {name: getattr(arguments, name) for name in names} | {"rng": arguments.seed}
    if arguments.scheduler is None:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise RuntimeError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    connect: Any = Client
    try:
        client = connect(arguments.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"cannot reach the scheduler {arguments.scheduler!r}: {error}") from None
    with client:
        yield options | {"executor": client}
