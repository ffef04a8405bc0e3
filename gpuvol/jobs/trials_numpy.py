"""Trials in plain NumPy: the reference for the kernels. It has no filter and no index."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, Ints, to_host
from gpuvol.backends.base import Tally
from gpuvol.deadline import check_deadline
from gpuvol.jobs.python_bodies import PythonAnswers
from gpuvol.philox import (
    CANDIDATE_STREAM,
    CHOICE_STREAM,
    POINT_STREAM,
    Uniforms,
    in_stratum,
    random_words,
)
from gpuvol.scene.scene import Scene

if TYPE_CHECKING:
    from gpuvol.jobs.trials import BaseTrials, Trials

_NUMBERS_AT_ONCE = 2**19
_FIRST_BODIES = 8  # that are tested at once. The number doubles, as most points are soon settled
_HIGHEST_LIMIT = 2.0**40  # of a thinned count, as in kernels/common/draw.h


class Samples(NamedTuple):
    """Points as anchors plus offsets, the bodies that they came from, and Python's verdicts."""

    anchors: Floats
    offsets: Floats
    bodies: Ints
    python_holds: Bools

    def take(self, rows: Ints | slice) -> Samples:
        return Samples(
            self.anchors[rows], self.offsets[rows], self.bodies[rows], self.python_holds[rows]
        )


def run(job: Trials, first: int, count: int, answered: PythonAnswers | None) -> Tally:
    trials = np.arange(first, first + count)
    choice, thinning = Uniforms(job.key, trials, CHOICE_STREAM).take(2).T
    with np.errstate(over="ignore", invalid="ignore"):  # a far point is simply outside
        samples = draw(job, trials, choice, answered)
        answers = ask(job, trials, samples, thinning)
        if job.roles:
            answers = with_roles(job, samples, answers, 0 if answered is None else answered.labels)
        if job.holders:
            return tally(job, first, np.column_stack([holders(job, samples, answers), answers]))
    if job.output in ("points", "accepted"):
        return tally(job, first, np.column_stack([samples.anchors + samples.offsets, answers]))
    return tally(job, first, answers)


def tally(job: BaseTrials[Any], first: int, rows: Tally) -> Tally:
    """Turn a range's rows, as `job.untallied()` gives them, into the job's own output."""
    if job.output == "sum":
        return np.array([rows.sum()])
    if job.output == "histogram":
        height, width = job.histogram_shape(first, len(rows))
        if height > 1:
            histogram_rows = (first % job.repeats + np.arange(len(rows))) // job.repeats
            rows = rows + histogram_rows * width
        return np.bincount(rows, minlength=height * width).reshape(height, width)
    return rows[rows[:, -1] != 0, :-1] if job.output == "accepted" else rows


def draw(job: Trials, trials: Ints, choice: Floats, answered: PythonAnswers | None) -> Samples:
    scene = job.scene
    count = len(trials)
    origin, extent = scene.bounding_box
    anchors = np.tile(origin, (count, 1))
    offsets = np.zeros((count, scene.dim))
    python_holds = np.zeros((count, 0), bool)
    if answered is not None and scene.python_bodies:
        anchors = answered.points.copy()
        python_holds = answered.holds.astype(bool)
    elif job.proposal == "GIVEN":
        anchors = to_host(job.points[int(trials[0]) : int(trials[-1]) + 1])

    bodies = np.full(count, -1)
    chosen = trials // job.repeats  # the place in `listed`, or in `cells`
    share = in_stratum(choice, trials, job.strata_bits)
    if job.proposal == "BY_VOLUME":
        bodies = np.searchsorted(scene.cumulative, share, side="right")
    elif job.cumulative is not None:
        chosen = np.searchsorted(job.cumulative, share, side="right")
    elif job.listed is not None:
        bodies = job.listed[chosen]
    elif job.proposal == "IN_BOUNDING_BOX":
        offsets = point_uniforms(job, trials).take(scene.dim) * extent

    for start, part in zip(scene.firsts, scene.parts, strict=False):
        own = np.flatnonzero((bodies >= start) & (bodies < start + len(part)))
        pieces = len(own) * part.filter_fields // _NUMBERS_AT_ONCE + 1
        for rows in np.array_split(own, pieces):
            anchors[rows] = part.on_host.anchor[bodies[rows] - start]
            random = point_uniforms(job, trials[rows])
            offsets[rows] = part.on_host.sample(bodies[rows] - start, random)
    if job.cells is not None:
        cell = job.cells[chosen]
        anchors = cell[:, 0]
        offsets = point_uniforms(job, trials).take(scene.dim) * cell[:, 1]
    return Samples(anchors, offsets, bodies, python_holds)


def point_uniforms(job: Trials, trials: Ints) -> Uniforms:
    """The strata are of the point itself where no body or cell has to be chosen first."""
    bits = job.strata_bits if job.proposal in ("IN_BOUNDING_BOX", "LISTED") else 0
    return Uniforms(job.key, trials, POINT_STREAM, bits, job.scene.dim)


def ask(job: Trials, trials: Ints, samples: Samples, thinning: Floats) -> Ints:
    if job.question == "WHICH_BODY":
        return samples.bodies
    if job.question == "ALWAYS":
        return np.ones(len(trials), np.int64)
    if job.question == "FIRST_BODY":
        return first_body(job.scene, samples)
    if job.question == "STEPS":
        return steps_to_cover(
            len(job.scene),
            job.key,
            trials,
            lambda bodies, rows: holds(job.scene, bodies, samples.take(rows)),
            _tests_at_once(job.scene),
        )
    if job.question == "IN_ALL":
        misses = count_up_to(job.scene, samples, np.ones(len(trials), np.int64), holding=False)
        return np.where(misses == 0, 1, 0)
    if job.question == "COVERAGE":
        return np.minimum(count_up_to(job.scene, samples, np.full(len(trials), job.cap)), job.cap)
    limits = np.minimum(job.cap / thinning, _HIGHEST_LIMIT).astype(np.int64) + 1
    found = count_up_to(job.scene, samples, limits)
    return np.where(found >= limits, 0, np.minimum(found, job.cap))


def first_body(scene: Scene, samples: Samples) -> Ints:
    order = np.argsort(scene.indices)
    first = np.full(len(samples.bodies), -1)
    done = 0
    while done < len(scene) and (first < 0).any():
        check_deadline()
        rows = np.flatnonzero(first < 0)
        bodies = order[done : done + _bodies_at_once(scene, done, len(rows))]
        inside = holds(scene, np.tile(bodies, (len(rows), 1)), samples.take(rows))
        first[rows] = np.where(inside.any(axis=1), bodies[inside.argmax(axis=1)], -1)
        done += len(bodies)
    counts = (first >= 0) & ((samples.bodies < 0) | (samples.bodies == first))
    return np.where(counts, scene.indices[first] + 1, 0)


def holders(job: Trials, samples: Samples, answers: Ints) -> Ints:
    scene = job.scene
    accepted = np.flatnonzero(answers)
    words = np.zeros((len(answers), -(-job.cap // 64)), np.int64)
    pieces = len(accepted) * job.cap // _tests_at_once(scene) + 1
    for rows in np.array_split(accepted, pieces):
        check_deadline()
        inside = np.zeros((len(rows), 64 * words.shape[1]), bool)
        everyone = np.tile(np.arange(len(scene)), (len(rows), 1))
        inside[:, scene.indices] = holds(scene, everyone, samples.take(rows))
        words[rows] = np.packbits(inside, axis=1, bitorder="little").view(np.int64)
    return words


def with_roles(job: Trials, samples: Samples, answers: Ints, python_labels: Array) -> Ints:
    strangers = samples._replace(
        bodies=np.full(len(answers), -1), python_holds=samples.python_holds[:, :0]
    )
    label = job.cap
    for bit, (scene, role, _) in enumerate(job.roles):
        by_parts = count_up_to(scene, strangers, np.minimum(answers, 1))
        by_functions = python_labels >> bit & 1
        held = by_parts + by_functions > 0
        if role == "LABEL":
            answers = answers + label * (held & (answers > 0))
            label *= 2
        else:
            answers = answers * (held == (role == "WITHIN"))
    return answers


def steps_to_cover(
    n: int, key: int, trials: Ints, test: Callable[[Ints, Ints], Bools], at_once: int
) -> Ints:
    """The inner loop of ApproxUnion: test uniformly chosen bodies until one holds the point.

    `test(bodies, rows)` says whether bodies[i, j] holds the point of trials[rows[i]].
    """
    steps = np.zeros(len(trials), np.int64)
    open_rows = np.arange(len(trials))
    block = 0  # of Philox, which has four candidates
    while len(open_rows):
        check_deadline()
        blocks = min(block // 2 + 1, at_once // (4 * len(open_rows)) + 1)
        product = random_words(key, trials[open_rows], CANDIDATE_STREAM, block, blocks) * n
        # Passing over a few values makes the choice exactly uniform. They are no step.
        taken = product % 2**32 >= 2**32 % n
        hits = taken & test((product >> 32).astype(np.int64), open_rows)
        no_earlier_hit = hits.cumsum(axis=1) - hits == 0
        steps[open_rows] += (taken & no_earlier_hit).sum(axis=1)
        open_rows = open_rows[~hits.any(axis=1)]
        block += blocks
    return steps


def holds(scene: Scene, bodies: Ints, samples: Samples) -> Bools:
    """Say whether bodies[i, j] holds sample i."""
    # A point is in the body that it was drawn from, whatever rounding says.
    inside: Bools = bodies == samples.bodies[:, None]
    for start, part in zip(scene.firsts, scene.parts, strict=False):
        i, j = np.nonzero((bodies >= start) & (bodies < start + len(part)))
        local = bodies[i, j] - start
        inside[i, j] |= part.on_host.contains(local, samples.anchors[i], samples.offsets[i])
    i, j = np.nonzero(bodies >= scene.in_parts)
    inside[i, j] |= samples.python_holds[i, bodies[i, j] - scene.in_parts]
    return inside


def count_up_to(scene: Scene, samples: Samples, limits: Ints, holding: bool = True) -> Ints:
    """Count the bodies that hold each point, or those that do not. It may stop at `limits`."""
    found: Ints = (samples.python_holds == holding).sum(axis=1)
    for start, part in zip(scene.firsts, scene.parts, strict=False):
        done = 0
        while done < len(part) and (found < limits).any():
            check_deadline()
            rows = np.flatnonzero(found < limits)
            size = min(_bodies_at_once(scene, done, len(rows)), len(part) - done)
            bodies = np.arange(done, done + size)
            some = samples.take(rows)
            inside = part.on_host.contains(bodies, some.anchors[:, None], some.offsets[:, None])
            inside |= start + bodies == some.bodies[:, None]
            found[rows] += (inside == holding).sum(axis=1)
            done += size
    return found


def _bodies_at_once(scene: Scene, done: int, open_points: int) -> int:
    return min(done + _FIRST_BODIES, _tests_at_once(scene) // open_points + 1)


def _tests_at_once(scene: Scene) -> int:
    return _NUMBERS_AT_ONCE // max((part.filter_fields for part in scene.parts), default=1)
