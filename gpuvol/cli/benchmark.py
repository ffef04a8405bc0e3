"""Times a fixed set of calls on the CPU and on the GPU, for `gpuvol doctor --benchmark`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import gpuvol
from gpuvol.planning.request import Method


def front(n: int, d: int, rng: np.random.Generator) -> Callable[..., gpuvol.Estimate]:
    points = abs(rng.normal(size=(n, d)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return lambda **options: gpuvol.hypervolume(points, 1.1, **options)


def ellipsoids(n: int, d: int, rng: np.random.Generator) -> Callable[..., gpuvol.Estimate]:
    centers = rng.normal(size=(n, d)) * 1.5 / d
    axes = np.eye(d) + rng.normal(size=(n, d, d)) / d
    return lambda **options: gpuvol.union_volume(gpuvol.Ellipsoids(centers, axes=axes), **options)


def balls(n: int, d: int, rng: np.random.Generator) -> Callable[..., gpuvol.Estimate]:
    centers = rng.random((n, d)) * 2 * n ** (1 / d)
    return lambda **options: gpuvol.union_volume(gpuvol.Balls(centers, 1.3), **options)


class Case(NamedTuple):
    make: Callable[[int, int, np.random.Generator], Callable[..., gpuvol.Estimate]]
    n: int
    d: int
    eps: float
    method: Method = "auto"


CASES = [
    Case(front, 1000, 10, 0.001),
    Case(front, 1000, 20, 0.001),
    Case(front, 1000, 20, 0.03, "klm"),
    Case(ellipsoids, 100, 10, 0.002),
    Case(ellipsoids, 1000, 20, 0.02),
    Case(balls, 50_000, 3, 0.0005),
]


@dataclass(frozen=True)
class Timing:
    """Seconds are for a whole call, from the arrays on. What needs a GPU is None without one."""

    call: str
    trials: int
    cpu_seconds: float
    gpu_seconds: float | None = None
    speed_up: float | None = None
    same_tallies: bool | None = None


def timings(host: str, with_gpu: bool) -> Iterator[Timing]:
    for make, n, d, eps, method in CASES:
        call = make(n, d, np.random.default_rng(0))
        title = f"{make.__name__}, {n} x {d}, eps {eps}, {method}"
        cpu_seconds, expected = _timed(call, eps=eps, method=method, backend=host)
        if not with_gpu:
            yield Timing(title, expected.trials, cpu_seconds)
            continue
        for _ in range(2):  # the first compiles
            seconds, found = _timed(call, eps=eps, method=method, backend="cuda")
        # A volume is a function of the tallies, in which a single trial shows.
        same = len({(e.log_volume, e.trials, e.steps) for e in (found, expected)}) == 1
        yield Timing(title, expected.trials, cpu_seconds, seconds, cpu_seconds / seconds, same)


def _timed(call: Callable[..., gpuvol.Estimate], **options: Any) -> tuple[float, gpuvol.Estimate]:
    began = time.perf_counter()
    estimate = call(rng=1, **options)
    return time.perf_counter() - began, estimate


HEADER = "| call | trials | CPU | GPU | speed-up | tallies |\n|---|---|---|---|---|---|"


def as_row(timing: Timing) -> str:
    cells = [timing.call, f"{timing.trials:,}", f"{timing.cpu_seconds:.3f} s", "-", "-", "-"]
    if timing.gpu_seconds is not None:
        tallies = "equal" if timing.same_tallies else "DIFFER"
        cells[3:] = f"{timing.gpu_seconds:.3f} s", f"{timing.speed_up:.1f}x", tallies
    return f"| {' | '.join(cells)} |"
