"""Volumes of unions and intersections in many dimensions, with an error bound that holds.

The public interface is `__all__` and `gpuvol.plot`. Other modules may change in any release.
"""

import importlib as _importlib
import typing as _typing

from gpuvol.api.breakdowns import contributions, coverage_profile
from gpuvol.api.dnf import count_dnf
from gpuvol.api.intersection import intersection_volume
from gpuvol.api.overlap import overlap
from gpuvol.api.points import coverage, sample_union
from gpuvol.api.subsets import cumulative_volumes, improvements, least_contributor, select
from gpuvol.api.union import hypervolume, union_volume
from gpuvol.bodies.affine import Affine
from gpuvol.bodies.boxes import Boxes
from gpuvol.bodies.coboxes import CoBoxes
from gpuvol.bodies.convex import ConvexBody
from gpuvol.bodies.dnf import Dnf
from gpuvol.bodies.ellipsoids import Balls, Ellipsoids
from gpuvol.bodies.oracle import OracleBody
from gpuvol.bodies.polytopes import Polytopes
from gpuvol.bodies.product import Product
from gpuvol.bodies.schlicht import SchlichtDomain
from gpuvol.bodies.sets import BodySet
from gpuvol.bodies.star import StarBody
from gpuvol.breakdowns import Contributions, CoverageProfile
from gpuvol.estimate import Estimate, Overlap
from gpuvol.subsets import CumulativeVolumes, LeastContributor, Selection

__version__ = "0.2.0"

__all__ = [
    "Affine",
    "Balls",
    "BodySet",
    "Boxes",
    "CoBoxes",
    "Contributions",
    "ConvexBody",
    "CoverageProfile",
    "CumulativeVolumes",
    "Dnf",
    "Ellipsoids",
    "Estimate",
    "LeastContributor",
    "OracleBody",
    "Overlap",
    "Polytopes",
    "Product",
    "SchlichtDomain",
    "Selection",
    "StarBody",
    "contributions",
    "count_dnf",
    "coverage",
    "coverage_profile",
    "cumulative_volumes",
    "hypervolume",
    "improvements",
    "intersection_volume",
    "least_contributor",
    "overlap",
    "read_bodies",
    "read_dnf",
    "read_fronts",
    "sample_union",
    "select",
    "union_volume",
]

if _typing.TYPE_CHECKING:
    from gpuvol import plot as plot
    from gpuvol.io import read_bodies, read_dnf, read_fronts
else:
    # These load at their first use, so that importing stays quick.
    def __getattr__(name):
        if name == "plot":
            return _importlib.import_module("gpuvol.plot")
        if name in __all__:
            return getattr(_importlib.import_module("gpuvol.io"), name)
        raise AttributeError(f"module 'gpuvol' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__, "plot"})
