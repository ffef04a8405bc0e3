"""Parts and overlaps as signed sums of unions, which lines and exact volumes both can measure.

Sides have the bits 1, 2 and 4, in the order bodies, within, outside.
"""

from __future__ import annotations

from gpuvol.estimators.regions.clipping import Region
from gpuvol.jobs.pillars import Measures

_WITHIN = Measures(unions=(1, 2, 3), signs=((1, 1, -1),), holders=(1, 2))
_OUTSIDE = Measures(unions=(3, 2), signs=((1, -1),), holders=(1,))
_WITHIN_AND_OUTSIDE = Measures(unions=(5, 6, 7, 4), signs=((1, 1, -1, -1),), holders=(1, 2))

OVERLAP = Measures(
    unions=(3, 1, 2),
    signs=(
        (0, 1, 0),  # the first
        (0, 0, 1),  # the second
        (-1, 1, 1),  # what is in both
        (2, -1, -1),  # what is in only one
        (1, 0, 0),  # what is in either
    ),
    holders=(3,),
)


def measures_of(region: Region) -> Measures:
    """The region must not be whole."""
    if region.outside is None:
        return _WITHIN
    return _OUTSIDE if region.within is None else _WITHIN_AND_OUTSIDE
