"""Stacks of matrices where they live, and the mirror of kernels/cpu/factor.cpp.

The loops go over columns, with the stack in the arrays, so they run under CuPy without cuSOLVER.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol.arrays import (
    Array,
    Bools,
    Floats,
    check_finite,
    matmul,
    namespace,
    real_array,
    to_device_of,
)

# Rounding moves a point by about 1e-16 of a body's length, which must be small against its width.
THINNEST = 1e-13


class Triangular(NamedTuple):
    """Lower triangular matrices and their inverses. The singular ones hold nothing of use."""

    factor: Array
    inverse: Array
    singular: Bools
    condition: Floats  # about how much the determinant magnifies rounding


class Factors(NamedTuple):
    """As the struct FactorArgs of kernels/cpu/factor.h explains them."""

    factor: Array
    inverse: Array
    condition: Array
    rotation: Array = None
    asymmetry: Array = None


def real_matrices(name: str, value: object, *, copy: bool = True) -> Array:
    """Do as `real_array`, but leave a stack that was made by broadcasting as one matrix."""
    if not copy and type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray:
        check_finite(name, value)
        return value
    if isinstance(value, np.ndarray) and value.ndim == 3 and not value.strides[0]:
        return np.broadcast_to(real_array(name, value[:1]), value.shape)
    return real_array(name, value)


def scaled_both_ways(matrices: Array, scales: Array) -> Array:
    return matrices / scales[..., :, None] / scales[..., None, :]


def cholesky(matrices: Array, scales: Array) -> Factors:
    scaled = scaled_both_ways(matrices, scales)
    factor = namespace(matrices).zeros(matrices.shape)
    asymmetry = abs(scaled - scaled.swapaxes(1, 2)).max(axis=(1, 2))
    scaled = (scaled + scaled.swapaxes(1, 2)) / 2
    for j in range(matrices.shape[1]):
        column = scaled[:, j:, j] - matmul(factor[:, j:, :j], factor[:, j, :j, None])[:, :, 0]
        factor[:, j:, j] = column / namespace(matrices).sqrt(column[:, :1])
    inverse = _invert_triangular(factor)
    condition = (inverse * inverse).sum(axis=(1, 2))
    return Factors(
        factor * scales[:, :, None], inverse / scales[:, None], condition, None, asymmetry
    )


def gram_schmidt(matrices: Array, scales: Array) -> Factors:
    xp = namespace(matrices)
    factor = xp.zeros(matrices.shape)
    rotation = xp.zeros(matrices.shape)
    for r in range(matrices.shape[1]):
        row = (matrices[:, r] / scales[:, r, None])[:, None, :]
        for _ in range(2):  # one pass loses orthogonality
            along = matmul(row, rotation[:, :r].swapaxes(1, 2))
            row = row - matmul(along, rotation[:, :r])
            factor[:, r, :r] += along[:, 0]
        factor[:, r, r] = xp.sqrt((row * row).sum(axis=(1, 2)))
        rotation[:, r] = row[:, 0] / factor[:, r, r, None]
    inverse = _invert_triangular(factor)
    condition = abs(inverse).max(axis=(1, 2))
    return Factors(factor * scales[:, :, None], inverse / scales[:, None], condition, rotation)


def _invert_triangular(factor: Array) -> Array:
    inverse = namespace(factor).zeros(factor.shape)
    for r in range(factor.shape[1]):
        inverse[:, r, r] = 1 / factor[:, r, r]
        earlier = matmul(factor[:, r, None, :r], inverse[:, :r, :r])[:, 0]
        inverse[:, r, :r] = -earlier * inverse[:, r, r, None]
    return inverse


def transform(matrices: Array, vectors: Array) -> Array:
    """Multiply each row of `vectors` by its own matrix, or by the one that they share."""
    if matrices.shape[0] == 1:
        return matmul(vectors[None], matrices.swapaxes(1, 2))[0]
    return matmul(matrices, vectors[:, :, None])[:, :, 0]


def diagonals(matrices: Array) -> Array:
    count, dim, _ = matrices.shape
    return matrices.reshape(count, dim * dim)[:, :: dim + 1]


def identity_where(singular: Bools, matrices: Array) -> Array:
    """Put the identity in place of singular matrices, so that no NaN spreads from them."""
    xp = namespace(matrices)
    if singular.any():
        unit = to_device_of(np.eye(matrices.shape[1]), matrices)
        matrices = xp.where(to_device_of(singular, matrices)[:, None, None], unit, matrices)
    return xp.ascontiguousarray(matrices)
