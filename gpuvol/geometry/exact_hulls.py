"""The facets of a hull in integers. Those of float64 would be off by a share of its whole size."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations

import numpy as np

from gpuvol.arrays import Ints
from gpuvol.deadline import check_deadline
from gpuvol.geometry.rationals import Integers, eliminate

Simplex = tuple[int, ...]  # its vertices' indices, in order


def exact_hull(points: Integers) -> dict[Simplex, Integers]:
    """Return simplices that tile the boundary of a hull that is not flat, with their half-spaces.

    This is Quickhull (Barber, Dobkin and Huhdanpaa, 1996).
    """
    dim = points.shape[1] - 1
    planes: dict[Simplex, Integers] = {}
    beyond: dict[Simplex, Ints] = {}  # each point that is still outside is in one list, apex first
    sides: defaultdict[Simplex, set[Simplex]] = defaultdict(set)  # the two facets at each ridge

    def add(facets: dict[Simplex, Integers], waiting: Ints) -> None:
        for facet, plane in facets.items():
            check_deadline()
            planes[facet] = plane // math.gcd(*plane)
            for ridge in combinations(facet, dim - 1):
                sides[ridge].add(facet)
            heights = points[waiting] @ planes[facet]
            outside = heights < 0
            if outside.any():
                beyond[facet] = waiting[outside][np.argsort(heights[outside])]
                waiting = waiting[~outside]

    mixes, start = eliminate(points.T)
    facets = [tuple(sorted(set(start) - {vertex})) for vertex in start]
    add(dict(zip(facets, mixes, strict=True)), np.delete(np.arange(len(points)), start))
    while beyond:
        first = next(iter(beyond))
        apex = int(beyond[first][0])
        seen = [first]  # the facets that the apex is beyond
        cone = {}  # and those that take their place
        heights = {first: planes[first] @ points[apex]}
        for facet in seen:
            for ridge in combinations(facet, dim - 1):
                sides[ridge].remove(facet)
                for other in sides[ridge]:
                    if other not in heights:
                        heights[other] = planes[other] @ points[apex]
                        if heights[other] < 0:
                            seen.append(other)
                    if heights[other] >= 0:  # the mix of the two planes that passes the apex
                        plane = heights[other] * planes[facet] - heights[facet] * planes[other]
                        cone[tuple(sorted((*ridge, apex)))] = plane
            del planes[facet]
        waiting = np.concatenate([beyond.pop(facet) for facet in seen if facet in beyond])
        add(cone, waiting[waiting != apex])
    return planes
