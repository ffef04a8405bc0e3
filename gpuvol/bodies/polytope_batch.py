"""The quick path: the extension triangulates many polytopes at once, each with a certificate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.structs import Struct, enum_value
from gpuvol.bodies.polytope_input import Numbers
from gpuvol.geometry.enclosures import SimplexProduct, own_corners
from gpuvol.geometry.frames import ROUNDOFF, Halfspaces, distinct_rows
from gpuvol.geometry.hulls import (
    Triangulation,
    most_facets,
    triangulate_halfspaces,
    triangulate_vertices,
)
from gpuvol.scene.polytope_shape import read_record

Exact: TypeAlias = SimplexProduct | Triangulation

SAME_POINT = 1e-13  # in a round body
_SAME_LOG_VOLUME = 1e-13
# Beyond so many dimensions a box has too many simplices, and its closed form is better. Half-spaces
# are then worth a try only if they are few more than a simplex has.
_MOST_DIMENSIONS_FOR_BOXES = 6
_MOST_SPARE_ROWS = 3
_MOST_DIMENSIONS = 32  # of the kernel
_MOST_FACETS = 2**19  # of the kernel, in over three dimensions
_LEAST_ROOM = 2**16
_MOST_RECORD_ERROR = 5e-10  # these two as in kernels/cpu/polytopes.cpp
_SNUG_ROUNDINGS = 4


@dataclass(eq=False)
class Batch:
    """Body i is anchor[i] + scales[i] * (its record's polytope), if it is `recorded`."""

    recorded: Bools
    too_many_facets: Bools
    table: Floats  # of the records
    log_volumes: Floats
    anchor: Floats
    scales: Floats
    parameters: Floats  # those of the unit shape `Polytope`
    misfit: Floats  # as a part has it

    @classmethod
    def empty(cls, count: int, dim: int) -> Batch:
        return cls(
            recorded=np.zeros(count, bool),
            too_many_facets=np.zeros(count, bool),
            table=np.zeros(0),
            log_volumes=np.zeros(count),
            anchor=np.zeros((count, dim)),
            scales=np.zeros((count, dim)),
            parameters=np.zeros((count, 2 + 2 * dim)),
            misfit=np.zeros(count),
        )

    @property
    def fields(self) -> dict[str, Floats]:
        """The arrays that both the kernel and a part have, with a row for each body."""
        names = "log_volumes", "anchor", "scales", "parameters"
        return {name: getattr(self, name) for name in names}

    def triangulation(self, body: int) -> Triangulation:
        """Return a recorded body that has the origin inside, in its given coordinates."""
        scales = self.scales[body]
        anchor = self.anchor[body]
        walls, shards = read_record(self.table[int(self.parameters[body, 0]) :], len(scales))
        normals = walls[:, :-1] / scales
        poles = normals / (walls[:, -1] + normals @ anchor)[:, None]
        simplices = shards.mapped(np.diag(scales), anchor)
        return Triangulation(simplices, float(self.log_volumes[body]), poles)


def certify(numbers: Numbers) -> Batch:
    """Record the bodies that the extension can certify."""
    batch = Batch.empty(numbers.count, numbers.dim)
    if not has_extension():
        return batch
    tried = _worth_a_try(numbers)
    if not tried.any():
        return batch
    waiting = enum_value("WAITING")
    outcomes = np.where(tried, waiting, enum_value("DECLINED")).astype(np.uint8)
    table = np.empty(_first_room(numbers))
    filled = np.zeros(1, np.int64)
    while True:
        claimed = filled.copy()
        args = Struct(
            "PolytopeArgs",
            dim=numbers.dim,
            by_vertices=numbers.by_vertices,
            given=numbers.nearest,
            starts=numbers.starts,
            outcomes=outcomes,
            table=table,
            capacity=len(table),
            claimed=claimed,
            filled=filled,
            **batch.fields,
        )
        CpuBackend().launch("polytopes", args, len(outcomes))
        snug = outcomes == enum_value("RECORDED")
        batch.recorded = snug | (outcomes == enum_value("RECORDED_ROUGHLY"))
        batch.table = table[: filled[0]]
        left = int((outcomes == waiting).sum())
        if not left:
            break
        # Pages that are never written cost nothing, but one large body must not set the pace.
        expected = left * claimed[0] / (batch.recorded.sum() + 1)
        table = np.empty(int(2 * claimed[0] + min(1.5 * expected, 64 * claimed[0])))
        table[: len(batch.table)] = batch.table
    if 4 * len(batch.table) < len(table):
        batch.table = batch.table.copy()  # so that the spare room is freed
    batch.too_many_facets = outcomes == enum_value("TOO_MANY_FACETS")
    # The certificate bounds the gap between walls and simplices, against the body's thickness.
    gaps = np.full(numbers.count, _MOST_RECORD_ERROR / numbers.dim)
    gaps[snug] = _SNUG_ROUNDINGS * (numbers.dim + 1) * ROUNDOFF / batch.parameters[snug, 1]
    batch.misfit = 2 * gaps  # a wall may also have been moved out by as much
    return batch


def cut_vertices(points: Floats, closed_form: SimplexProduct | None) -> Exact | None:
    """Measure a round hull around the origin, unless that takes too many simplices."""
    batch = _certify_one(points, by_vertices=True)
    if batch.recorded[0]:
        return _checked(closed_form, batch)
    if closed_form is not None or batch.too_many_facets[0]:
        return closed_form
    return triangulate_vertices(points[distinct_rows(points, SAME_POINT)])


def cut_halfspaces(body: Halfspaces, closed_form: SimplexProduct | None) -> Exact | None:
    """Do the same for a round body's half-spaces."""
    batch = _certify_one(np.column_stack([body.normals, body.limits]), by_vertices=False)
    if batch.recorded[0]:
        return _checked(closed_form, batch)
    return closed_form or triangulate_halfspaces(body)


def _certify_one(rows: Floats, by_vertices: bool) -> Batch:
    return certify(Numbers(np.ascontiguousarray(rows), np.array([0, len(rows)]), by_vertices, {}))


def _checked(closed_form: SimplexProduct | None, batch: Batch) -> Exact:
    """A closed form is quicker to sample, but it is found with a tolerance, which may show."""
    if closed_form and abs(closed_form.log_volume - batch.log_volumes[0]) < _SAME_LOG_VOLUME:
        return closed_form
    return batch.triangulation(0)


def _worth_a_try(numbers: Numbers) -> Bools:
    dim = numbers.dim
    counts = np.diff(numbers.starts)
    tried = (counts > dim) & (dim <= _MOST_DIMENSIONS)
    tried[list(numbers.unrounded)] = False
    if dim <= _MOST_DIMENSIONS_FOR_BOXES:
        return tried
    if not numbers.by_vertices:
        return np.asarray(tried & (counts <= dim + _MOST_SPARE_ROWS))
    for body in np.flatnonzero(tried & (counts >= 2.0**dim)).tolist():
        tried[body] = not _looks_like_a_box(numbers.own(body))
    return tried


def _looks_like_a_box(points: Floats) -> bool:
    """Whether the hull is a parallelepiped. A wrong answer only costs time."""
    offsets = points - points.mean(axis=0)
    if not np.isfinite(offsets).all():
        return False
    whitened = np.linalg.svd(offsets, full_matrices=False)[0]
    return own_corners(np.asarray(whitened, np.float64)) is not None


def _first_room(numbers: Numbers) -> int:
    """Enough for most batches, and for any one hull, which would else be built twice."""
    room = 4 * numbers.nearest.size + _LEAST_ROOM
    if numbers.by_vertices:
        most_points = int(np.diff(numbers.starts).max())
        facets = min(most_facets(most_points, numbers.dim), max(_MOST_FACETS, 2 * most_points))
        room += facets * 2 * (numbers.dim + 1)  # a wall, a share and corners for each
    return room
