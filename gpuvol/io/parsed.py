"""What a parser returns for a set of bodies: plain arrays, and the constructor that takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.ellipsoids import Balls
from gpuvol.bodies.sets import BodySet
from gpuvol.io.input_file import InputFile


@dataclass(frozen=True)
class ParsedBodies:
    family: type[BodySet]
    arguments: dict[str, Any]
    affine: dict[str, Any] = field(default_factory=dict)  # Arguments of `Affine`, if any.
    noun: str = ""  # What the file calls a body, if not by its family.
    detail: str = ""  # What else a summary says of the bodies.
    notes: Sequence[str] = ()  # As in `Summary`.
    by_element: bool = False  # The radii are those of elements.


def balls(
    file: InputFile, values: NDArray[np.float64], lines: NDArray[np.int64] | None
) -> ParsedBodies:
    """Make balls of rows that hold a centre and then a radius, read from `lines`."""
    radii = values[:, -1]
    if lines is not None and (radii < 0).any():
        row = np.argmax(radii < 0)
        raise file.error(f"expected a radius of 0 or more, found {radii[row]:g}", lines[row])
    return ParsedBodies(Balls, {"centers": values[:, :-1], "radii": radii})


def boxes(
    file: InputFile, values: NDArray[np.float64], lines: NDArray[np.int64] | None
) -> ParsedBodies:
    """Make boxes of rows that hold the lower and then the upper corner, read from `lines`."""
    lower, upper = np.hsplit(values, 2)
    if lines is not None and (lower > upper).any():
        row, axis = np.argwhere(lower > upper)[0]
        raise file.error(
            f"the lower bound {lower[row, axis]} is above the upper bound {upper[row, axis]}",
            lines[row],
        )
    return ParsedBodies(Boxes, {"lower": lower, "upper": upper})
