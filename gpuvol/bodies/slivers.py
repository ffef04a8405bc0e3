"""Slivers: bodies whose matrix float64 cannot tell from a singular one, though it may not be.

A sliver takes no part in a run, but keeps a bound on its volume, by which results are widened.
"""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import SMALLEST, Array, Bools, Floats, to_device_of, to_host
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.geometry.rationals import bit_lengths, eliminate, integers, is_costly
from gpuvol.scene.python_body import PythonBody

_MOST_EXACT_WORK = 10**5  # products of integers, for one stack of matrices
_MOST_BITS = 400  # of an entry; only a row that spans 100 powers of ten has more


class Sliver(PythonBody):
    log_volume = -np.inf

    def __init__(self, dim: int, log_most: float) -> None:
        self.dim, self._log_most = dim, log_most

    @property
    def log_bounds(self) -> tuple[float, float]:
        return -np.inf, self._log_most

    def contains(self, points: Floats) -> Bools:
        return np.zeros(len(points), bool)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        raise RuntimeError("a body of volume 0 has no samples")


def slivers(dim: int, log_ceilings: Floats) -> dict[int, PythonBody]:
    """Return a body for each index whose volume may be above 0."""
    places = np.flatnonzero(log_ceilings > -np.inf).tolist()
    return {index: Sliver(dim, float(log_ceilings[index])) for index in places}


def log_determinant_ceilings(matrices: Array, singular: Bools) -> Floats:
    """Bound log |det| of the matrices that look singular; -inf for the others, and once proved."""
    ceilings, places = np.full(len(singular), -np.inf), np.flatnonzero(singular)
    if not len(places):
        return ceilings
    stack, dim = to_host(matrices[to_device_of(places, matrices)]), matrices.shape[1]
    in_doubt = np.asarray(np.all([stack.any(axis=1), stack.any(axis=2)], axis=(0, 2)))
    for k in np.flatnonzero(in_doubt)[: _MOST_EXACT_WORK // (dim + 4) ** 3]:
        whole = integers(stack[k], axis=1)
        if not is_costly(whole) and bit_lengths(whole).max() <= _MOST_BITS:
            in_doubt[k] = len(eliminate(whole)[1]) == dim
    stack = stack[in_doubt]
    rows = abs(stack).max(axis=2, keepdims=True)
    columns = np.maximum(abs(stack / rows).max(axis=1, keepdims=True), SMALLEST)
    sizes = np.linalg.svd(stack / rows / columns, compute_uv=False)
    sizes += 16 * dim * ROUNDOFF * sizes[:, :1]  # rounding moves no singular value by more
    ceilings[places[in_doubt]] = np.log([sizes, rows[:, :, 0], columns[:, 0]]).sum(axis=(0, 2))
    return ceilings
