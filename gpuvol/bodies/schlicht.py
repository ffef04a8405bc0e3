"""Schlicht domains: each coordinate lies between two functions of the earlier ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gpuvol.arrays import LARGEST, Bools, Floats, real_array, to_host, warn
from gpuvol.bodies.sets import BodySet
from gpuvol.geometry.quadrature import EDGE, Envelope, find_envelope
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

    Examples
    --------
    >>> import gpuvol as gv
    >>> triangle = gv.SchlichtDomain([(0, 1), (0, lambda x: 1 - x[:, 0])])
    >>> round(gv.union_volume(triangle).volume, 6)
    0.5
    """

    def __init__(self, bounds: Iterable[tuple[Bound, Bound]]) -> None:
        slices = _Slices(_checked_pairs(bounds))
        envelope = find_envelope(slices.log_stretch, slices.leading)
        if envelope is None and slices.has_functions:
            warn("SchlichtDomain's bounds meet wherever they were tried, so it has volume 0")
        python_bodies = {} if envelope is None else {0: _Domain(slices, envelope)}
        super().__init__(1, slices.dim, python_bodies=python_bodies)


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
        self._pairs, self.dim = pairs, len(pairs)
        varying = [axis for axis, pair in enumerate(pairs) if any(map(callable, pair))]
        self.has_functions = bool(varying)
        self.leading = max([1, *varying])  # the axes on which some range may depend

    def place(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the points, and the logarithm of how much the map stretches volume at each.

        Axes beyond those of `shares` take the middle of their range.
        """
        count = len(shares)
        points, logs = np.zeros((count, self.dim), order="F"), np.zeros(count)
        depths = np.ones(count)
        rows: Any = slice(None)
        for axis in range(self.dim):
            low, high = self._range(axis, points[rows, :axis], depths[rows])
            u = np.clip(shares[rows, axis], EDGE, 1 - EDGE) if axis < shares.shape[1] else 0.5
            widths = np.fmax(high - low, 0)
            points[rows, axis] = low + u * widths
            depths[rows] *= _depth(points[rows, axis], low, high)
            with np.errstate(divide="ignore"):
                logs[rows] += np.log(widths)
            if not widths.all():
                rows = np.flatnonzero(logs > -np.inf)
        return points, logs

    def log_stretch(self, shares: Floats) -> Floats:
        return self.place(shares)[1]

    def contains(self, points: Floats) -> Bools:
        rows, depths = np.arange(len(points)), np.ones(len(points))
        for axis in range(self.dim):
            low, high = self._range(axis, points[rows, :axis], depths)
            x = points[rows, axis]
            within = (low <= x) & (x <= high)
            rows, depths = rows[within], (depths * _depth(x, low, high))[within]
        inside = np.zeros(len(points), bool)
        inside[rows] = True
        return inside

    def _range(self, axis: int, earlier: Floats, depths: Floats) -> tuple[Floats, Floats]:
        """Return the bounds at each point. At the very edge of the domain they may be NaN."""
        low, high = (self._evaluate(axis, side, earlier, depths) for side in (0, 1))
        if (low > high).any():
            rounding = 1e-12 * (abs(low) + abs(earlier).sum(axis=1))
            if (crossed := (low - high > rounding) & (depths > _SHALLOW)).any():
                at = crossed.argmax()
                raise OracleError(
                    f"SchlichtDomain's bounds[{axis}] has lower {low[at]} above upper {high[at]} "
                    f"at x = {earlier[at].tolist()}; for an empty slice, make them equal"
                )
        return low, high

    def _evaluate(self, axis: int, side: int, earlier: Floats, depths: Floats) -> Floats:
        bound, count = self._pairs[axis][side], len(earlier)
        if not callable(bound):
            return np.full(count, bound)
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
        values = np.broadcast_to(values.astype(np.float64).ravel(), count)
        if not (usable := abs(values) <= LARGEST).all():
            # A square root's argument can round to just below 0 at the edge.
            usable |= np.isnan(values) & (depths <= _SHALLOW)
            if not usable.all():
                at = usable.argmin()
                raise OracleError(
                    f"{name} must be finite, got {values[at]} at x = {earlier[at].tolist()}"
                )
        return values


def _depth(x: Floats, low: Floats, high: Floats) -> Floats:
    with np.errstate(all="ignore"):
        u = np.fmax(np.minimum(x - low, high - x) - 1e-15 * abs(x), 0) / (high - low)
        return np.asarray(np.fmax(4 * u * (1 - u), 0))


class _Domain(PythonBody):
    """Samples by rejection, which is exactly uniform as long as no weight exceeds the bound."""

    name = "SchlichtDomain"
    proved = False

    def __init__(self, slices: _Slices, envelope: Envelope) -> None:
        self._slices, self._proposal = slices, envelope.proposal
        self.dim, self.log_volume = slices.dim, envelope.log_integral
        self.eps_volume, self._log_bound = envelope.error, envelope.log_bound + _HEADROOM
        acceptance = math.exp(self.log_volume - self._log_bound) if self.eps_volume < 1 else 0
        if not self.eps_volume <= _LARGEST_ERROR or acceptance < _LEAST_ACCEPTANCE:
            raise _too_uneven(slices.place(envelope.peak[None])[0][0])

    def contains(self, points: Floats) -> Bools:
        return self._slices.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        log_bound, kept = self._log_bound, np.empty((0, self.dim))
        # Bounds that have changed since they were integrated might never give a point.
        patience = 100 * (count + 16) * math.exp(log_bound - self.log_volume)
        while len(kept) < count:
            expected = (count - len(kept) + 8) * math.exp(log_bound - self.log_volume)
            shares = rng.random((int(min(1.05 * expected, 2**18 / self.dim)) + 1, self.dim))
            leading = self._slices.leading
            shares[:, :leading], log_density = self._proposal.place(shares[:, :leading])
            points, logs = self._slices.place(shares)
            weights, patience = logs - log_density, patience - len(shares)
            if weights.max() > self._log_bound + _SURPRISE:
                raise _too_uneven(points[weights.argmax()])
            if patience < 0:
                raise OracleError("SchlichtDomain's bounds have changed since it was made")
            if weights.max() > log_bound:
                # The search had missed the top. What was kept so far has too little of it.
                log_bound, kept = weights.max() + _HEADROOM, kept[:0]
            accepted = rng.random(len(points)) < np.exp(weights - log_bound)
            kept = np.concatenate([kept, points[accepted]])
        return kept[:count]


def _too_uneven(point: Floats) -> OracleError:
    return OracleError(
        f"SchlichtDomain's slices are unbounded or too uneven to measure near "
        f"x = {point.tolist()}; split the domain there, or order its axes differently"
    )
