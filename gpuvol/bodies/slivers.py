"""Slivers: bodies whose matrix float64 cannot tell from a singular one, though it may not be.

A sliver takes no part in a run, but keeps a bound on its volume, by which results are widened.
"""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.scene.python_body import PythonBody


class Sliver(PythonBody):
    log_volume = -np.inf

    def __init__(self, dim: int, log_most: float) -> None:
        self.dim = dim
        self._log_most = log_most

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
