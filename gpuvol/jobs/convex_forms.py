"""Puts convex bodies of every family in the one form whose chords the kernels know.

A body is at most one quadric, cut by any number of planes, in a domain that is scaled to the unit
cube. Its axes are called x, y and z, and lines run along z. A plane figure has nothing along y.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.backends.structs import fields_of
from gpuvol.scene.composites import CompositePart
from gpuvol.scene.ellipsoids import AlignedPart
from gpuvol.scene.polytope_shape import Polytope
from gpuvol.scene.scene import Scene
from gpuvol.scene.unit_shapes import Ball, Cube, Shape

Records: TypeAlias = NDArray[Any]  # of a struct in kernels/common/lines.h

# docs/theory/lines.md derives the bound on rounding.
_ROUNDING = 2.0**-46  # 128 roundings; a chord has fewer than 50 behind it
_MOST_BLUR = 1 / 16  # a body that rounding may scale by more is left out
_SHELL_OVER_VOLUME = 7  # for each unit of blur, since (1 + b)³ - (1 - b)³ < 7 b
_SHELL_IN_DOMAIN = 13  # for each unit of blur and of distance: 2 / (1 - b) for each face of a cube
_LEAST_TILT = 2.0**-60  # what runs along the lines is tilted by this, which counts as a rounding
_FLOOR = 1  # heights run from 1 to 2, where doubles are evenly spaced


@cache
def record_type(struct_name: str) -> np.dtype[Any]:
    return np.dtype([(f.name, "i8" if f.type == "i64" else "f8") for f in fields_of(struct_name)])


def has_chords(scene: Scene) -> bool:
    return not scene.python_bodies and all(part.is_convex for part in scene.parts)


class Forms(NamedTuple):
    bodies: Records
    faces: Records
    order: Ints  # the bodies that count, from the bottom up
    tilted: Bools  # whether a body has chords that miss the height of its centre
    summed: float  # the bodies' volumes
    doubt: float  # the volume in the domain about which rounding or leaving out may be wrong


class Domain:
    """The box in which the unions of all `holders` may meet. A holder has a bit for each side.

    Positions are taken from an anchor nearby before anything is added to them, so a scene that lies
    far from the origin loses nothing. Tables have a row for each axis, as NumPy is slow when rows
    are short.
    """

    def __init__(self, sides: Sequence[Scene], holders: Sequence[int]) -> None:
        self.dim = sides[0].dim
        self.sides = np.repeat(1 << np.arange(len(sides)), list(map(len, sides)))
        self._holders = holders
        parts = [part.on_host for side in sides for part in side.parts]
        ends = list(accumulate(map(len, parts), initial=0))
        self._parts = list(zip(parts, map(slice, ends, ends[1:]), strict=True))
        anchors, low, high = np.empty((3, self.dim, len(self.sides)))
        for part, own in self._parts:
            anchors[:, own] = part.anchor.T
            low[:, own], high[:, own] = (offsets.T for offsets in part.support())

        # The domain runs from `origin` + `corner`, which are never added up, over `extent`.
        self.origin = self._of_holders(np.min, anchors).max(axis=0)[:, None]
        anchors -= self.origin
        # The largest number that is rounded on the way to a body's position, with the corner.
        sizes = abs(anchors) + np.maximum(high, -low)
        low += anchors
        high += anchors
        self.corner = self._of_holders(np.min, low).max(axis=0)[:, None]
        self.extent = self._of_holders(np.max, high).min(axis=0)[:, None] - self.corner
        self.log_volume = float(np.log(self.extent).sum())

        for table in (anchors, low, high):
            table -= self.corner
        for table in (low, high, sizes):
            table /= self.extent
        self._anchors = anchors
        # From any point of a body to any of the domain, at heights up to 2.
        self._distances = sizes.max(axis=0) + (2 + abs(self.corner / self.extent).max())
        gaps = np.maximum(low.max(axis=0) - 1, -high.min(axis=0))
        self._meets = ~(gaps > _ROUNDING * self._distances)
        self.is_open = math.isfinite(self.log_volume) and bool(self._meets.any())

        low.clip(0, 1, out=low)
        high.clip(0, 1, out=high)
        widths = high - low if self._meets.all() else (high - low).compress(self._meets, axis=1)
        # Across the widest cross-section, a line meets the fewest bodies.
        self.axes = widths.sum(axis=1).argsort(kind="stable").tolist()
        self.widths = widths[self.axes[:-1]]  # of the bodies that meet it, across the lines
        self.low = self._xyz(low)  # of all bodies, cut to the domain
        self.high = self._xyz(high)

    def forms(self) -> Forms:
        count = len(self.sides)
        bodies = np.zeros(count, record_type("Convex"))
        bodies["bottom"] = _FLOOR + self.low[2]
        bodies["top"] = _FLOOR + self.high[2]
        bodies["side"] = self.sides
        blurs, volumes = np.empty((2, count))
        tilted = np.zeros(count, bool)
        faces = [np.zeros(0, record_type("Face"))]
        for part, own in self._parts:
            volumes[own] = np.exp(part.log_volumes - self.log_volume)
            if isinstance(part, AlignedPart):
                steepness = self._describe_aligned(part, own, bodies[own])
            else:
                composite = part.as_composite()
                steepness, own_faces = self._describe(composite, own, bodies[own])
                for end in ("first_face", "end_face"):
                    bodies[end][own] += sum(map(len, faces))
                faces.append(own_faces)
                has_slopes = any(isinstance(shape, Polytope) for shape in composite.shapes)
                tilted[own] = has_slopes or composite.axes is None
            blurs[own] = _ROUNDING * self._distances[own] * steepness + part.precision.blur[:, 0]

        kept = self._meets & (blurs <= _MOST_BLUR)
        # The shell between the body shrunk and swollen; or of it, what fits in the domain.
        shells = np.minimum(_SHELL_OVER_VOLUME * volumes, _SHELL_IN_DOMAIN * self._distances)
        unsure = float(np.where(kept, blurs * shells, volumes).sum(where=self._meets))
        order = np.flatnonzero(kept)
        order = order[bodies["rest"][order].argsort()]
        return Forms(bodies, np.concatenate(faces), order, tilted, float(volumes.sum()), unsure)

    def _of_holders(self, reduce: Callable[..., Floats], table: Floats) -> Floats:
        """Reduce a table over the bodies of each holder."""
        if self.sides[0] == self.sides[-1]:
            return reduce(table, axis=1)[None]
        held = (table.compress(self.sides & bits, axis=1) for bits in self._holders)
        return np.array([reduce(own, axis=1) for own in held])

    def _xyz(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rows for the kernels' three axes."""
        x, *y, z = (rows[axis] for axis in self.axes)
        return x, y[0] if y else np.zeros_like(x), z

    def _place(self, bodies: Records, centres: Floats) -> None:
        bodies["x"], bodies["y"], height = self._xyz(centres / self.extent)
        bodies["z"] = _FLOOR + height
        bodies["rest"] = bodies["z"].clip(bodies["bottom"], bodies["top"])

    def _describe_aligned(self, part: AlignedPart, own: slice, bodies: Records) -> Floats:
        """`_describe` for the commonest bodies, which have no faces, in a third of its time."""
        self._place(bodies, self._anchors[:, own])
        rows = self.extent / part.forward.T
        bodies["xx"], bodies["yy"], zz = self._xyz(rows)
        bodies["half"] = 1 / zz
        return np.asarray(rows.sum(axis=0))

    def _describe(self, part: CompositePart, own: slice, bodies: Records) -> tuple[Floats, Records]:
        """Fill in `bodies`. Return their steepness and their faces.

        A body that swells by its steepness holds itself, moved by up to 1 along every axis.
        """
        forward, inverse = _maps(part)
        # Unit coordinate r of a point is rows[:, r] . (its offset in the domain).
        rows = np.array(self._xyz(inverse * self.extent[:, None]))
        centres = self._anchors[:, own] + part.residual.T
        steepness: Floats = np.zeros(len(part))
        normals = [np.zeros((3, 0))]
        owners = [np.zeros(0, np.int64)]
        for shape, unit, columns in part.factors():
            if isinstance(shape, Ball) and shape.dim > 1:  # three dimensions have room for one
                _set_quadric(bodies, rows[:, unit])
                steepness = np.maximum(steepness, abs(rows[:, unit]).sum(axis=(0, 1)))
                continue
            inner, owner, unit_normals = _facets(shape, part.parameters[:, columns])
            centres = centres + (forward[:, unit] * inner.T).sum(axis=1)
            terms = unit_normals.T * rows[:, unit].take(owner, axis=2, mode="clip")
            np.maximum.at(steepness, owner, abs(terms).sum(axis=(0, 1)))
            normals.append(terms.sum(axis=1))
            owners.append(owner)
        self._place(bodies, centres)
        return steepness, _faces(bodies, np.concatenate(owners), np.concatenate(normals, axis=1))


def _maps(part: CompositePart) -> tuple[Floats, Floats]:
    """Return the maps from the unit shapes and back, each as (axis, unit coordinate, body)."""
    if part.axes is None:
        forward = part.forward * part.scales[:, None, :]
        inverse = part.inverse / part.scales[:, :, None]
        return forward.transpose(1, 2, 0), inverse.transpose(2, 1, 0)
    forward, inverse = np.zeros((2, part.dim, part.dim, len(part.forward)))
    forward[part.axes, range(part.dim)] = part.forward.T
    inverse[part.axes, range(part.dim)] = 1 / part.forward.T
    return forward, inverse


def _facets(shape: Shape, parameters: Floats) -> tuple[Floats, Ints, Floats]:
    """Return a point c inside each shape, and for each facet a . (y - c) <= 1 its body and a."""
    if isinstance(shape, Polytope):
        return shape.about_centres(parameters)
    count = len(parameters)
    directions = np.vstack([np.eye(shape.dim), -np.eye(shape.dim)])
    half = 0.5 if isinstance(shape, Cube) else 1.0  # or else it is the ball of one dimension
    owners = np.arange(count).repeat(len(directions))
    return np.full((1, shape.dim), 1 - half), owners, np.tile(directions / half, (count, 1))


def _set_quadric(bodies: Records, rows: Floats) -> None:
    """Make |rows . offset| <= 1 triangular, with z first, by modified Gram-Schmidt."""
    least = _LEAST_TILT * abs(rows).sum(axis=(0, 1))
    x, y, z = rows

    def length_and_direction(column: Floats) -> tuple[Floats, Floats]:
        length = np.maximum(np.sqrt((column * column).sum(axis=0)), least)
        return length, column * ((length > least) / length)

    zz, along_z = length_and_direction(z)
    zx = (along_z * x).sum(axis=0)
    zy = (along_z * y).sum(axis=0)
    bodies["half"] = 1 / zz
    bodies["tilt_x"] = -zx / zz
    bodies["tilt_y"] = -zy / zz

    x = x - zx * along_z
    y = y - zy * along_z
    bodies["xx"], along_x = length_and_direction(x)
    bodies["xy"] = (along_x * y).sum(axis=0)
    bodies["yy"], _ = length_and_direction(y - bodies["xy"] * along_x)


def _faces(bodies: Records, owner: Ints, normals: Floats) -> Records:
    """Return the planes normals . offset <= 1 as heights, body by body."""
    order = owner.argsort(kind="stable")
    normals = normals.take(order, axis=1)
    x, y, z = normals
    least = _LEAST_TILT * abs(normals).sum(axis=0)
    z = np.where(abs(z) < least, least, z)
    faces = np.empty(len(owner), record_type("Face"))
    faces["z"] = bodies["z"][owner[order]] + 1 / z
    faces["upward"] = z
    faces["tilt_x"] = -x / z
    faces["tilt_y"] = -y / z
    counts = np.bincount(owner, minlength=len(bodies))
    bodies["end_face"] = counts.cumsum()
    bodies["first_face"] = bodies["end_face"] - counts
    return faces
