"""The small jobs of a GPU's check. One that fails for any other reason would cost a sound GPU."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenes
from support.jobs import KEY, first_body_jobs, role_jobs, trial_jobs

import gpuvol as gv
from gpuvol.backends.cpu import host_backend
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.runtime.self_check import are_equal

COUNT = 70


def every_job(bodies, others):
    roles = role_jobs(bodies, others, bodies, 9)
    return [*trial_jobs(bodies, 9).values(), *first_body_jobs(bodies).values(), *roles.values()]


def assert_sound(job):
    for small in [job.stand_in(COUNT), *job.specimens(COUNT)]:
        assert (small.variant, small.kernels) == (job.variant, job.kernels)
        count = min(COUNT, small.trials)
        assert count == COUNT or small is job
        found, expected = host_backend().start(small, 0, count)(), small.mirror(0, count)
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@settings(max_examples=60)
@given(
    family=st.sampled_from(scenes.FAMILIES),
    other=st.sampled_from(scenes.FAMILIES),
    n=st.sampled_from([1, 5, 20]),
    dim=st.sampled_from([2, 3, 7]),
    data=st.data(),
)
def test_the_kernels_and_the_mirror_agree_on_them(family, other, n, dim, data):
    rng = np.random.default_rng(0)
    jobs = every_job(family(n, dim, rng), other(3, dim, rng))
    assert_sound(jobs[data.draw(st.integers(0, len(jobs) - 1))])


@pytest.mark.parametrize(
    "bodies",
    [
        gv.Boxes([[-1e300, 0], [0, 0]], [[1e300, 1], [1, 1e-290]]),
        gv.Balls([[0, 0], [1e-290, 0]], 1e-290),
        [gv.Balls([[2.0**50, 0]], 1), gv.Boxes([0, 0], [2.0**-50, 1])],
        [gv.Balls([[2.0**50, 0]], 1), scenes.oracle_cube(2)],
        scenes.oracle_cube(2),
        scenes.front(3000, 2, np.random.default_rng(0)),
    ],
)
def test_bodies_of_any_size_and_number(bodies):
    assert_sound(Trials.coverage(scene_of(bodies), KEY, output="each", cap=3))


def test_points_are_compared_bit_for_bit():
    points = np.random.default_rng(0).random((3, 2))
    assert are_equal(points, points.copy())
    assert not are_equal(points, np.nextafter(points, 1))
