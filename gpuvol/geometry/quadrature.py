"""Integrates a function on the unit cube, and bounds it for rejection sampling.

Both go through a proposal that follows the function axis by axis, so that the weights, function
over proposal, vary little. Functions and weights are logarithms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import Floats, Ints

LogFunction = Callable[[Floats], Floats]

EDGE = 1e-12  # functions are taken as constant this near to the cube's faces
_END_NODES = np.geomspace(EDGE, 3e-5, 12)
_NODES = np.array(
    sorted({0, *_END_NODES, *np.sin(np.linspace(0, np.pi / 2, 129)) ** 2, *1 - _END_NODES})
)
_MOST_NODES = 4096
_POINTS_AT_ONCE = 2**13  # so that a coordinate of each stays in the cache
_EVEN = 0.25  # no better proposal is sought once no weight exceeds the mean by this much

_REPLICATES = 16
_STANDARD_ERRORS = 8  # Student's t with 15 degrees of freedom exceeds it once in a million
# Each of these two that is exceeded costs another, larger pass.
_GOOD_ERROR = 1e-7
_POOR_ERROR = 2e-3
_LEAST_ERROR = 1e-10  # for rounding
# Each pass has 2^bits points.
_SEARCH_BITS = 19
_FIT_BITS = 13
_FIRST_BITS = 13
_MOST_BITS = 16


class Marginal:
    """A density on [0, 1] that is linear between its nodes."""

    def __init__(self, nodes: Floats, heights: Floats) -> None:
        masses = np.diff(nodes) * (heights[1:] + heights[:-1]) / 2
        self.nodes = nodes
        self.heights = heights / masses.sum()
        self._before = np.concatenate([[0], masses.cumsum()[:-1] / masses.sum()])
        self._slopes = np.diff(self.heights) / np.diff(nodes)

    def invert(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the points that have these shares of the mass below them, and their density."""
        interval = np.searchsorted(self._before, shares, side="right") - 1
        left = self.heights[interval]
        rest = shares - self._before[interval]
        density = np.sqrt(np.maximum(left * left + 2 * self._slopes[interval] * rest, 1e-12))
        return self.nodes[interval] + 2 * rest / (left + density), density


@dataclass(frozen=True)
class Proposal:
    function: LogFunction
    marginals: list[Marginal]

    def place(self, shares: Floats) -> tuple[Floats, Floats]:
        """Turn uniform points into the proposal's, and return those with their log density."""
        points = np.empty(shares.shape, order="F")
        log_density = np.zeros(len(shares))
        for axis, marginal in enumerate(self.marginals):
            points[:, axis], density = marginal.invert(shares[:, axis])
            log_density += np.log(density)
        return points, log_density

    def weights(self, shares: Floats) -> Floats:
        points, log_density = self.place(shares)
        return _in_chunks(self.function, points) - log_density

    def weights_at(self, points: Floats) -> Floats:
        heights = [
            np.interp(points[:, k], m.nodes, m.heights) for k, m in enumerate(self.marginals)
        ]
        return np.asarray(self.function(points) - np.log(heights).sum(axis=0))


class Envelope(NamedTuple):
    proposal: Proposal
    log_integral: float
    error: float  # relative, and estimated
    log_bound: float  # the largest weight that a search found
    peak: Floats  # the point that has it


def _in_chunks(function: LogFunction, points: Floats) -> Floats:
    chunks = np.array_split(points, -(-len(points) // _POINTS_AT_ONCE))
    return np.concatenate([function(chunk) for chunk in chunks])


def _log_mean(logs: Floats) -> float:
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).mean()) if top > -math.inf else top


@lru_cache(maxsize=8)
def _generators(dim: int, bits: int) -> Ints:
    """Return the strata whose exclusive ors make up Sobol's first 2^bits points."""
    from scipy.stats import qmc

    points = qmc.Sobol(dim, scramble=False).random_base2(bits)[2 ** np.arange(bits)]
    return np.asarray(points * 2**bits, np.int64)


def _net_strata(dim: int, bits: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Yield 2^bits evenly spread strata, each uniform by itself, as the columns of some blocks."""
    # A random shift, and each bit flips a random choice of the lower ones (Matoušek, 1998).
    plain = _generators(dim, bits)
    scrambled = np.zeros((bits, dim), np.int64)
    for bit in range(bits):
        scrambled ^= (plain >> bit & 1) * (2**bit + rng.integers(2**bit, size=dim))
    block = np.zeros((dim, 1), np.int64)
    shifts = rng.integers(2**bits, size=(dim, 1))
    for generator in scrambled[:, :, None]:
        if block.shape[1] < _POINTS_AT_ONCE:
            block = np.hstack([block, block ^ generator])
        else:
            shifts = np.hstack([shifts, shifts ^ generator])
    for shift in shifts.T:
        yield block ^ shift[:, None]


def _net(dim: int, bits: int, rng: np.random.Generator) -> Floats:
    strata = np.hstack([*_net_strata(dim, bits, rng)]).T
    return np.asarray((strata + rng.random(strata.shape)) / 2**bits)


def find_envelope(function: LogFunction, dim: int) -> Envelope | None:
    """Return None if the function is 0 wherever it was tried. The result never varies."""
    rng = np.random.default_rng(0)
    proposal = _fit(function, dim, rng)
    if proposal is None:
        return None
    integral = _integrate(proposal, _FIRST_BITS, rng)
    shares, log_bound = _climb(proposal, integral.heaviest, rng)
    chosen = proposal
    bits = min(_MOST_BITS, int(math.log2(2**22 / dim**2 + 1)))
    if integral.error > _GOOD_ERROR and bits > _FIRST_BITS:
        # Where the function is 0 the weights drop steeply, which a broader proposal smooths out.
        broad = Proposal(function, [Marginal(m.nodes, m.heights + 1) for m in proposal.marginals])
        if dim <= 4 and _integrate(broad, _FIRST_BITS, rng).error < integral.error:
            chosen = broad
        integral = _integrate(chosen, bits, rng)
    if integral.error > _POOR_ERROR:
        # In more dimensions so large an error is not that of single axes, so few strata will do.
        integral = _integrate(chosen, max(bits, _FIRST_BITS) + 3, rng, 5 if dim > 3 else 0)
    peaks = np.concatenate([proposal.place(shares[None])[0], chosen.place(integral.heaviest)[0]])
    weights = proposal.weights_at(peaks)
    # Where the function soars at a face, the sliver that is taken as constant may matter.
    slivers = sum(2 * EDGE * (m.heights[0] + m.heights[-1]) for m in proposal.marginals)
    error = float(integral.error + slivers + _LEAST_ERROR)
    log_bound = max(log_bound, float(weights.max()))
    return Envelope(proposal, integral.log_value, error, log_bound, peaks[weights.argmax()])


class _Integral(NamedTuple):
    log_value: float
    error: float  # relative
    heaviest: Floats  # the shares of each replicate's heaviest point


def _integrate(
    proposal: Proposal, bits: int, rng: np.random.Generator, shared_bits: int = 0
) -> _Integral:
    """The replicates are independent, so their spread shows the error at kinks and ends too.

    Each stratum of an axis has one random coordinate, which 2^`shared_bits` points share.
    """
    dim = len(proposal.marginals)
    logs = np.empty(_REPLICATES)
    heaviest = []
    strata_bits = bits - shared_bits
    axes = np.arange(dim)
    for replicate in range(_REPLICATES):
        shares = (np.arange(2**strata_bits) + rng.random((dim, 2**strata_bits))) / 2**strata_bits
        inverted = [m.invert(row) for m, row in zip(proposal.marginals, shares, strict=True)]
        coordinates, densities = map(np.concatenate, zip(*inverted, strict=True))
        log_densities = np.log(densities)
        means = []
        tops = []
        for strata in _net_strata(dim, bits, rng):
            places = (strata >> shared_bits) + (axes << strata_bits)[:, None]
            weights = proposal.function(coordinates.take(places).T)
            weights -= log_densities.take(places).sum(axis=0)
            means.append(_log_mean(weights))
            tops.append((weights.max(), shares.take(places[:, weights.argmax()])))
        logs[replicate] = _log_mean(np.array(means))
        heaviest.append(max(tops, key=lambda top: top[0])[1])
    log_integral = _log_mean(logs)
    spread = np.exp(logs - log_integral).std(ddof=1) if log_integral > -math.inf else math.inf
    return _Integral(log_integral, _STANDARD_ERRORS * spread / _REPLICATES**0.5, np.array(heaviest))


def _fit(function: LogFunction, dim: int, rng: np.random.Generator) -> Proposal | None:
    """Return the proposal, of those tried, whose heaviest weight is lightest."""
    best = Proposal(function, [Marginal(np.array([0.0, 1.0]), np.ones(2))] * dim)
    # In many dimensions, random points may all lie where the function has underflowed.
    diagonal = np.repeat(_NODES[1:-1:4, None], dim, axis=1)
    points = np.concatenate([_net(dim, max(_SEARCH_BITS - dim, _FIT_BITS), rng), diagonal])
    weights = _in_chunks(function, points)
    if weights.max() == -math.inf:
        return None
    peaks = points[[weights.argmax()]]
    for _ in range(3):
        anchors = _resample(points, weights, 1 if dim == 1 else max(96 // dim, 4))
        profiles = [_profile(function, anchors, axis, peaks[:, axis]) for axis in range(dim)]
        # A uniform share keeps every region in sight, whatever the profiles have missed.
        competitors = [
            Proposal(function, [Marginal(nodes, heights + floor) for nodes, heights in profiles])
            for floor in (0.02 / dim, 0.5)
        ] + [best]
        shares = _net(dim, _FIT_BITS, rng)
        tried = []
        for competitor in competitors:
            found = competitor.weights(shares)
            tried.append(found)
            if max(found.max(), competitor.weights_at(peaks).max()) < _log_mean(found) + _EVEN:
                return competitor
            top = _climb(competitor, shares[np.argsort(found)[-4:]], rng)[0]
            peaks = np.concatenate([peaks, competitor.place(top[None])[0]])
        # Each is judged on the others' peaks too: it may have missed them by luck.
        winner = int(np.argmin([competitor.weights_at(peaks).max() for competitor in competitors]))
        best = competitors[winner]
        if tried[winner].max() > -math.inf:
            points = best.place(shares)[0]
            weights = tried[winner]
    return best


def _resample(points: Floats, weights: Floats, count: int) -> Floats:
    """Return `count` of the points, by their weights."""
    running = np.exp(weights - weights.max()).cumsum()
    chosen = np.searchsorted(running, running[-1] * (np.arange(count) + 0.5) / count)
    return np.asarray(points[chosen])


def _profile(
    function: LogFunction, anchors: Floats, axis: int, extra: Floats
) -> tuple[Floats, Floats]:
    """Return nodes, and the function's mean shape along lines through `anchors` on one axis.

    For a product of one factor an axis, as a ball or a simplex gives, that is the marginal itself.
    """

    def along_lines(nodes: Floats) -> Floats:
        points = np.repeat(anchors, len(nodes), axis=0)
        points[:, axis] = np.tile(nodes, len(anchors))
        return _in_chunks(function, points).reshape(len(anchors), len(nodes))

    def mean_shape(nodes: Floats, logs: Floats) -> Floats:
        lines = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray((lines / np.trapezoid(lines, nodes)[:, None]).mean(axis=0))

    nodes = np.unique(np.concatenate([_NODES, anchors[:, axis], extra]))
    logs = along_lines(nodes)
    for _ in range(30):
        # Intervals across which the shape changes much are halved, which closes in on spikes.
        heights = mean_shape(nodes, logs)
        widths = np.diff(nodes)
        steep = abs(np.diff(heights)) > 0.2 * np.minimum(heights[1:], heights[:-1]) + 0.01
        middles = (nodes[:-1] + widths / 2)[steep & (abs(np.diff(heights)) * widths > 1e-5)]
        if not 0 < len(middles) < _MOST_NODES - len(nodes):
            break
        nodes, first = np.unique(np.concatenate([nodes, middles]), return_index=True)
        logs = np.hstack([logs, along_lines(middles)])[:, first]
    return nodes, mean_shape(nodes, logs)


def _climb(proposal: Proposal, starts: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    """Search uphill from each start, in steps of all sizes. Return the top, and its weight."""
    count, dim = starts.shape
    best = starts
    weights = proposal.weights(starts)
    rows = np.arange(count)
    for _ in range(24 + min(2 * dim, 40)):
        shape = (count, 48, dim)
        sizes = 10 ** (-9 * rng.random((count, 48, 1)) ** 3)
        moving = rng.random(shape) < rng.choice([1.0, 1.5 / dim], (count, 48, 1))
        tries = np.clip(best[:, None] + sizes * moving * rng.normal(size=shape), 0, 1)
        found = proposal.weights(tries.reshape(-1, dim)).reshape(count, -1)
        top = found.argmax(axis=1)
        best = np.where((found[rows, top] > weights)[:, None], tries[rows, top], best)
        weights = np.maximum(found[rows, top], weights)
    return best[weights.argmax()], float(weights.max())
