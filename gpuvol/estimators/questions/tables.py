"""Many volumes with their intervals, and what weak oracles do to them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import SMALLEST, Floats, Ints
from gpuvol.bodies.scene import Scene


@dataclass(frozen=True)
class Table:
    """Rows (low, value, high), as numbers and as logarithms, and the error that they keep."""

    numbers: Floats
    logs: Floats
    eps: float = 0.0
    trials: int = 0
    proved: bool = True
    complete: bool = True

    @property
    def exact(self) -> bool:
        return self.proved and bool((self.logs[:, 0] == self.logs[:, 2]).all())


def scaled(shares: Floats, log_units: Floats, units: Floats | None = None) -> tuple[Floats, Floats]:
    """Return rows of shares times their units, and the logarithms of that.

    `units`, where they are in range, are known to more digits than their logarithms keep.
    """
    # The truth can lie right at an end, as for a body that meets no other, and units are rounded.
    shares = np.where(shares[:, :1] < shares[:, 2:], shares * [1 - 1e-12, 1, 1 + 1e-12], shares)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        logs = np.log(shares) + log_units[:, None]
        if units is None:
            return np.exp(logs), logs
        in_range = (units > SMALLEST) & (abs(np.log(units) - log_units) < 1e-11)
        return np.where(in_range[:, None], shares * units[:, None], np.exp(logs)), logs


def placed(rows: tuple[Floats, Floats], places: Ints, count: int) -> tuple[Floats, Floats]:
    """Put numbers and their logarithms at `places`, among `count` rows that are otherwise 0."""
    numbers, logs = np.zeros((count, 3)), np.full((count, 3), -np.inf)
    numbers[places], logs[places] = rows
    return numbers, logs


@dataclass(frozen=True)
class Distortion:
    """A true volume is between `least` and `most` times what sampling expects, give or take a gap.

    The gap is the volume on which any membership test may be wrong.
    """

    least: Floats
    most: Floats
    log_gap: float

    @classmethod
    def of_each(cls, scene: Scene) -> Distortion:
        """The factors for samples of each body."""
        point, volume, sample = declared_errors(scene)
        with np.errstate(divide="ignore"):
            log_gaps = np.log(point / (1 - volume)) + scene.log_volumes
        return cls(
            (1 - point) / ((1 + sample) * (1 + volume)),
            (1 + point) / ((1 - sample) * (1 - volume)),
            float(np.logaddexp.reduce(log_gaps[scene.in_parts :], initial=-math.inf)),
        )

    def of_any(self) -> Distortion:
        """The factors for samples that may come from any body."""
        return Distortion(self.least.min(keepdims=True), self.most.max(keepdims=True), self.log_gap)

    def gaps(self, log_units: Floats) -> Floats:
        """The gap in each of these units, which may be 0."""
        if self.log_gap == -math.inf:
            return np.zeros(len(log_units))
        return np.exp(np.minimum(self.log_gap - log_units, 600))

    def widen(self, bounds: Floats, log_units: Floats) -> Floats:
        """Turn rows (low, mean, high) for what sampling expects into rows for the truth."""
        gaps = self.gaps(log_units)
        low, high = np.maximum(self.least * bounds[:, 0] - gaps, 0), self.most * bounds[:, 2] + gaps
        return np.column_stack([low, (self.least + self.most) / 2 * bounds[:, 1], high])


def declared_errors(scene: Scene) -> Floats:
    """Return each body's eps_point, eps_volume and eps_sample, as three rows."""
    errors = np.zeros((3, len(scene)))
    for column, body in enumerate(scene.hosts, scene.in_parts):
        errors[:, column] = body.eps_point, body.eps_volume, body.eps_sample
    return errors
