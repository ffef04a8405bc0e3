"""The probability of a formula: the union's estimators, with terms for bodies."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np

from gpuvol.bodies.dnf_terms import Terms
from gpuvol.estimators.base import LogEstimate, Progress, Request, Run, exact_estimate, relay
from gpuvol.estimators.union.klm import approx_union
from gpuvol.estimators.union.planner import Planner
from gpuvol.geometry.subsets import alternating_sum, overlaps
from gpuvol.jobs.dnf import DnfTrials

_MOST_EXACT_TERMS = 10
_MOST_SUBSET_LITERALS = 2**20  # subsets of the terms, times their literals


def formula_run(terms: Terms, log2_unit: int, request: Request) -> Run[LogEstimate]:
    """Estimate 2^`log2_unit` times the probability that some term is true."""
    if (exact := _exact_measure(terms, request.method, log2_unit)) is not None:
        return exact
    in_units = partial(_in_units, log2_unit=log2_unit)
    run = (
        approx_union(terms, request, DnfTrials)
        if request.method == "klm"
        else _auto(terms, request)
    )
    return in_units((yield from relay(run, lambda progress: progress.converted(in_units))))


def _auto(terms: Terms, request: Request) -> Run[LogEstimate]:
    planner = Planner(terms, request, DnfTrials)
    yield Progress(0, planner.so_far)
    plan = planner.quickest()
    if plan.job.proposal == "IN_BOUNDING_BOX":
        plan = dataclasses.replace(plan, method="uniform")
    return (yield from planner.follow(plan))


def _exact_measure(terms: Terms, method: str, log2_unit: int) -> LogEstimate | None:
    """Return 2^`log2_unit` times the probability, if that needs no trial."""
    if len(terms) == 0:
        return exact_estimate(-math.inf, 0.0)
    if (np.diff(terms.offsets) == 0).any():
        return _scaled(1.0, log2_unit)
    few = len(terms) <= _MOST_EXACT_TERMS
    few = few and len(terms.literals) << len(terms) <= _MOST_SUBSET_LITERALS
    if len(terms) > 1 and not (few and method != "klm"):
        return None

    # A term is a box in which a variable that is false lies in [0, 1], and a true one in [1, 2].
    variables, columns = np.unique(terms.literals >> 1, return_inverse=True)
    needs = np.zeros((len(terms), len(variables), 2), np.int8)
    needs[np.arange(len(terms)).repeat(np.diff(terms.offsets)), columns, terms.literals & 1] = 1
    subsets, low, high = overlaps(needs[..., 0], 2 - needs[..., 1])
    log2_chances = terms.log2_chances.reshape(-1, 2)[variables]
    log2_volumes = (np.stack([low, 2 - high], axis=2) * log2_chances).sum(axis=(1, 2))
    exponent = math.floor(log2_volumes.max())
    total = alternating_sum(subsets, np.exp2(log2_volumes - exponent))
    return _scaled(min(total, 2.0 ** min(-exponent, 1000)), exponent + log2_unit)


def _in_units(estimate: LogEstimate, log2_unit: int) -> LogEstimate:
    """Turn an estimate of a probability into one of 2^`log2_unit` times that."""
    shift, (low, high) = log2_unit * math.log(2), estimate.log_interval
    interval = (low + shift, min(high, 0.0) + shift)
    return dataclasses.replace(
        estimate, log_volume=estimate.log_volume + shift, log_interval=interval
    )


def _scaled(value: float, exponent: int) -> LogEstimate:
    in_range = -1021 <= math.frexp(value)[1] + exponent <= 1024
    volume = math.ldexp(value, exponent) if in_range else None
    return exact_estimate(math.log(value) + exponent * math.log(2), volume)
