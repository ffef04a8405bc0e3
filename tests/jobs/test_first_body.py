"""Which bodies hold a point: the mirror against plain NumPy, and the CPU against the mirror."""

import dataclasses

import numpy as np
import pytest
from support import scenes
from support.jobs import KEY, assert_same_tally, first_body_jobs

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials


def test_the_first_body_is_by_the_callers_order_across_families():
    rng = np.random.default_rng(0)
    centres, points = rng.random((70, 2)), rng.random((300, 2))
    radii = np.where(np.arange(70) == 3, 0, 0.1)
    bodies = [gv.Balls(centres[:30], radii[:30]), scenes.oracle_cube(2)]
    bodies += [gv.Boxes([0.4, 0.4], [0.9, 0.9]), gv.Balls(centres[30:], radii[30:])]
    in_discs = np.linalg.norm(points[:, None] - centres, axis=2) < radii
    in_squares = (points <= 0.5).all(axis=1), (abs(points - 0.65) <= 0.25).all(axis=1)
    holds = np.column_stack([in_discs[:, :30], *in_squares, in_discs[:, 30:]])

    job = Trials.first_body(scene_of(bodies), KEY, "GIVEN", holders=True)
    rows = dataclasses.replace(job, points=points).untallied().mirror(0, 300)
    np.testing.assert_array_equal(rows[:, -1], (holds.argmax(axis=1) + 1) * holds.any(axis=1))
    bits = np.unpackbits(rows[:, :-1].copy().view(np.uint8), axis=1, bitorder="little")
    np.testing.assert_array_equal(bits[:, :72], holds)


def interleaved(n, d, rng):
    return [*scenes.mixed(n, d, rng), scenes.oracle_cube(d), *scenes.mixed(n, d, rng)]


def scattered(n, d, rng):
    """So many that the index has a summary, which rules blocks out."""
    return gv.Balls(np.sort(rng.random((2100, 1)), axis=0) + rng.random((2100, d)) / 50, 0.01)


@pytest.mark.parametrize(
    ("family", "n", "d"),
    [
        *((f, n, d) for f in [*scenes.FAMILIES, interleaved] for n, d in [(3, 2), (70, 9)]),
        (scenes.front, 600, 4),
        (scattered, 0, 2),
    ],
)
def test_every_build_matches_the_mirror(family, n, d):
    for name, job in first_body_jobs(family(n, d, np.random.default_rng(n))).items():
        expected = job.mirror(5, 99)
        for threads, instruction_set in enumerate(extensions(), start=1):
            found = CpuBackend(threads, instruction_set).start(job, 5, 99)()
            assert_same_tally(found, expected, f"{name} on {instruction_set}")
