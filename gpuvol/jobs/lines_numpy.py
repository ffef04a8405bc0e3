"""The mirror of kernels/common/lines.h, with the same operations in the same order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuvol.arrays import Bools, Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.jobs.convex_forms import Records
from gpuvol.jobs.pillars import PATCH_TILES, Pillars
from gpuvol.philox import POINT_STREAM, Uniforms, random_words

if TYPE_CHECKING:
    from gpuvol.jobs.lines import Lines

LARGEST_TALLY = 2**30  # the integer that stands for a score of 1
DITHERS = 2**12  # the values of the random bits that a uniform number leaves unused
_MEMBERS_AT_ONCE = 2**11
_LEAST_SQUARE = 2.0**-400  # in place of 0, for whose root a GPU takes a slow path


def run(job: Lines, first: int, count: int) -> Ints:
    at_once = _MEMBERS_AT_ONCE // job.tiles.pillars.longest + 1
    end = first + count
    tally = np.zeros((len(job.tiles.pillars.measures.signs), 3), np.int64)
    for start in range(first, end, at_once):
        check_deadline()
        trials = np.arange(start, min(start + at_once, end))
        tally += _tally(job, trials * job.step)
    return tally


def _tally(job: Lines, patches: Ints) -> Ints:
    """Arrays have a row for each patch, and in the last axis its random lines, then its central."""
    tiles = job.tiles
    pillars = tiles.pillars
    owners = np.searchsorted(tiles.first_patches, patches, side="right") - 1
    pillar = tiles.table[owners, None]
    tile_numbers = (patches[:, None] * PATCH_TILES + np.arange(PATCH_TILES)).ravel()
    x, y = _lines(job, pillar, patches - tiles.first_patches[owners], tile_numbers)
    unions = _unions_on(pillars, pillar, x, y)

    spare_bits = random_words(job.key, tile_numbers, POINT_STREAM, 0, 1)[:, 1] % DITHERS
    dither = (spare_bits.reshape(-1, PATCH_TILES) + 0.5) / DITHERS - 0.5
    rows = []
    for signs in pillars.measures.signs:
        lengths = sum(sign * union for sign, union in zip(signs, unions, strict=True))
        random, central = np.hsplit(lengths * pillar["scale"], 2)
        score = np.rint(random + dither)
        residual = abs(score - np.rint(central))
        share = residual / LARGEST_TALLY
        moments = np.rint([score, residual * share, residual * share * share])
        rows.append(moments.astype(np.int64).sum(axis=(1, 2)))
    return np.array(rows)


def _lines(job: Lines, pillar: Records, places: Ints, tile_numbers: Ints) -> tuple[Floats, Floats]:
    """Return where the lines stand, for the patches at these `places` within their pillars."""
    tiles_across = 2**job.tiles.across_bits
    tiles_along = PATCH_TILES // tiles_across
    patch_y, patch_x = np.divmod(places[:, None], pillar["patches_across"])
    lane_y, lane_x = np.divmod(np.arange(PATCH_TILES), tiles_across)
    across = patch_x * tiles_across + lane_x
    along = patch_y * tiles_along + lane_y

    u, v = Uniforms(job.key, tile_numbers, POINT_STREAM).take(2).T.reshape(2, -1, PATCH_TILES)
    # In squares, and then in the domain.
    x = pillar["x"] + np.hstack([across + u, across + 0.5]) * pillar["tile_x"]
    y = pillar["y"] + np.hstack([along + v, along + 0.5]) * pillar["tile_y"]
    grid = job.tiles.pillars.grid
    return x * (1 / grid[0]), y * (1 / grid[1])


def _unions_on(pillars: Pillars, pillar: Records, x: Floats, y: Floats) -> list[Floats]:
    """Return the length of each union on each line, or else that of the excess."""
    longest = (pillar["end_member"] - pillar["first_member"]).max()
    slots = pillar["first_member"] + np.arange(longest)
    is_member = slots < pillar["end_member"]  # shorter lists are padded
    bodies = pillars.bodies[pillars.members.take(slots, mode="clip"), None]
    low, high = _chords(pillars, bodies, x[:, None], y[:, None])
    met = is_member[..., None] & (low < high)
    unions = [
        _union_lengths(low, high, met & (bodies["side"] & sides != 0))
        for sides in pillars.measures.unions
    ]
    if pillars.summed is None:
        return unions
    summed = np.where(met, high - low, 0).sum(axis=1)
    return [summed - unions[0]]


def _chords(pillars: Pillars, bodies: Records, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the two ends of each body's chord on each line. They cross where it is empty."""
    dx = x - bodies["x"]
    dy = y - bodies["y"]

    # The quadric's shadow is the unit disc in (u, v).
    u = bodies["xx"] * dx + bodies["xy"] * dy
    v = bodies["yy"] * dy
    half = bodies["half"] * np.sqrt(np.maximum(1 - (u * u + v * v), _LEAST_SQUARE))
    has_no_quadric = bodies["half"][..., 0] == 0
    half[has_no_quadric] = np.inf
    middle = bodies["z"] + (bodies["tilt_x"] * dx + bodies["tilt_y"] * dy)
    low = np.maximum(bodies["bottom"], middle - half)
    high = np.minimum(bodies["top"], middle + half)

    # Each face cuts off one end. A body that has no k-th face reads another's, and ignores it.
    counts = bodies["end_face"] - bodies["first_face"]
    for k in range(counts.max()):
        has = k < counts
        face = pillars.faces[np.where(has, bodies["first_face"] + k, bodies["first_face"][has][0])]
        height = face["z"] + (face["tilt_x"] * dx + face["tilt_y"] * dy)
        np.minimum(high, height, out=high, where=has & (face["upward"] > 0))
        np.maximum(low, height, out=low, where=has & (face["upward"] <= 0))
    return low, high


def _union_lengths(low: Floats, high: Floats, counted: Bools) -> Floats:
    """With both kinds of end sorted, a chord adds what it has above the one before."""
    low = np.sort(np.where(counted, low, 1.0), axis=1)
    high = np.sort(np.where(counted, high, 1.0), axis=1)
    low[:, 1:] = np.maximum(low[:, 1:], high[:, :-1])
    return np.asarray((high - low).sum(axis=1))
