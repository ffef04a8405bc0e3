"""What the steps of a trial on bodies take, by the coefficients of `cost_model.py`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import on_device_of, to_host
from gpuvol.scene.part import Part
from gpuvol.scene.scene import Scene

CALLBACK_NS = 100.0  # for each point and Python body. A user's function cannot be timed
_LARGE_FRONT = 20_000  # boxes, from which on no block of the index is skipped or stays in the cache
_MOST_INDEXED_BODIES = 50_000  # beyond them, summaries of the index keep a look-up from growing
_FEWEST_SUMMARISED = 2048
_SMALL = 1 / 4  # of the bounding box, along each axis
_UNCACHED_FACTOR = 4  # on passing the parts before the point's own
_BUCKETS = 64  # about, along an axis of the index
_LOG_VAST = math.log(16)  # the bounding box over the bodies' summed volume, for each axis
_LOOKED_AT = 32  # bodies


class Costs(NamedTuple):
    """Nanoseconds."""

    draw: float  # a point from a body
    draw_in_box: float
    scan: float  # passing every body that does not hold the point
    cover: float  # testing one that does
    random_test: float  # testing a body that was chosen at random
    indexing: float = 0.0  # once, before the first trial
    together: int = 1  # trials that pass the bodies as one, until the last of them is done
    in_vain: float = 0.0  # passing the parts before the point's own


def costs_of_bodies(scene: Scene) -> Costs:
    """Of several parts, the dearest sets the cost of a draw and of a test."""
    fields = max((part.filter_fields for part in scene.parts), default=0)
    unfiltered = max((part.unfiltered_fields for part in scene.parts), default=0)
    confirming = cost_model.UNFILTERED_FIELD_NS * unfiltered
    draw = max(map(_draw_nanoseconds, scene.parts), default=0.0)
    if scene.python_bodies:
        draw += CALLBACK_NS * (1 + len(scene.python_bodies))

    scan = 0.0
    in_vain = 0.0
    indexing = 0.0
    for part in scene.parts:
        if scan:  # a point of this part may be in none of those before it
            share_of_points = float(np.exp(part.log_volumes - scene.log_sum).sum())
            in_vain += _UNCACHED_FACTOR * scan * share_of_points
        scan += _scan_nanoseconds(part, scene) + _false_matches(
            part, scene
        ) * _false_match_nanoseconds(part)
        each = cost_model.INDEXING_NS + cost_model.INDEXING_FIELD_NS * part.filter_fields
        indexing += len(part) * each

    return Costs(
        draw=draw,
        draw_in_box=box_draw_nanoseconds(scene.dim),
        scan=scan,
        cover=cost_model.COVER_NS + cost_model.COVER_FIELD_NS * fields + confirming,
        random_test=cost_model.RANDOM_TEST_NS + cost_model.RANDOM_TEST_FIELD_NS * fields,
        indexing=indexing,
        in_vain=in_vain,
    )


def box_draw_nanoseconds(dim: int) -> float:
    return cost_model.BOUNDING_BOX_DRAW_NS + cost_model.BOUNDING_BOX_DRAW_AXIS_NS * dim


def _draw_nanoseconds(part: Part) -> float:
    for_a_field = cost_model.BOX_DRAW_FIELD_NS if part.as_boxes() else cost_model.DRAW_FIELD_NS
    return cost_model.DRAW_NS + for_a_field * part.filter_fields


def _scan_nanoseconds(part: Part, scene: Scene) -> float:
    if not part.is_convex:  # such as a co-box, whose bounds say nothing
        return len(part) * part.filter_fields * cost_model.NONCONVEX_FIELD_NS
    if not part.fills_bounds:
        return len(part) * part.filter_fields * cost_model.SCAN_FIELD_NS
    boxes = part.as_boxes()
    if boxes and len(part) > _LARGE_FRONT and boxes.share_a_corner:
        for_an_axis = len(part) * cost_model.LARGE_FRONT_AXIS_NS
    elif len(part) >= _FEWEST_SUMMARISED and _are_small(scene):
        for_an_axis = len(part) * cost_model.SUMMARISED_AXIS_NS
    else:
        for_an_axis = min(len(part), _MOST_INDEXED_BODIES) * cost_model.INDEXED_AXIS_NS
    return part.dim * (cost_model.LOOKUP_AXIS_NS + for_an_axis)


def _are_small(scene: Scene) -> bool:
    """Such bodies are sorted by place, and a look-up skips most blocks of them."""
    if scene.python_bodies or scene.front:
        return False
    log_mean_volume = scene.log_sum - math.log(len(scene))
    return log_mean_volume < scene.log_bounding_box + scene.dim * math.log(_SMALL)


def _false_match_nanoseconds(part: Part) -> float:
    return cost_model.FALSE_MATCH_NS + cost_model.FALSE_MATCH_FIELD_NS * part.filter_fields


def _false_matches(part: Part, scene: Scene) -> float:
    """Return the bodies that share a point's buckets only because the bounding box is so vast."""
    if len(part) < _LOOKED_AT or scene.python_bodies:
        return 0.0
    if scene.log_bounding_box < scene.log_sum + _LOG_VAST * scene.dim:
        return 0.0
    origin, extent = scene.bounding_box
    with on_device_of(part.anchor):
        anchors = to_host(part.anchor[:: len(part) // _LOOKED_AT])
    with np.errstate(all="ignore"):
        buckets = np.floor((anchors - origin) / extent * _BUCKETS)
    matches = int((buckets[:, None] == buckets).all(axis=2).sum()) - len(buckets)
    return len(part) * matches / len(buckets) ** 2
