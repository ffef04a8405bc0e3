"""The mirror of kernels/common/lines.h, with the same operations in the same order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuvol.arrays import Floats, Ints
from gpuvol.deadline import check_deadline
from gpuvol.jobs.convex_forms import Records
from gpuvol.jobs.pillars import PATCH_TILES, Pillars
from gpuvol.philox import POINT_STREAM, Uniforms, random_words

if TYPE_CHECKING:
    from gpuvol.jobs.lines import Lines

LARGEST_TALLY = 2**30
DITHERS = 2**12
_MEMBERS_AT_ONCE = 2**11


def run(job: Lines, first: int, count: int) -> Ints:
    step = _MEMBERS_AT_ONCE // job.tiles.pillars.longest + 1
    starts = range(first, first + count, step)
    tallies = (_tally(job, np.arange(t, min(t + step, first + count)) * job.step) for t in starts)
    return sum(tallies, start=next(tallies))


def _tally(job: Lines, patches: Ints) -> Ints:
    check_deadline()
    tiles, pillars = job.tiles, job.tiles.pillars
    found = np.searchsorted(tiles.first_patches, patches, side="right") - 1
    pillar, lanes = tiles.table[found, None], np.arange(PATCH_TILES)
    wide = 2**tiles.across_bits
    along, across = np.divmod(
        (patches - tiles.first_patches[found])[:, None], pillar["patches_across"]
    )
    across, along = across * wide + lanes % wide, along * (PATCH_TILES // wide) + lanes // wide
    numbers = (patches[:, None] * PATCH_TILES + lanes).ravel()
    u, v = Uniforms(job.key, numbers, POINT_STREAM).take(2).T.reshape(2, -1, PATCH_TILES)
    spare_bits = random_words(job.key, numbers, POINT_STREAM, 0, 1)[:, 1] % DITHERS
    dither = (spare_bits.reshape(u.shape) + 0.5) / DITHERS - 0.5
    # The random lines of a patch, and then the central ones.
    x = pillar["x"] + np.hstack([across + u, across + 0.5]) * pillar["tile_x"]
    y = pillar["y"] + np.hstack([along + v, along + 0.5]) * pillar["tile_y"]
    x, y = x * (1 / pillars.grid[0]), y * (1 / pillars.grid[1])

    slots = pillar["first_member"] + np.arange(pillars.counts[found].max())
    bodies = pillars.bodies[pillars.members.take(slots, mode="clip"), None]
    low, high = _chords(pillars, bodies, x[:, None], y[:, None])
    met = (slots < pillar["end_member"])[..., None] & (low < high)
    unions = [
        _union_lengths(low, high, met & (bodies["side"] & sides != 0))
        for sides in pillars.measures.unions
    ]
    if pillars.summed is not None:
        unions = [np.where(met, high - low, 0).sum(axis=1) - unions[0]]
    rows = []
    for signs in pillars.measures.signs:
        lengths = sum(sign * union for sign, union in zip(signs, unions, strict=True))
        random, central = np.hsplit(lengths * pillar["scale"], 2)
        value = np.rint(random + dither)
        size = abs(value - np.rint(central))
        share = size / LARGEST_TALLY
        terms = np.rint([value, size * share, size * share * share])
        rows.append(terms.astype(np.int64).sum(axis=(1, 2)))
    return np.array(rows)


def _chords(pillars: Pillars, bodies: Records, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the two ends of each body's chord on each line. They cross where it is empty."""
    dx, dy = x - bodies["x"], y - bodies["y"]
    u, v = bodies["xx"] * dx + bodies["xy"] * dy, bodies["yy"] * dy
    half = bodies["half"] * np.sqrt(np.maximum(1 - (u * u + v * v), 2.0**-400))
    half[bodies["half"][..., 0] == 0] = np.inf
    middle = bodies["z"] + (bodies["tilt_x"] * dx + bodies["tilt_y"] * dy)
    low = np.maximum(bodies["bottom"], middle - half)
    high = np.minimum(bodies["top"], middle + half)
    counts = bodies["end_face"] - bodies["first_face"]
    for k in range(counts.max()):
        has = k < counts
        face = pillars.faces[np.where(has, bodies["first_face"] + k, bodies["first_face"][has][0])]
        height = face["z"] + (face["tilt_x"] * dx + face["tilt_y"] * dy)
        np.minimum(high, height, out=high, where=has & (face["upward"] > 0))
        np.maximum(low, height, out=low, where=has & (face["upward"] <= 0))
    return low, high


def _union_lengths(low: Floats, high: Floats, counted: Ints) -> Floats:
    """With both kinds of end sorted, a chord adds what it has above the one before."""
    low, high = (np.sort(np.where(counted, ends, 1.0), axis=1) for ends in (low, high))
    low[:, 1:] = np.maximum(low[:, 1:], high[:, :-1])
    return np.asarray((high - low).sum(axis=1))
