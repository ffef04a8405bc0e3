import numpy as np

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.convex_forms import Domain
from gpuvol.jobs.lines import Lines, Tiles
from gpuvol.jobs.pillars import UNION, Measures, Pillars
from support import scenes
from support.examples import Example
from support.jobs import KEY


def line_job(*sets, measures=UNION, squares=3, tiles=400):
    domain = Domain(list(map(scene_of, sets)), measures.holders)
    grid = squares, squares if domain.dim == 3 else 1
    pillars = Pillars(domain, domain.forms(), measures, grid)
    return Lines(Tiles(pillars, pillars.hull / tiles), KEY)


def examples():
    rng = np.random.default_rng(0)
    for dim in 2, 3:
        # More than the 64 bodies that a pillar's list is read in.
        bodies = [*scenes.mixed(60, dim, rng), scenes.rotated(9, dim, rng)]
        bodies.append(scenes.polytopes(9, dim, rng))
        yield Example("lines", line_job(bodies, squares=2), 2, 5)
    sparse = line_job(gv.Balls(rng.random((60, 3)), 0.07), squares=8)
    assert sparse.tiles.pillars.summed is not None
    yield Example("lines on an excess", Lines(sparse.tiles, KEY, step=3), 1, 9)
    shared = Measures((1, 2, 3), ((1, 1, -1), (0, 0, 1)), (3,))
    two = scenes.balls(9, 3, rng), scenes.rotated(5, 3, rng)
    yield Example("lines on two sets", line_job(*two, measures=shared), 0, 9)
