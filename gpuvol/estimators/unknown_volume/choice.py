"""Which source a body gets."""

from __future__ import annotations

from gpuvol.bodies.affine import MappedBody
from gpuvol.bodies.polytopes import FacetPolytope
from gpuvol.bodies.product import ProductBody
from gpuvol.bodies.star import Star
from gpuvol.estimators.unknown_volume.gaussian_cooling import CoolingSource
from gpuvol.estimators.unknown_volume.radial import RadialSource
from gpuvol.estimators.unknown_volume.return_times import StarSource
from gpuvol.estimators.unknown_volume.samplers import (
    KnownSource,
    MappedSource,
    ProductSource,
    RejectionSource,
    Source,
)
from gpuvol.scene.python_body import HostBody
from gpuvol.scene.rounded import LEAST_ACCEPTANCE, FramedBody, is_estimated


def source_for(body: HostBody, must_walk: bool = False) -> Source:
    if not is_estimated(body):
        return KnownSource(body)
    if isinstance(body, MappedBody):
        return MappedSource(body, source_for(body.body, must_walk))
    if isinstance(body, ProductBody):
        sides = [source_for(side, must_walk) for side in (body.first, body.second)]
        product = ProductSource(body, *sides)
        # A rejection on either side would throw away a whole walk on the other.
        least = LEAST_ACCEPTANCE / 10 if product.log_weight is not None else 1
        return product if product.acceptance >= least else source_for(body, must_walk=True)
    assert isinstance(body, FramedBody)
    if not must_walk and body.enclosure is not None:
        return RejectionSource(body, body.enclosure)
    if isinstance(body, FacetPolytope):
        return CoolingSource(body)
    return StarSource(body) if isinstance(body, Star) else RadialSource(body)
