"""Scenes that are only asked about a point: the mirror against plain NumPy, the CPU against it."""

import numpy as np
import pytest
from support import scenes
from support.jobs import KEY, assert_same_tally, role_jobs

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.scene.scene import Asked


def test_roles_decide_and_label_the_answer():
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (500, 2))
    disc, square = gv.Balls([0, 0], 1), [scenes.oracle_cube(2, 0, 1), gv.Boxes([-1, -1], [0, 0])]
    in_disc = np.hypot(*points.T) <= 1
    in_square = (abs(points) <= 1).all(axis=1) & (points.prod(axis=1) > 0)
    strips = scene_of(gv.Boxes([[-2, -2], [-0.5, -2]], [[0.5, 2], [1.2, 2]]))
    covers = (points[:, 0] <= 0.5).astype(int) + ((points[:, 0] >= -0.5) & (points[:, 0] <= 1.2))

    def answers(first, second):
        roles = Asked(scene_of(disc), first), Asked(scene_of(square), second)
        job = Trials(strips, KEY, "GIVEN", "COVERAGE", "each", 2, points=points, roles=roles)
        return job.mirror(0, 500).tolist()

    assert answers("WITHIN", "OUTSIDE") == (covers * (in_disc & ~in_square)).tolist()
    labelled = (covers + 2 * in_disc + 4 * in_square) * (covers > 0)
    assert answers("LABEL", "LABEL") == labelled.tolist()


@pytest.mark.parametrize(("n", "d"), [(3, 2), (40, 5)])
@pytest.mark.parametrize("place", range(len(scenes.FAMILIES)))
def test_every_family_in_every_role(place, n, d):
    rng, families = np.random.default_rng(place), scenes.FAMILIES
    sets = [families[(place + step) % len(families)](n, d, rng) for step in (0, 3, 4)]
    for name, job in role_jobs(*sets, 110).items():
        expected = job.mirror(5, 99)
        for threads, instruction_set in enumerate(extensions(), start=1):
            found = CpuBackend(threads, instruction_set).start(job, 5, 99)()
            assert_same_tally(found, expected, f"{name} on {instruction_set}")
