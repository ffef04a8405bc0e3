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

from gpuvol.arrays import Floats, Ints, to_host
from gpuvol.deadline import check_deadline
from gpuvol.scene.python_body import OracleError, check_resolution
from gpuvol.scene.scene import Scene

if TYPE_CHECKING:
    from gpuvol.jobs.trials import Trials

# Functions see whole blocks, so that a trial's sample does not depend on the batch that it is in.
# The first blocks double in size, so that a slow function soon lets the time limit be checked.
_FIRST_BLOCK, _BLOCK = 64, 2048


class PythonAnswers(NamedTuple):
    points: Floats
    holds: NDArray[np.uint8]  # (trials, Python bodies)


def ask_python_bodies(
    job: Trials, first: int, count: int, draw: Callable[[int, int], Floats]
) -> PythonAnswers:
    """`draw` gives a range's points, with the body that each came from as a last column."""
    start, stop = block_around(job, first).start, block_around(job, first + count - 1).stop
    if job.proposal == "GIVEN":
        points, bodies = to_host(job.points[start:stop]).copy(), np.full(stop - start, -1)
    else:
        drawn = to_host(draw(start, stop - start))
        points, bodies = np.ascontiguousarray(drawn[:, :-1]), drawn[:, -1].astype(np.int64)
    holds = np.empty((stop - start, len(job.scene.python_bodies)), np.uint8)
    rows = slice(0, 0)
    while (at := start + rows.stop) < stop:
        rows = slice(at - start, block_around(job, at).stop - start)
        _sample_block(job.scene, (job.key, at), bodies[rows], points[rows])
        _test_block(job, bodies[rows], points[rows], holds[rows])
    wanted = slice(first - start, first - start + count)
    return PythonAnswers(points[wanted], holds[wanted])


def block_around(job: Trials, trial: int) -> range:
    """Return the trials that functions see together with this one; none at the job's end."""
    end = 2**63 if job.listed is None else len(job.listed) * job.repeats
    if job.proposal == "GIVEN":
        end = len(job.points)
    size = min(max(2 ** int(trial).bit_length() // 2, _FIRST_BLOCK), _BLOCK)
    start = trial - trial % size if trial < end else end
    return range(start, min(start + size, end))


def _sample_block(scene: Scene, seed: tuple[int, int], bodies: Ints, points: Floats) -> None:
    for body in np.unique(bodies[bodies >= scene.in_parts]).tolist():
        check_deadline()
        own = bodies == body
        with _naming(scene, body):
            rng = np.random.default_rng([*seed, body])
            asked_body = scene.python_bodies[body - scene.in_parts]
            points[own] = drawn = asked_body.sample(int(own.sum()), rng)
            if len(scene) > 1:
                check_resolution(asked_body.name, drawn)


def _test_block(job: Trials, bodies: Ints, points: Floats, holds: NDArray[np.uint8]) -> None:
    undecided = np.ones(len(points), bool)
    for column, asked_body in enumerate(job.scene.python_bodies):
        check_deadline()
        body = job.scene.in_parts + column
        # A point is in the body that it was drawn from, whatever rounding says.
        holds[:, column] = own = bodies == body
        if (asked := undecided & ~own).any():
            with _naming(job.scene, body):
                holds[asked, column] = asked_body.contains(points[asked])
        if job.question == "IN_ALL":
            undecided &= holds[:, column] != 0


@contextmanager
def _naming(scene: Scene, body: int) -> Iterator[None]:
    try:
        yield
    except OracleError as error:
        raise ValueError(f"body {scene.indices[body]}: {error}") from None
