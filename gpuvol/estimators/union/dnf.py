"""The probability of a formula: the union's candidates, with terms for bodies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuvol import bounds
from gpuvol.bodies.dnf_terms import Terms
from gpuvol.bounds import Bounds
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.pilots import Pilots
from gpuvol.estimators.union.points import InBodies, InBoundingBox
from gpuvol.estimators.union.question import guessed_union
from gpuvol.geometry.subsets import alternating_sum, overlaps
from gpuvol.jobs.dnf import DnfTrials
from gpuvol.planning.candidate import Candidate, Exact, Question, only_way
from gpuvol.planning.choose import choose
from gpuvol.planning.request import Request
from gpuvol.planning.runs import Run, at_once, converted

_MOST_EXACT_TERMS = 10
_MOST_SUBSET_LITERALS = 2**20  # subsets of the terms, times their literals


def formula_run(terms: Terms, log2_unit: int, request: Request) -> Run[Bounds[float]]:
    """Measure 2^`log2_unit` times the probability that some term is true."""
    run = choose(Formula(terms, log2_unit, request))
    return converted(run, partial(_in_units, log2_unit=log2_unit))


class Formula(Question[Bounds[float]]):
    """Sampled answers are probabilities. Exact ones are in units already, to keep their digits."""

    name = "formula"

    def __init__(self, terms: Terms, log2_unit: int, request: Request) -> None:
        self._terms = terms
        self._log2_unit = log2_unit
        self.request = request
        self._pilots = Pilots(terms, request, DnfTrials)

    def so_far(self) -> Bounds[float]:
        return guessed_union(self._pilots)

    def evident(self) -> Bounds[float] | None:
        if len(self._terms) == 0:
            return bounds.NOTHING
        if (np.diff(self._terms.offsets) == 0).any():  # a term with no literals is always true
            return bounds.exactly_scaled(1.0, self._log2_unit)
        return self._by_inclusion_exclusion() if len(self._terms) == 1 else None

    def exact(self) -> Iterator[Candidate[Bounds[float]]]:
        count = len(self._terms)
        if (
            count <= _MOST_EXACT_TERMS
            and len(self._terms.literals) << count <= _MOST_SUBSET_LITERALS
        ):
            yield Exact(
                "inclusion-exclusion",
                lambda: 0.0,
                lambda _: at_once(self._by_inclusion_exclusion()),
            )

    def sampled(self) -> Iterator[Candidate[Bounds[float]]]:
        yield InBoundingBox(self._pilots, "uniform")
        yield InBodies(self._pilots)

    def paper(self) -> Candidate[Bounds[float]]:
        return only_way("klm", partial(approx_union, self._terms, self.request, DnfTrials))

    def _by_inclusion_exclusion(self) -> Bounds[float]:
        """A term is a box in which a false variable lies in [0, 1], and a true one in [1, 2]."""
        terms = self._terms
        variables, columns = np.unique(terms.literals >> 1, return_inverse=True)
        term_of_literal = np.arange(len(terms)).repeat(np.diff(terms.offsets))
        needs = np.zeros((len(terms), len(variables), 2), np.int8)
        needs[term_of_literal, columns, terms.literals & 1] = 1
        subsets, low, high = overlaps(needs[..., 0], 2 - needs[..., 1])

        log2_chances = terms.log2_chances.reshape(-1, 2)[variables]
        log2_volumes = (np.stack([low, 2 - high], axis=2) * log2_chances).sum(axis=(1, 2))
        exponent = math.floor(log2_volumes.max())
        total = alternating_sum(subsets, np.exp2(log2_volumes - exponent))
        certainty = 2.0 ** min(-exponent, 1000)  # which rounding must not take the total past
        return bounds.exactly_scaled(min(total, certainty), exponent + self._log2_unit)


def _in_units(found: Bounds[float], log2_unit: int) -> Bounds[float]:
    if found.is_exact:
        return found
    at_most_certain = replace(found, log_high=min(found.log_high, 0.0))
    return at_most_certain.times(log2_unit * math.log(2))
