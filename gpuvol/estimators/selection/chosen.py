"""The answer of a selection."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpuvol.arrays import Ints
from gpuvol.bounds import EXACTLY, Bounds, Source
from gpuvol.logs import exp_or_inf, log_sum
from gpuvol.scene.scene import Scene


@dataclass(frozen=True)
class Chosen:
    """The caller's indices, their union, and how far below GREEDY_SHARE of the best it may be."""

    indices: Ints
    union: Bounds[float]
    eps: float = 0.0
    source: Source = EXACTLY
    complete: bool = True

    @property
    def is_exact(self) -> bool:
        return self.complete and not self.eps

    def widened(self, log_doubt: float) -> Chosen:
        """The chosen union may be smaller by the doubt, and the best one larger."""
        union = self.union.widened(log_doubt)
        shift = 2 * exp_or_inf(log_doubt - union.log_low)
        return replace(self, union=union, eps=min(self.eps + max(shift, math.ulp(1)), 1.0))


def callers_indices(scene: Scene, bodies: Ints | list[int], size: int) -> Ints:
    """Bodies of no volume come last, if there are too few others."""
    flat = np.delete(np.arange(scene.given), scene.indices)
    return np.concatenate([scene.indices[bodies], flat[: size - len(bodies)]])


def log_largest_sum(scene: Scene, size: int) -> float:
    """No union of so many bodies is larger."""
    return log_sum(np.sort(scene.log_bounds[:, 1])[-size:].tolist())
