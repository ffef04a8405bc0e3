"""The calibrated interval, from independent chains, and the rule that makes them longer.

Chains *agree* if their weights are so even that their mean and variance can be trusted. The
*spread* is the variance of the logarithms of the weights. docs/theory/walks.md has the rules.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.unknown_volume.integrals import BoundedIntegral, Bracket, Integral, Term
from gpuvol.logs import log, log_sum
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner
from gpuvol.stats.student import log_half_width, log_interval, quantile

# A chain's length aims at this spread. At three times as much, sharp corners give the weights a
# tail that the interval does not cover.
_AIMED_SPREAD = 0.15
_MOST_SPREAD_AT_FIRST = 0.25
_MOST_SPREAD = 0.45  # more, so that a length which has passed is not thrown away by chance
_HEAVIEST = 4.0  # the mean squared weight over the squared mean, beyond which a few chains dominate
_LEAST_LENGTHENING = 2
_MOST_LENGTHENING = 8

# The chains of one body in a stage.
_FIRST_CHAINS = 64  # or that many accepted points
_MOST_CHAINS = 2**15  # for the sake of memory
_LEAST_GROWTH = 1 / 16  # times its chains so far, for the body with the largest error
_MOST_GROWTH = 8  # a variance from few chains is not trusted with many
_SURPLUS = 1.05  # a few chains too many are cheaper than another stage
_CHAINS_MULTIPLE = 8

_NEGLIGIBLE = 0.1  # of the tolerance, for all the bodies together that are never measured

# Against overflow.
_LARGEST_LOG_WEIGHT = 200
_LARGEST_LOG_ERROR = 20


def integral_of(terms: Sequence[Term], runner: Runner, delta: float, key: int) -> Integral:
    """Return the sum of the terms, with a proved interval unless one of them needs a walk."""
    if any(term.sampler.walks for term in terms):
        return ChainIntegral(terms, runner, delta, key)
    return BoundedIntegral(terms, runner, delta, key)


@dataclass
class _Sums:
    """The sum of some numbers, and that of their squares."""

    total: float = 0.0
    squares: float = 0.0

    def add(self, numbers: Floats) -> None:
        self.total += float(numbers.sum())
        self.squares += float(numbers @ numbers)


class Stratum:
    """What one body's chains of the present length have given.

    A chain is *alive* if its weight is not 0. Its *value* is its weight over its score.
    """

    def __init__(self, term: Term) -> None:
        self.term = term
        self.log_ceiling = self.log_sure_ceiling  # what the integral is likely to be at most
        self.given_up = False
        self.restart()

    def restart(self) -> None:
        self.count = 0
        self._alive = 0
        self._log_unit = 0.0  # of weights and values, which float64 could not hold themselves
        self._log_weights = _Sums()
        self._weights = _Sums()
        self._values = _Sums()

    def add(self, count: int, log_weights: Floats, scores: Ints) -> None:
        """Take in `count` more chains. Only those that are alive have a weight and a score."""
        if not self._alive and len(log_weights):
            self._log_unit = float(log_weights.max())
        log_weights = log_weights - self._log_unit
        weights = np.exp(np.minimum(log_weights, _LARGEST_LOG_WEIGHT))
        values = np.where(scores > 0, weights / np.maximum(scores, 1), 0)

        self.count += count
        self._alive += len(weights)
        self._log_weights.add(log_weights)
        self._weights.add(weights)
        self._values.add(values)
        if self._alive > 1 and not self.agrees:
            self.log_ceiling = min(self.log_sure_ceiling, self._log_likely_ceiling())

    @property
    def log_sure_ceiling(self) -> float:
        return self.term.sampler.log_bounds[1]

    @property
    def spread(self) -> float:
        if self._alive < 2:
            return math.inf
        logs = self._log_weights
        squared_deviations = logs.squares - logs.total**2 / self._alive
        return max(squared_deviations / (self._alive - 1), 0.0)

    @property
    def agrees(self) -> bool:
        if not self.count:
            return False
        if not self.term.sampler.walks:
            return True
        most_spread = _MOST_SPREAD_AT_FIRST if self.count <= _FIRST_CHAINS else _MOST_SPREAD
        few_dominate = self._alive * self._weights.squares > _HEAVIEST * self._weights.total**2
        return self.spread <= most_spread and not few_dominate

    @property
    def log_mean(self) -> float:
        return self._log_unit + log(self._values.total / self.count)

    @property
    def log_variance(self) -> float:
        """Of one chain's value. It is never less than log-normal weights would give."""
        mean = self._values.total / self.count
        variance = self._values.squares / self.count - mean**2
        log_normal_variance = 0.0
        if self.term.sampler.walks:
            log_normal_variance = mean**2 * math.expm1(min(self.spread, _MOST_SPREAD))
        return 2 * self._log_unit + log(max(variance, log_normal_variance))

    @property
    def log_typical(self) -> float:
        """The logarithm of a typical weight that is not 0."""
        if not self._alive:
            return self.log_ceiling
        return self._log_unit + log(self._weights.total / self._alive)

    def _log_likely_ceiling(self) -> float:
        """What chains that disagree still say about the volume.

        The mean of log-normal weights lies half their spread above that of their logarithms. This
        allows far more: twice the spread, three standard deviations, and a factor of e³.
        """
        mean_log_weight = self._log_unit + self._log_weights.total / self._alive
        allowance = 2 * self.spread + 3 * math.sqrt(self.spread) + 3
        return mean_log_weight + allowance


class ChainIntegral(Integral):
    """Each body is a stratum. Work goes where it lowers the variance of the sum fastest.

    A stratum is *measured* if its chains agree. The others are known only by their ceilings.
    """

    method = "walk"
    proved = False

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        super().__init__(terms, runner, delta, key)
        self._strata = [Stratum(term) for term in terms]
        self._quantile = math.inf

    def refine(self, log_tolerance: float) -> Work[None]:
        measured, unmeasured = self._split()
        log_unmeasured = log_sum([stratum.log_ceiling for stratum in unmeasured])
        if not measured or log_unmeasured > log_tolerance + math.log(_NEGLIGIBLE):
            largest = max(unmeasured, key=lambda stratum: stratum.log_ceiling)
            yield from self._try_to_measure(largest)
        else:
            share_left = -math.expm1(log_unmeasured - log_tolerance)
            for stratum, count in self._allot(measured, log_tolerance + log(share_left)):
                yield from self._sample(stratum, count)
        self._update_bracket()

    def _split(self) -> tuple[list[Stratum], list[Stratum]]:
        """Return the strata that are measured, and the others."""
        measured = [stratum for stratum in self._strata if stratum.agrees]
        unmeasured = [stratum for stratum in self._strata if not stratum.agrees]
        return measured, unmeasured

    def _try_to_measure(self, stratum: Stratum) -> Work[None]:
        """Try a body's chains for the first time, or again at a greater length."""
        sampler = stratum.term.sampler
        if stratum.count:
            wanted = stratum.spread / _AIMED_SPREAD  # the spread falls as 1 / length
            factor = min(max(wanted, _LEAST_LENGTHENING), _MOST_LENGTHENING)
            if not sampler.lengthen(factor):
                self.disagreeing.append(stratum.term.body)
                stratum.given_up = True
                return
            stratum.restart()
        yield from self._sample(stratum, math.ceil(_FIRST_CHAINS / sampler.acceptance))

    def _sample(self, stratum: Stratum, count: int) -> Work[None]:
        log_weights, scores = yield from self._draw(stratum.term, count)
        stratum.add(count, log_weights, scores)

    def _allot(self, strata: list[Stratum], log_tolerance: float) -> list[tuple[Stratum, int]]:
        """Return the further chains that reach the tolerance at the least cost."""
        counts = np.array([stratum.count for stratum in strata])
        log_errors = self._log_errors(strata) - log_tolerance
        errors = np.exp(np.minimum(log_errors, _LARGEST_LOG_ERROR))  # in tolerances

        # Neyman's rule: chains in proportion to the deviation of one, over the root of its cost.
        # With this factor the squared errors, deviation² / chains, add up to 1.
        deviations = errors * np.sqrt(counts)
        cost_roots = np.sqrt([stratum.term.sampler.cost for stratum in strata])
        wanted = _SURPLUS * deviations / cost_roots * (deviations @ cost_roots)
        more = np.clip(wanted - counts, 0, np.minimum(_MOST_GROWTH * counts, _MOST_CHAINS))

        # Whatever the plan says, make some headway on the body with the largest error.
        worst = int(errors.argmax())
        more[worst] = max(more[worst], min(_LEAST_GROWTH * counts[worst], _MOST_CHAINS))
        return [
            (stratum, _CHAINS_MULTIPLE * math.ceil(count / _CHAINS_MULTIPLE))
            for stratum, count in zip(strata, more, strict=True)
            if count >= 1
        ]

    def _log_errors(self, strata: list[Stratum]) -> Floats:
        """Each stratum's part of the half-width."""
        return np.array(
            [
                log_half_width(self._quantile, self._delta, s.count, s.log_variance, s.log_typical)
                for s in strata
            ]
        )

    def _update_bracket(self) -> None:
        measured, unmeasured = self._split()
        low, high = self._interval_of(measured)
        # Chains that disagree at their greatest length leave no bound but the sure one.
        ceiling = log_sum([s.log_sure_ceiling if s.given_up else s.log_ceiling for s in unmeasured])
        high = log_sum([high, ceiling])
        # They still give a mean without bias.
        guess = log_sum([stratum.log_mean for stratum in self._strata if stratum.count])
        self.bracket = Bracket(low, min(guess, high), high)
        # But it nearly always falls far short, and bodies not yet walked count for nothing. So the
        # guess is an estimate only if the ceiling is below it, or below the bound on the rest.
        self.has_value = bool(measured) and ceiling < max(guess, high - math.log(2))

    def _interval_of(self, measured: list[Stratum]) -> tuple[float, float]:
        """Return the logarithms of the bounds on these strata's sum, and renew the quantile."""
        if not measured:
            return -math.inf, -math.inf
        # The stratum with the largest standard error gives the degrees of freedom.
        widest = max(measured, key=lambda stratum: stratum.log_variance - math.log(stratum.count))
        self._quantile = quantile(widest.count, self._delta)
        log_mean = log_sum([stratum.log_mean for stratum in measured])
        log_squared_error = log_sum(2 * self._log_errors(measured))
        return log_interval(log_mean, log_squared_error / 2)
