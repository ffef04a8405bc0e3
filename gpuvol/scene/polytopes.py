"""Polytopes of known volume, and their images and products: the mirror of families/polytopes.h."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, final

import numpy as np

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    namespace,
    on_device_of,
    to_device_of,
    to_host,
    two_sum,
)
from gpuvol.deadline import check_deadline
from gpuvol.geometry.exact_rows import ExactRows, stacked
from gpuvol.geometry.matrices import transform
from gpuvol.philox import Uniforms
from gpuvol.scene.composites import CompositePart
from gpuvol.scene.origins import Images, Origins, Plain, Products, rows_of
from gpuvol.scene.part import Part
from gpuvol.scene.polytope_shape import Polytope
from gpuvol.scene.precision import Precision
from gpuvol.scene.unit_shapes import Cube, Shape

_MOST_FILTERED_WALLS = 64  # or two for each axis. Float64 tests the points within that many
_COMPOSITE_FIELDS = [field.name for field in dataclasses.fields(CompositePart)]


@final
@dataclass(frozen=True, eq=False)
class PolytopePart(Part):
    """Composites with a `Polytope` among their shapes, which remember how they were given."""

    family = "POLYTOPES"
    arrays = CompositePart.arrays

    inverse: Array
    scales: Array
    residual: Array
    parameters: Array
    shapes: tuple[Shape, ...]
    axes: tuple[int, ...] | None
    origins: Origins

    @classmethod
    def of(cls, composite: CompositePart, origins: Origins) -> Self:
        fields = {name: getattr(composite, name) for name in _COMPOSITE_FIELDS}
        return cls(**fields, origins=origins)

    def as_composite(self) -> CompositePart:
        return CompositePart(**{name: getattr(self, name) for name in _COMPOSITE_FIELDS})

    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        return self.as_composite().sample(bodies, random)

    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        return self.as_composite().contains(bodies, anchors, offsets)

    def measure_precision(self) -> Precision:
        return self.as_composite().measure_precision()

    def support(self) -> tuple[Array, Array]:
        """That of the same bodies with a box in place of each polytope."""
        xp = namespace(self.anchor)
        boxed = self.as_composite()
        low = xp.zeros(self.anchor.shape)
        widths = xp.ones(self.anchor.shape)
        for shape, unit, own in boxed.factors():
            if isinstance(shape, Polytope):
                box = self.parameters[:, own][:, 2:]
                low[:, unit] = box[:, : shape.dim]
                widths[:, unit] = box[:, shape.dim :]
        if self.axes is None:
            shift = transform(self.forward, self.scales * low)
            stretched = {"scales": self.scales * widths}
        else:
            shift = boxed.along_axes(self.forward * low)
            stretched = {"forward": self.forward * widths}
        shapes = tuple(Cube(s.dim) if isinstance(s, Polytope) else s for s in self.shapes)
        residual = self.residual + shift
        return dataclasses.replace(boxed, shapes=shapes, residual=residual, **stretched).support()

    @property
    def is_convex(self) -> bool:
        return self.as_composite().is_convex

    def halfspaces(self) -> ExactRows | None:
        pieces = []
        for origin in self.origins:
            check_deadline()
            rows = rows_of(origin)
            if rows is None:
                return None
            pieces.append(rows)
        return stacked(pieces)

    @cached_property
    def _wall_counts(self) -> Ints:
        counts = np.zeros(len(self), np.int64)
        parameters = to_host(self.parameters)
        for shape, _, own in self.as_composite().factors():
            if isinstance(shape, Polytope):
                counts += shape.wall_counts(parameters[:, own])
            else:  # the walls of its cube, and one that leaves the rest to float64
                counts += 2 * shape.dim + (not isinstance(shape, Cube))
        return counts

    @cached_property
    def filtered_walls(self) -> int:
        """Enough for most bodies, so that a few with many walls do not slow the others."""
        counts = self._wall_counts
        most = max(_MOST_FILTERED_WALLS, 2 * self.dim + 1)
        return min(int(counts.max()), 2 * math.ceil(counts.mean()), most)

    @property
    def filter_fields(self) -> int:
        return self.filtered_walls * (self.dim + 1)

    @cached_property
    def unfiltered_fields(self) -> float:
        counts = self._wall_counts
        return float(np.where(counts > self.filtered_walls, counts, 0).mean()) * (self.dim + 1)

    def filter_layout(self, extent: Floats) -> tuple[int, Array | None]:
        return self.filter_fields, None

    @property
    def signature(self) -> Hashable:
        return (self.family, self.shapes, self.axes)

    def kernel_fields(self) -> dict[str, Any]:
        table, (pooled,) = _with_one_table([self])
        return pooled.as_composite().kernel_fields() | {
            "table": table,
            "walls": self.filtered_walls,
        }

    def take(self, bodies: Ints) -> Self:
        return dataclasses.replace(super().take(bodies), origins=self.origins[bodies])

    def seen_from(self, origin: Floats) -> PolytopePart:
        """Return the same bodies, moved by -`origin` with no rounding."""
        anchor, lost = two_sum(self.anchor, -origin)
        moved = dataclasses.replace(
            self.as_composite(), anchor=anchor, residual=self.residual + lost
        )
        source = Images(self, self.origins, np.eye(self.dim)[None], -origin[None])
        return self.of(moved, source.origins(np.arange(len(self))))

    @classmethod
    def joinable(cls, parts: Sequence[Self]) -> Sequence[Self]:
        first, *others = _with_one_table(parts)[1]
        origins = np.concatenate([part.origins for part in parts])
        return [dataclasses.replace(first, origins=origins), *others]


def _with_one_table(parts: Sequence[PolytopePart]) -> tuple[Floats, Sequence[PolytopePart]]:
    """Put the records of all the parts' polytopes end to end, and point the parts at them."""
    tables = {id(s.table): s.table for p in parts for s in p.shapes if isinstance(s, Polytope)}
    if len(tables) == 1:
        return tables.popitem()[1], parts
    whole = np.concatenate(list(tables.values()))
    starts = dict(zip(tables, np.cumsum([0, *map(len, tables.values())]), strict=False))
    moved = []
    for part in parts:
        shapes = list(part.shapes)
        shifts = np.zeros(part.parameters.shape[1])
        for place, (shape, _, own) in enumerate(part.as_composite().factors()):
            if isinstance(shape, Polytope):
                shapes[place] = Polytope(shape.dim, whole)
                shifts[own.start] = starts[id(shape.table)]
        with on_device_of(part.anchor):
            parameters = part.parameters + to_device_of(shifts, part.anchor)
        moved.append(dataclasses.replace(part, shapes=tuple(shapes), parameters=parameters))
    return whole, moved


def image_part(image: CompositePart, part: Part, matrix: Array, offset: Array) -> Part:
    """Return the `image` of a part in the family that it belongs to."""
    if not isinstance(part, PolytopePart):
        return image
    source = Images(part, part.origins, to_host(matrix), to_host(offset))
    return PolytopePart.of(image, source.origins(np.arange(len(part))))


def product_part(product: CompositePart, first: Part, second: Part, order: Ints) -> Part:
    """Return the `product` of two parts in the family that it belongs to."""
    if not any(isinstance(part, PolytopePart) for part in (first, second)):
        return product
    bodies = np.arange(len(product))
    left, right = (
        part.origins if isinstance(part, PolytopePart) else Plain(part).origins(bodies)
        for part in (first, second)
    )
    return PolytopePart.of(product, Products(left, right, order).origins(bodies))
