"""A part of a union, and what can be cut from it without sampling.

Corners are only compared and copied, so nothing is rounded.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gpuvol.arrays import (
    Array,
    Floats,
    log_products,
    namespace,
    on_device_of,
    synchronise,
    to_device_of,
    to_host,
)
from gpuvol.deadline import check_deadline
from gpuvol.scene.boxes import BoxPart
from gpuvol.scene.part import solid_pieces
from gpuvol.scene.scene import Asked, Scene

_MOST_PAIRS = 2**14  # of boxes, whose intersections take their place
_MOST_COMPARED = 2**24  # numbers, in looking for boxes that lie in another
_MOST_BOUNDED = 16  # Python bodies, each of which may take 2d linear programs

Corners: TypeAlias = tuple[Floats, Floats]


@dataclass(frozen=True)
class Region:
    """The points of `bodies` that are in `within` and not in `outside`. None asks nothing."""

    bodies: Scene
    within: Scene | None = None
    outside: Scene | None = None

    @property
    def sides(self) -> list[Scene]:
        """The unions that hold the region, either of which can be drawn from."""
        return [self.bodies] if self.within is None else [self.bodies, self.within]

    @property
    def scenes(self) -> list[Scene]:
        return self.sides if self.outside is None else [*self.sides, self.outside]

    @property
    def is_empty(self) -> bool:
        return not all(len(side) for side in self.sides)

    @property
    def is_whole(self) -> bool:
        return self.within is None and self.outside is None

    def roles(self, drawn: Scene | None = None) -> tuple[Asked, ...]:
        """Return what to ask about a point of `drawn`, with the quickest scene first."""
        roles = [Asked(self.bodies, "WITHIN")] * (self.bodies is not drawn)
        if self.within is not None and self.within is not drawn:
            roles.append(Asked(self.within, "WITHIN", "within"))
        if self.outside is not None:
            roles.append(Asked(self.outside, "OUTSIDE", "outside"))
        return tuple(sorted(roles, key=lambda asked: len(asked.scene)))

    @cached_property
    def corners(self) -> Corners:
        """Those of a box that holds the region. They are infinite if none is known."""
        lows, highs = zip(*map(corners_of, self.sides), strict=True)
        return np.max(lows, axis=0), np.min(highs, axis=0)

    def clipped(self) -> Region:
        """Return the same points, by fewer or smaller bodies. It may prove empty, or whole."""
        nothing = Region(self.bodies.select(np.zeros(0, np.int64)))
        if self.is_empty or (self.corners[0] >= self.corners[1]).any():
            return nothing
        sides = [_cut_to(side, self.corners, clip=True) for side in self.sides]
        if not all(len(side) for side in sides):
            return nothing
        bodies = sides[0]
        within = None
        if len(sides) == 2:
            common = _as_one(*sides)
            bodies, within = sides if common is None else (common, None)
        outside = _cut_to(self.outside, self.corners) if self.outside else None
        if outside and bodies:
            bodies = _uncovered(bodies, outside)
        cut = Region(bodies, within, outside or None)
        # What is left of the two sides may lie apart.
        return nothing if within and (cut.corners[0] >= cut.corners[1]).any() else cut


def corners_of(scene: Scene) -> Corners:
    low, high = scene.corners
    for body in scene.python_bodies:
        check_deadline()
        own = body.corners() if len(scene.python_bodies) <= _MOST_BOUNDED else None
        if own is None:
            return np.full(scene.dim, -np.inf), np.full(scene.dim, np.inf)
        low = np.minimum(low, own[0])
        high = np.maximum(high, own[1])
    return low, high


def scene_of_boxes(lower: Floats, upper: Floats) -> Scene:
    """Those whose corners cross are left out."""
    part = BoxPart(log_products(np.maximum(upper - lower, 0)), lower, upper)
    return Scene(len(part), part.dim, [piece for piece in solid_pieces(part) if len(piece[1])], {})


def _holds(outer: Corners, inner: Corners) -> bool:
    return bool((outer[0] <= inner[0]).all() and (inner[1] <= outer[1]).all())


def _cut_to(scene: Scene, box: Corners, clip: bool = False) -> Scene:
    """Drop the bodies that miss `box`, and perhaps `clip` boxes to it.

    The scene keeps its index for later calls, so it stays unless that would gain much.
    """
    if _holds(box, scene.corners):
        return scene
    pieces = []
    is_clipped = False
    for indices, part in scene.pieces:
        with on_device_of(part.anchor):
            low, high = part.bounds
            start, stop = (to_device_of(corner, part.anchor) for corner in box)
            meeting = np.flatnonzero(to_host(((low < stop) & (high > start)).all(axis=1)))
            if not len(meeting):
                continue
            part = part if len(meeting) == len(part) else part.take(meeting)
            boxes = part.as_boxes()
            if clip and boxes:
                low = namespace(start).maximum(boxes.lower, start)
                high = namespace(start).minimum(boxes.upper, stop)
                part = BoxPart(log_products(high - low), low, high)
                synchronise(low)
                is_clipped = True
        pieces.append((indices[meeting], part))
    if not is_clipped and 2 * sum(len(part) for _, part in pieces) > scene.in_parts:
        return scene
    return Scene(scene.given, scene.dim, pieces, scene.indexed_python_bodies)


def _as_one(first: Scene, second: Scene) -> Scene | None:
    """Return the intersection of two unions as one union, if that is easy."""
    for box, other in ((second, first), (first, second)):
        if len(box) == 1 and box.only_boxes and _holds(box.corners, corners_of(other)):
            return other
    if not (first.only_boxes and second.only_boxes) or len(first) * len(second) > _MOST_PAIRS:
        return None
    return scene_of_boxes(*common_boxes(first.boxes()[1:], second.boxes()[1:]))


def common_boxes(first: Corners, second: Corners) -> Corners:
    """Return what each of the first boxes shares with each of the second, if that is anything."""
    lower = np.maximum(first[0][:, None], second[0])
    upper = np.minimum(first[1][:, None], second[1])
    solid = (lower < upper).all(axis=2)
    return lower[solid], upper[solid]


def _uncovered(scene: Scene, cover: Scene) -> Scene:
    """Drop the bodies that lie in one box of `cover`."""
    count = sum(len(part) for part in cover.parts if part.as_boxes())
    if not 0 < count * scene.in_parts * scene.dim <= _MOST_COMPARED:
        return scene
    _, start, stop = cover.boxes()
    covered = []
    for part in scene.parts:
        low, high = (to_host(side)[:, None] for side in part.bounds)
        holds: Array = (start <= low) & (high <= stop)
        covered.append(holds.all(axis=2).any(axis=1))
    dropped = np.flatnonzero(np.concatenate(covered))
    return scene.without(dropped) if len(dropped) else scene
