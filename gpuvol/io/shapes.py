"""What a parser returns for a set of bodies: plain arrays, and the constructor that takes them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.io.source import Source


@dataclass(frozen=True)
class Shapes:
    family: str  # The name of a public constructor.
    arguments: dict[str, Any]
    affine: dict[str, Any] = field(default_factory=dict)  # Arguments of `Affine`, if any.


def balls(source: Source, values: NDArray[np.float64], lines: NDArray[np.int64] | None) -> Shapes:
    """Make balls of rows that hold a centre and then a radius, read from `lines`."""
    radii = values[:, -1]
    if lines is not None and (radii < 0).any():
        row = np.argmax(radii < 0)
        raise source.error(f"expected a radius of 0 or more, found {radii[row]:g}", lines[row])
    return Shapes("Balls", {"centers": values[:, :-1], "radii": radii})


def boxes(source: Source, values: NDArray[np.float64], lines: NDArray[np.int64] | None) -> Shapes:
    """Make boxes of rows that hold the lower and then the upper corner, read from `lines`."""
    lower, upper = np.hsplit(values, 2)
    if lines is not None and (lower > upper).any():
        row, axis = np.argwhere(lower > upper)[0]
        raise source.error(
            f"the lower bound {lower[row, axis]} is above the upper bound {upper[row, axis]}",
            lines[row],
        )
    return Shapes("Boxes", {"lower": lower, "upper": upper})
