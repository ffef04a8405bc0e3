"""A reduction that measures far-flung groups of bodies apart, and adds them up.

One stray body can stretch the bounding box until the index has all the others in one bucket.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Floats, Ints, on_device_of, to_host
from gpuvol.bounds import Bounds
from gpuvol.estimators.oracle_errors import certain_union
from gpuvol.exact.unions import disjoint_bodies
from gpuvol.planning.candidate import Candidate, Reduction
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Progress, Run, relay
from gpuvol.scene.part import for_all
from gpuvol.scene.scene import Scene

Measure = Callable[[Scene, Request], Run[Bounds[float]]]

_FEWEST_BODIES = 128  # with fewer, testing them all costs little
_LOOKED_AT = 256  # bodies of each part, to see whether the scene is far-flung
_SLICES = 64  # of the bounding box, along one axis
_MOST_FILLED_SLICES = 16
_LEAST_GROUP = 1 / 8  # of the bodies. Each group takes a whole run, so smaller ones stay together


class Groups(NamedTuple):
    """No body of one group meets a body of another."""

    alone: Scene  # the bodies that meet no other at all
    others: list[Scene]


def apart(scene: Scene, request: Request, measure: Measure) -> Iterator[Candidate[Bounds[float]]]:
    """List the reduction, if the bodies leave most of some axis empty."""
    if scene.python_bodies or scene.front or len(scene) < _FEWEST_BODIES:
        return
    if scene.log_bounding_box < scene.log_sum + math.log(_SLICES / _MOST_FILLED_SLICES):
        return
    axis = _emptiest_axis(scene) if _has_a_vast_axis(scene) else None
    if axis is not None:
        reduce = partial(split_along, scene, axis)
        yield Reduction("apart", 0.0, reduce, partial(_summed, measure), request)


def _has_a_vast_axis(scene: Scene) -> bool:
    """Whether some part's bodies are, on average, narrower than a slice. They stay on a device."""
    extent = scene.bounding_box[1]
    for part in scene.parts:
        with on_device_of(part.anchor):
            low, high = (side[:: len(part) // _LOOKED_AT + 1] for side in part.bounds)
            widths = to_host((high - low).mean(axis=0))
        if (widths < extent / _SLICES).any():
            return True
    return False


def _emptiest_axis(scene: Scene) -> int | None:
    origin, extent = scene.bounding_box
    # A body counts +1 where it begins, and -1 in the slice after its end.
    changes = np.zeros((_SLICES + 1, scene.dim), np.int64)
    axes = np.arange(scene.dim)
    for part in scene.parts:
        with on_device_of(part.anchor):
            step = len(part) // _LOOKED_AT + 1
            ends = [to_host(side[::step]) for side in part.bounds]
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num((np.array(np.broadcast_arrays(*ends)) - origin) / extent)
        first, last = (shares * _SLICES).astype(np.int64).clip(0, _SLICES - 1)
        np.add.at(changes, (first, axes), 1)
        np.add.at(changes, (last + 1, axes), -1)
    filled = np.count_nonzero(changes.cumsum(axis=0), axis=0)
    return int(filled.argmin()) if filled.min() <= _MOST_FILLED_SLICES else None


def split_along(scene: Scene, axis: int) -> Groups | None:
    """Cut the scene wherever no body spans the axis. Bounds are only compared, never rounded."""
    starts = _ends(scene, axis, side=0)
    stops = _ends(scene, axis, side=1)
    order = np.argsort(starts)
    reach = np.maximum.accumulate(stops[order])
    begins_a_group = np.append(True, starts[order][1:] >= reach[:-1])
    labels = np.empty(len(scene), np.int64)
    labels[order] = begins_a_group.cumsum() - 1

    sizes = np.bincount(labels)
    is_large = sizes >= _LEAST_GROUP * len(scene)
    members: list[Ints] = [np.flatnonzero(labels == label) for label in np.flatnonzero(is_large)]
    members.append(np.flatnonzero((~is_large & (sizes > 1))[labels]))
    if max(map(len, members)) == len(scene):
        return None
    alone = scene.select(np.flatnonzero(sizes[labels] == 1))
    return Groups(alone, [scene.select(bodies) for bodies in members if len(bodies)])


def _ends(scene: Scene, axis: int, side: int) -> Floats:
    ends = []
    for part in scene.parts:
        with on_device_of(part.anchor):
            ends.append(for_all(to_host(part.bounds[side][:, axis]), len(part)))
    return np.concatenate(ends)


def _summed(measure: Measure, groups: Groups, request: Request) -> Run[Bounds[float]]:
    """Every group is within a factor 1 ± eps, and so is their sum. They share delta."""
    count = len(groups.others)
    each = replace(request, delta=request.delta / max(count, 1))
    measured = [disjoint_bodies(groups.alone)]

    def of_the_sum(place: int, progress: Progress[Bounds[float]]) -> Progress[Bounds[float]]:
        def so_far() -> Bounds[float]:
            to_come = map(certain_union, groups.others[place + 1 :])
            return bounds.total([*measured[: place + 1], progress.so_far(), *to_come])

        return Progress((place + progress.done) / count, so_far)

    for place, group in enumerate(groups.others):
        measured.append((yield from relay(measure(group, each), partial(of_the_sum, place))))
    return bounds.total(measured)
