"""The simulator finds faults that give the right result in the order in which it runs things."""

import sys

import numpy as np
import pytest
from support import simulator
from support.simulator import Refused

pytestmark = pytest.mark.usefixtures("machine")

# Two threads take turns at a word of shared memory. No result depends on what they find there.
TURNS = """
enum Deed { READ, WRITE, ADD, WRITE_FIRST_BYTE, WRITE_LAST_BYTE, READ_VECTOR };
enum Between { NOTHING, BALLOT, HALF_SYNCWARP, SYNCWARP, BARRIER };

__device__ void act(int* words, long long deed, int* sink) {
    if (deed == READ) *sink = *(volatile int*)(words + 3);
    if (deed == WRITE) *(volatile int*)(words + 3) = 1;
    if (deed == ADD) atomicAdd(words + 3, 1);
    if (deed == WRITE_FIRST_BYTE) ((volatile char*)(words + 3))[0] = 1;
    if (deed == WRITE_LAST_BYTE) ((volatile char*)(words + 3))[3] = 1;
    if (deed == READ_VECTOR) *(int4*)sink = *(int4*)words;
}

extern "C" __global__ void turns(int* sink, unsigned long long early, long long first,
                                 long long between, long long late, long long second) {
    __shared__ __align__(16) int words[4];
    if (early >> threadIdx.x & 1) act(words, first, sink);
    if (between == BALLOT) sink[0] = __ballot_sync(~0u, true);
    if (between == HALF_SYNCWARP && threadIdx.x < 16) __syncwarp(0xffff);
    if (between == SYNCWARP) __syncwarp();
    if (between == BARRIER) __syncthreads();
    if (threadIdx.x == late) act(words, second, sink);
}
"""
DEEDS = ["READ", "WRITE", "ADD", "WRITE_FIRST_BYTE", "WRITE_LAST_BYTE", "READ_VECTOR"]
BETWEEN = ["NOTHING", "BALLOT", "HALF_SYNCWARP", "SYNCWARP", "BARRIER"]
SAME_WARP, OTHER_WARP = 20, 40  # as thread 0


def races(early, first, between, late, second):
    """Whether the simulator sees a race, in each order. `early` lists the threads that go first."""
    cupy = sys.modules["cupy"]
    kernel = cupy.RawModule(code=TURNS).get_function("turns")
    threads = sum(1 << thread for thread in early)
    turns = threads, DEEDS.index(first), BETWEEN.index(between), late, DEEDS.index(second)
    seen = set()
    for simulator.machine.reverse in False, True:
        try:
            kernel((2,), (64,), (cupy.empty(4, np.int32), *turns))
        except Refused as error:
            seen.add("a race" in str(error) or error)
        else:
            seen.add(False)
    return seen


@pytest.mark.parametrize(
    ("first", "second", "conflict"),
    [
        ("READ", "READ", False),
        ("ADD", "ADD", False),
        ("WRITE_FIRST_BYTE", "WRITE_LAST_BYTE", False),
        ("READ", "WRITE", True),
        ("WRITE", "READ", True),
        ("WRITE", "WRITE", True),
        ("ADD", "READ", True),
        ("WRITE", "ADD", True),
        ("WRITE_LAST_BYTE", "READ_VECTOR", True),
    ],
)
def test_only_a_barrier_orders_two_threads_in_shared_memory(first, second, conflict):
    for between in BETWEEN:
        assert races([0], first, between, 0, second) == {False}
        in_one_warp = conflict and between not in ("SYNCWARP", "BARRIER")
        assert races([0], first, between, SAME_WARP, second) == {in_one_warp}, between
        in_two_warps = conflict and between != "BARRIER"
        assert races([0], first, between, OTHER_WARP, second) == {in_two_warps}, between


def test_the_last_reader_does_not_hide_the_others():
    assert races([0, SAME_WARP], "READ", "NOTHING", SAME_WARP, "WRITE") == {True}
    assert races([0, SAME_WARP], "READ", "SYNCWARP", SAME_WARP, "WRITE") == {False}
    assert races([0, OTHER_WARP], "READ", "SYNCWARP", OTHER_WARP, "WRITE") == {True}


def on_two_streams():
    """An array that is ready, and a stream other than the one on which its pool would reuse it."""
    cupy = sys.modules["cupy"]
    numbers = cupy.ones(4)
    cupy.cuda.get_current_stream().synchronize()
    return cupy, numbers, cupy.cuda.Stream(non_blocking=True)


READS = {
    "launch": lambda numbers: numbers + numbers,
    "copy": lambda numbers: numbers.copy(),
}


@pytest.mark.parametrize("read", READS)
def test_an_array_is_not_freed_while_another_stream_reads_it(read):
    _, numbers, stream = on_two_streams()
    with stream:
        READS[read](numbers)
    del numbers
    with pytest.raises(Refused, match="freed while work that is queued"):
        stream.synchronize()


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("remedy", ["the host waits", "its stream waits", "its stream reads"])
def test_an_array_may_be_freed_once_its_reuse_must_come_later(machine, read, remedy):
    cupy, numbers, stream = on_two_streams()
    own_stream = cupy.cuda.get_current_stream()
    with own_stream if remedy == "its stream reads" else stream:
        READS[read](numbers)
    if remedy == "the host waits":
        stream.synchronize()
    if remedy == "its stream waits":
        own_stream.wait_event(stream.record())
    del numbers
    assert machine.late_fault is None


def test_a_fault_in_a_last_destructor_still_fails_the_test():
    def free_too_early():
        with simulator.running():
            _, numbers, stream = on_two_streams()
            with stream:
                numbers.copy()
            del numbers

    with pytest.raises(Refused, match="freed while work that is queued"):
        free_too_early()


def test_an_array_is_not_overwritten_while_another_stream_reads_it():
    _, numbers, stream = on_two_streams()
    with stream:
        numbers.copy()
    with pytest.raises(Refused, match="may still be reading"):
        numbers.fill(2)
    stream.synchronize()
    numbers.fill(2)


def test_pinned_memory_is_not_freed_while_an_upload_reads_it():
    cupy = sys.modules["cupy"]
    numbers, stream = cupy.empty(4), cupy.cuda.get_current_stream()
    pinned = cupy.cuda.alloc_pinned_memory(numbers.nbytes)
    numbers.data.copy_from_host_async(pinned.ptr, numbers.nbytes, stream)
    del pinned
    with pytest.raises(Refused, match="pinned memory was freed"):
        stream.synchronize()


def ulps(count):
    return lambda exact: count * np.spacing(abs(exact).astype(np.float32)).astype(float)


# An instruction, the exact function, and the error that the PTX manual allows at an exact value.
# 0f40400000 is 3.
APPROXIMATIONS = {
    "rcp.approx.f32 %0, %1": (lambda x: 1 / x, ulps(1)),
    "div.approx.f32 %0, %1, 0f40400000": (lambda x: x / 3, ulps(2)),
    "div.full.f32 %0, %1, 0f40400000": (lambda x: x / 3, ulps(2)),
    "sqrt.approx.f32 %0, %1": (np.sqrt, lambda exact: 2**-23 * exact),
    "rsqrt.approx.f32 %0, %1": (lambda x: x**-0.5, lambda exact: 2**-22.9 * exact),
    "sin.approx.f32 %0, %1": (np.sin, lambda exact: 2**-20.5),
    "cos.approx.f32 %0, %1": (np.cos, lambda exact: 2**-20.5),
    "lg2.approx.f32 %0, %1": (np.log2, lambda exact: 2**-22 * np.maximum(abs(exact), 1)),
    "ex2.approx.f32 %0, %1": (lambda x: np.exp2(x).astype(np.float32), ulps(2)),
    "sqrt.rn.f32 %0, %1": (np.sqrt, ulps(0.5)),
}
EVALUATE = "".join(
    f'extern "C" __global__ void evaluate_{number}(float* x) {{'
    f' asm("{instruction};" : "=f"(x[threadIdx.x]) : "f"(x[threadIdx.x])); }}\n'
    for number, instruction in enumerate(APPROXIMATIONS)
)


@pytest.mark.parametrize(("number", "instruction"), list(enumerate(APPROXIMATIONS)))
def test_an_instruction_errs_both_ways_by_as_much_as_it_may(number, instruction):
    cupy = sys.modules["cupy"]
    inputs = np.random.default_rng(0).uniform(0.1, 6, 1024).astype(np.float32)
    results = cupy.asarray(inputs)
    cupy.RawModule(code=EVALUATE).get_function(f"evaluate_{number}")((1,), (1024,), (results,))
    function, allowed = APPROXIMATIONS[instruction]
    exact = function(inputs.astype(float)).astype(float)
    shares = (results.get() - exact) / allowed(exact)
    assert -1 <= shares.min() < -0.9
    assert 0.9 < shares.max() <= 1


def test_a_kernel_that_takes_an_approximation_for_exact_goes_wrong():
    cupy = sys.modules["cupy"]
    code = """extern "C" __global__ void roots(int* x) {
        x[threadIdx.x] = __fdividef(x[threadIdx.x] * x[threadIdx.x], x[threadIdx.x]);
    }"""
    numbers = np.arange(1, 129, dtype=np.int32)
    results = cupy.asarray(numbers)
    cupy.RawModule(code=code).get_function("roots")((1,), (128,), (results,))
    assert set((results.get() - numbers).tolist()) == {-1, 0}
