"""Whether plain float64 coordinates can tell a small, distant body's points apart."""

from __future__ import annotations

import numpy as np

from gpuvol.arrays import Floats

COARSEST_RESOLUTION = 1e-3  # beyond it, the rounding of a body's points can show in a volume


def resolution_at(position: Floats, inverse: Floats) -> float:
    """Return float64's spacing there, summed over the axes of a body that `inverse` makes unit."""
    return float((np.abs(inverse) @ np.spacing(np.abs(position))).sum())
