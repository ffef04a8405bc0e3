"""The CUDA kernels give the NumPy mirror's tallies, on a GPU if there is one, or else simulated."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import examples, gpu, scenes
from support.examples import Example
from support.formulas import dnf_jobs
from support.jobs import KEY, role_jobs, trial_jobs

import gpuvol as gv
from gpuvol.backends.cuda import device as cuda
from gpuvol.backends.cuda import sources as cuda_sources
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials

pytestmark = pytest.mark.usefixtures("cupy")


def check_both_orders(job, first, count, name=""):
    Example(name, job, first, count).check_both_orders()


def test_every_kernel_is_compared_with_a_mirror(machine):
    examples.check_all()
    missing = cuda_sources.kernel_files().keys() - {launch.kernel for launch in machine.launches}
    assert not missing, "add an example to tests/support/examples/"


@pytest.mark.skipif(not gpu.is_real(), reason="there is no GPU")
def test_every_example_on_the_gpu():
    examples.check_all()


def test_every_entry_point_is_found():
    sources = [*(cuda_sources.KERNELS / "cuda").glob("*.cu")]
    text = "".join(path.read_text() for path in sources)
    assert text.count("GPUVOL_KERNEL") + text.count("__global__") == len(
        cuda_sources.kernel_files()
    )
    assert set(cuda_sources.kernel_files().values()) == set(sources)


@pytest.mark.parametrize("family", scenes.FAMILIES)
@pytest.mark.parametrize(("n", "d"), [(13, gpu.SHARED_DIM), (131, gpu.SHARED_DIM), (33, 9)])
def test_every_job_on_every_family(family, n, d):
    for name, job in trial_jobs(family(n, d, np.random.default_rng(n)), 50).items():
        check_both_orders(job, 5, 41, name)


@pytest.mark.parametrize("place", range(len(scenes.FAMILIES)))
def test_every_family_in_every_role(place):
    rng, families = np.random.default_rng(place), scenes.FAMILIES
    sizes = {0: 20, 3: 5, 4: 40}
    sets = [families[(place + k) % len(families)](n, gpu.SHARED_DIM, rng) for k, n in sizes.items()]
    for name, job in role_jobs(*sets, 150).items():
        check_both_orders(job, 5, 140, name)


def check_questions(bodies, count):
    jobs = trial_jobs(bodies, count)
    for name in ("steps", "coverage", "in all"):
        check_both_orders(jobs[name], 0, count, name)


@pytest.mark.parametrize("n", [1, 16, 17, 63, 64, 65, 127, 128, 129, 255, 256, 257, 2047, 2049])
def test_body_counts_around_a_tile_and_a_block(n):
    for family in scenes.boxes, scenes.balls:
        check_questions(family(n, 3, np.random.default_rng(n)), 20)


@pytest.mark.parametrize("d", [1, 2, 4, 8, 32, 33, 65])
def test_the_module_for_any_dimension(d):
    rng = np.random.default_rng(d)
    check_questions([*scenes.mixed(4, d, rng), scenes.rotated(2, d, rng)], 20)
    check_questions(scenes.boxes(130, d, rng), 20)


@pytest.mark.parametrize(
    ("family", "d"),
    [(scenes.balls, 5), (scenes.rotated, 13), (scenes.ellipsoids, 20), (scenes.boxes, 32)],
)
def test_modules_for_one_family_and_dimension(family, d):
    """The dimensions lie on either side of where points leave shared memory and registers."""
    with gpu.as_shipped():
        sets = [family(n, d, np.random.default_rng(n)) for n in (9, 140)]
        if family is scenes.ellipsoids:  # far apart, and so looked up, and with one matrix
            sets.append(gv.Ellipsoids(np.arange(40)[:, None] * np.ones(d) / 2, axes=np.tri(d)))
        for bodies in sets:
            jobs = trial_jobs(bodies, 50)
            for name in "coverage", "in all", "bounding_box", "points":
                check_both_orders(jobs[name], 0, 40, name)


@pytest.mark.parametrize("count", [1, 31, 32, 33, 127, 128, 129, 255, 257])
def test_batch_sizes_around_a_warp_and_a_block(count):
    for n in 9, 129:
        jobs = trial_jobs(scenes.balls(n, gpu.SHARED_DIM, np.random.default_rng(0)), count)
        for name in ("steps", "step sum", "thinned", "listed", "points"):
            check_both_orders(jobs[name], 0, count, name)


def test_formulas_with_full_warps_of_trials(monkeypatch):
    monkeypatch.setattr(cuda, "_BLOCKS_PER_PROCESSOR", 1)
    for name, job in dnf_jobs(40, 20, 5, weighted=False).items():
        check_both_orders(job, 127, 259, name)


@pytest.mark.parametrize("n", [129, 1025])
def test_one_body_anywhere_can_spoil_an_intersection(n):
    for odd_one in 0, 31, 32, n - 1:
        radii = np.where(np.arange(n) == odd_one, 0.7, 2.0)
        scene = scene_of(gv.Balls(np.zeros((n, 2)), radii))
        job = Trials(scene, KEY, "IN_BOUNDING_BOX", "IN_ALL", "each", strata_bits=6)
        assert 0 < job.mirror(0, 64).sum() < 64
        check_both_orders(job, 0, 64)


def test_the_summary_loses_no_body_and_long_trials_end():
    rng = np.random.default_rng(0)
    scene = scene_of(gv.Balls(rng.random((40_000, 3)), 0.03))  # more than a word of blocks
    job = Trials(scene, KEY, "BY_VOLUME", "COVERAGE", "each", len(scene))
    assert job.mirror(0, 40).max() > 4
    check_both_orders(job, 0, 40)
    check_both_orders(dataclasses.replace(job, question="STEPS"), 0, 8)


def test_words_that_would_bias_the_choice_of_a_body_are_no_step():
    n = 600_024
    scene = scene_of(gv.Balls(np.arange(n, dtype=float)[:, None] / 30, 1))
    job = Trials(scene, KEY, "BY_VOLUME", "STEPS", "each")
    assert job.mirror(0, 40).sum() * (2**32 % n) / 2**32 > 10
    Example("steps", job, 0, 40).check()


def test_answers_beyond_the_bins_in_shared_memory():
    scene = scene_of(gv.Balls(np.zeros((700, 1)), np.linspace(1, 2, 700)))
    job = Trials(scene, KEY, "BY_VOLUME", "COVERAGE", "histogram", 700)
    histogram = job.mirror(0, 150)[0]
    assert min(histogram[:512].sum(), histogram[512:].sum()) > 0
    check_both_orders(job, 0, 150)


@pytest.mark.parametrize("size", [1e-7, 1e-200])
def test_close_calls_are_decided_in_float64(size):
    rng = np.random.default_rng(0)
    for n in 10, 50:
        centers = rng.random((n, 3)) * size
        tiny = [gv.Boxes(centers, 1.5 * size), gv.Ellipsoids(centers, axes=np.tri(3) * size)]
        squashed = gv.Affine(scenes.cylinders(n, 3, rng), np.tri(3) * size)
        check_questions([*tiny, squashed, gv.Balls(np.ones(3), size / 2)], 40)


@given(first=st.integers(0, 2**62 - 70), count=st.integers(1, 70), n=st.integers(1, 200))
def test_any_range_of_64_bit_trial_numbers(first, count, n):
    jobs = trial_jobs(scenes.boxes(n, 2, np.random.default_rng(n)), 1)
    for name in ("steps", "thinned"):
        Example(name, jobs[name], first, count).check()
