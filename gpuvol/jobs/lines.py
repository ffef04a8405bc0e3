"""The job behind lines: in each tile of a grid, measure a random line and the central one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuvol import cost_model
from gpuvol.arrays import Array, Ints
from gpuvol.backends.base import Device, Job, Tally
from gpuvol.backends.structs import Struct
from gpuvol.jobs import lines_numpy
from gpuvol.jobs.convex_forms import Records, record_type
from gpuvol.jobs.device_scene import cached
from gpuvol.jobs.pillars import PATCH_TILES, Pillars
from gpuvol.scene.cache import Cache

_MOST_SCRATCH_BYTES = 2**28
_MOMENTS = 3  # in each row of the tally
_LINES_A_PATCH = 2 * PATCH_TILES  # a random one and the central one in each tile
_WORST_MARGIN = 2  # over the modelled time of a patch in the fullest pillar


class Tiles:
    """Divides every pillar so finely that no set has more volume than `most` above any tile.

    Tiles come in patches of PATCH_TILES, 8 by 4 or in the plane all in a row.
    """

    def __init__(self, pillars: Pillars, most: float) -> None:
        self.pillars = pillars
        self.across_bits = 3 if pillars.dim == 3 else 5
        tiles_across = 2**self.across_bits  # of a patch
        tiles_along = PATCH_TILES // tiles_across

        # The patches of each pillar. Half as many across as along make tiles about square.
        wanted = np.ceil(pillars.heights * (pillars.area / PATCH_TILES / most))
        across = np.rint(np.sqrt(wanted / 2)) if pillars.dim == 3 else wanted
        along = np.ceil(wanted / across)
        patches = across * along
        tile_areas = pillars.area / PATCH_TILES / patches

        self.most = float((tile_areas * pillars.heights).max())
        self.effort = _LINES_A_PATCH * float((patches * pillars.efforts).sum())  # in chords
        self.patches = int(patches.sum())
        self.first_patches: Ints = (patches.cumsum() - patches).astype(np.int64)

        table: Records = np.empty(len(patches), record_type("Pillar"))
        table["first_member"] = pillars.starts
        table["end_member"] = pillars.starts + pillars.counts
        table["x"] = pillars.x
        table["y"] = pillars.y
        table["patches_across"] = across
        table["tile_x"] = 1 / (across * tiles_across)
        table["tile_y"] = 1 / (along * tiles_along)
        table["scale"] = tile_areas * (lines_numpy.LARGEST_TALLY / self.most)
        self.table = table


@dataclass(frozen=True, eq=False)
class Lines(Job):
    """Trial t is patch t * `step` of the tiles; see kernels/common/lines.h.

    In each tile X is a set's length on a uniform line times the tile's area, and D how far that is
    from the same for the line through the centre. Both are in units of `tiles.most`. The tally has
    a row for each set: the sums of X, D² and |D|³, each term rounded to a whole number of
    1 / LARGEST_TALLY. X is rounded at random, and the others to the nearest.
    """

    tiles: Tiles
    key: int
    step: int = 1
    cache: Cache = field(default_factory=Cache, init=False, repr=False)

    kernels = ("measure_lines",)
    additive = True
    bytes_per_trial = 1

    @property
    def trials(self) -> int:
        return -(-self.tiles.patches // self.step)

    @property
    def kind(self) -> Hashable:
        pillars = self.tiles.pillars
        has_faces = len(pillars.faces) > 0
        return Lines, pillars.dim, pillars.measures, pillars.summed is None, has_faces

    @cached_property
    def worst_nanoseconds(self) -> float:
        most_effort = float(self.tiles.pillars.efforts.max())
        return _WORST_MARGIN * _LINES_A_PATCH * cost_model.CHORD_NS * most_effort

    def mirror(self, first: int, count: int) -> Tally:
        return lines_numpy.run(self, first, count)

    def launch(self, device: Device, first: int, count: int) -> Array:
        xp = device.xp
        pillars = self.tiles.pillars
        tally = xp.zeros((len(pillars.measures.signs), _MOMENTS), np.int64)
        # For each of a tile's two lines: the length of each union, and three numbers a member.
        scratch_rows = 2 * (len(pillars.measures.unions) + 3 * pillars.longest)
        items = count
        scratch = None
        if xp is not np:  # an item is a warp, with room for the chords of its lanes
            bytes_each = 8 * PATCH_TILES * scratch_rows
            affordable = _MOST_SCRATCH_BYTES // bytes_each + 1
            items = min(count, affordable, device.most_threads // PATCH_TILES)
            scratch = xp.empty((items, scratch_rows, PATCH_TILES), np.float64)
        args = Struct(
            "LineArgs",
            **cached(self.cache, device, "fields", lambda: self._fixed_fields(device)),
            first=first,
            count=count,
            scratch_rows=scratch_rows,
            scratch=scratch,
            tally=tally,
        )
        device.launch("measure_lines", args, items, threads_each=PATCH_TILES)
        return tally

    def _fixed_fields(self, device: Device) -> dict[str, Any]:
        tiles = self.tiles
        pillars = tiles.pillars
        return {
            **cached(pillars.cache, device, "fields", lambda: _pillar_fields(pillars, device)),
            "pillars": device.upload(tiles.table.view(np.uint64)),
            "first_patches": device.upload(tiles.first_patches),
            "n_pillars": len(tiles.table),
            "across_bits": tiles.across_bits,
            "key": self.key,
            "step": self.step,
        }


def _pillar_fields(pillars: Pillars, device: Device) -> dict[str, Any]:
    return {
        "bodies": device.upload(pillars.bodies.view(np.uint64)),
        "faces": device.upload(pillars.faces.view(np.uint64)),
        "members": device.upload(pillars.members),
        "unions": device.upload(np.array(pillars.measures.unions, np.int64)),
        "n_unions": len(pillars.measures.unions),
        "signs": device.upload(np.array(pillars.measures.signs, np.float64)),
        "n_measures": len(pillars.measures.signs),
        "excess": pillars.summed is not None,
        "width_x": 1 / pillars.grid[0],
        "width_y": 1 / pillars.grid[1],
    }
