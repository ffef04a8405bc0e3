"""Bounds the volume that trials can misjudge, because points and walls are rounded.

A point is misjudged only in a thin shell about some body's wall. That shell is measured in two
ways: as a share of the wall's own body, and by how much of a drawn body any convex wall can cut
from it when it moves a little. docs/theory/rounding.md has the proofs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuvol.arrays import SMALLEST, Bools, Floats, Ints, to_host
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.scene.precision import Outline, Precision, Worst
from gpuvol.scene.scene import Scene

_UNDERFLOW = 2.0**-1070  # a few roundings of a number that is too small to keep its digits
_UPRIGHT_ROUNDINGS = 64  # for each axis: the share of a box that one box or co-box can misjudge
_EFFECT_OF_A_SHELL = 2  # a misjudged point also changes its weight in the other bodies that hold it
_WIDER = 1 + 2.0**-40  # for the rounding in comparing two boxes
_MOST_LOOKS = 256  # drawn bodies for which the walls nearby are sought one by one,
_MOST_LOOKED_AT = 2**22  # and the numbers that all those searches may read
_MOST_LOOKS_IN_VAIN = 8  # searches that do not divide a body's share by
_WORTHWHILE_GAIN = 64


class Doubt(NamedTuple):
    """What rounding can change, if points are drawn from some bodies and others are asked."""

    # For each drawn body, or one for all: the share of its points that may get a wrong answer.
    shares: Floats
    # The most by which a union, or any part of it, can change.
    log_volume: float


NO_DOUBT = Doubt(np.zeros(1), -math.inf)


def doubts(
    drawn: Scene, asked: Sequence[Scene] = (), log_most: float = math.inf
) -> Iterator[Doubt]:
    """Yield ever tighter bounds, of which each holds. For ordinary bodies the first will do.

    Every body of `drawn` and `asked` may be asked about a point. No drawn body whose volume has to
    be estimated measures more than exp(`log_most`).
    """
    scenes = [drawn, *(scene for scene in asked if len(scene))]
    if not len(drawn) or (len(scenes) == 1 and _stands_alone(drawn)):
        yield NO_DOUBT
        return
    if not any(scene.python_bodies for scene in scenes):
        if _are_upright(scenes):
            yield _upright_doubt(scenes)
            return
        yield _worst_doubt(scenes)
    with np.errstate(all="ignore"):  # what overflows is in doubt altogether
        bodies = _Bodies(scenes, log_most)
        doubt = bodies.doubt()
    yield doubt
    in_vain = 0
    for body in bodies.worst_first():
        with np.errstate(all="ignore"):
            bodies.look_around(body)
            before = doubt.shares[body]
            doubt = bodies.doubt()
        yield doubt
        in_vain += doubt.shares[body] > before / _WORTHWHILE_GAIN
        if in_vain == _MOST_LOOKS_IN_VAIN:
            return


def _stands_alone(scene: Scene) -> bool:
    """Whether there is one body, and no test of it that could go wrong."""
    if len(scene) > 1:
        return False
    return not any(body.outline(may_sample=False).tests_own_points for body in scene.python_bodies)


def _are_upright(scenes: Sequence[Scene]) -> bool:
    """Whether no wall is rounded by more than a drawn point is, however thin the bodies are."""
    if all(scene.only_boxes for scene in scenes):
        return True
    # A co-box is a union of boxes, whose walls are rounded as seen from the corner that all share.
    drawn_coboxes = all(part.cobox_gaps() is not None for part in scenes[0].parts)
    asked = (part for scene in scenes[1:] for part in scene.parts)
    return drawn_coboxes and all(part.as_boxes() or part.cobox_gaps() is not None for part in asked)


def _upright_doubt(scenes: Sequence[Scene]) -> Doubt:
    drawn = scenes[0]
    log_union = min(drawn.log_sum, drawn.log_bounding_box)
    return doubt_of_boxes(sum(map(len, scenes)), drawn.dim, log_union)


def doubt_of_boxes(count: int, dim: int, log_drawn_from: float) -> Doubt:
    """For so many boxes in all, if those that points are drawn from have at most that union."""
    share = count * dim * _UPRIGHT_ROUNDINGS * ROUNDOFF
    return Doubt(np.array([share]), math.log(_EFFECT_OF_A_SHELL * share) + log_drawn_from)


def _worst_doubt(scenes: Sequence[Scene]) -> Doubt:
    """Take every body to be as bad as the worst in each respect. That needs no array."""
    drawn = scenes[0]
    dim = drawn.dim
    points = _worst_of([drawn])
    walls = _worst_of(scenes)
    point_error = points.point_error + _UNDERFLOW
    growth = walls.blur + points.sample_misfit + walls.surface * point_error
    if not dim * growth < 1:
        return Doubt(np.ones(1), drawn.log_sum)
    shell = 2 * math.expm1(dim * growth)
    cut = 2 * walls.crossings * dim * points.surface * (point_error + walls.wall_error)
    share = min(1.0, sum(map(len, scenes)) * cut + shell)
    log_summed = max(scene.log_sum for scene in scenes) + math.log(len(scenes))
    log_shells = math.log(_EFFECT_OF_A_SHELL * shell) + log_summed
    return Doubt(np.array([share]), min(math.log(share) + drawn.log_sum, log_shells))


def _worst_of(scenes: Sequence[Scene]) -> Worst:
    each = [part.precision.worst for scene in scenes for part in scene.parts]
    return Worst(*map(max, zip(*each, strict=True)))


class _Bodies:
    """Those of all the scenes in one table, with the drawn ones first."""

    def __init__(self, scenes: Sequence[Scene], log_most: float) -> None:
        self._scenes = scenes
        self._dim = scenes[0].dim
        self._drawn = drawn = slice(len(scenes[0]))
        groups = [
            group
            for place, scene in enumerate(scenes)
            for group in _groups(scene, is_drawn=place == 0)
        ]

        def table(field: Callable[[_Group], Floats | float], columns: int) -> Floats:
            shaped = (np.broadcast_to(field(g), (len(g.anchors), columns)) for g in groups)
            return np.concatenate(list(shaped))

        self._anchors = table(lambda g: g.anchors, self._dim)
        self._reach = table(lambda g: to_host(g.precision.reach), self._dim)
        self._surface = table(lambda g: to_host(g.precision.surface), self._dim)
        self._blur = table(lambda g: g.precision.blur, 1)[:, 0]
        self._crossings = table(lambda g: g.precision.crossings, 1)[:, 0]
        self._wall_errors = table(lambda g: g.precision.wall_error, 1) * self._reach
        point_errors = table(lambda g: g.precision.point_error, 1) * self._reach + _UNDERFLOW
        self._point_errors = point_errors[drawn]
        if any(scene.python_bodies for scene in scenes):  # they see an anchor and an offset summed
            sizes = abs(self._anchors[drawn]) + self._reach[drawn]
            self._point_errors += _plain_error(self._dim) * sizes

        self._log_low, self._log_high = np.concatenate([s.log_volume_bounds for s in scenes]).T
        estimated = scenes[0].estimated
        self._log_high[estimated] = np.minimum(self._log_high[estimated], log_most)
        # A drawn body's sampler may miss, or overshoot, by its own blur.
        own_blur = (self._blur + table(lambda g: g.precision.sample_misfit, 1)[:, 0])[drawn]
        self._own_shells = np.fmin(np.exp(_log_shell(self._dim, own_blur)), 1)
        self._shares = self._shares_cut_by_all_walls()
        self._log_walls = self._log_volume_about_walls()

    def doubt(self) -> Doubt:
        log_volume = min(self._log_walls, _log_sum(self._log_misjudged()))
        shares = np.fmin(self._shares, np.exp(log_volume - self._log_low[self._drawn]))
        return Doubt(shares, log_volume)

    def worst_first(self) -> list[int]:
        """Return the drawn bodies to look around: by share and by volume in doubt, in turn."""
        count = min(_MOST_LOOKED_AT // self._reach.size + 1, _MOST_LOOKS)
        orders = [
            np.argsort(-doubt, kind="stable")[:count]
            for doubt in (self._shares, self._log_misjudged())
        ]
        return list(dict.fromkeys(np.column_stack(orders).ravel().tolist()))[:count]

    def look_around(self, body: int) -> None:
        """Bound a drawn body's share again, by only the walls that may come near it."""
        near = np.flatnonzero(self._walls_near(body))
        if not len(near):
            self._shares[body] = 0  # all its points get the same answers, wherever they fall
            return
        errors = self._point_errors[body] + self._wall_errors[near]
        cuts = 2 * self._crossings[near] * (errors @ self._surface[body])
        shells = np.exp(self._log_shells(near, self._point_errors[body]) - self._log_low[body])
        share = self._own_shells[body] + np.fmin(cuts, shells).sum()
        self._shares[body] = np.fmin(self._shares[body], share)

    def _log_misjudged(self) -> Floats:
        """The volume of each drawn body's points that may get a wrong answer."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._shares) + self._log_high[self._drawn])

    def _shares_cut_by_all_walls(self) -> Floats:
        errors = self._crossings.sum() * self._point_errors + self._crossings @ self._wall_errors
        cuts = 2 * np.einsum("nk,nk->n", self._surface[self._drawn], errors)
        return np.asarray(np.fmin(self._own_shells + cuts, 1))

    def _log_volume_about_walls(self) -> float:
        """Add up, wall by wall, the lesser of its shell and of what it cuts from drawn bodies."""
        surface = self._surface[self._drawn]
        log_unit = self._log_high[self._drawn].max()
        volumes = np.maximum(np.exp(self._log_high[self._drawn] - log_unit), SMALLEST)
        by_points = volumes @ np.fmin(2 * np.einsum("nk,nk->n", surface, self._point_errors), 1)
        by_walls = 2 * self._wall_errors @ (volumes @ surface)
        log_cuts = log_unit + np.log(self._crossings * (by_points + by_walls))
        log_shells = self._log_shells(slice(None), self._point_errors.max(axis=0))
        log_walls = np.fmin(log_cuts, math.log(_EFFECT_OF_A_SHELL) + log_shells)
        return _log_sum(np.append(log_walls, log_unit + np.log(volumes @ self._own_shells)))

    def _log_shells(self, bodies: Ints | slice, point_error: Floats) -> Floats:
        """The volume in which each body can misjudge points that are off by so much."""
        growth = self._blur[bodies] + self._surface[bodies] @ point_error / self._dim
        return np.asarray(self._log_high[bodies] + _log_shell(self._dim, growth))

    def _walls_near(self, body: int) -> Bools:
        """Mark the bodies that may hold some of a drawn body's points, and not all."""
        centres, half_widths = self._boxes
        centre = centres[body]
        half_width = half_widths[body] + self._point_errors[body]
        near = ~(abs(centres - centre) > (half_widths + half_width) * _WIDER).any(axis=1)
        first = 0
        for scene in self._scenes:
            for start, part in scene.numbered_parts:
                own = np.flatnonzero(near[first + start :][: len(part)])
                if len(own):
                    composite = part.on_host.take(own).as_composite()
                    rows = first + start + own
                    near[rows] = ~composite.walls_miss(centre, half_width, self._blur[rows])
            first += len(scene)
        drawn = self._scenes[0]
        near[body] = body >= drawn.in_parts and not _stands_alone(drawn.select(np.array([body])))
        return np.asarray(near)

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        """The centre and half the widths of a box about each body, as its test sees it."""
        centres = self._anchors.copy()
        half_widths = self._reach * (1 + 2 * self._blur[:, None])
        first = 0
        for place, scene in enumerate(self._scenes):
            for row, body in enumerate(scene.python_bodies, first + scene.in_parts):
                corners = body.corners()
                if corners is not None:
                    low, high = corners
                    centres[row] = low / 2 + high / 2
                    half_widths[row] = (high - low) * (0.5 + self._blur[row])
                    half_widths[row] += self._wall_errors[row]
                elif place > 0:  # it has given no samples, so it may be anywhere
                    half_widths[row] = np.inf
            first += len(scene)
        return centres, half_widths


class _Group(NamedTuple):
    anchors: Floats
    precision: Precision


def _groups(scene: Scene, is_drawn: bool) -> Iterator[_Group]:
    for part in scene.parts:
        yield _Group(to_host(part.anchor), part.precision)
    if scene.python_bodies:
        outlines = [body.outline(may_sample=is_drawn) for body in scene.python_bodies]
        yield _Group(np.zeros((len(outlines), scene.dim)), _plain_precision(outlines))


def _plain_precision(outlines: Sequence[Outline]) -> Precision:
    reach, surface, blur, wall_error, crossings, _ = map(np.array, zip(*outlines, strict=True))
    dim = reach.shape[1]
    error = _plain_error(dim)
    blur = blur + error * np.einsum("nk,nk->n", surface, reach) / dim
    columns = blur[:, None], (wall_error + error)[:, None], crossings[:, None]
    return Precision(reach, surface, error, *columns)


def _plain_error(dim: int) -> float:
    """The share of its coordinates by which a Python body can misplace a point, or a wall."""
    return 2 * (dim + 4) * ROUNDOFF  # a sum of `dim` products, and an allowance for it


def _log_shell(dim: int, growth: Floats) -> Floats:
    """Bound what lies between a body shrunk and swollen by a share, over the body's volume."""
    swelling = dim * np.log1p(growth)
    return np.asarray(math.log(2) + swelling + np.log(-np.expm1(-swelling)))


def _log_sum(logs: Floats) -> float:
    """NaN, which comes of an overflow, counts as infinite."""
    largest = float(logs.max())
    if not math.isfinite(largest):
        return math.inf if math.isnan(largest) else largest
    return largest + math.log(np.exp(logs - largest).sum())
