"""Affine images of products of unit shapes: what every affine map and product comes down to."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, Ints, matmul, namespace, to_device_of, to_host
from gpuvol.geometry.exact_rows import ExactRows, side_by_side, stacked
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.geometry.matrices import diagonals, transform
from gpuvol.philox import Uniforms
from gpuvol.scene.part import Part, apply_maps, for_all, once, pick
from gpuvol.scene.precision import Precision
from gpuvol.scene.unit_shapes import Shape

_NUMBERS_AT_ONCE = 2**18
_FACET_ROUNDINGS = 8


@final
@dataclass(frozen=True, eq=False)
class CompositePart(Part):
    """Bodies `anchor` + `residual` + `forward`(shapes[0] x shapes[1] x ...).

    With `axes`, unit coordinate r is scaled by forward[:, r] and lies along axes[r], and `inverse`
    and `scales` are unused. Without, `forward` and `inverse` are full matrices, and each body's
    positive `scales` stretch the shapes first, so that bodies of any sizes can share one matrix.
    """

    family = "COMPOSITES"
    arrays = ("anchor", "forward", "inverse", "scales", "residual", "parameters")

    inverse: Array
    scales: Array
    residual: Array  # what rounding took from a mapped anchor
    parameters: Array
    shapes: tuple[Shape, ...]
    axes: tuple[int, ...] | None

    def factors(self) -> Iterator[tuple[Shape, slice, slice]]:
        """Each shape, with its unit coordinates and its parameters."""
        unit = own = slice(0, 0)
        for shape in self.shapes:
            unit = slice(unit.stop, unit.stop + shape.dim)
            own = slice(own.stop, own.stop + shape.n_parameters)
            yield shape, unit, own

    def sample(self, bodies: Ints, random: Uniforms) -> Floats:
        parameters = self.parameters[bodies]
        forward = pick(self.forward, bodies)
        y = np.hstack(
            [shape.sample(random, parameters[:, own]) for shape, _, own in self.factors()]
        )
        if self.axes is None:
            return np.asarray(apply_maps(forward, y * self.scales[bodies]) + self.residual[bodies])
        return np.asarray(self.along_axes(forward * y) + self.residual[bodies])

    def contains(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Bools:
        y = self._unit_coordinates(bodies, anchors, offsets)
        parameters = self.parameters[bodies]
        inside = [s.contains(y[..., unit], parameters[..., own]) for s, unit, own in self.factors()]
        return np.asarray(np.all(inside, axis=0))

    def _unit_coordinates(self, bodies: Ints, anchors: Floats, offsets: Floats) -> Floats:
        along = (anchors - self.anchor[bodies]) + offsets - self.residual[bodies]
        if self.axes is None:
            return np.asarray(apply_maps(pick(self.inverse, bodies), along) / self.scales[bodies])
        return np.asarray(along[..., self.axes] / pick(self.forward, bodies))

    def as_composite(self) -> CompositePart:
        return self

    @property
    def is_convex(self) -> bool:
        return all(shape.convex for shape in self.shapes)

    def cobox_gaps(self) -> Array | None:
        if len(self.shapes) > 1 or self.axes != tuple(range(self.dim)):
            return None
        gaps = self.shapes[0].corner_gaps(self.parameters)
        # The shape is seen from the far corner, x = 1 - y, unless it has been moved.
        if gaps is None or (self.anchor != 1).any() or (self.forward != -1).any():
            return None
        return None if self.residual.any() else gaps

    def halfspaces(self) -> ExactRows | None:
        known = (shape.halfspaces() for shape in self.shapes)
        factors = [rows for rows in known if rows is not None]
        if len(factors) < len(self.shapes):
            return None
        unit = side_by_side(factors, np.arange(self.dim))
        full = self.with_matrix()
        box = np.repeat([[-1.0], [1.0]], self.dim, axis=1)  # holds every shape
        pieces = []
        for body, scales in enumerate(full.scales):
            forward, inverse = (t[body % len(t)] for t in (full.forward, full.inverse))
            edges = forward * scales
            # These are rounded products, so the facets are not quite where the caller put them.
            margins = _FACET_ROUNDINGS * ROUNDOFF * abs(inverse) @ abs(edges).sum(axis=1) / scales
            rows = unit.give_or_take(margins)
            rows = rows.mapped(edges, self.residual[body], lambda: box)
            pieces.append(rows.shifted(self.anchor[body]))
        return stacked(pieces)

    def with_matrix(self) -> CompositePart:
        """Return the same bodies without `axes`."""
        if self.axes is None:
            return self
        # The matrix takes a middling size, so that it overflows only where some body's would.
        sizes = abs(self.forward)
        least, most = (np.frexp(to_host(end))[1] for end in (sizes.min(axis=0), sizes.max(axis=0)))
        middling = np.ldexp(np.sign(to_host(self.forward[:1])), (least + most) // 2)
        placed = np.eye(self.dim)[list(self.axes)]  # [r, k]: r lies along k
        return dataclasses.replace(
            self,
            forward=to_device_of(np.ascontiguousarray(placed.T * middling)[None], self.anchor),
            inverse=to_device_of((placed / middling.T)[None], self.anchor),
            scales=for_all(self.forward / to_device_of(middling, self.anchor), len(self)),
            axes=None,
        )

    def blur(self) -> Array:
        """How much a full map and its inverse magnify rounding, against each body's thickness."""
        xp = namespace(self.anchor)
        worst = 0.0
        coupling = matmul(abs(self.inverse), abs(self.forward))
        # What a coordinate does to itself shrinks with it, so a thin shape along an axis is safe.
        own = diagonals(coupling)
        stray = transform(coupling, self.scales) / self.scales - own
        for shape, unit, columns in self.factors():
            across = stray[:, unit].max(axis=1) / shape.thickness(self.parameters[:, columns])
            worst = xp.maximum(worst, across + own[:, unit].max(axis=1))
        return worst

    def reach(self) -> Array:
        """Bound the terms of any point's offset, summed on each axis. Shapes lie in [-1, 1]^d."""
        if self.axes is None:
            return transform(abs(self.forward), self.scales) + abs(self.residual)
        return self.along_axes(abs(self.forward)) + abs(self.residual)

    def blur_of(self, moves: Array) -> Floats:
        """Return the share by which each body must swell to hold itself, moved by up to `moves`."""
        return self._blur_of_unit_moves(self._unit_moves(moves))

    def measure_precision(self) -> Precision:
        reach = self.reach()
        # A test takes three differences and a quotient, and a full matrix adds a sum. So does the
        # product by which the inverse is checked.
        terms = self.dim if self.axes is None else 0
        unit_moves = self._unit_moves((2 * terms + 4) * ROUNDOFF * reach)
        if self.axes is None:
            identity = to_device_of(np.eye(self.dim), self.anchor)
            drift = abs(matmul(self.inverse, self.forward) - identity)
            unit_moves += transform(drift, self.scales) / self.scales
        surfaces = namespace(self.anchor).zeros(self.anchor.shape)
        for shape, unit, own in self.factors():
            unit_moves[:, unit] += shape.wall_roundings * ROUNDOFF
            surfaces[:, unit] = _column(shape.surface(self.parameters[:, own]))
        if self.axes is None:
            surface = transform(abs(self.inverse).swapaxes(1, 2), surfaces / self.scales)
        else:
            surface = self.along_axes(surfaces / abs(self.forward))
        blur = self.misfit + self._blur_of_unit_moves(unit_moves)
        point_roundings = max(shape.point_roundings for shape in self.shapes) + terms + 4
        return Precision.from_blur(
            reach,
            surface,
            point_roundings * ROUNDOFF,
            blur[:, None],
            crossings=1 + sum(not shape.convex for shape in self.shapes),
            sample_misfit=max(shape.sample_misfit for shape in self.shapes),
        )

    def walls_miss(self, centre: Floats, half_widths: Floats, blur: Floats) -> Bools:
        """Say whose walls, blurred by so much, surely miss a box. The part must be on the host."""
        y = self._unit_coordinates(np.arange(len(self)), centre, np.zeros(self.dim))
        excesses = [
            s.excess(y[:, unit], self.parameters[:, own]) for s, unit, own in self.factors()
        ]
        rounding = (self.dim + 4) * ROUNDOFF
        distances = abs(centre - self.anchor) + abs(self.residual)
        spread = self._unit_moves(half_widths + rounding * distances).max(axis=1)
        # Swelling moves a point by its distance from the shape's centre, which is within the cube.
        spread += 2 * (blur + rounding) * (1 + abs(y).max(axis=1) + spread)
        return np.asarray(abs(np.max(excesses, axis=0)) > spread)

    def _unit_moves(self, moves: Array) -> Array:
        """Bound how far each unit coordinate moves, if a point moves by up to `moves`."""
        if self.axes is None:
            return transform(abs(self.inverse), moves) / self.scales
        return moves[:, to_device_of(np.array(self.axes), self.anchor)] / abs(self.forward)

    def _blur_of_unit_moves(self, unit_moves: Array) -> Floats:
        blurs = [
            to_host(unit_moves[:, unit].max(axis=1) / shape.inradius(self.parameters[:, own]))
            for shape, unit, own in self.factors()
        ]
        return np.asarray(np.max(blurs, axis=0))

    def along_axes(self, table: Array) -> Array:
        """Move each unit coordinate's column to the axis that it lies along."""
        assert self.axes is not None
        return table[:, to_device_of(np.argsort(self.axes), self.anchor)]

    def support(self) -> tuple[Array, Array]:
        xp = namespace(self.anchor)
        if self.axes is None:
            low, high = (xp.concatenate(side) for side in zip(*self._supports(), strict=True))
        else:
            each = [shape.support(self.forward[:, unit, None]) for shape, unit, _ in self.factors()]
            sides = zip(*each, strict=True)
            low, high = (self.along_axes(xp.concatenate(side, axis=1)) for side in sides)
        return low + self.residual, high + self.residual

    def _supports(self) -> Iterator[list[Array]]:
        """Yield the two sides of the support under full matrices, for some bodies at a time."""
        scales = once(self.scales) if self.shares_matrix else self.scales
        step = _NUMBERS_AT_ONCE // self.dim**2 + 1
        for start in range(0, len(scales), step):
            rows = slice(start, start + step)
            maps = pick(self.forward, rows) * scales[rows, None, :]
            each = [shape.support(maps[:, :, unit]) for shape, unit, _ in self.factors()]
            yield [sum(side) for side in zip(*each, strict=True)]

    @property
    def filter_fields(self) -> int:
        # A margin, the parameters, and for each unit coordinate a shift and its weights.
        row = self.dim + 1 if self.axes is None else 2
        return 1 + int(self.parameters.shape[1]) + self.dim * row

    @property
    def signature(self) -> Hashable:
        return (self.family, self.shapes, self.axes)

    def kernel_fields(self) -> dict[str, Any]:
        return {
            **super().kernel_fields(),
            "axes": None if self.axes is None else np.array(self.axes, np.int64),
            "factors": [(shape.name, shape.dim, own.start) for shape, _, own in self.factors()],
            "n_factors": len(self.shapes),
            "n_parameters": self.parameters.shape[1],
        }


def _column(values: Array | float) -> Array | float:
    return values if isinstance(values, float) else values[:, None]


def diagonal_composite(
    log_volumes: Floats,
    anchor: Array,
    scales: Array,
    shape: Shape,
    parameters: Array = None,
    misfit: Floats | float = 0.0,
) -> CompositePart:
    """Return the bodies `anchor` + `scales` * shape."""
    xp = namespace(anchor)
    return CompositePart(
        log_volumes,
        anchor,
        scales,
        inverse=xp.zeros((1, 0)),
        scales=xp.zeros((len(log_volumes), 0)),
        residual=xp.zeros(anchor.shape),
        parameters=xp.zeros((len(log_volumes), 0)) if parameters is None else parameters,
        shapes=(shape,),
        axes=tuple(range(shape.dim)),
        misfit=misfit,
    )
