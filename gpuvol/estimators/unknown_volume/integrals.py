"""Sums of integrals over bodies, from their samplers, with an interval that narrows on demand.

The integrand is 1 / k, for a whole number k that a `Score` gives to each point, or 0 where k is 0.
Everything is kept as logarithms, or relative to a unit that is.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuvol.arrays import Floats, Ints, warn
from gpuvol.estimators.base import Work, derive_key, log, log_sum
from gpuvol.estimators.unknown_volume.samplers import Sampler
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError, check_resolution
from gpuvol.stats.betting import Betting, answer_values, log_goal

Score: TypeAlias = Callable[[Floats], Ints]

_FIRST_DRAWS = 4096
_MOST_DRAWS = 2**16  # in a stage, for the sake of memory


class Term(NamedTuple):
    body: int  # its index, for messages
    sampler: Sampler
    score: Score | None = None  # None is 1 everywhere


class Bracket(NamedTuple):
    """An estimate and its interval, as logarithms."""

    low: float
    guess: float
    high: float

    @property
    def relative_error(self) -> float:
        """The least eps for which some value is within a factor 1 ± eps of the whole interval."""
        return math.tanh((self.high - self.low) / 2) if self.high > -math.inf else 0.0

    def within(self, eps: float) -> float:
        """Return the nearest such value to the estimate."""
        return min(max(self.guess, self.high + math.log1p(-eps)), self.low + math.log1p(eps))


class Integral(ABC):
    method: str
    proved: bool

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        self._terms, self._runner, self._delta, self._key = terms, runner, delta, key
        self.trials = self.steps = self._stages = 0
        self.disagreeing: list[int] = []  # bodies whose chains no allowed length brings together
        self.has_value = False  # whether the bracket's guess is an estimate of the whole sum
        ceiling = log_sum([term.sampler.log_bounds[1] for term in terms])
        self.bracket = Bracket(-math.inf, -math.inf, ceiling)

    @abstractmethod
    def refine(self, log_tolerance: float) -> Work[None]:
        """Run one stage towards an interval of that half-width, and update `bracket`."""

    def warn_of_disagreement(self) -> None:
        if self.disagreeing:
            warn(
                f"the chains in body {self.disagreeing[0]} disagree even at their greatest "
                "length, so eps was not reached and its volume may be far too low",
                RuntimeWarning,
            )

    def _draw(self, term: Term, count: int) -> Work[tuple[Floats, Ints]]:
        """Return the logarithms of the weights that are not 0, and their points' scores."""
        self._stages += 1
        key = derive_key(self._key, self._stages)
        try:
            points, log_weights = yield from term.sampler.draw(count, self._runner, key)
            alive = log_weights > -np.inf
            if term.score is not None:  # other bodies will see these points
                check_resolution("it", points[alive], term.sampler.body)
        except OracleError as error:
            raise ValueError(f"body {term.body}: {error}") from None
        self.trials += count
        self.steps += count * term.sampler.steps
        if term.score is None or not alive.any():
            return log_weights[alive], np.ones(int(alive.sum()), np.int64)
        return log_weights[alive], term.score(points[alive])


class BoundedIntegral(Integral):
    """For samplers without a walk. A draw picks one by its weight, so its value lies in [0, 1].

    The interval is the betting one, which is proved however the stages are chosen.
    """

    method, proved = "rejection", True

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        super().__init__(terms, runner, delta, key)
        logs = np.array([term.sampler.log_weight for term in terms])
        self._log_unit = log_sum(logs.tolist())
        self._shares = np.exp(logs - self._log_unit)
        self._values = answer_values(len(terms))
        self._rng = np.random.default_rng(key)
        self._betting = Betting(self._values, 0.5, delta, np.zeros(len(self._values)))

    def refine(self, log_tolerance: float) -> Work[None]:
        betting, size = self._betting, _FIRST_DRAWS
        if betting.trials:
            mean = betting.mean or 1 / betting.trials
            tolerance = math.exp(min(log_tolerance - self._log_unit, 0))
            betting.aim_at(min(max(tolerance / mean, 1e-9), 0.9))
            needed = betting.plan_stage() if betting.mean else log_goal(self._delta) / tolerance
            size = int(min(max(1.02 * needed, betting.trials / 16, 256), 8 * betting.trials, 2**20))
        counts = np.zeros(len(self._values), np.int64)
        shares = self._rng.multinomial(size, self._shares / self._shares.sum())
        for term, share in zip(self._terms, shares.tolist(), strict=True):
            for start in range(0, share, _MOST_DRAWS):
                _, scores = yield from self._draw(term, min(share - start, _MOST_DRAWS))
                counts += np.bincount(scores, minlength=len(counts))
        counts[0] = size - counts[1:].sum()
        betting.add(counts)
        low, high = betting.bounds()
        self.has_value = True
        self.bracket = Bracket(*(self._log_unit + log(v) for v in (low, betting.mean, high)))
