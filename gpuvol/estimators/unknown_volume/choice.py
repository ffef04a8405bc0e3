"""Which sampler a body gets."""

from __future__ import annotations

from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.product import ProductBody
from gpuvol.bodies.rounded_polytopes import FacetPolytope
from gpuvol.bodies.star import Star
from gpuvol.estimators.unknown_volume.gaussian_cooling import CoolingSampler
from gpuvol.estimators.unknown_volume.radial import RadialSampler
from gpuvol.estimators.unknown_volume.return_times import StarSampler
from gpuvol.estimators.unknown_volume.samplers import (
    KnownSampler,
    MappedSampler,
    ProductSampler,
    RejectionSampler,
    Sampler,
)
from gpuvol.scene.python_body import PythonBody
from gpuvol.scene.rounded import LEAST_ACCEPTANCE, RoundedBody, is_estimated


def sampler_for(body: PythonBody, must_walk: bool = False) -> Sampler:
    if not is_estimated(body):
        return KnownSampler(body)
    if isinstance(body, MappedBody):
        return MappedSampler(body, sampler_for(body.body, must_walk))
    if isinstance(body, ProductBody):
        sides = [sampler_for(side, must_walk) for side in (body.first, body.second)]
        product = ProductSampler(body, *sides)
        # A rejection on either side would throw away a whole walk on the other.
        least = LEAST_ACCEPTANCE / 10 if product.log_weight is not None else 1
        return product if product.acceptance >= least else sampler_for(body, must_walk=True)
    assert isinstance(body, RoundedBody)
    if not must_walk and body.enclosure is not None:
        return RejectionSampler(body, body.enclosure)
    if isinstance(body, FacetPolytope):
        return CoolingSampler(body)
    return StarSampler(body) if isinstance(body, Star) else RadialSampler(body)
