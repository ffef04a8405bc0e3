"""Bodies that are Python functions. They run on the host, under any backend."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gpuvol.arrays import SMALLEST, Bools, Floats
from gpuvol.geometry.exact_rows import ExactRows
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.geometry.resolution import COARSEST_RESOLUTION
from gpuvol.philox import POINT_STREAM, Uniforms
from gpuvol.scene.part import Part
from gpuvol.scene.precision import Outline

_FEWEST_TO_CHECK = 4  # samples, for their spread to say anything
_LEAST_SPAN = 1e-305  # to divide by
_SPARE_FRAMES = 200  # of Python's stack, for the caller and for a run
_LEAST_DEPTH_LIMIT = 100
_SPARE_SAMPLES = 32  # beyond two for each axis, to find a body's outline from
_SAMPLING_SLACK = 2.0  # by which so few samples may understate it


class OracleError(ValueError):
    """A user's function gave an answer that cannot be right. Callers add the body's index."""


def check_resolution(name: str, points: Floats, body: PythonBody) -> None:
    """Refuse a body's samples if plain coordinates, with no anchor, have lost their digits."""
    if len(points) < _FEWEST_TO_CHECK:
        return
    # Along the body's own axes, since a map may have left it thin and askew.
    spans = np.ptp(body.unmapped(points - points[0]), axis=0)
    spacings = np.spacing(abs(points).max(axis=0))
    steps = abs(body.unmapped(np.diag(spacings)))
    with np.errstate(over="ignore"):
        shares = steps / np.maximum(spans, _LEAST_SPAN)
    if not spans.all() or not shares.sum() <= COARSEST_RESOLUTION:
        axis = int(shares.sum(axis=1).argmax())
        raise OracleError(
            f"{name} is too small for its distance from the origin: on axis {axis} its samples lie "
            f"at {points[0, axis]:.6g}, where float64's spacing is "
            f"{min(shares[axis].sum(), 1):.2g} of its width; move the bodies nearer"
        )


class PythonBody(ABC):
    """One body, by the paper's three oracles and the errors that they declare."""

    dim: int
    log_volume: float
    name: str = "body"
    eps_point: float = 0.0
    eps_volume: float = 0.0
    eps_sample: float = 0.0
    proved: bool = True  # whether those errors are known to hold
    depth: int = 0  # of the maps and products that it is made by

    def nest(self, *sides: PythonBody) -> None:
        """Note the bodies that this one is made of, before any other attribute is set."""
        # Pickle meets these first, from the innermost out, and so never has to recurse.
        self._nested: list[PythonBody] = [
            body for side in sides for body in (*getattr(side, "_nested", ()), side)
        ]
        self.depth = 1 + max(side.depth for side in sides)
        most = max(sys.getrecursionlimit() - _SPARE_FRAMES, _LEAST_DEPTH_LIMIT)
        if self.depth > most:
            raise ValueError(
                f"a body of functions or a polytope may lie under at most {most} products and maps "
                "between them; multiply in pairs, or raise sys.setrecursionlimit"
            )

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Say which rows of `points` the body holds."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` independent uniform points."""

    @property
    def log_bounds(self) -> tuple[float, float]:
        """What `log_volume` surely lies between, also where it has yet to be estimated."""
        return self.log_volume, self.log_volume

    def unmapped(self, offsets: Floats) -> Floats:
        """Return differences of points as they were before any map."""
        return offsets

    def halfspaces(self) -> ExactRows | None:
        """Return the body's rows, if it is a polytope and they are known."""
        return None

    def corners(self) -> Floats | None:
        """Return the two corners of a box that surely holds the body, if one is known."""
        return None

    def outline(self, may_sample: bool) -> Outline:
        """Say how large the body's coordinates are, and how thin it is.

        Of functions nothing is known but their samples, and a body that is only asked gives none.
        """
        if may_sample:
            return self._sampled_outline
        return Outline(reach=np.zeros(self.dim), surface=np.full(self.dim, np.inf))

    def unchecked_sample(self, count: int, rng: np.random.Generator) -> Floats:
        """The same as `sample`, but no user's `contains` is asked about these points."""
        return self.sample(count, rng)

    @cached_property
    def _sampled_outline(self) -> Outline:
        """That of a convex body with the samples' covariance, as it holds their unit ellipsoid."""
        count = 2 * self.dim + _SPARE_SAMPLES
        points = self.unchecked_sample(count, np.random.default_rng(0))
        offsets = points - points[0]
        offsets -= offsets.mean(axis=0)
        widths = np.maximum(abs(offsets).max(axis=0), SMALLEST)
        _, spreads, directions = np.linalg.svd(offsets / widths, full_matrices=False)
        deviations = np.maximum(spreads / np.sqrt(count), ROUNDOFF)
        with np.errstate(over="ignore"):
            steepness = np.linalg.norm(directions / deviations[:, None], axis=0) / widths
            surface = _SAMPLING_SLACK * self.dim * steepness
        return Outline(abs(points).max(axis=0) + _SAMPLING_SLACK * widths, surface)


class PartBody(PythonBody):
    """One body of a part, for a product with a body that the kernels cannot run."""

    def __init__(self, part: Part, body: int) -> None:
        self.part = part.take(np.array([body])).on_host
        self.dim = part.dim
        self.log_volume = float(part.log_volumes[body])

    def contains(self, points: Floats) -> Bools:
        return self.part.contains(np.zeros(len(points), np.int64), points, np.zeros(self.dim))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        random = Uniforms(int(rng.integers(2**63)), np.arange(count), POINT_STREAM)
        return np.asarray(self.part.anchor + self.part.sample(np.zeros(count, np.int64), random))

    def unmapped(self, offsets: Floats) -> Floats:
        part = self.part.as_composite()
        return offsets @ part.inverse[0].T if part.axes is None else offsets

    def outline(self, may_sample: bool) -> Outline:
        own = self.part.precision
        reach = abs(self.part.anchor[0]) + own.reach[0]
        surface = np.full(self.dim, own.surface[0])
        blur = own.worst.blur + own.sample_misfit
        return Outline(reach, surface, blur, float(own.wall_error.max()), own.worst.crossings)

    def halfspaces(self) -> ExactRows | None:
        return self.part.halfspaces()

    def corners(self) -> Floats:
        return np.vstack(self.part.bounds)
