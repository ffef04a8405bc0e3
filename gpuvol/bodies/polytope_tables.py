"""Puts polytopes into the kernels' table: most in one native batch, and the others one by one."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.structs import Struct, enum_value
from gpuvol.bodies.rounded_polytopes import RoundedPolytope
from gpuvol.scene.composites import diagonal_composite
from gpuvol.scene.origins import Source
from gpuvol.scene.part import Piece
from gpuvol.scene.polytope_shape import Polytope, record
from gpuvol.scene.polytopes import PolytopePart

# Beyond them, a box has too many simplices, and only bodies with few rows are worth a try.
_MOST_DIMENSIONS, _MOST_SPARE_ROWS = 6, 3
_THINNEST = 1e-9  # against the box around it. The rounding of a thinner body's points could show
_MOST_WALLS = 20_000  # beyond them, a matrix product in NumPy tests points sooner


class Table:
    """Body i is anchor[i] + scales[i] * (its record's polytope), once it is `recorded`."""

    def __init__(self, count: int, dim: int) -> None:
        self._dim, self._chunks, self._size = dim, list[Floats](), 0
        self.recorded: Bools = np.zeros(count, bool)
        self._fields = {
            "log_volumes": np.zeros(count),
            "anchor": np.zeros((count, dim)),
            "scales": np.zeros((count, dim)),
            "parameters": np.zeros((count, 2 + 2 * dim)),
        }

    def add_batch(self, given: Floats, starts: Ints, by_vertices: bool) -> None:
        """Record the bodies that the extension can certify. Body i has the rows from starts[i]."""
        tried = (self._dim <= _MOST_DIMENSIONS) | (np.diff(starts) <= self._dim + _MOST_SPARE_ROWS)
        if not has_extension() or not tried.any():
            return
        waiting = enum_value("WAITING")
        outcomes = np.where(tried, waiting, enum_value("DECLINED")).astype(np.uint8)
        table, filled = np.empty(4 * given.size + 2**16), np.zeros(1, np.int64)
        inputs = {"dim": self._dim, "by_vertices": by_vertices, "given": given, "starts": starts}
        while True:
            claimed = filled.copy()
            room = {"table": table, "capacity": len(table), "claimed": claimed, "filled": filled}
            args = Struct("PolytopeArgs", **inputs, **room, **self._fields, outcomes=outcomes)
            CpuBackend().launch("polytopes", args, len(outcomes))
            self.recorded, self._size = outcomes == enum_value("RECORDED"), int(filled[0])
            if not (left := int((outcomes == waiting).sum())):
                break
            # Pages that are never written cost nothing, but one large body must not set the pace.
            expected = left * claimed[0] / (self.recorded.sum() + 1)
            larger = np.empty(int(2 * claimed[0] + min(1.5 * expected, 64 * claimed[0])))
            larger[: self._size], table = table[: self._size], larger
        self._chunks = [table[: self._size]]

    def add(self, index: int, body: RoundedPolytope) -> bool:
        """Record a body, unless its volume is unknown, or the kernels would lose digits or time."""
        if body.exact is None or body.wall_count > _MOST_WALLS:
            return False
        frame, cells = body.frame, body.exact.cells()
        low, high = frame.shift + cells.mapped(frame.matrix, 0.0).extent()
        if not (1e-290 < (widths := high - low).min() <= widths.max() < 1e290):
            return False
        anchor, scales = placement(frame.anchor, low, high)
        centre = ((frame.anchor - anchor) + frame.shift) / scales
        cells = cells.mapped(frame.matrix / scales[:, None], centre)
        if (walls := body.walls(anchor, scales)) is None:
            return False
        normals, limits = walls[:, :-1], walls[:, -1]
        thickness = ((limits - normals @ centre) / abs(normals).sum(axis=1)).min()
        if not thickness > _THINNEST:
            return False
        low, high = cells.extent()
        slack = 1e-6 * (self._dim > 1)  # for vertices that were rounded; an interval is measured
        box = np.append(low - slack, high - low + 2 * slack)
        values = np.array(body.log_volume), anchor, scales, np.append([self._size, thickness], box)
        for table, value in zip(self._fields.values(), values, strict=True):
            table[index] = value
        self._chunks.append(record(walls, cells))
        self._size, self.recorded[index] = self._size + len(self._chunks[-1]), True
        return True

    def share_records(self, given: Floats, starts: Ints) -> None:
        """Give one record to bodies with the same numbers, by which a run knows them for twins."""
        bodies, parameters = np.flatnonzero(self.recorded), self._fields["parameters"]
        mix = (self._fields["anchor"] / np.sqrt(np.arange(2.0, self._dim + 2))).sum(axis=1)
        keys = (self._fields["log_volumes"] + mix)[bodies]  # they only say which to compare
        order = keys.argsort(kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        firsts: dict[bytes, int] = {}
        for body in np.unique(bodies[order[np.append(repeats, repeats + 1)]]).tolist():
            own = given[starts[body] : starts[body + 1]].tobytes()
            parameters[body, 0] = parameters[firsts.setdefault(own, body), 0]

    def pieces(self, source: Source) -> list[Piece]:
        if not len(indices := np.flatnonzero(self.recorded)):
            return []
        table = self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)
        fields = {name: rows[indices] for name, rows in self._fields.items()}
        composite = diagonal_composite(**fields, shape=Polytope(self._dim, table))
        return [(indices, PolytopePart.of(composite, source.origins(indices)))]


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
