"""Checks and factors stacks of matrices where they live.

The loops go over columns, with the stack in the arrays, so they run under CuPy without cuSOLVER.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuvol.arrays import (
    SMALLEST,
    Array,
    Bools,
    Floats,
    first_true,
    matmul,
    namespace,
    real_array,
    row_lengths,
    to_device_of,
    to_host,
    warn,
)

_ROUNDING = 8 * 2.0**-52  # times the dimension: a singular value below that may as well be 0
# Rounding moves a point by about 1e-16 of a body's length, which must be small against its width.
THINNEST = 1e-13
_NOTABLE_DOUBT = 1e-5
_INPUT_NOISE = 1e-5  # asymmetry or negativity that single precision or an inversion explains


class Triangular(NamedTuple):
    """Lower triangular matrices and their inverses. The singular ones hold nothing of use."""

    factor: Array
    inverse: Array
    singular: Bools
    condition: Floats  # about how much the determinant magnifies rounding


def real_matrices(name: str, value: object) -> Array:
    """Do as `real_array`, but leave a stack that was made by broadcasting as one matrix."""
    if isinstance(value, np.ndarray) and value.ndim == 3 and not value.strides[0]:
        return np.broadcast_to(real_array(name, value[:1]), value.shape)
    return real_array(name, value)


def factor_symmetric(name: str, matrices: Array, reverse: bool = False) -> Triangular:
    """Return Cholesky factors, of the matrices with their axes reversed if `reverse`.

    Rank is judged at a unit diagonal, so that the axes' units do not matter.
    """
    xp, dim = namespace(matrices), matrices.shape[1]
    diagonal = diagonals(matrices)
    scale = xp.sqrt(xp.where(diagonal != 0, abs(diagonal), 1.0))
    with np.errstate(all="ignore"):
        scaled = matrices / scale[:, :, None] / scale[:, None, :]
        _check_symmetric(name, matrices, scaled)
        scaled = (scaled + scaled.swapaxes(1, 2)) / 2
        if reverse:
            scaled, scale = scaled[:, ::-1, ::-1], scale[:, ::-1]
        factor = _cholesky(scaled)
        inverse = _invert_triangular(factor)
        # The sum is at least 1 / (smallest eigenvalue), so most matrices are cleared here.
        condition = to_host((inverse * inverse).sum(axis=(1, 2)))
        singular = ~(condition * (_ROUNDING * dim) < 1)
        for body in np.flatnonzero(singular).tolist():
            lowest = _lowest_eigenvalue(f"{name}[{body}]", matrices[body], scaled[body])
            singular[body] = lowest < _ROUNDING * dim
        doubt = np.where(singular, 0, condition) * 2.0**-52
        if doubt.max(initial=0) > _NOTABLE_DOUBT:
            warn(
                f"{name}[{doubt.argmax()}] is nearly singular, so rounding may change its volume "
                f"by a share of {doubt.max():.0e}; axes= keeps twice the digits"
            )
        return Triangular(
            factor * scale[:, :, None], inverse / scale[:, None, :], singular, condition
        )


def _check_symmetric(name: str, matrices: Array, scaled: Array) -> None:
    lopsided = abs(scaled - scaled.swapaxes(1, 2)) > _INPUT_NOISE
    if lopsided.any():
        body, i, j = first_true(lopsided)
        raise ValueError(
            f"{name}[{body}] is not symmetric: entry ({i}, {j}) is {float(matrices[body, i, j])} "
            f"and entry ({j}, {i}) is {float(matrices[body, j, i])}"
        )


def _lowest_eigenvalue(label: str, matrix: Array, scaled: Array) -> float:
    """Return that of `scaled`, or refuse a matrix for which it is clearly negative."""
    matrix, scaled = to_host(matrix), to_host(scaled)
    lowest = float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else -np.inf
    if lowest < -_INPUT_NOISE or matrix[np.diag(matrix) == 0].any():
        unscaled = np.linalg.eigvalsh(matrix)[0]
        found = f"{unscaled:.1e}" if unscaled < 0 else f"{lowest:.1e} at a unit diagonal"
        raise ValueError(
            f"{label} is not positive semi-definite: its smallest eigenvalue is {found}"
        )
    return lowest


def factor_general(matrices: Array) -> tuple[Triangular, Array]:
    """Return L and Q with matrices = L Q and Q orthogonal, judging rank with rows of length 1."""
    xp, dim = namespace(matrices), matrices.shape[1]
    scale = xp.maximum(row_lengths(matrices), SMALLEST)
    factor, rotation = xp.zeros(matrices.shape), xp.zeros(matrices.shape)
    with np.errstate(all="ignore"):
        for r in range(dim):
            row = (matrices[:, r] / scale[:, r, None])[:, None, :]
            for _ in range(2):  # one pass of Gram and Schmidt loses orthogonality
                along = matmul(row, rotation[:, :r].swapaxes(1, 2))
                row = row - matmul(along, rotation[:, :r])
                factor[:, r, :r] += along[:, 0]
            factor[:, r, r] = xp.sqrt((row * row).sum(axis=(1, 2)))
            rotation[:, r] = row[:, 0] / factor[:, r, r, None]
        inverse = _invert_triangular(factor)
        condition = to_host(abs(inverse).max(axis=(1, 2)))
        singular = ~(condition * max(_ROUNDING * dim, THINNEST) < 1)
        triangular = Triangular(
            factor * scale[:, :, None], inverse / scale[:, None, :], singular, condition
        )
    return triangular, rotation


def _cholesky(matrices: Array) -> Array:
    xp = namespace(matrices)
    factor = xp.zeros(matrices.shape)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - matmul(factor[:, j:, :j], factor[:, j, :j, None])[:, :, 0]
        factor[:, j:, j] = column / xp.sqrt(column[:, :1])
    return factor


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
