"""Boxes that surely hold a polytope, or all that a scene's bodies share."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats, on_device_of, to_host
from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.host import HostBody, PartBody
from gpuvol.bodies.polytopes import Polytope
from gpuvol.bodies.product import ProductBody
from gpuvol.bodies.scene import Scene
from gpuvol.geometry.frames import ROUNDOFF

_MOST_HOSTS = 8  # the smallest are asked, since each may take 2d linear programs


def common_bounds(scene: Scene) -> tuple[Floats, Floats]:
    """Return the corners of a box that holds the intersection. They cross if it is empty."""
    low, high = np.full(scene.dim, -np.inf), np.full(scene.dim, np.inf)
    for part in scene.parts:
        with on_device_of(part.anchor):
            low = np.maximum(low, to_host(part.bounds[0].max(axis=0)))
            high = np.minimum(high, to_host(part.bounds[1].min(axis=0)))
    found = 0
    for host in np.argsort(scene.log_volumes[scene.in_parts :]).tolist():
        if found < _MOST_HOSTS and (corners := _corners(scene.hosts[host])) is not None:
            low, high, found = np.maximum(low, corners[0]), np.minimum(high, corners[1]), found + 1
    return low, high


def _corners(body: HostBody) -> Floats | None:
    if isinstance(body, Polytope):
        finite = np.isfinite(body.extent).all()
        return _outwards(body.frame.anchor + body.extent) if finite else None
    if isinstance(body, PartBody):
        return np.vstack(body.part.bounds)
    if isinstance(body, MappedBody) and (inner := _corners(body.body)) is not None:
        terms = inner[:, None, :] * body.matrix
        rounding = 2 * (body.dim + 2) * ROUNDOFF * np.abs(terms).max(axis=0).sum(axis=1)
        low, high = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
        return _outwards(body.offset + np.array([low - rounding, high + rounding]))
    if isinstance(body, ProductBody):
        first, second = _corners(body.first), _corners(body.second)
        if first is not None and second is not None:
            return np.hstack([first, second])[:, body.order]
    return None


def _outwards(corners: Floats) -> Floats:
    return np.asarray(np.nextafter(corners, [[-np.inf], [np.inf]]))
