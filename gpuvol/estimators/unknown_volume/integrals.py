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
from gpuvol.estimators.unknown_volume.samplers import Sampler
from gpuvol.logs import log, log_sum
from gpuvol.planning.request import derive_key
from gpuvol.planning.runs import Work
from gpuvol.runtime.runner import Runner
from gpuvol.scene.python_body import OracleError, check_resolution
from gpuvol.stats.betting import Betting, answer_values, log_goal

Score: TypeAlias = Callable[[Floats], Ints]

# The draws in a stage of rejection.
_FIRST_STAGE = 4096
_SHORTEST_STAGE = 256
_LONGEST_STAGE = 2**20
_LEAST_GROWTH = 1 / 16  # times the draws so far, so that a run does not end in many tiny stages
_MOST_GROWTH = 8  # stakes that rest on few draws are not trusted with many
_SURPLUS = 1.02  # a few draws too many are cheaper than another stage
_MOST_DRAWS = 2**16  # at once, for the sake of memory

# The relative errors that stakes may aim at.
_FINEST_AIM = 1e-9
_ROUGHEST_AIM = 0.9


class Term(NamedTuple):
    """One integral of the sum."""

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
        if self.high == -math.inf:
            return 0.0
        # (H - L) / (H + L), from the logarithms of the ends H and L.
        return math.tanh((self.high - self.low) / 2)

    def within(self, eps: float) -> float:
        """Return the nearest such value to the estimate."""
        least = self.high + math.log1p(-eps)
        most = self.low + math.log1p(eps)
        return min(max(self.guess, least), most)


class Integral(ABC):
    """The sum of the terms. After every stage `bracket` holds it, but for a risk of `delta`."""

    method: str
    proved: bool

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        self._terms = terms
        self._runner = runner
        self._delta = delta
        self._key = key
        self._keys_used = 0
        self.trials = 0
        self.steps = 0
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
        self._keys_used += 1
        key = derive_key(self._key, self._keys_used)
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

    method = "rejection"
    proved = True

    def __init__(self, terms: Sequence[Term], runner: Runner, delta: float, key: int) -> None:
        super().__init__(terms, runner, delta, key)
        log_weights = np.array([term.sampler.log_weight for term in terms])
        self._log_unit = log_sum(log_weights.tolist())  # the sum for a mean of 1
        chances = np.exp(log_weights - self._log_unit)
        self._chances = chances / chances.sum()
        self._rng = np.random.default_rng(key)
        self._values = answer_values(len(terms))
        no_pilot = np.zeros(len(self._values))
        self._betting = Betting(self._values, _ROUGHEST_AIM, delta, no_pilot)

    def refine(self, log_tolerance: float) -> Work[None]:
        betting = self._betting
        # The first stage has no stakes of its own, and counts for the fixed ones alone.
        size = self._plan_stage(log_tolerance) if betting.trials else _FIRST_STAGE
        counts = yield from self._count_scores(size)
        betting.add(counts)
        low, high = betting.bounds()
        self.bracket = Bracket(*(self._log_unit + log(mean) for mean in (low, betting.mean, high)))
        self.has_value = True

    def _plan_stage(self, log_tolerance: float) -> int:
        """Fix the stakes of the next stage, and return its draws."""
        betting = self._betting
        tolerance = math.exp(min(log_tolerance - self._log_unit, 0))
        if betting.mean:
            betting.aim_at(min(max(tolerance / betting.mean, _FINEST_AIM), _ROUGHEST_AIM))
            needed = betting.plan_stage()
        else:
            needed = log_goal(self._delta) / tolerance  # if no draw ever scores
        shortest = max(_LEAST_GROWTH * betting.trials, _SHORTEST_STAGE)
        longest = min(_MOST_GROWTH * betting.trials, _LONGEST_STAGE)
        return int(min(max(_SURPLUS * needed, shortest), longest))

    def _count_scores(self, size: int) -> Work[Ints]:
        """Make so many draws, and return how often each score came. A rejected draw scores 0."""
        counts = np.zeros(len(self._values), np.int64)
        draws_each = self._rng.multinomial(size, self._chances)
        for term, draws in zip(self._terms, draws_each.tolist(), strict=True):
            for done in range(0, draws, _MOST_DRAWS):
                _, scores = yield from self._draw(term, min(draws - done, _MOST_DRAWS))
                counts += np.bincount(scores, minlength=len(counts))
        counts[0] = size - counts[1:].sum()
        return counts
