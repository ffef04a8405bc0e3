"""The volume that a call cannot vouch for, by which its answer is widened before it is a result.

It has two sources. A sliver is left out, which changes no volume by more than its own. And trials
misjudge the points that are within rounding of a wall; docs/theory/rounding.md bounds those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, Self, TypeVar

import numpy as np

from gpuvol.arrays import Floats
from gpuvol.bodies.sets import Bodies, BodySet
from gpuvol.bounds import Bounds, V, largest_share, raised_eps, stopped
from gpuvol.logs import exp_or_inf, log_difference, log_differences, log_sum
from gpuvol.planning.request import HAIR
from gpuvol.scene.boxes import BoxPart
from gpuvol.scene.doubt import doubt_of_boxes, doubts
from gpuvol.scene.scene import Scene

# Of eps. No tighter bound is sought for such a doubt, which the hair covers a few times over.
_NEGLIGIBLE = HAIR / 8


class Answer(Protocol):
    """`Bounds`, or what a question makes of several."""

    def widened(self, log_doubt: float) -> Self: ...


A = TypeVar("A", bound=Answer)


class Doubts:
    """Those about all the sets of one call."""

    def __init__(self) -> None:
        self._log_ceilings: list[float] = []

    def add(self, bodies: Bodies) -> None:
        """Take in an argument that is known to be a set, or a list of sets."""
        for member in [bodies] if isinstance(bodies, BodySet) else bodies:
            self._log_ceilings += member._log_slivers

    def allowed_for(self, answer: A) -> A:
        log_doubt = log_sum(self._log_ceilings) if self._log_ceilings else -math.inf
        return answer if log_doubt == -math.inf else answer.widened(log_doubt)


def log_misjudged(drawn: Scene, asked: Sequence[Scene], answer: Bounds[V], eps: float) -> float:
    """Bound the volume that the trials behind an answer may have misjudged."""
    if not answer.source.trials:
        return -math.inf
    log_scales = answer.log_low if answer.log_scale is None else answer.log_scale
    log_scale = log_scales if isinstance(log_scales, float) else float(log_scales.min())
    if not math.isfinite(log_scale):  # a run that has not got far
        log_scale = float(drawn.log_bounds[:, 0].max()) + math.log(eps)
    # No body is larger than a union that holds it.
    is_their_union = not asked and isinstance(answer.log_high, float)
    log_most = float(answer.log_high) if is_their_union else math.inf
    for doubt in doubts(drawn, asked, log_most):
        if doubt.log_volume <= log_scale + math.log(_NEGLIGIBLE * eps):
            break
    return doubt.log_volume


def log_misjudged_in_union(scene: Scene, candidate: str, answer: Bounds[V], eps: float) -> float:
    """Do the same for points of the bodies or of their bounding box, as the candidate is named."""
    if candidate in ("lines", "measured first"):  # these allow for rounding themselves
        return -math.inf
    if candidate != "bounding-box":
        return log_misjudged(scene, (), answer, eps)
    if scene.only_boxes and answer.source.trials:  # sooner than a scene is made of the box
        return doubt_of_boxes(1 + len(scene), scene.dim, scene.log_bounding_box).log_volume
    lower, upper = (corner[None] for corner in scene.corners)
    box = BoxPart(np.array([scene.log_bounding_box]), lower, upper)
    return log_misjudged(
        Scene(1, scene.dim, [(np.zeros(1, np.int64), box)], {}), [scene], answer, eps
    )


def misjudged_shares(drawn: Scene, asked: Sequence[Scene], eps: float) -> Floats:
    """Bound the share of each drawn body's points that may be misjudged."""
    for doubt in doubts(drawn, asked):
        if doubt.shares.max() <= _NEGLIGIBLE * eps:
            break
    return np.broadcast_to(doubt.shares, len(drawn))


def moved_ends(
    log_low: Floats, log_high: Floats, log_doubts: Floats | float
) -> tuple[Floats, Floats]:
    """Widen the intervals. One that is a single point owes nothing to trials, and stays."""
    log_moves = np.where(log_low < log_high, log_doubts, -np.inf)
    return log_differences(log_low, log_moves), np.logaddexp(log_high, log_moves)


def with_misjudged(
    volume: Bounds[float], log_doubt: float, own_scale: bool = False
) -> Bounds[float]:
    """Widen a volume, unless it is known. Its scale is in doubt too, unless that is a body's."""
    if not volume.log_low < volume.log_high or log_doubt == -math.inf:
        return volume
    log_low = log_difference(volume.log_low, log_doubt)
    log_high = log_sum([volume.log_high, log_doubt])
    if not volume.complete and volume.guarantee == "relative" and volume.log_scale is None:
        return stopped(log_low, volume.log_value, log_high, volume.source)
    log_scale = log_low
    if volume.log_scale is not None:
        log_scale = volume.log_scale if own_scale else log_difference(volume.log_scale, log_doubt)
    eps = raised_eps(volume.eps, exp_or_inf(log_doubt - log_scale))
    return replace(volume, log_low=log_low, log_high=log_high, eps=eps)


def entries_with_misjudged(
    entries: Bounds[Floats], log_doubts: Floats | float, own_scale: bool = False
) -> Bounds[Floats]:
    """Do the same for many, by one volume for all or by one for each."""
    log_low, log_high = moved_ends(entries.log_low, entries.log_high, log_doubts)
    log_moves = np.where(log_low < log_high, log_doubts, -np.inf)
    log_scale = log_low
    if entries.log_scale is not None:
        log_scale = (
            entries.log_scale if own_scale else log_differences(entries.log_scale, log_moves)
        )
    eps = raised_eps(entries.eps, largest_share(log_moves, log_scale))
    return replace(entries, log_low=log_low, log_high=log_high, eps=eps)
