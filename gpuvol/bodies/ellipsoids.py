"""Balls and ellipsoids."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    Array,
    Floats,
    check_lengths,
    common_device,
    log_products,
    on_device_of,
    per_body,
    real_array,
    rows_of,
)
from gpuvol.bodies.factoring import factor_general, factor_symmetric
from gpuvol.bodies.sets import BodySet, warn_singular
from gpuvol.bodies.slivers import slivers
from gpuvol.geometry.determinants import log_determinant_ceilings, refined
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.geometry.matrices import Triangular, diagonals, identity_where, real_matrices
from gpuvol.scene.ellipsoids import AlignedPart, EllipsoidPart
from gpuvol.scene.part import Part, once, solid_pieces
from gpuvol.scene.unit_shapes import Ball

_POWERS = {"axes": 1, "covariances": 0.5, "precisions": -0.5}  # of the determinant, in the volume


class Balls(BodySet):
    """Euclidean balls.

    Parameters
    ----------
    centers
        (n, d), or (d,) for a single ball.
    radii
        (n,), or one radius for all.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.Balls([[0, 0, 0], [1, 0, 0]], 1.5)
    <Balls: 2 bodies in dimension 3>
    """

    def __init__(self, centers: ArrayLike, radii: ArrayLike) -> None:
        anchor, lengths = common_device(real_array("centers", centers), real_array("radii", radii))
        anchor = rows_of("centers", anchor)
        count, dim = anchor.shape
        check_lengths("radii", lengths)
        with on_device_of(anchor):
            lengths = per_body("radii", lengths, count, ())[:, None]
            log_volumes = np.full(count, Ball(dim).log_volume) + dim * log_products(lengths)
        super().__init__(count, dim, solid_pieces(AlignedPart(log_volumes, anchor, lengths)))


class Ellipsoids(BodySet):
    """Ellipsoids, each with a centre c and a shape that exactly one of the keywords gives.

    Matrices are (n, d, d), or (d, d) for all. Singular `covariances` or `axes` give a body of
    volume 0 and a warning. Singular `precisions` are an error, because that body is unbounded.

    Parameters
    ----------
    centers
        (n, d), or (d,) for a single ellipsoid.
    covariances
        Matrices C, for the points with (x - c)' inv(C) (x - c) <= 1.
    precisions
        Matrices A, for the points with (x - c)' A (x - c) <= 1.
    axes
        Matrices L, for c + L @ (unit ball). L's columns may be the principal semi-axes.
    semi_axes
        (n, d) or (d,), for ellipsoids along the axes. These are the cheapest to store and test.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.Ellipsoids([[0, 0], [1, 1]], covariances=[[2, 1], [1, 2]])
    <Ellipsoids: 2 bodies in dimension 2>
    """

    def __init__(
        self,
        centers: ArrayLike,
        *,
        covariances: ArrayLike | None = None,
        precisions: ArrayLike | None = None,
        axes: ArrayLike | None = None,
        semi_axes: ArrayLike | None = None,
    ) -> None:
        forms = {
            "covariances": covariances,
            "precisions": precisions,
            "axes": axes,
            "semi_axes": semi_axes,
        }
        given = [name for name, value in forms.items() if value is not None]
        if len(given) != 1:
            raise TypeError(
                "Ellipsoids takes exactly one of covariances=, precisions=, axes= and semi_axes=, "
                f"got {' and '.join(given) or 'none'}"
            )
        name = given[0]
        anchor, form = common_device(
            real_array("centers", centers),
            real_matrices(name, forms[name], copy=name == "semi_axes"),  # only factors are kept
        )
        anchor = rows_of("centers", anchor)
        count, dim = anchor.shape
        unit_volumes = np.full(count, Ball(dim).log_volume)
        part: Part
        thin = {}
        with on_device_of(anchor):
            if name == "semi_axes":
                check_lengths(name, form)
                form = per_body(name, form, count, (dim,))
                part = AlignedPart(unit_volumes + log_products(form), anchor, form)
            else:
                form = per_body(name, form, count, (dim, dim))
                distinct = once(form)
                factored = _factor(name, distinct)
                power = _POWERS[name]
                singular = factored.singular
                forward, inverse = (identity_where(singular, m) for m in factored[:2])
                log_scales = refined(log_products(diagonals(forward)), distinct, factored, power)
                log_volumes = unit_volumes + log_scales
                misfit = np.full(count, _misfit(name, factored.condition, dim))
                part = EllipsoidPart(log_volumes, anchor, forward, inverse, misfit=misfit)
                warn_singular(name, np.flatnonzero(np.broadcast_to(singular, len(form))))
                if singular.any():
                    ceilings = power * log_determinant_ceilings(distinct, singular)
                    thin = slivers(dim, unit_volumes + ceilings)
        super().__init__(count, dim, solid_pieces(part), thin)


def _misfit(name: str, condition: Floats, dim: int) -> Floats:
    """Bound the share by which rounding in `_factor` shrinks or swells each ellipsoid."""
    # At unit scale, a row of a matrix or an entry of a symmetric one is off by about this.
    backward_error = (dim + 4) * ROUNDOFF
    if name == "axes":  # `condition` is the inverse's largest entry, and rows are projected twice
        return 2 * backward_error * math.sqrt(dim**3) * condition
    return backward_error * dim * condition / 2  # here it is the sum of the entries' squares


def _factor(name: str, matrices: Array) -> Triangular:
    """Return lower triangular maps from the unit ball to each ellipsoid, and back."""
    if name == "covariances":
        return factor_symmetric(name, matrices)
    if name == "axes":
        return factor_general(matrices)[0]
    # With the axes reversed, Cholesky's factor turns into a lower triangular W with A = W' W.
    factor, inverse, singular, condition = factor_symmetric(name, matrices, reverse=True)
    if singular.any():
        raise ValueError(
            f"precisions[{singular.argmax()}] is singular, so that ellipsoid is unbounded, "
            "or too long for float64 to measure"
        )
    forward, back = (m[:, ::-1, ::-1].swapaxes(1, 2) for m in (inverse, factor))
    return Triangular(forward, back, singular, condition)
