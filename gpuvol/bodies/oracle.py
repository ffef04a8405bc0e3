"""A body given by the paper's three oracles."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import (
    Bools,
    Floats,
    check_count,
    check_fraction,
    check_number,
    real_array,
    to_host,
)
from gpuvol.bodies.sets import BodySet
from gpuvol.scene.python_body import OracleError, PythonBody

Membership = Callable[[Floats], ArrayLike]
Sampler = Callable[[int, "np.random.Generator"], ArrayLike]


class OracleBody(BodySet):
    """One body, given by functions that are called on the host with many points at once.

    Parameters
    ----------
    dim
        The dimension d.
    contains
        Takes (m, d) points, and returns m booleans.
    sample
        `sample(m, rng)` returns (m, d) independent uniform points, drawn with that Generator alone.
    volume
        The body's volume.
    eps_point
        The volume on which `contains` may be wrong, as a share of the body's.
    eps_volume
        The relative error that `volume` may have.
    eps_sample
        The relative error that the samples' density may have, on the set that `contains` accepts.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.OracleBody(
    ...     2,
    ...     contains=lambda x: ((x >= 0) & (x <= 1)).all(axis=1),
    ...     sample=lambda m, rng: rng.random((m, 2)),
    ...     volume=1,
    ... )
    <OracleBody: 1 body in dimension 2>
    """

    def __init__(
        self,
        dim: int,
        *,
        contains: Membership,
        sample: Sampler,
        volume: float,
        eps_point: float = 0,
        eps_volume: float = 0,
        eps_sample: float = 0,
    ) -> None:
        body = _Oracles(check_count("dim", dim), contains, sample, check_number("volume", volume))
        body.eps_point = check_fraction("eps_point", eps_point, zero=True)
        body.eps_volume = check_fraction("eps_volume", eps_volume, zero=True)
        body.eps_sample = check_fraction("eps_sample", eps_sample, zero=True)
        super().__init__(1, body.dim, python_bodies={0: body})


def check_function(name: str, function: object) -> None:
    if not callable(function):
        raise TypeError(f"{name} must be a function, got {function!r}")


def call_membership(label: str, contains: Membership, points: Floats) -> Bools:
    """Call a user's membership function, on a copy, and check what comes back."""
    answer = np.asarray(contains(points.copy()))
    if answer.shape != (len(points),):
        raise OracleError(
            f"{label} must return shape ({len(points)},) for points of shape {points.shape}, "
            f"got {answer.shape}"
        )
    if answer.dtype != bool:
        valid = (answer == 0) | (answer == 1)
        if not valid.all():
            raise OracleError(f"{label} must return True or False, got {answer[valid.argmin()]}")
    return answer.astype(bool)


class _Oracles(PythonBody):
    name = "OracleBody"

    def __init__(self, dim: int, contains: Membership, sample: Sampler, volume: float) -> None:
        check_function("contains", contains)
        check_function("sample", sample)
        if not 0 <= volume < math.inf:
            raise ValueError(f"volume must be finite and not negative, got {volume}")
        self.dim = dim
        self._contains = contains
        self._sample = sample
        self.log_volume = math.log(volume) if volume else -math.inf

    def contains(self, points: Floats) -> Bools:
        return call_membership("OracleBody's contains", self._contains, points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points = self.unchecked_sample(count, rng)
        self._check_inside(points)
        return points

    def unchecked_sample(self, count: int, rng: np.random.Generator) -> Floats:
        drawn: Any = self._sample(count, rng)
        try:
            points = to_host(real_array("samples", drawn))
        except (TypeError, ValueError) as error:
            raise OracleError(f"OracleBody's sample returned bad points: {error}") from None
        if points.shape != (count, self.dim):
            raise OracleError(
                f"OracleBody's sample must return shape {(count, self.dim)}, got {points.shape}"
            )
        return points

    def _check_inside(self, points: Floats) -> None:
        """Samples that `contains` rejects must be within rounding of points that it accepts."""
        rejected = points[~self.contains(points)]
        if not len(rejected):
            return
        middle = points.mean(axis=0)
        spread = np.ptp(points, axis=0)
        slanted = np.random.default_rng(0).choice([-1.0, 1.0], (6, self.dim))
        ones = np.ones(self.dim)
        signs = dict.fromkeys(map(tuple, [ones, -ones, *slanted]))  # each only once
        # The last size is that of functions that work in single precision.
        for size in (2.0**-52, 2.0**-49, 2.0**-36, 2.0**-22):
            for sign in signs:
                towards = np.where(rejected > middle, -1.0, 1.0) * sign
                nudged = rejected + size * (abs(rejected) + spread) * towards
                rejected = rejected[~self.contains(nudged)]
                if not len(rejected):
                    return
        raise OracleError(
            f"OracleBody's contains rejects {len(rejected)} of {len(points)} points from its own "
            f"sample, such as {rejected[0].tolist()}"
        )
