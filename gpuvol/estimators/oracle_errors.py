"""What the errors of weak oracles do to each question: the algebra of docs/theory/oracles.md.

Sampling bounds an expectation. Everything here turns that into bounds on a true volume, or says how
much of `eps` the errors use up, which is their floor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gpuvol import bounds
from gpuvol.arrays import Bools, Floats
from gpuvol.bounds import Bounds, Source
from gpuvol.logs import exp_or_inf, log, log_sum
from gpuvol.planning.request import as_asked
from gpuvol.scene.scene import Scene, Volumes

_Errors = TypeVar("_Errors", float, Floats)

_LOG_LARGEST_GAP = 600  # in its unit. A larger one says no more, and sums of it would overflow
_SHOWN_UP = 1 + 5e-6  # half a unit of the sixth digit


@dataclass(frozen=True)
class OracleErrors:
    """The largest declared error of each kind, and the sum of the point errors."""

    point: float
    volume: float
    sample: float
    point_sum: float
    proved: bool

    @classmethod
    def of(cls, scene: Volumes) -> OracleErrors:
        python_bodies = scene.python_bodies
        return cls(
            point=max((body.eps_point for body in python_bodies), default=0.0),
            volume=max((body.eps_volume for body in python_bodies), default=0.0),
            sample=max((body.eps_sample for body in python_bodies), default=0.0),
            point_sum=sum(body.eps_point for body in python_bodies),
            proved=all(body.proved for body in python_bodies),
        )

    def klm_terms(self, eps: float, n: int) -> tuple[float, float]:
        """Return the ε̃ and C̃ of the paper's Theorem 2."""
        eps_tilde = (eps - self.volume) / (1 + self.volume)
        c_tilde = (1 + self.sample) * (1 + self.volume) * (1 + n * self.point)
        c_tilde /= (1 - self.volume) * (1 - self.point)
        # Below this, the denominator of the theorem's T is not positive.
        floor = self.volume + 2 * (1 + self.volume) * math.sqrt(2 * (c_tilde - 1) * n)
        self.spare(eps, floor, ' under method="klm"; method="auto" needs far less')
        return eps_tilde, c_tilde

    @property
    def bias(self) -> tuple[float, float]:
        """Bounds on V' E[1 / coverage] / U."""
        low = (1 - self.sample) * (1 - self.volume) * (1 - self.point_sum) / (1 + self.point)
        high = (1 + self.sample) * (1 + self.volume) * (1 + self.point_sum) / (1 - self.point)
        return max(low, 0.0), high

    @property
    def union_floor(self) -> float:
        """The most bias that is left in an estimate centred between those bounds."""
        low, high = self.bias
        return (high - low) / (high + low)

    def union_tolerance(self, eps: float) -> float:
        """The relative error of the mean that compounds with the floor to `eps`."""
        return self.spare(eps, self.union_floor) / (1 + self.union_floor)

    def smallest_within(self, log_volumes: Floats) -> tuple[float, float]:
        """Bound the smallest true volume, from a row (low, ..., high) for each stated one."""
        low = log_volumes[:, 0].min()
        high = log_volumes[:, -1].min()
        return float(low) - math.log1p(self.volume), float(high) - math.log1p(-self.volume)

    def spare(self, eps: float, floor: float, advice: str = "") -> float:
        """Return what the floor leaves of `eps`, or refuse an `eps` of which it leaves nothing."""
        if eps > floor:
            return eps - float(floor)
        # Rounded up, so that any eps above the number shown is accepted.
        shown = f"{as_asked(floor) * _SHOWN_UP:.6g}"
        smallest = f"eps must exceed {shown}" if floor < 1 else "they support no eps below 1"
        raise ValueError(
            f"eps={as_asked(eps):g} is more than the oracles can support "
            f"(eps_point={self.point:g}, eps_volume={self.volume:g}, "
            f"eps_sample={self.sample:g}): {smallest}{advice}"
        )


class UnionReport:
    """Turns a mean, in units of exp(`log_unit`), into bounds on a union."""

    def __init__(self, scene: Volumes, method: str, log_unit: float) -> None:
        self.errors = OracleErrors.of(scene)
        self._method = method
        self._log_unit = log_unit
        self._log_least = scene.log_largest - math.log1p(self.errors.volume)
        self._log_most = scene.log_most - math.log1p(-self.errors.volume)

    def finished(self, mean: float, eps: float, trials: int, steps: int) -> Bounds[float]:
        log_volume = self._clamped(self._log_unit + log(mean))
        return bounds.within_factor(log_volume, eps, self._source(trials, steps))

    def unfinished(
        self, mean: float = 0, ends: tuple[float, float] = (0, 1), trials: int = 0, steps: int = 0
    ) -> Bounds[float]:
        """`ends` hold the expectation of the mean. Without them, report what the volumes say."""
        low_bias, high_bias = self.errors.bias
        log_low = self._clamped(self._log_unit + log(ends[0]) - log(high_bias))
        log_high = self._clamped(self._log_unit + log(ends[1]) - log(low_bias))
        log_guess = self._log_unit + log(mean) if mean else math.nan
        return bounds.stopped(log_low, log_guess, log_high, self._source(trials, steps))

    def _clamped(self, log_volume: float) -> float:
        """The truth lies between the largest body and the sum of all, so this cannot hurt."""
        return min(max(log_volume, self._log_least), self._log_most)

    def _source(self, trials: int, steps: int) -> Source:
        return Source(self._method, trials, steps, self.errors.proved)


def certain_union(scene: Scene) -> Bounds[float]:
    """Return what the bodies' own volumes say about their union."""
    if not len(scene):
        return bounds.NOTHING
    log_lows, log_highs = scene.log_bounds.T
    proved = OracleErrors.of(scene).proved and not len(scene.estimated)
    source = Source("none", proved=proved)
    return bounds.stopped(float(log_lows.max()), math.nan, log_sum(log_highs), source)


class IntersectionReport:
    """Turns the chance of a hit into bounds. Its unit is the sampled body's declared volume."""

    def __init__(self, scene: Scene, method: str) -> None:
        self.sampled = int(scene.log_volumes.argmin())
        self._errors = OracleErrors.of(scene)
        self._method = method
        self._log_unit = float(scene.log_volumes[self.sampled])
        self._least, self._most = self._smallest_volume(scene)
        self._disputed = 0.0  # the volume on which some `contains` may be wrong
        for body in scene.python_bodies:
            if body.eps_point:
                volume = self._in_unit(body.log_volume)
                self._disputed += body.eps_point * volume / (1 - body.eps_volume)
        self._low, self._high = self._volume_of_all_hits(scene)

    def _in_unit(self, log_volume: float) -> float:
        return exp_or_inf(log_volume - self._log_unit)

    def _smallest_volume(self, scene: Scene) -> tuple[float, float]:
        """Bound the smallest true volume."""
        least = math.inf
        if scene.parts:
            least = self._in_unit(float(scene.log_volumes[: scene.in_parts].min()))
        most = least
        for body in scene.python_bodies:
            volume = self._in_unit(body.log_volume)
            least = min(least, volume / (1 + body.eps_volume))
            most = min(most, volume / (1 - body.eps_volume))
        return least, most

    def _volume_of_all_hits(self, scene: Scene) -> tuple[float, float]:
        """Bound the volume that a chance of 1 stands for."""
        if self.sampled < scene.in_parts:
            return 1.0, 1.0
        body = scene.python_bodies[self.sampled - scene.in_parts]
        low = 1 / ((1 + body.eps_sample) * (1 + body.eps_volume))
        high = 1 / ((1 - body.eps_sample) * (1 - body.eps_volume))
        return low, high

    def tolerance(self, eps: float) -> float:
        """Return how far the share of hits may be from their chance."""
        floor = ((self._high - self._low) / 2 + self._disputed) / self._least
        return self._errors.spare(eps, floor) * self._least / self._high

    def only_body(self, eps: float) -> Bounds[float]:
        """The bounds for one body whose volume is not exact. Trials could add nothing to them."""
        self._errors.spare(eps, self._errors.volume)
        return self._bounds(1, (self._least, self._most), 0, eps)

    def estimate(
        self, share: float, ends: tuple[float, float], trials: int, eps: float | None = None
    ) -> Bounds[float]:
        """`ends` hold the chance of a hit. Without `eps`, the run was cut short."""
        high = min(self._high * ends[1] + self._disputed, self._most)
        low = min(max(self._low * ends[0] - self._disputed, 0), high)
        if not trials:
            return self._bounds(math.nan, (low, high), 0, None)
        volume = min(max(share * (self._low + self._high) / 2, low), high)
        return self._bounds(volume, (low, high), trials, eps)

    def _bounds(
        self, volume: float, ends: tuple[float, float], trials: int, eps: float | None
    ) -> Bounds[float]:
        low, high = ends
        source = Source.of_trials(self._method, trials, self._errors.proved)
        return bounds.additive(low, volume, high, self._least, source, eps).times(self._log_unit)


def mixed_union_bounds(
    known: OracleErrors, estimated: OracleErrors, base: Sequence[float], rest: Sequence[float]
) -> tuple[float, float]:
    """Bound a union from the logarithms of bounds on its `known` bodies and on the `rest`.

    Where a known body's membership is wrong, the two parts overlap or leave a gap.
    """
    low_bias, high_bias = estimated.bias
    low = log_sum([base[0], rest[0] - log(high_bias)]) - math.log1p(known.point_sum)
    high = log_sum([base[1], rest[1] - log(low_bias)]) - log(1 - known.point_sum)
    return low, high


def mixed_intersection_floor(scene: Scene, log_volumes: Floats) -> float:
    """The floor for bodies with these rows (low, guess, high). The least guess is sampled."""
    errors = OracleErrors.of(scene)
    log_highs = log_volumes[:, 2] - math.log1p(-errors.volume)
    python_bodies = zip(scene.python_bodies, log_highs[scene.in_parts :], strict=True)
    log_disputed = [log(body.eps_point) + log_high for body, log_high in python_bodies]
    sampled = log_volumes[:, 1].argmin()
    log_distorted = log((1 + errors.volume) * (1 + errors.sample) - 1) + log_highs[sampled]
    log_least, _ = errors.smallest_within(log_volumes)
    return exp_or_inf(log_sum([*log_disputed, log_distorted]) - log_least)


def _factors(point: _Errors, volume: _Errors, sample: _Errors) -> tuple[_Errors, _Errors]:
    """The least and the most true volume that a unit of sampled volume stands for: a and b."""
    least = (1 - point) / ((1 + sample) * (1 + volume))
    most = (1 + point) / ((1 - sample) * (1 - volume))
    return least, most


def _log_disputed(scene: Scene) -> float:
    """The volume on which some membership test of the scene may be wrong."""
    return log_sum(
        [
            log(body.eps_point) + body.log_bounds[1] - math.log1p(-body.eps_volume)
            for body in scene.python_bodies
            if body.eps_point
        ]
    )


class Distortion:
    """A true volume is between `least` and `most` times what sampling expects, give or take a gap.

    The factors are for samples of each body, or if `pooled` for samples that may come from any.
    The gap is the volume on which any membership test may be wrong. Given `others`, a body's
    samples are tested against those and not against the scene.
    """

    def __init__(self, scene: Scene, pooled: bool = False, others: Scene | None = None) -> None:
        self._scene = scene
        self.errors = OracleErrors.of(scene)
        declared = np.zeros((3, len(scene)))
        for column, body in enumerate(scene.python_bodies, scene.in_parts):
            declared[:, column] = body.eps_point, body.eps_volume, body.eps_sample
        point, volume, sample = declared
        is_alone = len(scene) == 1 if others is None else not len(others)
        if is_alone:  # such a body is all its own, so only its volume can be wrong
            point[:] = 0
            sample[:] = 0

        # The most and the least that a stated volume can be, over the true one.
        self.swell = 1 + volume
        self.shrink = 1 - volume
        self._least, self._most = _factors(point, volume, sample)
        if pooled:
            self._least = self._least.min(keepdims=True)
            self._most = self._most.max(keepdims=True)

        with np.errstate(divide="ignore"):
            log_own_gaps = np.log(point / (1 - volume)) + scene.log_volumes
        self._log_gap: float | Floats = log_sum(log_own_gaps[scene.in_parts :].tolist())
        if others is not None:
            self._log_gap = np.logaddexp(log_own_gaps, _log_disputed(others))
            point_error = max(self.errors.point, OracleErrors.of(others).point)
            self.errors = replace(self.errors, point=point_error)

    def widen(self, shares: Floats, log_units: Floats) -> Floats:
        """Turn rows (low, mean, high) for what sampling expects into rows for the truth."""
        gaps = self._gaps(log_units)
        low = np.maximum(self._least * shares[:, 0] - gaps, 0)
        value = (self._least + self._most) / 2 * shares[:, 1]
        high = self._most * shares[:, 2] + gaps
        return np.column_stack([low, value, high])

    def contribution_tolerances(self, eps: float, sampled: Bools) -> Floats:
        """Return how far each body's mean may be off."""
        floors = (self._most - self._least) / 2 + self._gaps(self._scene.log_volumes)
        floors = np.where(sampled, floors * self.swell, 0)
        where = f" for the contribution of body {self._scene.indices[floors.argmax()]}"
        self.errors.spare(eps, floors.max(), where)
        return np.asarray((eps - floors) / (self.swell * self._most))

    def pooled_tolerance(
        self, eps: float, log_unit: float, union: float, question: str, times: float = 1.0
    ) -> tuple[float, float]:
        """Return the spare part of `eps`, and how far a mean may be off.

        `union` is the least that the union can be, and the distortion counts so many `times`.
        """
        least = float(self._least[0])
        most = float(self._most[0])
        gap = float(self._gaps(np.array([log_unit]))[0]) / union
        # Half the distortion of a mean, which is at most (1 + gap) / least unions; and the gap.
        floor = (most - least) / (2 * least) * (1 + gap) + gap
        spare = self.errors.spare(eps, times * floor, f" for {question}")
        return spare, spare * union / (2 * most)

    def _gaps(self, log_units: Floats) -> Floats:
        """The gap in each of these units, which may be 0."""
        with np.errstate(invalid="ignore"):
            gaps = np.exp(np.minimum(self._log_gap - log_units, _LOG_LARGEST_GAP))
        return np.where(self._log_gap == -math.inf, 0.0, gaps)


class RegionErrors:
    """The true volume of a part of a union, from the mean that its trials expect.

    It lies between `least` and `most` times that, give or take the `gap` on which some membership
    test may be wrong. The unit is that of the mean.
    """

    def __init__(self, drawn: Scene, asked: Sequence[Scene], log_unit: float) -> None:
        errors = OracleErrors.of(drawn)
        self._errors = errors
        self.least, self.most = _factors(errors.point, errors.volume, errors.sample)
        self.centre = (self.least + self.most) / 2
        log_gap = log_sum([_log_disputed(scene) for scene in (drawn, *asked)])
        self.gap = exp_or_inf(log_gap - log_unit)
        self._log_unit = log_unit
        self.floor = (self.most - self.least) / (self.most + self.least)
        # A body that is only asked needs neither its volume nor its sampler.
        self.proved = errors.proved

    def check(self, eps: float) -> None:
        self._errors.spare(eps, self.floor, " for a part of a union")

    def refusal(self, eps: float, volume: float) -> ValueError:
        """Return the error for a part that is too uncertain for `eps`, with each of its causes."""
        causes = []
        if self.gap:
            gap = exp_or_inf(self._log_unit + log(self.gap))
            causes.append(f"by their eps_point, membership may be wrong on {gap:.3g}")
        if self._errors.volume or self._errors.sample:
            causes.append(
                f"eps_volume={self._errors.volume:g} and eps_sample={self._errors.sample:g} "
                "leave too little of eps for sampling"
            )
        part = exp_or_inf(self._log_unit + log(volume))
        return ValueError(
            f"eps={as_asked(eps):g} is more than the oracles can support for a part of about "
            f"{part:.3g}: {', and '.join(causes)}; choose a larger eps"
        )

    def truths(self, low: float, high: float) -> tuple[float, float]:
        """Turn bounds on the expected mean into bounds on the truth."""
        return max(self.least * low - self.gap, 0), self.most * high + self.gap

    def means(self, low: float, high: float) -> tuple[float, float]:
        """Return the bounds on the expected mean that these on the truth need."""
        low_mean = (low + self.gap) / self.least if low > 0 else low  # no volume is below 0
        high_mean = (high - self.gap) / self.most
        return low_mean, high_mean

    def overlap_tolerance(self, eps: float, both: OracleErrors) -> float:
        """Return how far a mean may be off, as a share of the union's, and how far their ratio."""
        swell = (1 + both.point_sum) / self.least
        floor = (self.most - self.least) * swell + 2 * both.point_sum
        return both.spare(eps, floor, " for an overlap") / (self.centre * swell)
