"""The calibrated interval, from independent chains, and the rule that makes them longer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.estimators.base import Work, log, log_sum
from gpuvol.estimators.unknown_volume.integrals import BoundedIntegral, Bracket, Integral, Term
from gpuvol.runtime.runner import Runner
from gpuvol.stats.student import log_half_width, log_interval, quantile

_FIRST_CHAINS = 64  # or that many accepted points
_MOST_CHAINS = 2**15  # in a stage, for the sake of memory
# The variance of the log weights: what a chain's length aims at, and beyond which chains disagree.
# At three times this aim, sharp corners give the weights a tail that the interval does not cover.
# Later stages get more room, so that a length which has passed is not thrown away by chance.
_AIM, _LIMIT_AT_FIRST, _LIMIT = 0.15, 0.25, 0.45
_HEAVIEST = 4.0  # the mean squared weight over the squared mean, beyond which a few chains dominate
_NEGLIGIBLE = 0.1  # of the tolerance, for all the bodies together that are never measured


def integral_of(terms: Sequence[Term], runner: Runner, delta: float, key: int) -> Integral:
    walks = any(term.sampler.log_weight is None for term in terms)
    return (ChainIntegral if walks else BoundedIntegral)(terms, runner, delta, key)


class Stratum:
    """What one body's chains of the present length have given."""

    def __init__(self, term: Term) -> None:
        self.term, self.walks = term, term.sampler.log_weight is None
        self.log_ceiling = term.sampler.log_bounds[1]
        self.given_up = False
        self.restart()

    def restart(self) -> None:
        self.count, self.log_unit = 0, 0.0
        self._sums = np.zeros(7)

    def add(self, count: int, log_weights: Floats, scores: Ints) -> None:
        if not self._sums[0] and len(log_weights):
            self.log_unit = float(log_weights.max())
        logs = log_weights - self.log_unit
        weights = np.exp(np.minimum(logs, 200))
        values = np.where(scores > 0, weights / np.maximum(scores, 1), 0)
        moments = [total for x in (logs, weights, values) for total in (x.sum(), x @ x)]
        self._sums += np.array([len(logs), *moments])
        self.count += count
        if self.walks and not self.agrees and self._sums[0] > 1:
            # Short chains fall short of the volume by about half their variance. Allow far more.
            shortfall = 2 * self.spread + 3 * math.sqrt(self.spread) + 3
            guess = self.log_unit + self._sums[1] / self._sums[0] + shortfall
            self.log_ceiling = min(self.term.sampler.log_bounds[1], guess)

    @property
    def spread(self) -> float:
        """The variance of the log weights."""
        alive, total, squares = self._sums[:3]
        return max((squares - total**2 / alive) / (alive - 1), 0.0) if alive > 1 else math.inf

    @property
    def agrees(self) -> bool:
        if not self.count or not self.walks:
            return self.count > 0
        alive, _, _, total, squares = self._sums[:5]
        limit = _LIMIT_AT_FIRST if self.count <= _FIRST_CHAINS else _LIMIT
        return bool(self.spread <= limit and alive * squares <= _HEAVIEST * total**2)

    @property
    def log_mean(self) -> float:
        return self.log_unit + log(self._sums[5] / self.count)

    @property
    def log_variance(self) -> float:
        """Of one draw's value. It is never less than log-normal weights would give."""
        total, squares = self._sums[5:] / self.count
        least = total**2 * math.expm1(min(self.spread, _LIMIT)) if self.walks else 0.0
        return 2 * self.log_unit + log(max(squares - total**2, least))

    @property
    def log_typical(self) -> float:
        """The logarithm of a typical weight that is not 0."""
        alive = self._sums[0]
        return self.log_unit + log(self._sums[3] / alive) if alive else self.log_ceiling


class ChainIntegral(Integral):
    """Each body is a stratum. Work goes where it lowers the variance of the sum fastest."""

    method, proved = "walk", False

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        super().__init__(terms, runner, delta, key)
        self._strata = [Stratum(term) for term in terms]
        self._quantile = math.inf

    def refine(self, log_tolerance: float) -> Work[None]:
        unsure = [stratum for stratum in self._strata if not stratum.agrees]
        log_unsure = log_sum([stratum.log_ceiling for stratum in unsure])
        if len(unsure) == len(self._strata) or log_unsure > log_tolerance + math.log(_NEGLIGIBLE):
            yield from self._lengthen(max(unsure, key=lambda stratum: stratum.log_ceiling))
        else:
            for stratum, count in self._allot(
                log_tolerance + log(-math.expm1(log_unsure - log_tolerance))
            ):
                yield from self._sample(stratum, count)
        self._update()

    def _lengthen(self, stratum: Stratum) -> Work[None]:
        """Try a body's chains for the first time, or again at a greater length."""
        if stratum.count:
            if not stratum.term.sampler.lengthen(min(max(stratum.spread / _AIM, 2), 8)):
                self.disagreeing.append(stratum.term.body)
                stratum.given_up = True
                return
            stratum.restart()
        yield from self._sample(stratum, math.ceil(_FIRST_CHAINS / stratum.term.sampler.acceptance))

    def _sample(self, stratum: Stratum, count: int) -> Work[None]:
        stratum.add(count, *(yield from self._draw(stratum.term, count)))

    def _allot(self, log_tolerance: float) -> list[tuple[Stratum, int]]:
        """Return the further draws that reach the tolerance at the least cost (Neyman's rule)."""
        strata = [stratum for stratum in self._strata if stratum.agrees]
        counts = np.array([stratum.count for stratum in strata])
        roots = np.sqrt([stratum.term.sampler.cost for stratum in strata])
        spreads = np.exp(np.minimum(self._log_errors(strata) - log_tolerance, 20)) * np.sqrt(counts)
        wanted = 1.05 * spreads / roots * (spreads @ roots)
        more = np.clip(wanted - counts, 0, np.minimum(8 * counts, _MOST_CHAINS))
        # Whatever the plan says, make some headway on the body with the largest error.
        worst = int((spreads / np.sqrt(counts)).argmax())
        more[worst] = max(more[worst], min(counts[worst] / 16, _MOST_CHAINS))
        return [(s, 8 * math.ceil(n / 8)) for s, n in zip(strata, more, strict=True) if n >= 1]

    def _log_errors(self, strata: list[Stratum]) -> Floats:
        half_width = partial(log_half_width, self._quantile, self._delta)
        return np.array([half_width(s.count, s.log_variance, s.log_typical) for s in strata])

    def _update(self) -> None:
        measured = [s for s in self._strata if s.agrees]
        rest = [s for s in self._strata if not s.agrees]
        # Chains that disagree still give a mean without bias, but no bound beyond the sure one.
        ceiling = log_sum(
            [s.term.sampler.log_bounds[1] if s.given_up else s.log_ceiling for s in rest]
        )
        guess = log_sum([s.log_mean for s in self._strata if s.count])
        low, high = -math.inf, -math.inf
        if measured:
            mean = log_sum([stratum.log_mean for stratum in measured])
            widest = max(measured, key=lambda s: s.log_variance - math.log(s.count))
            self._quantile = quantile(widest.count, self._delta)
            low, high = log_interval(mean, log_sum((2 * self._log_errors(measured)).tolist()) / 2)
        high = log_sum([high, ceiling])
        # Chains that are too short fall far short, and bodies not yet walked count for nothing.
        self.has_value = bool(measured) and ceiling < max(guess, high - math.log(2))
        self.bracket = Bracket(low, min(guess, high), high)
