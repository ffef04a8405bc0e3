"""The base of bodies whose volume may have to be estimated."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Bools, Floats, row_lengths
from gpuvol.geometry.enclosures import Solid
from gpuvol.geometry.frames import Frame
from gpuvol.scene.precision import Outline
from gpuvol.scene.python_body import PythonBody

LEAST_ACCEPTANCE = 0.01  # below it, rejection is too slow to be worth its proof
_TRIAL_POINTS = 4096


class Enclosure(NamedTuple):
    solid: Solid
    acceptance: float  # roughly the share of it that the body fills


class RoundedBody(PythonBody):
    """A body with coordinates of its own, its frame, whose origin it holds.

    Unless it is `exact`, its `log_volume` is NaN, and so is that of its images and products.
    """

    frame: Frame
    inner_radius: float  # of a ball about the frame's origin that the body holds
    reach: Floats  # on each axis, no point is further from the frame's anchor
    exact: Solid | None = None  # the same body, in its frame
    log_volume = math.nan
    log_bounds = -math.inf, math.inf

    @abstractmethod
    def holds(self, framed: Floats) -> Bools:
        """Say which points, given in the frame, the body holds."""

    def enclosing_solids(self) -> list[Solid]:
        """Return bodies, in the frame, that hold this one."""
        return []

    @cached_property
    def enclosure(self) -> Enclosure | None:
        """The tightest enclosing solid, if rejection from it is cheap."""
        solid = min(self.enclosing_solids(), key=lambda solid: solid.log_volume, default=None)
        if solid is None:
            return None
        # A seed of its own, so that whether a result is proved depends on the body alone.
        acceptance = float(self.holds(solid.sample(_TRIAL_POINTS, np.random.default_rng(0))).mean())
        return Enclosure(solid, acceptance) if acceptance >= LEAST_ACCEPTANCE else None

    def outline(self, may_sample: bool) -> Outline:
        steepness = row_lengths(self.frame.inverse.T) / self.inner_radius
        return Outline(abs(self.frame.anchor) + self.reach, surface=self.dim * steepness)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.exact is None:
            raise RuntimeError(f"this {self.name} has no sampler until its volume is estimated")
        return self.frame.place(self.exact.sample(count, rng))


def is_estimated(body: PythonBody) -> bool:
    return math.isnan(body.log_volume)
