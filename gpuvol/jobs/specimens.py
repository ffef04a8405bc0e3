"""Makes small trials of the same kind as others, on which a GPU is compared with the CPU.

They have the dimension, the families, the roles and the question of the original, so the same
compiled module runs them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.jobs.device_scene import FEWEST_INDEXED, FEWEST_SUMMARISED
from gpuvol.jobs.trials_numpy import point_uniforms
from gpuvol.philox import POINT_STREAM, Uniforms
from gpuvol.scene.part import Part, for_all
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.scene import Scene, running_shares

if TYPE_CHECKING:
    from gpuvol.jobs.trials import Trials

_BORROWED = 32  # bodies of each part: enough to be indexed
_COPIES = 300  # of those: more than a row of the index, and than two blocks have threads
_MOST_CAP = 16  # keeps histograms small
_FUNCTIONS = 2  # stand in for a scene's Python bodies

# Filters decide only beyond 2^-22 of the bounding box from a face. In a box of so many bodies'
# widths, that is two widths.
_WIDTHS_IN_BOX = 2.0**23
_WIDTHS_FROM_BORDER = 4  # keeps bodies and points in the box, as filters assume
_PILED_SHARE = 2 / 3  # of a part. So much overlap makes a GPU scan it, and use no index
_LEAST_SPREAD = 2.0**-20  # of a function's samples, against their size: coarser ones are refused


def stand_in_for(job: Trials, count: int) -> Trials:
    """Return `count` or more trials on a few of the bodies, which stay where they were given."""
    parts = [[_borrowed(part) for part in scene.parts] for scene in job.scenes]
    return _trials_on(job, parts, count)


def close_calls_for(job: Trials, count: int) -> list[Trials]:
    """Return jobs whose first `count` trials meet many tests that only float64 can decide.

    Among ordinary bodies fewer than one test in 10,000 is such a close call. So copies of the
    bodies are scattered over a bounding box in which float32 cannot resolve them.
    """
    if job.question == "IN_ALL":
        piled_shares = [1.0]
    elif all(part.fills_bounds for scene in job.scenes for part in scene.parts):
        piled_shares = [0.0]
    else:
        piled_shares = [0.0, _PILED_SHARE]
    return [_scattered(job, count, share) for share in piled_shares]


def _borrowed(part: Part) -> Part:
    step = math.ceil(len(part) / _BORROWED)
    return part.take(np.arange(0, len(part), step))


def _scattered(job: Trials, count: int, piled_share: float) -> Trials:
    rng = np.random.default_rng(0)
    originals = [part for scene in job.scenes for part in scene.parts]
    models = {part: _borrowed(part).on_host for part in originals}
    low, high = _bounds(list(models.values()), job.scene.dim)
    widest = (high - low).max(axis=0)
    extent = _WIDTHS_IN_BOX * widest

    # Bodies go to sites. Those are the very points that trials draw from the bounding box, in a
    # shuffled order, so that even a few bodies meet trials from all over the range.
    trials = np.concatenate([rng.permutation(count), count + np.arange(FEWEST_SUMMARISED)])
    sites = point_uniforms(job, trials).take(job.scene.dim) * extent
    border = _WIDTHS_FROM_BORDER * widest
    sites = np.clip(sites, border, extent - border)

    def copies(part: Part) -> Part:
        size = _number_of_copies(part, piled=piled_share > 0)
        return _copies_at(sites[:size], models[part], piled_share, rng)

    parts = [[copies(part) for part in scene.parts] for scene in job.scenes]
    specimen = _trials_on(job, parts, count)
    for scene in specimen.scenes:
        scene.bounding_box = np.zeros(scene.dim), extent
    return specimen


def _number_of_copies(part: Part, piled: bool) -> int:
    """So many that they get an index, and a summary of it, just if the part does."""
    if len(part) < FEWEST_INDEXED:
        return FEWEST_INDEXED - 1
    return _COPIES if piled or len(part) < FEWEST_SUMMARISED else FEWEST_SUMMARISED


def _copies_at(sites: Floats, models: Part, piled_share: float, rng: np.random.Generator) -> Part:
    """Return as many bodies as there are sites. Each is at a random one, or piled on the first.

    About half of those at a site hold it and overlap each other. The others lie just beside it.
    """
    count = len(sites)
    piled = np.arange(count) < piled_share * count
    site = np.where(piled, 0, rng.integers(count, size=count))
    model = site % len(models)
    copies = models.take(model)

    inner_points = models.sample(model, Uniforms(0, site, POINT_STREAM))
    anchors = sites[site] - inner_points
    beside = ~piled & (rng.random(count) < 0.5)
    # In many dimensions most of a body lies within about 1 / dim of its boundary.
    widths_moved = np.where(beside, 1.0, rng.random(count) / (2 * models.dim))
    low, high = _bounds([copies], models.dim)
    anchors[:, 0] += widths_moved * (high - low)[:, 0]

    # Equal volumes make trials draw from every body.
    copies = dataclasses.replace(copies, anchor=anchors, log_volumes=np.zeros(count))
    if copies.as_boxes():  # which have their upper corner in place of a map
        return dataclasses.replace(copies, forward=anchors + (high - low))
    return copies


def _trials_on(job: Trials, parts: list[list[Part]], count: int) -> Trials:
    """Return the job on other bodies. `parts` has a list for each of its scenes."""
    low, high = _bounds([part for own in parts for part in own], job.scene.dim)
    scene, *asked_scenes = (
        _scene_like(original, own, low, high)
        for original, own in zip(job.scenes, parts, strict=True)
    )
    roles = tuple(
        asked._replace(scene=asked_scene)
        for asked, asked_scene in zip(job.roles, asked_scenes, strict=True)
    )
    cap = scene.given if job.question == "FIRST_BODY" else min(job.cap, _MOST_CAP)
    sources = _sources(job, scene, low, high, count)
    return dataclasses.replace(job, scene=scene, roles=roles, cap=cap, **sources)


def _scene_like(original: Scene, parts: list[Part], low: Floats, high: Floats) -> Scene:
    pieces: list[tuple[Ints, Part]] = []
    size = 0
    for part in parts:
        pieces.append((size + np.arange(len(part)), part))
        size += len(part)
    functions: dict[int, PythonBody] = {}
    if original.python_bodies:
        log_largest = max((float(part.log_volumes.max()) for part in parts), default=0.0)
        functions = {size + k: _Stripes(low, high, log_largest) for k in range(_FUNCTIONS)}
    return Scene(size + len(functions), original.dim, pieces, functions)


def _sources(job: Trials, scene: Scene, low: Floats, high: Floats, count: int) -> dict[str, Any]:
    """Return the fields that say where points come from. `low` and `high` bound each body."""
    widths = high - low
    widths[:, 0] *= 2  # so that some points miss even a box
    if job.proposal == "GIVEN":
        return {"points": _points_in(low, widths, count, np.random.default_rng(0))}
    if job.proposal == "IN_CELLS":
        shares = np.full(len(low), 1 / len(low))
        return {"cells": np.stack([low, widths], axis=1), "cumulative": running_shares(shares)}
    if job.proposal != "LISTED":
        return {}
    listed = np.arange(len(scene))
    cells = None
    if job.cells is not None:  # a listed cell must lie in its body
        listed, lower, upper = scene.boxes()
        cells = np.stack([lower, upper - lower], axis=1)
    return {"listed": listed, "cells": cells, "repeats": math.ceil(count / len(listed))}


def _bounds(parts: Sequence[Part], dim: int) -> tuple[Floats, Floats]:
    """Return the corners of a box around each body, or of the unit cube if there is no body."""
    if not parts:
        return np.zeros((1, dim)), np.ones((1, dim))
    lows = [part.on_host.bounds[0] for part in parts]
    highs = [for_all(part.on_host.bounds[1], len(part)) for part in parts]
    return np.concatenate(lows), np.concatenate(highs)


def _points_in(low: Floats, widths: Floats, count: int, rng: np.random.Generator) -> Floats:
    box = rng.integers(len(low), size=count)
    return low[box] + widths[box] * rng.random((count, low.shape[1]))


class _Stripes(PythonBody):
    """In the place of a user's functions. Kernels only read its answers, so any will do."""

    def __init__(self, low: Floats, high: Floats, log_volume: float) -> None:
        self.dim = low.shape[1]
        self.log_volume = log_volume
        self._low = low
        self._widths = np.maximum(high - low, _LEAST_SPREAD * abs(low))

    def contains(self, points: Floats) -> Bools:
        period = self._widths[0, 0]
        return np.asarray(points[:, 0] % period < period / 2)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return _points_in(self._low, self._widths, count, rng)
