"""Checks and factors the matrices that bodies are given by, on their own device."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuvol.arrays import (
    SMALLEST,
    Array,
    Floats,
    first_true,
    namespace,
    row_lengths,
    to_host,
    warn,
)
from gpuvol.backends.cpu import CpuBackend, has_extension
from gpuvol.backends.structs import Struct
from gpuvol.geometry.matrices import (
    THINNEST,
    Factors,
    Triangular,
    cholesky,
    diagonals,
    gram_schmidt,
    scaled_both_ways,
)

_ROUNDING = 8 * 2.0**-52  # times the dimension: a singular value below that may as well be 0
_NOTABLE_DOUBT = 1e-5
_INPUT_NOISE = 1e-5  # asymmetry or negativity that single precision or an inversion explains
_LARGEST_NATIVE = 128  # beyond this dimension the mirror's time is that of BLAS


def factor_symmetric(name: str, matrices: Array, reverse: bool = False) -> Triangular:
    """Return Cholesky factors, of the matrices with their axes reversed if `reverse`.

    Rank is judged at a unit diagonal, so that the axes' units do not matter.
    """
    xp = namespace(matrices)
    dim = matrices.shape[1]
    diagonal = diagonals(matrices)
    way = slice(None, None, -1 if reverse else 1)
    scales = xp.sqrt(xp.where(diagonal != 0, abs(diagonal), 1.0))
    with np.errstate(all="ignore"):
        found = _factors(cholesky, matrices[:, way, way], scales[:, way])
        for body in np.flatnonzero(~(to_host(found.asymmetry) <= _INPUT_NOISE)).tolist():
            _check_symmetric(f"{name}[{body}]", to_host(matrices[body]), to_host(scales[body]))
        # This is at least 1 / (smallest eigenvalue), so most matrices are cleared here.
        condition = to_host(found.condition)
        singular = ~(condition * (_ROUNDING * dim) < 1)
        for body in np.flatnonzero(singular).tolist():
            matrix = to_host(matrices[body])
            lowest = _lowest_eigenvalue(f"{name}[{body}]", matrix, to_host(scales[body]))
            singular[body] = lowest < _ROUNDING * dim
    doubt = np.where(singular, 0, condition) * 2.0**-52
    if doubt.max(initial=0) > _NOTABLE_DOUBT:
        warn(
            f"{name}[{doubt.argmax()}] is nearly singular, so rounding may change its volume "
            f"by a share of {doubt.max():.0e}; axes= keeps twice the digits"
        )
    return Triangular(found.factor, found.inverse, singular, condition)


def factor_general(matrices: Array) -> tuple[Triangular, Array]:
    """Return L and Q with matrices = L Q and Q orthogonal, judging rank with rows of length 1."""
    scales = namespace(matrices).maximum(row_lengths(matrices), SMALLEST)
    with np.errstate(all="ignore"):
        found = _factors(gram_schmidt, matrices, scales)
    condition = to_host(found.condition)
    singular = ~(condition * max(_ROUNDING * matrices.shape[1], THINNEST) < 1)
    return Triangular(found.factor, found.inverse, singular, condition), found.rotation


def _factors(mirror: Callable[[Array, Array], Factors], matrices: Array, scales: Array) -> Factors:
    """Run the kernel that has the mirror's name, where it can run."""
    count, dim, _ = shape = matrices.shape
    if namespace(matrices) is not np or dim > _LARGEST_NATIVE or not has_extension():
        return mirror(matrices, scales)
    own = {"asymmetry": np.zeros(count)} if mirror is cholesky else {"rotation": np.zeros(shape)}
    found = Factors(np.zeros(shape), np.zeros(shape), np.zeros(count), **own)
    given = {"matrices": np.ascontiguousarray(matrices), "scales": np.ascontiguousarray(scales)}
    args = Struct("FactorArgs", dim=dim, **given, **found._asdict())
    CpuBackend(threads=1).launch(mirror.__name__, args, count)
    return found


def _check_symmetric(label: str, matrix: Floats, scales: Floats) -> None:
    scaled = scaled_both_ways(matrix, scales)
    lopsided = abs(scaled - scaled.T) > _INPUT_NOISE
    if lopsided.any():
        i, j = first_true(lopsided)
        raise ValueError(
            f"{label} is not symmetric: entry ({i}, {j}) is {float(matrix[i, j])} "
            f"and entry ({j}, {i}) is {float(matrix[j, i])}"
        )


def _lowest_eigenvalue(label: str, matrix: Floats, scales: Floats) -> float:
    """Return that at a unit diagonal, or refuse a matrix for which it is clearly negative."""
    scaled = scaled_both_ways(matrix, scales)
    scaled = (scaled + scaled.T) / 2
    lowest = float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else -np.inf
    if lowest < -_INPUT_NOISE or matrix[np.diag(matrix) == 0].any():
        unscaled = np.linalg.eigvalsh(matrix)[0]
        found = f"{unscaled:.1e}" if unscaled < 0 else f"{lowest:.1e} at a unit diagonal"
        raise ValueError(
            f"{label} is not positive semi-definite: its smallest eigenvalue is {found}"
        )
    return lowest
