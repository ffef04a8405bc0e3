"""Turns estimated bodies into weak oracles, for the questions that need a volume and a sampler."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.product import ProductBody
from gpuvol.estimators.base import (
    Request,
    Work,
    derive_key,
)
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Term
from gpuvol.estimators.unknown_volume.samplers import RejectionSampler, Sampler, WalkSampler
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.rounded import is_estimated
from gpuvol.scene.scene import Scene

_SAMPLES_EPS = 0.03
_POOL = 512, 2**14  # the fewest and most chains whose ends are kept to start samples from


class EstimatedOracle(PythonBody):
    """Samples are exact by rejection. A walk's start from the end of a chain, chosen by weight."""

    def __init__(self, body: PythonBody, sampler: Sampler, log_volume: float, eps: float) -> None:
        self._body, self._sampler = body, sampler
        self.dim, self.name, self.log_volume, self.eps_volume = body.dim, body.name, log_volume, eps
        self.proved = not isinstance(sampler, WalkSampler)
        self.pool, self.chances = np.zeros((0, self.dim)), np.zeros(0)

    def contains(self, points: Floats) -> Bools:
        return self._body.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        sampler = self._sampler
        if isinstance(sampler, WalkSampler):
            return sampler.mix(rng.choice(self.pool, count, p=self.chances), rng)
        assert isinstance(sampler, RejectionSampler)
        found = np.zeros((0, self.dim))
        while len(found) < count:
            tries = min(64 + math.ceil((count - len(found)) / sampler.acceptance), 2**15)
            found = np.vstack([found, sampler.accepted(tries, rng)])
        return found[:count]


def oracles_for_samples(scene: Scene, request: Request) -> Work[Scene]:
    """Volumes only share the points out among the bodies, so that of a single body may be rough."""
    return as_oracles(scene, replace(request, eps=_SAMPLES_EPS if len(scene) > 1 else 0.2))


def as_oracles(scene: Scene, request: Request) -> Work[Scene]:
    """Return the scene with all volumes within 1 ± `eps`, with probability 1 - `delta`."""
    oracles: dict[int, PythonBody] = {}
    chosen = {int(body): scene.python_bodies[body - scene.in_parts] for body in scene.estimated}
    factors = {body: list(_estimated_factors(own_body)) for body, own_body in chosen.items()}
    distinct = {id(factor) for own in factors.values() for factor in own}
    eps_each = (1 + request.eps) ** (1 / max(map(len, factors.values()))) - 1
    each = replace(request, eps=eps_each, delta=request.delta / len(distinct))
    for body, own in factors.items():
        for factor in own:
            if id(factor) not in oracles:
                term = Term(scene.indices[body], sampler_for(factor))
                key = request.key("settle", len(oracles))
                oracles[id(factor)] = yield from _as_oracle(factor, term, each, key)
    rebuilt = {i: _rebuilt(body, oracles) for i, body in scene.indexed_python_bodies.items()}
    return Scene(scene.given, scene.dim, scene.pieces, rebuilt)


def _as_oracle(body: PythonBody, term: Term, request: Request, key: int) -> Work[EstimatedOracle]:
    runner, eps = request.runner, request.eps
    integral = integral_of([term], runner, request.delta, key)
    while integral.bracket.relative_error > eps:
        yield from integral.refine(integral.bracket.guess + math.log(eps))
        if integral.disagreeing:
            raise ValueError(
                f"the chains in body {term.body} disagree even at their greatest length, so it "
                "has no volume or sampler to rely on"
            )
    oracle = EstimatedOracle(body, term.sampler, integral.bracket.within(eps), eps)
    if not oracle.proved:
        count = int(np.clip(integral.trials // 4, *_POOL))
        oracle.pool, logs = yield from term.sampler.draw(count, runner, derive_key(key, "pool"))
        weights = np.exp(logs - logs.max())
        oracle.chances = weights / weights.sum()
    return oracle


def _estimated_factors(body: PythonBody) -> Iterator[PythonBody]:
    if isinstance(body, MappedBody):
        yield from _estimated_factors(body.body)
    elif isinstance(body, ProductBody):
        yield from _estimated_factors(body.first)
        yield from _estimated_factors(body.second)
    elif is_estimated(body):
        yield body


def _rebuilt(body: PythonBody, oracles: dict[int, PythonBody]) -> PythonBody:
    if not is_estimated(body):
        return body
    if isinstance(body, MappedBody):
        return MappedBody(_rebuilt(body.body, oracles), body.steps, body.whole)
    if isinstance(body, ProductBody):
        return ProductBody(
            _rebuilt(body.first, oracles), _rebuilt(body.second, oracles), body.order
        )
    return oracles[id(body)]
