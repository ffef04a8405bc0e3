"""What all pictures need: matplotlib, axes, and a unit that it can work in."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from gpuvol.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_matplotlib() -> None:
    try:
        import matplotlib.axes  # noqa: F401
    except ImportError as error:
        raise ImportError("gpuvol.plot needs matplotlib: pip install matplotlib") from error


def axes_or_new(ax: Axes | None) -> Axes:
    require_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]


def unit_for(name: str, logs: Floats) -> tuple[float, str]:
    """Return the logarithm of a unit that matplotlib can work in, and the label for it."""
    largest = logs.max(initial=-np.inf)
    if largest == -np.inf or abs(largest) < 60:
        return 0.0, name
    power = math.floor(largest / math.log(10))
    return power * math.log(10), f"{name} / $10^{{{power}}}$"
