"""Calls the bodies that are Python functions, for a range of trials on any backend.

The backend first draws the other bodies' points. The functions then add their own samples and say
which points they hold, and the kernels read those answers from tables.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Bools, Floats, Ints, to_host
from gpuvol.deadline import check_deadline
from gpuvol.scene.python_body import OracleError, check_resolution
from gpuvol.scene.scene import Asked, Scene

if TYPE_CHECKING:
    from gpuvol.jobs.trials import Trials

# Functions see whole blocks, so that a trial's sample does not depend on the batch that it is in.
# The first blocks double in size, so that a slow function soon lets the time limit be checked.
_FIRST_BLOCK = 64
_BLOCK = 2048


class PythonAnswers(NamedTuple):
    points: Floats
    holds: NDArray[np.uint8]  # (trials, Python bodies)
    labels: NDArray[np.uint8]  # bit i: a Python body of the scene in roles[i] holds the point


def ask_python_bodies(
    job: Trials, first: int, count: int, draw: Callable[[int, int], Floats]
) -> PythonAnswers:
    """`draw` gives a range's points, with the body that each came from as a last column."""
    start = block_around(job, first).start
    stop = block_around(job, first + count - 1).stop
    if job.proposal == "GIVEN":
        points = to_host(job.points[start:stop]).copy()
        bodies = np.full(stop - start, -1)
    else:
        drawn = to_host(draw(start, stop - start))
        points = np.ascontiguousarray(drawn[:, :-1])
        bodies = drawn[:, -1].astype(np.int64)
    holds = np.empty((stop - start, len(job.scene.python_bodies)), np.uint8)
    labels = np.zeros(stop - start, np.uint8)
    trial = start
    while trial < stop:
        block = block_around(job, trial)
        rows = slice(block.start - start, block.stop - start)
        _sample_block(job, trial, bodies[rows], points[rows])
        _test_block(job, bodies[rows], points[rows], holds[rows])
        for bit, asked in enumerate(job.roles):
            labels[rows][_held(asked, points[rows])] |= 1 << bit
        trial = block.stop
    wanted = slice(first - start, first - start + count)
    return PythonAnswers(points[wanted], holds[wanted], labels[wanted])


def block_around(job: Trials, trial: int) -> range:
    """Return the trials that functions see together with this one; none at the job's end."""
    end = job.trials
    power_below = 2 ** int(trial).bit_length() // 2
    size = min(max(power_below, _FIRST_BLOCK), _BLOCK)
    start = trial - trial % size if trial < end else end
    return range(start, min(start + size, end))


def _sample_block(job: Trials, first: int, bodies: Ints, points: Floats) -> None:
    scene = job.scene
    for body in np.unique(bodies[bodies >= scene.in_parts]).tolist():
        check_deadline()
        own = bodies == body
        with _naming(scene, body):
            rng = np.random.default_rng([job.key, first, body])
            asked_body = scene.python_bodies[body - scene.in_parts]
            drawn = asked_body.sample(int(own.sum()), rng)
            points[own] = drawn
            if len(scene) > 1 or job.roles:
                check_resolution(asked_body.name, drawn, asked_body)
                asked_body.outline(may_sample=True)  # kept, so that a stopped run calls no function


def _test_block(job: Trials, bodies: Ints, points: Floats, holds: NDArray[np.uint8]) -> None:
    undecided = np.full(len(points), job.question != "ALWAYS")
    for column, asked_body in enumerate(job.scene.python_bodies):
        check_deadline()
        body = job.scene.in_parts + column
        # A point is in the body that it was drawn from, whatever rounding says.
        own = bodies == body
        holds[:, column] = own
        asked = undecided & ~own
        if asked.any():
            with _naming(job.scene, body):
                holds[asked, column] = asked_body.contains(points[asked])
        if job.question == "IN_ALL":
            undecided &= holds[:, column] != 0


def _held(asked: Asked, points: Floats) -> Bools:
    held = np.zeros(len(points), bool)
    for body, python_body in enumerate(asked.scene.python_bodies, asked.scene.in_parts):
        check_deadline()
        if not held.all():
            with _naming(asked.scene, body, f" of {asked.name}"):
                held[~held] = python_body.contains(points[~held])
    return held


@contextmanager
def _naming(scene: Scene, body: int, where: str = "") -> Iterator[None]:
    try:
        yield
    except OracleError as error:
        raise ValueError(f"body {scene.indices[body]}{where}: {error}") from None
