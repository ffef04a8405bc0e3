"""A GPU draws points roughly first. They stay within their bound, and decide no close call."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import gpu
from support.examples import Example
from support.jobs import KEY

import gpuvol as gv
from gpuvol.backends.cuda.sources import source_of
from gpuvol.backends.structs import KERNELS
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.trials import Trials
from gpuvol.scene.unit_shapes import Ball

SOURCE = source_of(KERNELS / "cuda" / "rough_ball.h")
ROUGH_ERROR = int(re.search(r"ROUGH_ERROR = (\d+) \* 0x1p-24;", SOURCE)[1]) * 2.0**-24
MOST_DIM = int(re.search(r"MOST_ROUGH_DIM = (\d+);", SOURCE)[1])
DIMS, BLOCKS = (2, 3, 4, 5, MOST_DIM - 1, MOST_DIM), 1 + MOST_DIM // 2
KERNEL = """
extern "C" __global__ void ball_DIM(const gpuvol::u64* numbers, float* points) {
    const int me = blockIdx.x * blockDim.x + threadIdx.x;
    const auto block = [&](int n) {
        const gpuvol::u64* pair = numbers + 2 * (me * BLOCKS + n);
        return gpuvol::Quad<gpuvol::u64>{pair[0] >> 32, pair[0], pair[1] >> 32, pair[1]};
    };
    const float factor = gpuvol::rough_ball<DIM, 1>(block, points + me * DIM);
    for (int k = 0; k < DIM; ++k) points[me * DIM + k] *= factor;
}
""".replace("BLOCKS", str(BLOCKS))


def uniforms_from(bits):
    """Stands in for a stream that has these bits."""
    left = list(((bits >> 12) + 0.5).T * 2.0**-52)

    def take(count):
        return np.column_stack([left.pop(0) for _ in range(count + count % 2)][:count])

    return SimpleNamespace(take=take)


@pytest.mark.parametrize("dim", DIMS)
def test_a_rough_point_of_the_ball_is_within_its_bound(cupy, dim):
    count, rng = 2**14, np.random.default_rng(dim)
    bits = rng.integers(2**64, size=(count, 2 * BLOCKS), dtype=np.uint64)
    # The second half lies at every distance from a multiple of 1/4, where functions lose digits.
    hard = bits[count // 2 :]
    near = hard.view(np.int64) >> rng.integers(64, size=hard.shape)
    quarters = rng.integers(4, size=hard.shape, dtype=np.uint64) * (rng.random(hard.shape) < 0.5)
    hard[:] = near.view(np.uint64) + (quarters << 62)

    code = SOURCE + "".join(KERNEL.replace("DIM", str(d)) for d in DIMS)
    module = cupy.RawModule(code=code, options=("--std=c++17", "--fmad=false"))
    points = cupy.empty((count, dim), np.float32)
    module.get_function(f"ball_{dim}")((count // 128,), (128,), (cupy.asarray(bits), points))
    errors = np.linalg.norm(points.get() - Ball(dim).sample(uniforms_from(bits), None), axis=1)
    drawn = points.get().any(axis=1)
    assert drawn[: count // 2].mean() > 0.998
    assert errors[drawn].max() < ROUGH_ERROR


@pytest.mark.parametrize("proposal", ["LISTED", "IN_BOUNDING_BOX"])
@pytest.mark.parametrize("count", [12, 300])
def test_a_boundary_that_passes_a_hair_from_a_point_is_on_the_right_side(cupy, proposal, count):
    dim, rng = gpu.SHARED_DIM, np.random.default_rng(0)
    large = [gv.Ellipsoids(np.zeros(dim), axes=np.tri(dim)), gv.Balls(np.zeros(dim), 9)]
    listed = {"listed": np.array([0])} if proposal == "LISTED" else {}

    def job(bodies, question, output):
        return Trials(scene_of([*large, *bodies]), KEY, proposal, question, output, 99, **listed)

    # Small balls that leave the bounding box as it is, and so the points too.
    points = job([], "WHICH_BODY", "points").mirror(0, count)[:, :-1]
    inwards = -points / np.linalg.norm(points, axis=1, keepdims=True)
    radii = 1e-3 + 1e-12 * rng.choice([-1, 1], count)
    centers = np.vstack([np.zeros(dim), points + 1e-3 * inwards])
    balls = gv.Balls(centers, np.append(1e-9, radii))
    covered = job([balls], "COVERAGE", "each")
    added = covered.mirror(0, count) - job([], "COVERAGE", "each").mirror(0, count)
    np.testing.assert_array_equal(added, radii > 1e-3)
    Example("coverage", covered, 0, count).check_both_orders()


@pytest.mark.parametrize("copies", [8, 300])
def test_several_threads_meet_a_close_call_of_one_trial(cupy, copies):
    """Copies of one ball are shared among the threads of a team, or among turns of a look-up."""
    dim = gpu.SHARED_DIM
    source, listed = gv.Balls(np.zeros(dim), 1), np.array([0])
    drawing = Trials(scene_of(source), KEY, "LISTED", "WHICH_BODY", "points", listed=listed)
    points = drawing.mirror(0, 4)[:, :-1]
    radius = 1e-3
    balls = gv.Balls(np.tile(points[2] + radius * np.eye(dim)[0], (copies, 1)), radius + 1e-12)
    job = Trials(scene_of([source, balls]), KEY, "LISTED", "COVERAGE", "each", 999, listed=listed)
    np.testing.assert_array_equal(job.mirror(0, 4), [1, 1, 1 + copies, 1])
    Example("copies", job, 0, 4).check_both_orders()


@pytest.mark.parametrize("inside", [False, True])
def test_a_close_call_decides_an_intersection(cupy, inside):
    dim = gpu.SHARED_DIM
    source = gv.Balls(np.zeros(dim), 1)
    drawing = Trials(scene_of(source), KEY, "LISTED", "WHICH_BODY", "points", listed=np.array([0]))
    distances = np.linalg.norm(drawing.mirror(0, 40)[:, :-1], axis=1)
    radius = distances[7] + (1e-12 if inside else -1e-12)
    job = Trials.in_all(scene_of([source, gv.Balls(np.zeros(dim), radius)]), KEY, 0).untallied()
    np.testing.assert_array_equal(job.mirror(0, 40), distances < radius)
    Example("in all", job, 0, 40).check_both_orders()
