"""Intersections of polytopes and boxes, which are polytopes again."""

from __future__ import annotations

import itertools

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.boxes import BoxPart
from gpuvol.bodies.extents import common_bounds
from gpuvol.bodies.host import HostBody, PartBody
from gpuvol.bodies.part import Part, for_all
from gpuvol.bodies.polytopes import Polytope, from_halfspaces
from gpuvol.bodies.product import ProductBody
from gpuvol.bodies.scene import Scene
from gpuvol.bodies.shapes import Cube
from gpuvol.geometry.frames import Halfspaces


def common_polytope(scene: Scene) -> Scene | None:
    """Return the intersection as a moved scene, if there is a polytope and all have rows."""
    if not scene.hosts or len(scene) < max(scene.given, 2):
        return None
    pieces = []
    # Rows about a distant origin would lose a small body's digits. Move no further than needed.
    origin = np.clip(np.zeros(scene.dim), *common_bounds(scene))
    hosts = (_host_rows(body, origin) for body in scene.hosts)
    parts = (_part_rows(part.on_host, origin) for part in scene.parts)
    for rows in itertools.chain(hosts, parts):
        if rows is None:
            return None
        pieces.append(rows)
    common = from_halfspaces(_stacked(pieces), "the intersection")
    return Scene(1, scene.dim, (), {} if common is None else {0: common})


def _stacked(pieces: list[Halfspaces]) -> Halfspaces:
    normals, limits = zip(*((piece.normals, piece.limits) for piece in pieces), strict=True)
    return Halfspaces(np.vstack(normals), np.concatenate(limits))


def _shifted(rows: Halfspaces, offset: Floats) -> Halfspaces:
    return Halfspaces(rows.normals, rows.slacks(-offset))


def _host_rows(body: HostBody, origin: Floats) -> Halfspaces | None:
    if isinstance(body, Polytope):
        return body.halfspaces(origin)
    if isinstance(body, PartBody):
        return _part_rows(body.part, origin)
    if isinstance(body, MappedBody):
        inner = body.inverse @ (origin - body.offset)
        if rows := _host_rows(body.body, inner):
            missed = body.matrix.astype(np.longdouble) @ inner
            missed += body.offset.astype(np.longdouble) - origin
            return _shifted(
                Halfspaces(rows.normals @ body.inverse, rows.limits), missed.astype(float)
            )
    if isinstance(body, ProductBody):
        head, tail = np.split(origin[np.argsort(body.order)], [body.first.dim])
        first, second = _host_rows(body.first, head), _host_rows(body.second, tail)
        if first and second:
            axes = np.vsplit(np.eye(body.dim)[:, body.order], [body.first.dim])
            sides = zip((first, second), axes, strict=True)
            return _stacked([Halfspaces(rows.normals @ own, rows.limits) for rows, own in sides])
    return None


def _part_rows(part: Part, origin: Floats) -> Halfspaces | None:
    """Return the rows of all the part's bodies together, if they are boxes or their images."""
    if isinstance(part, BoxPart):
        axes = np.eye(part.dim)
        limits = np.concatenate(
            [part.forward.min(axis=0) - origin, origin - part.anchor.max(axis=0)]
        )
        return Halfspaces(np.vstack([axes, -axes]), limits)
    composite = part.as_composite()
    if not all(isinstance(shape, Cube) for shape in composite.shapes):
        return None
    inverses = for_all(composite.as_dense().inverse, len(part))
    limits = np.repeat([1.0, 0.0], part.dim)
    return _stacked(
        [
            _shifted(_shifted(Halfspaces(np.vstack([inverse, -inverse]), limits), residual), anchor)
            for inverse, residual, anchor in zip(
                inverses, composite.residual, composite.anchor - origin, strict=True
            )
        ]
    )
