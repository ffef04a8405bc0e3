"""Schlicht domains: each coordinate lies between two functions of the earlier ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import LARGEST, Bools, Floats, real_array, to_host
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.quadrature import EDGE, find_envelope
from gpuvol.scene.python_body import OracleError, PythonBody

Bound: TypeAlias = float | Callable[[Floats], ArrayLike]

# A point's depth is the product of 4 u (1 - u) over its coordinates, each at a share u of its
# range. In a ball that is 1 - |x|². Rounding may well put a shallower point outside.
_SHALLOW = 1e-6
_LARGEST_ERROR = 0.02
_LEAST_ACCEPTANCE = 1e-4
_HEADROOM = 0.05  # over the largest weight that was found, as a logarithm
_SURPRISE = math.log(4)  # a weight this far above it means that the volume is in doubt too


class SchlichtDomain(BodySet):
    """One body: the points with a_k <= x[k] <= b_k on each axis k.

    The volume is integrated here, once, and its estimated error counts as an oracle's. A spike that
    is too narrow to be seen would be missed, so results say `proved=False`.

    Parameters
    ----------
    bounds
        A pair (a_k, b_k) for each axis. A bound is a number, or a continuous function that takes
        the earlier coordinates of m points, as an (m, k) array, and returns m numbers. It is asked
        only about points that meet the earlier bounds, and there a_k must not exceed b_k.
        If no slice with any width can be found, the error asks for tighter bounds.

    Examples
    --------
    >>> import gpuvol as gv
    >>> triangle = gv.SchlichtDomain([(0, 1), (0, lambda x: 1 - x[:, 0])])
    >>> round(gv.union_volume(triangle).volume, 6)
    0.5
    """

    def __init__(self, bounds: Iterable[tuple[Bound, Bound]]) -> None:
        pairs = _checked_pairs(bounds)
        flat = any(lower == upper for lower, upper in pairs)  # one number, or one function
        super().__init__(1, len(pairs), python_bodies={} if flat else {0: _Domain(_Slices(pairs))})


def _checked_pairs(bounds: Any) -> list[tuple[Bound, Bound]]:
    if not isinstance(bounds, Iterable) or isinstance(bounds, str):
        raise TypeError(f"bounds must be a list of pairs (lower, upper), got {bounds!r}")
    pairs = []
    for axis, pair in enumerate(bounds):
        try:
            lower, upper = pair
        except (TypeError, ValueError):
            raise TypeError(f"bounds[{axis}] must be a pair (lower, upper), got {pair!r}") from None
        lower, upper = _checked(f"bounds[{axis}][0]", lower), _checked(f"bounds[{axis}][1]", upper)
        if not callable(lower) and not callable(upper) and lower > upper:
            raise ValueError(f"bounds[{axis}] has lower {lower} above upper {upper}")
        pairs.append((lower, upper))
    if not pairs:
        raise ValueError("bounds must have a pair (lower, upper) for each axis, got none")
    return pairs


def _checked(name: str, bound: Any) -> Bound:
    if callable(bound):
        function: Bound = bound
        return function
    number = real_array(name, bound)
    if number.ndim:
        raise TypeError(f"{name} must be a number or a function, got {bound!r}")
    return float(number)


class _Slices:
    """Maps the unit cube onto the domain: u[k] is the share of its range at which x[k] lies."""

    def __init__(self, pairs: list[tuple[Bound, Bound]]) -> None:
        self._pairs = pairs
        self.dim = len(pairs)
        self._varying = [axis for axis, pair in enumerate(pairs) if any(map(callable, pair))]
        self.leading = max([1, *self._varying])  # the axes on which some range may depend

    def place(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the points, and the logarithm of how much the map stretches volume at each.

        Axes beyond those of `shares` take the middle of their range.
        """
        points = np.zeros((len(shares), self.dim), order="F")
        logs = np.zeros(len(shares))
        rows: Any = slice(None)
        for axis in range(self.dim):
            low, high = self._range(axis, points[rows, :axis])
            u = shares[rows, axis].clip(EDGE, 1 - EDGE) if axis < shares.shape[1] else 0.5
            widths = np.fmax(high - low, 0)
            points[rows, axis] = low + u * widths
            with np.errstate(divide="ignore"):
                logs[rows] += np.log(widths)
            if not widths.all():
                rows = np.flatnonzero(logs > -np.inf)
        return points, logs

    def log_stretch(self, shares: Floats) -> Floats:
        return self.place(shares)[1]

    def contains(self, points: Floats) -> Bools:
        rows = np.arange(len(points))
        for axis in range(self.dim):
            low, high = self._range(axis, points[rows, :axis])
            rows = rows[(low <= points[rows, axis]) & (points[rows, axis] <= high)]
        inside = np.zeros(len(points), bool)
        inside[rows] = True
        return inside

    def _range(self, axis: int, earlier: Floats) -> tuple[Floats, Floats]:
        """Return the bounds at each point, or for all. At the very edge they may be NaN."""
        low, high = (self._evaluate(axis, side, earlier) for side in (0, 1))
        if (
            axis in self._varying
            and not ((low >= -LARGEST) & (low <= high) & (high <= LARGEST)).all()
        ):
            self._check(axis, earlier, *(np.broadcast_to(end, len(earlier)) for end in (low, high)))
        return low, high

    def _check(self, axis: int, earlier: Floats, low: Floats, high: Floats) -> None:
        """A square root's argument can round to just below 0 at the edge. Nothing else may."""
        for side, values in enumerate((low, high)):
            wrong = (abs(values) > LARGEST) | self._deep(earlier, np.isnan(values))
            if wrong.any():
                raise OracleError(
                    f"SchlichtDomain's bounds[{axis}][{side}] must be finite, "
                    f"got {values[wrong.argmax()]} at x = {earlier[wrong.argmax()].tolist()}"
                )
        rounding = 1e-12 * (abs(low) + abs(earlier).sum(axis=1))
        crossed = self._deep(earlier, low - high > rounding)
        if crossed.any():
            at = crossed.argmax()
            raise OracleError(
                f"SchlichtDomain's bounds[{axis}] has lower {low[at]} above upper {high[at]} "
                f"at x = {earlier[at].tolist()}; for an empty slice, make them equal"
            )

    def _deep(self, points: Floats, among: Bools) -> Bools:
        """Mark those of some points that are not at the edge of the domain."""
        chosen = points[among]
        depths = among.astype(float)
        for axis, x in enumerate(chosen.T):
            low, high = (self._evaluate(axis, side, chosen[:, :axis]) for side in (0, 1))
            with np.errstate(all="ignore"):
                u = np.fmax(np.minimum(x - low, high - x) - 1e-15 * abs(x), 0) / (high - low)
                depths[among] *= np.fmax(4 * u * (1 - u), 0)
        return depths > _SHALLOW

    def _evaluate(self, axis: int, side: int, earlier: Floats) -> Floats:
        bound = self._pairs[axis][side]
        count = len(earlier)
        if not callable(bound):
            return np.array([bound])
        if not count:
            return np.empty(0)
        name = f"SchlichtDomain's bounds[{axis}][{side}]"
        with np.errstate(all="ignore"):
            values = to_host(np.asarray(bound(earlier.copy(order="F"))))
        if values.dtype.kind not in "biuf":
            raise OracleError(f"{name} must return real numbers, got dtype {values.dtype}")
        if values.shape not in ((), (count,), (count, 1)):
            raise OracleError(
                f"{name} must return shape ({count},) for points of shape {earlier.shape}, "
                f"got {values.shape}"
            )
        return values.astype(np.float64).ravel()


class _Domain(PythonBody):
    """Samples by rejection, which is exactly uniform as long as no weight exceeds the bound."""

    name = "SchlichtDomain"
    proved = False

    def __init__(self, slices: _Slices) -> None:
        envelope = find_envelope(slices.log_stretch, slices.leading)
        if envelope is None:
            raise ValueError(
                "SchlichtDomain's slices were empty wherever they were tried, so it is flat, or "
                "too small a part of its earlier ranges to be found; tighten the bounds on the "
                "earlier axes"
            )
        self._slices = slices
        self._proposal = envelope.proposal
        self.dim = slices.dim
        self.log_volume = envelope.log_integral
        self.eps_volume = envelope.error
        self._log_bound = envelope.log_bound + _HEADROOM
        acceptance = math.exp(self.log_volume - self._log_bound) if self.eps_volume < 1 else 0
        if not self.eps_volume <= _LARGEST_ERROR or acceptance < _LEAST_ACCEPTANCE:
            raise _too_uneven(slices.place(envelope.peak[None])[0][0])

    def contains(self, points: Floats) -> Bools:
        return self._slices.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        log_bound = self._log_bound
        kept = np.empty((0, self.dim))
        # Bounds that have changed since they were integrated might never give a point.
        patience = 100 * (count + 16) * math.exp(log_bound - self.log_volume)
        while len(kept) < count:
            expected = (count - len(kept) + 8) * math.exp(log_bound - self.log_volume)
            shares = rng.random((int(min(1.05 * expected, 2**18 / self.dim)) + 1, self.dim))
            leading = self._slices.leading
            shares[:, :leading], log_density = self._proposal.place(shares[:, :leading])
            points, logs = self._slices.place(shares)
            weights = logs - log_density
            patience -= len(shares)
            if weights.max() > self._log_bound + _SURPRISE:
                raise _too_uneven(points[weights.argmax()])
            if patience < 0:
                raise OracleError("SchlichtDomain's bounds have changed since it was made")
            if weights.max() > log_bound:
                # The search had missed the top. What was kept so far has too little of it.
                log_bound = weights.max() + _HEADROOM
                kept = kept[:0]
            accepted = rng.random(len(points)) < np.exp(weights - log_bound)
            kept = np.concatenate([kept, points[accepted]])
        return kept[:count]


def _too_uneven(point: Floats) -> OracleError:
    return OracleError(
        f"SchlichtDomain's slices are unbounded or too uneven to measure near "
        f"x = {point.tolist()}; tighten the earlier bounds, split the domain there, or order "
        "its axes differently"
    )
