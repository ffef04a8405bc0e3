"""One function for each command."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

import gpuvol
from gpuvol.arrays import Bools, Floats
from gpuvol.bodies.sets import Bodies, as_set
from gpuvol.cli.inputs import Inputs
from gpuvol.cli.output import print_json, print_text

R = TypeVar("R")
_DEMO_DIM = 20
_DEMO_SIDE = 0.1


def union(arguments: Namespace) -> None:
    inputs = Inputs(arguments)
    bodies, within, outside = inputs.bodies(arguments.files, arguments.within, arguments.outside)
    if arguments.cumulative:
        _measure(arguments, partial(gpuvol.cumulative_volumes, bodies), read=inputs.say())
        return
    run = partial(gpuvol.union_volume, bodies, within=within or None, outside=outside or None)
    _measure(arguments, run, read=inputs.say())


def overlap(arguments: Namespace) -> None:
    inputs = Inputs(arguments)
    first, second = inputs.bodies([arguments.first], [arguments.second], main=2)
    _measure(arguments, partial(gpuvol.overlap, first, second), read=inputs.say())


def intersection(arguments: Namespace) -> None:
    inputs = Inputs(arguments)
    (bodies,) = inputs.bodies(arguments.files)
    _measure(arguments, partial(gpuvol.intersection_volume, bodies), read=inputs.say())


def hypervolume(arguments: Namespace) -> None:
    if arguments.cumulative:
        _measure_fronts(arguments, partial(_of_front, gpuvol.cumulative_volumes))
    else:
        _measure_fronts(arguments, gpuvol.hypervolume)


def select(arguments: Namespace) -> None:
    def choose(bodies: Bodies, **options: Any) -> gpuvol.Selection:
        count = len(as_set(bodies))
        if arguments.size > count:
            raise ValueError(
                f"--size is {arguments.size:,}, but there are only {count:,} to choose"
            )
        return gpuvol.select(bodies, arguments.size, **options)

    if arguments.ref is not None:
        _measure_fronts(arguments, partial(_of_front, choose))
        return
    inputs = Inputs(arguments)
    try:
        (bodies,) = inputs.bodies([arguments.file])
    except ValueError as error:
        raise ValueError(f"{error} (if it is a front, give --ref)") from None
    _measure(arguments, partial(choose, bodies), read=inputs.say())


def _of_front(
    ask: Callable[..., R], points: Floats, ref: Floats, maximise: Bools, **options: Any
) -> R:
    return ask(gpuvol.Boxes.from_front(points, ref, maximise), **options)


def _measure_fronts(arguments: Namespace, measure: Callable[..., object]) -> None:
    inputs = Inputs(arguments)
    file, fronts, ref, maximise = inputs.fronts()
    read = inputs.say()
    with _options(arguments) as options:
        for label, points in fronts.items():
            if not np.where(maximise, points > ref, points < ref).all(axis=1).any():
                file.warn(f"{label}no point is better than --ref in every objective")
            run = partial(measure, points, ref, maximise=maximise, **options)
            _print_result(arguments, run, label, read=read)


def dnf(arguments: Namespace) -> None:
    inputs = Inputs(arguments)
    formula = inputs.formula()
    _measure(arguments, partial(gpuvol.count_dnf, formula), read=inputs.say())


def doctor(arguments: Namespace) -> None:
    from gpuvol.cli.doctor import report

    backends = report()
    for backend in backends:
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
    if arguments.benchmark:
        _benchmark({backend.backend for backend in backends if backend.works}, arguments.json)


def _benchmark(working: set[str], as_json: bool) -> None:
    import platform

    from gpuvol.cli.benchmark import HEADER, as_row, timings

    if not as_json:
        print(
            f"\ngpuvol {gpuvol.__version__}, Python {platform.python_version()}, "
            f"{platform.platform()}\n\n{HEADER}"
        )
    differing = 0
    for timing in timings("cpu" if "cpu" in working else "numpy", "cuda" in working):
        differing += timing.same_tallies is False
        if as_json:
            print_json(timing)
        else:
            print(as_row(timing), flush=True)
    if differing:
        raise RuntimeError("the GPU's tallies differ from the CPU's; please report this output")


def demo(arguments: Namespace) -> None:
    """Measure the points of a unit cube that have two or more middling coordinates."""
    dim = _DEMO_DIM
    side = _DEMO_SIDE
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


def _measure(arguments: Namespace, measure: Callable[..., R], label: str = "", **extra: Any) -> R:
    with _options(arguments) as options:
        return _print_result(arguments, partial(measure, **options), label, **extra)


def _print_result(arguments: Namespace, run: Callable[[], R], label: str, **extra: Any) -> R:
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
            print_text(estimate, label)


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
