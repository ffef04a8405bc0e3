"""Puts polytopes into the kernels' table: most in one native batch, and the others one by one."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.bodies.polytope_batch import certify
from gpuvol.bodies.polytope_input import Numbers
from gpuvol.bodies.rounded_polytopes import RoundedPolytope
from gpuvol.geometry.frames import Halfspaces
from gpuvol.geometry.resolution import resolution_at
from gpuvol.scene.composites import diagonal_composite
from gpuvol.scene.origins import Source
from gpuvol.scene.part import Piece
from gpuvol.scene.polytope_shape import MISFIT, Polytope, allowance, read_record, record
from gpuvol.scene.polytopes import PolytopePart
from gpuvol.scene.python_body import PartBody, PythonBody

_THINNEST = 1e-9  # against the box around it. The rounding of a thinner body's points could show
_THINNEST_INTERVAL = 1e-3  # a union of intervals is measured from their boxes, to twelve digits
_MOST_WALLS = 20_000  # beyond them, a matrix product in NumPy tests points sooner
_COARSEST_FOR_NUMPY = 1e-9  # of float64's spacing, against a width. NumPy's points have no anchor
_NARROWEST = 1e-290
_WIDEST = 1e290
_BOX_SLACK = 1e-6  # for vertices that were rounded


class Table:
    """The records of one constructor's polytopes."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self.batch = certify(numbers)
        self._chunks = [self.batch.table]
        self._size = len(self.batch.table)

    def add(self, index: int, body: RoundedPolytope) -> bool:
        """Record a body, unless its volume is unknown, or the kernels would lose digits or time."""
        if body.exact is None or body.wall_count > _MOST_WALLS:
            return False
        frame = body.frame
        shards = body.exact.shards()
        low, high = frame.shift + shards.mapped(frame.matrix, 0.0).extent()
        widths = high - low
        if not _NARROWEST < widths.min() <= widths.max() < _WIDEST:
            return False
        anchor, scales = placement(frame.anchor, low, high)
        walls = body.walls(anchor, scales)
        if walls is None:
            return False
        normals, limits = walls[:, :-1], walls[:, -1]
        centre = ((frame.anchor - anchor) + frame.shift) / scales
        thickness = ((limits - normals @ centre) / abs(normals).sum(axis=1)).min()
        is_interval = body.dim == 1
        if not thickness > (_THINNEST_INTERVAL if is_interval else _THINNEST):
            return False

        shards = shards.mapped(frame.matrix / scales[:, None], centre)
        low, high = shards.extent()
        slack = 0.0 if is_interval else _BOX_SLACK
        batch = self.batch
        batch.recorded[index] = True
        batch.log_volumes[index] = body.log_volume
        batch.anchor[index] = anchor
        batch.scales[index] = scales
        batch.misfit[index] = 0 if body.has_exact_walls else MISFIT
        batch.parameters[index] = self._size, thickness, *(low - slack), *(high - low + 2 * slack)
        self._chunks.append(record(walls, shards))
        self._size += len(self._chunks[-1])
        return True

    def bodies(self, source: Source) -> tuple[list[Piece], dict[int, PythonBody]]:
        """Return the recorded bodies: as a part, but for those that NumPy tests sooner."""
        indices = np.flatnonzero(self.batch.recorded)
        if not len(indices):
            return [], {}
        self._share_records(indices)
        table = self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)
        shape = Polytope(self._numbers.dim, table)
        fields = {name: rows[indices] for name, rows in self.batch.fields.items()}
        composite = diagonal_composite(**fields, shape=shape, misfit=self.batch.misfit[indices])
        part = PolytopePart.of(composite, source.origins(indices))

        python_bodies: dict[int, PythonBody] = {}
        for place in np.flatnonzero(shape.wall_counts(fields["parameters"]) > _MOST_WALLS).tolist():
            anchor = fields["anchor"][place]
            scales = fields["scales"][place]
            start, thickness = fields["parameters"][place, :2]
            if resolution_at(anchor, np.diag(1 / scales)) < _COARSEST_FOR_NUMPY * thickness:
                walls = read_record(table[int(start) :], shape.dim)[0]
                python_bodies[int(indices[place])] = ManyWalls(part, place, scales, walls)
        if not python_bodies:
            return [(indices, part)], {}
        kept = np.flatnonzero(~np.isin(indices, list(python_bodies)))
        return [(indices[kept], part.take(kept))] if len(kept) else [], python_bodies

    def _share_records(self, bodies: Ints) -> None:
        """Give one record to bodies with the same numbers, by which a run knows them for twins."""
        batch = self.batch
        numbers = self._numbers
        mix = (batch.anchor / np.sqrt(np.arange(2.0, numbers.dim + 2))).sum(axis=1)
        keys = (batch.log_volumes + mix)[bodies]  # they only say which to compare
        order = keys.argsort(kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        firsts: dict[object, int] = {}
        for body in np.unique(bodies[order[np.append(repeats, repeats + 1)]]).tolist():
            unrounded = numbers.unrounded.get(body)
            own = numbers.own(body).tobytes() if unrounded is None else tuple(unrounded.flat)
            batch.parameters[body, 0] = batch.parameters[firsts.setdefault(own, body), 0]


class ManyWalls(PartBody):
    """A recorded polytope whose points are tested by a matrix product."""

    name = "polytope"

    def __init__(self, part: PolytopePart, body: int, scales: Floats, walls: Floats) -> None:
        super().__init__(part, body)
        self._scales = scales
        self._walls = Halfspaces(walls[:, :-1], walls[:, -1])

    def contains(self, points: Floats) -> Bools:
        low, high = self.corners()
        inside: Bools = ((low <= points) & (points <= high)).all(axis=1)
        units = (points[inside] - self.part.anchor) / self._scales
        heights = self._walls.heights(units)
        # Normals have size 1, so only these few are within the allowance of a wall.
        close = (heights > 0) & (heights <= 2 * allowance(self.dim))
        heights[close] = self._walls.heights(units[close], allowance(self.dim))
        inside[inside] = heights <= 0
        return inside


def placement(near: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the anchor and the scales of a body that reaches from near + low to near + high.

    On an axis whose 0 is within the body's width, the anchor is 0. So no point of the body is
    nearer to the origin than to the anchor, and a small body there keeps its digits beside it.
    Scales are powers of two, which round nothing.
    """
    is_far = np.maximum(near + low, -(near + high)) > high - low
    anchor = np.where(is_far, near + (low / 2 + high / 2), 0.0)
    reach = np.maximum((near - anchor) + high, (anchor - near) - low)
    return anchor, np.ldexp(1.0, np.frexp(reach)[1])
