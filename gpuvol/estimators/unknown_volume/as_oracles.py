"""Turns estimated bodies into weak oracles, for the questions that need a volume and a sampler."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuvol.arrays import Bools, Floats
from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.product import ProductBody
from gpuvol.estimators.unknown_volume.chains import integral_of
from gpuvol.estimators.unknown_volume.choice import sampler_for
from gpuvol.estimators.unknown_volume.integrals import Term
from gpuvol.estimators.unknown_volume.samplers import RejectionSampler, Sampler, WalkSampler
from gpuvol.planning.request import Request, derive_key
from gpuvol.planning.runs import Work
from gpuvol.scene.precision import Outline
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.rounded import is_estimated
from gpuvol.scene.scene import Scene

# For samples, volumes only share the points out among the bodies. That of a lone body may be rough.
_SAMPLES_EPS = 0.03
_LONE_SAMPLES_EPS = 0.2

# A walked body keeps a pool of the ends of chains, to start its samples from.
_SMALLEST_POOL = 512
_LARGEST_POOL = 2**14
_POOL_SHARE = 0.25  # of the chains that its volume took

_SPARE_TRIES = 64  # so that rejection seldom needs a second go for a few points
_MOST_TRIES = 2**15  # at once, for the sake of memory


class EstimatedOracle(PythonBody):
    """A body with its estimated volume. Its samples are exact if they come by rejection.

    Those of a walk start from the end of a chain in the `pool`, chosen by weight, and walk on.
    """

    def __init__(self, body: PythonBody, sampler: Sampler, log_volume: float, eps: float) -> None:
        self._body = body
        self._sampler = sampler
        self.dim = body.dim
        self.name = body.name
        self.log_volume = log_volume
        self.eps_volume = eps
        self.proved = not isinstance(sampler, WalkSampler)
        self.pool = np.zeros((0, self.dim))
        self.chances = np.zeros(0)

    def contains(self, points: Floats) -> Bools:
        return self._body.contains(points)

    def outline(self, may_sample: bool) -> Outline:
        return self._body.outline(may_sample)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        sampler = self._sampler
        if isinstance(sampler, WalkSampler):
            starts = rng.choice(self.pool, count, p=self.chances)
            return sampler.mix(starts, rng)
        assert isinstance(sampler, RejectionSampler)
        found = np.zeros((0, self.dim))
        while len(found) < count:
            expected_tries = math.ceil((count - len(found)) / sampler.acceptance)
            tries = min(expected_tries + _SPARE_TRIES, _MOST_TRIES)
            found = np.vstack([found, sampler.accepted(tries, rng)])
        return found[:count]


def oracles_for_samples(scene: Scene, request: Request) -> Work[Scene]:
    """Return the scene with volumes that are good enough to draw uniform points by."""
    eps = _SAMPLES_EPS if len(scene) > 1 else _LONE_SAMPLES_EPS
    return as_oracles(scene, replace(request, eps=eps))


def as_oracles(scene: Scene, request: Request) -> Work[Scene]:
    """Return the scene with all volumes within 1 ± `eps`, with probability 1 - `delta`.

    A body may be a product or an image of several such factors, and bodies may share a factor.
    """
    factors: dict[int, tuple[PythonBody, int]] = {}  # by identity, with the first body to have each
    most_factors = 1
    for body in scene.estimated.tolist():
        own = list(_estimated_factors(scene.python_bodies[body - scene.in_parts]))
        most_factors = max(most_factors, len(own))
        for factor in own:
            factors.setdefault(id(factor), (factor, scene.indices[body]))

    # The errors of one body's factors compound, and any factor's interval may be the one to fail.
    eps_each = (1 + request.eps) ** (1 / most_factors) - 1
    each = replace(request, eps=eps_each, delta=request.delta / len(factors))
    oracles: dict[int, PythonBody] = {}
    for number, (factor, index) in enumerate(factors.values()):
        term = Term(index, sampler_for(factor))
        key = request.key("settle", number)
        oracles[id(factor)] = yield from _as_oracle(factor, term, each, key)

    rebuilt = {i: _rebuilt(body, oracles) for i, body in scene.indexed_python_bodies.items()}
    return Scene(scene.given, scene.dim, scene.pieces, rebuilt)


def _as_oracle(body: PythonBody, term: Term, request: Request, key: int) -> Work[EstimatedOracle]:
    eps = request.eps
    integral = integral_of([term], request.runner, request.delta, key)
    while integral.bracket.relative_error > eps:
        yield from integral.refine(integral.bracket.guess + math.log(eps))
        if integral.disagreeing:
            raise ValueError(
                f"the chains in body {term.body} disagree even at their greatest length, so it "
                "has no volume or sampler to rely on"
            )
    oracle = EstimatedOracle(body, term.sampler, integral.bracket.within(eps), eps)
    if term.sampler.walks:
        count = int(np.clip(_POOL_SHARE * integral.trials, _SMALLEST_POOL, _LARGEST_POOL))
        ends = yield from term.sampler.draw(count, request.runner, derive_key(key, "pool"))
        weights = np.exp(ends.log_weights - ends.log_weights.max())
        oracle.pool = ends.points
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
    """Return the body with an oracle in place of each estimated factor."""
    if not is_estimated(body):
        return body
    if isinstance(body, MappedBody):
        return MappedBody(_rebuilt(body.body, oracles), body.steps, body.whole)
    if isinstance(body, ProductBody):
        first = _rebuilt(body.first, oracles)
        second = _rebuilt(body.second, oracles)
        return ProductBody(first, second, body.order)
    return oracles[id(body)]
