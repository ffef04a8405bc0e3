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

_LEAST_PRODUCT_ACCEPTANCE = LEAST_ACCEPTANCE / 10  # of rejection on both sides together


def sampler_for(body: PythonBody, must_walk: bool = False) -> Sampler:
    """Return rejection where the body fills enough of a known solid, and else a walk."""
    if not is_estimated(body):
        return KnownSampler(body)
    if isinstance(body, MappedBody):
        return MappedSampler(body, sampler_for(body.body, must_walk))
    if isinstance(body, ProductBody):
        return _product_sampler(body, must_walk)
    assert isinstance(body, RoundedBody)
    if not must_walk and body.enclosure is not None:
        return RejectionSampler(body, body.enclosure)
    if isinstance(body, FacetPolytope):
        return CoolingSampler(body)
    if isinstance(body, Star):
        return StarSampler(body)
    return RadialSampler(body)


def _product_sampler(body: ProductBody, must_walk: bool) -> Sampler:
    first = sampler_for(body.first, must_walk)
    second = sampler_for(body.second, must_walk)
    product = ProductSampler(body, first, second)
    # A rejection on either side would throw away a whole walk on the other.
    least_acceptance = 1 if product.walks else _LEAST_PRODUCT_ACCEPTANCE
    if product.acceptance < least_acceptance:
        return _product_sampler(body, must_walk=True)
    return product
