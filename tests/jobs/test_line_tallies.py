"""Lines have the same tallies everywhere, and those are the lengths that bodies really have."""

import numpy as np
import pytest
from support import scenes
from support.examples import lines as line_examples
from support.examples.lines import line_job

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs import lines, pillars
from gpuvol.jobs.convex_forms import Domain
from gpuvol.jobs.lines_numpy import LARGEST_TALLY

CONVEX = [f for f in scenes.FAMILIES if f not in (scenes.coboxes, scenes.with_oracle)]


def test_every_build_has_the_mirrors_tallies_in_any_batches():
    for name, job, _, _, _ in line_examples.examples():
        count = job.tiles.patches // job.step
        expected = job.mirror(0, count)
        assert expected.all(), name
        for build in extensions():
            cpu = CpuBackend(2, build)
            pieces = cpu.start(job, 0, 3)() + cpu.start(job, 3, count - 3)()
            np.testing.assert_array_equal(pieces, expected, name)


@pytest.mark.parametrize("listing", [pillars._counted, pillars._sorted])
@pytest.mark.parametrize(("dim", "grid"), [(2, (7, 1)), (3, (1, 1)), (3, (5, 13)), (3, (40, 30))])
def test_a_square_lists_the_bodies_whose_bounds_meet_it_in_order(listing, dim, grid):
    rng = np.random.default_rng(0)
    domain = Domain([scene_of(gv.Balls(rng.random((50, dim)), rng.random(50) / 8))], (1,))
    order, expected = rng.permutation(50)[:40], {}
    for square, corner in enumerate(np.ndindex(grid)):
        meets = np.ones(50, bool)
        for low, high, place, size in zip(domain.low, domain.high, corner, grid, strict=False):
            meets &= (low * size < place + 1) & (high * size >= place)
        if meets[order].any():
            expected[square] = order[meets[order]].tolist()
    members, *spans = listing(domain, order, grid)
    found = {square: members[at : at + n].tolist() for square, at, n in zip(*spans, strict=True)}
    assert found == expected


def test_warps_take_turns_when_scratch_is_short(machine, monkeypatch):
    monkeypatch.setattr(lines, "_MOST_SCRATCH_BYTES", 40_000)
    *_, example = line_examples.examples()
    example.check_both_orders()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("family", CONVEX)
def test_chords_agree_with_membership_on_a_grid(family, dim):
    bodies = family(5, dim, np.random.default_rng(dim))
    scene, side = scene_of(bodies), 150 if dim == 2 else 32
    origin, extent = scene.bounding_box
    shaken = np.indices([side] * dim).reshape(dim, -1).T
    points = origin + extent * (shaken + np.random.default_rng(0).random(shaken.shape)) / side
    held = [
        part.contains(np.array([body]), points, 0 * points)
        for part in scene.parts
        for body in range(len(part))
    ]
    job = line_job([bodies] * 3 if isinstance(bodies, gv.BodySet) else bodies * 3, tiles=20_000)
    tally = CpuBackend().start(job, 0, job.tiles.patches)()
    volume = tally[0, 0] / LARGEST_TALLY * job.tiles.most * np.exp(job.tiles.pillars.log_unit)
    assert volume == pytest.approx(np.any(held, axis=0).mean() * extent.prod(), rel=0.01)
