"""Affine images of any bodies."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    LARGEST,
    SMALLEST,
    Array,
    Bools,
    Floats,
    Ints,
    common_device,
    log_products,
    matmul,
    namespace,
    on_device_of,
    per_body,
    real_array,
    to_device_of,
    to_host,
    two_sum,
)
from gpuvol.bodies.factoring import factor_general
from gpuvol.bodies.sets import Bodies, BodySet, as_set, warn_singular
from gpuvol.bodies.slivers import slivers
from gpuvol.geometry.determinants import log_determinant_ceilings, refined
from gpuvol.geometry.exact_rows import ExactRows
from gpuvol.geometry.frames import ROUNDOFF, outwards
from gpuvol.geometry.matrices import (
    THINNEST,
    diagonals,
    identity_where,
    real_matrices,
    transform,
)
from gpuvol.scene.part import Part, Piece, for_all, join_small, once, pick
from gpuvol.scene.polytopes import image_part
from gpuvol.scene.precision import Outline
from gpuvol.scene.python_body import PythonBody


class Maps(NamedTuple):
    """One map for each body, or one for all."""

    matrix: Array
    inverse: Array
    offset: Array
    log_scale: Floats  # log |det|


class Affine(BodySet):
    """The images `matrix` @ x + `offset` of the points x of any bodies.

    Parameters
    ----------
    bodies
        One set, or a list of sets. A single body with n maps gives n images.
    matrix
        (n, d, d), or (d, d) for all. A singular one gives a body of volume 0, and a warning.
    offset
        (n, d), or (d,) for all. By default, 0.

    Examples
    --------
    >>> import gpuvol as gv
    >>> square = gv.Boxes([-1, -1], [1, 1])
    >>> gv.Affine(square, [[[1, 0], [0, 1]], [[0.6, -0.8], [0.8, 0.6]]])  # as it is, and turned
    <Affine: 2 bodies in dimension 2>
    """

    def __init__(self, bodies: Bodies, matrix: ArrayLike, offset: ArrayLike | None = None) -> None:
        source = as_set(bodies)
        dim = source.dim
        shift = np.zeros(dim) if offset is None else real_array("offset", offset)
        linear, shift = common_device(real_matrices("matrix", matrix), shift)
        if len(source) == 1:
            counts = [len(a) for a, ndim in ((linear, 3), (shift, 2)) if a.ndim == ndim]
            source = source._repeated(max(counts, default=1))
        count = len(source)
        with on_device_of(linear):
            linear = per_body("matrix", linear, count, (dim, dim))
            maps = _invert(once(linear), per_body("offset", shift, count, (dim,)))
        solid = np.broadcast_to(maps.log_scale > -np.inf, count)
        warn_singular("matrix", np.flatnonzero(~solid[: len(linear)]))
        pieces = []
        for indices, part in join_small(source._pieces):
            ascending = np.argsort(indices)
            kept = ascending[solid[indices[ascending]]]
            if len(kept):
                pieces.append(_map_piece(indices[kept], part.take(kept), maps))
        python_bodies = _map_python_bodies(
            {i: body for i, body in source._python_bodies.items() if solid[i]}, maps
        )
        if not solid.all():
            with on_device_of(linear), np.errstate(invalid="ignore"):
                shrinks = log_determinant_ceilings(maps.matrix, maps.log_scale == -np.inf)
                python_bodies |= slivers(dim, source._log_ceilings() + shrinks)
        super().__init__(count, dim, pieces, python_bodies)


def _invert(matrix: Array, offset: Array) -> Maps:
    # With columns scaled here and rows in the factoring, the units on neither side matter.
    xp = namespace(matrix)
    rows = xp.maximum(abs(matrix).max(axis=2, keepdims=True), SMALLEST)
    columns = xp.maximum(abs(matrix / rows).max(axis=1), SMALLEST)
    factored, rotation = factor_general(matrix / columns[:, None, :])
    factor, back, rotation = (
        identity_where(factored.singular, m) for m in (*factored[:2], rotation)
    )
    inverse = matmul(rotation.swapaxes(1, 2), back) / columns[:, :, None]
    log_scale = log_products(diagonals(factor)) + log_products(columns)
    return Maps(matrix, inverse, offset, refined(log_scale, matrix, factored))


def _map_piece(indices: Ints, original: Part, maps: Maps) -> Piece:
    home = common_device(original.anchor, maps.matrix)[0]
    xp = namespace(home)
    with on_device_of(home), np.errstate(over="ignore", invalid="ignore"):
        part = (
            original.with_arrays(lambda table: to_device_of(table, home))
            .as_composite()
            .with_matrix()
        )
        rows = to_device_of(indices, home)
        matrix, inverse, offset = (pick(to_device_of(table, home), rows) for table in maps[:3])
        forward = matmul(matrix, part.forward)
        back = matmul(part.inverse, inverse)
        anchor, residual = _map_anchors(matrix, once(part.anchor), offset)
        residual = residual + transform(matrix, part.residual)
        mapped = dataclasses.replace(
            part,
            log_volumes=part.log_volumes + pick(maps.log_scale, indices),
            anchor=for_all(anchor, len(part)),
            residual=residual,
            forward=xp.ascontiguousarray(forward),
            inverse=xp.ascontiguousarray(back),
        )
        reach = transform(abs(forward), part.scales)
        steepest = (abs(back).max(axis=2) / part.scales).max(axis=1)
        farthest = abs(anchor) + abs(residual) + reach
        for usable, problem in (
            ((farthest <= LARGEST).all(axis=1), "too large"),
            ((mapped.blur() * THINNEST <= 1) & xp.isfinite(steepest), "too thin"),
            ((abs(residual) * THINNEST <= reach).all(axis=1), "too small for its distance"),
        ):
            if not usable.all():
                index = indices[int(usable.argmin())]
                raise ValueError(f"matrix makes body {index} {problem} for float64 to measure")
        # The new matrix is a rounded product. The anchor is one too, in twice the precision.
        rounding = (part.dim + 2) * ROUNDOFF
        moves = rounding * transform(abs(matrix), part.reach() + rounding * abs(part.anchor))
        mapped = dataclasses.replace(mapped, misfit=part.misfit + mapped.blur_of(moves))
    return indices, image_part(mapped, original, matrix, offset)


def _map_anchors(matrix: Array, anchor: Array, offset: Array) -> tuple[Array, Array]:
    """Return matrix @ anchor + offset and its rounding error, which can exceed a small body."""
    total = error = 0.0
    for k in range(anchor.shape[1]):
        a = matrix[:, :, k]
        b = anchor[:, k, None]
        a1, a2 = _halves(a)
        b1, b2 = _halves(b)
        product = a * b
        total, lost = two_sum(total, product)
        error = error + (lost + (((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2))
    total, lost = two_sum(total, offset)
    return two_sum(total, error + lost)


def _halves(value: Array) -> tuple[Array, Array]:
    """Split into halves of 26 bits, whose products are exact (Dekker, 1971)."""
    spread = value * (2.0**27 + 1)
    high = spread - (spread - value)
    return high, value - high


class BodyMap(NamedTuple):
    """x -> matrix @ x + offset + residual."""

    matrix: Floats
    inverse: Floats
    offset: Floats
    log_scale: float
    residual: Floats | float = 0.0  # what rounding took from a composed offset


def _map_python_bodies(python_bodies: dict[int, PythonBody], maps: Maps) -> dict[int, PythonBody]:
    images: dict[int, PythonBody] = {}
    tables = [list(to_host(table)) for table in maps] if python_bodies else []
    products: dict[tuple[int, int], tuple[Floats, Floats]] = {}  # bodies may share both matrices
    for index, body in python_bodies.items():
        step = BodyMap(*(rows[index if len(rows) > 1 else 0] for rows in tables))
        if not isinstance(body, MappedBody):
            images[index] = MappedBody(body, (step,), step)
            continue
        inner = body.whole
        with np.errstate(over="ignore", invalid="ignore"):
            pair = id(step.matrix), id(inner.matrix)
            if pair not in products:
                products[pair] = step.matrix @ inner.matrix, inner.inverse @ step.inverse
            matrix, inverse = products[pair]
            offset, lost = _map_anchors(step.matrix[None], inner.offset[None], step.offset)
            offset, lost = two_sum(offset[0], lost[0] + (step.matrix * inner.residual).sum(axis=1))
            if not (abs(offset) + abs(matrix).sum(axis=1) <= LARGEST).all():
                raise ValueError(f"matrix makes body {index} too large for float64 to measure")
            if not abs(inverse * matrix.T).sum(axis=1).max() * THINNEST <= 1:
                raise ValueError(f"matrix makes body {index} too thin for float64 to measure")
        whole = BodyMap(matrix, inverse, offset, inner.log_scale + step.log_scale, lost)
        images[index] = MappedBody(body.body, (*body.steps, step), whole)
    return images


class MappedBody(PythonBody):
    """`body` under each of `steps` in turn. Points go through `whole`, their rounded product."""

    def __init__(self, body: PythonBody, steps: tuple[BodyMap, ...], whole: BodyMap) -> None:
        self.nest(body)
        self.body = body
        self.steps = steps
        self.whole = whole
        self.log_scale = whole.log_scale
        self.dim = body.dim
        self.log_volume = body.log_volume + self.log_scale
        self.name = body.name
        self.eps_point = body.eps_point
        self.eps_volume = body.eps_volume
        self.eps_sample = body.eps_sample
        self.proved = body.proved

    def place(self, points: Floats) -> Floats:
        return (points @ self.whole.matrix.T + self.whole.residual) + self.whole.offset

    def contains(self, points: Floats) -> Bools:
        offsets = (points - self.whole.offset) - self.whole.residual
        return self.body.contains(offsets @ self.whole.inverse.T)

    def unmapped(self, offsets: Floats) -> Floats:
        return self.body.unmapped(offsets @ self.whole.inverse.T)

    def outline(self, may_sample: bool) -> Outline:
        whole = self.whole
        return self.body.outline(may_sample).mapped(whole.matrix, whole.inverse, whole.offset)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.place(self.body.sample(count, rng))

    @property
    def log_bounds(self) -> tuple[float, float]:
        low, high = self.body.log_bounds
        return low + self.log_scale, high + self.log_scale

    def halfspaces(self) -> ExactRows | None:
        rows = self.body.halfspaces()
        if rows is None:
            return None
        for done, step in enumerate(self.steps):
            rows = rows.mapped(step.matrix, step.offset, functools.partial(self.corners, done))
        return rows

    def corners(self, steps: int | None = None) -> Floats | None:
        corners = self.body.corners()
        if corners is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):  # the box grows with each turn
            for step in self.steps[:steps]:
                terms = corners[:, None, :] * step.matrix
                rounding = 2 * (self.dim + 2) * ROUNDOFF * np.abs(terms).max(axis=0).sum(axis=1)
                low, high = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
                corners = outwards(step.offset + np.array([low - rounding, high + rounding]))
        return corners if np.isfinite(corners).all() else None
