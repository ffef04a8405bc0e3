"""The parts of a union of boxes, with no sampling."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.estimators.base import (
    NO_EXACT_ANSWER,
    LogEstimate,
    Progress,
    Run,
    exact_estimate,
    log,
    scaled_estimate,
    unfinished_estimate,
)
from gpuvol.estimators.regions.clipping import Region, common_boxes, scene_of_boxes
from gpuvol.estimators.union.exact import exact_union
from gpuvol.geometry.wide import wide_logs, wide_products, wide_sums
from gpuvol.jobs.dissection import BoxTable
from gpuvol.jobs.dissection_exact import ExactVolumes

LEAST_DIFFERENCE = 1e-4  # of two exact volumes, as a share of the larger: 12 digits are left


def difference_of_boxes(region: Region) -> LogEstimate | None:
    """Return the volume as a difference of two exact unions, if those are cheap."""
    if region.within is not None or region.outside is None:
        return None
    if not (region.bodies.only_boxes and region.outside.only_boxes):
        return None
    (_, low, high), (start, stop) = region.outside.boxes(), region.bodies.corners
    cover = scene_of_boxes(np.maximum(low, start), np.minimum(high, stop))
    if not (both := exact_union(region.bodies.joined(cover))) or not (less := exact_union(cover)):
        return None
    share = -math.expm1(less.log_volume - both.log_volume)
    if share < LEAST_DIFFERENCE:
        return None
    volume = None if both.volume is None or less.volume is None else both.volume - less.volume
    return exact_estimate(log(volume) if volume else both.log_volume + math.log(share), volume)


def part_of_boxes(region: Region, threads: int | None, most: float) -> Run[LogEstimate]:
    """Add up what each box has outside the earlier ones and `outside`, so that nothing cancels.

    `most` is the logarithm of a volume that the part cannot exceed.
    """
    if not all(asked.scene.only_boxes for asked in region.roles()):
        raise ValueError(NO_EXACT_ANSWER)
    (_, lower, upper), total = region.bodies.boxes(), np.zeros((1, 2))
    _, start, stop = (region.outside or region.bodies.select(np.zeros(0, np.int64))).boxes()

    def so_far(total: Floats) -> LogEstimate:
        return unfinished_estimate((float(wide_logs(total)[0]), most), None, "exact", 0, 0)

    for body in range(len(lower)):
        own = lower[body, None], upper[body, None]
        if region.within is not None:
            own = common_boxes(own, region.within.boxes()[1:])
        rivals = np.vstack([start, lower[:body], own[0]]), np.vstack([stop, upper[:body], own[1]])
        for piece, box in enumerate(np.stack(own, axis=1)[:, None]):
            yield (progress := Progress(body / len(lower), partial(so_far, total)))
            volume = wide_products((box[:, 1] - box[:, 0]).T)
            if earlier := len(start) + body + piece:
                table = BoxTable(rivals[0][:earlier], rivals[1][:earlier], is_front=False)
                free = ExactVolumes(table, "UNCOVERED", box, threads=threads)
                yield from (progress for _ in free.rounds())
                volume = free.known
            total = wide_sums(np.vstack([total, volume]), np.zeros(2, np.int64), 1)
    return scaled_estimate(*total[0].tolist()) or exact_estimate(-math.inf, 0.0)
