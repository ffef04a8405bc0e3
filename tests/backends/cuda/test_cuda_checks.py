"""The sanitizers find nothing in the kernels, and each check catches a planted bug."""

import gc
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.gpu import built_ins, shim
from support.simulator import Refused

# Without a bug, each thread gets the number of the thread at the other end of its warp or block.
PLANTED = """
#define GPUVOL_KERNEL extern "C" __global__ void __launch_bounds__(128)
using Numbers = int*;
enum Bug {
    NONE, NO_BARRIER, BARRIER_IN_BRANCH, BALLOT_IN_BRANCH, PAST_ARRAY, PAST_SHARED, MISALIGNED,
    NO_SYNCWARP, OVERFLOW
};

GPUVOL_KERNEL reverse(Numbers numbers, long long bug) {
    __shared__ int held[128];
    const int me = threadIdx.x;
    held[me + (bug == PAST_SHARED)] = numbers[me + (bug == PAST_ARRAY)];
    if (bug == BALLOT_IN_BRANCH && me % 2) numbers[me] = __ballot_sync(~0u, true);
    if (bug == BARRIER_IN_BRANCH && me < 64) __syncthreads();
    if (bug != NO_BARRIER) __syncthreads();
    const int in_block = held[127 - me];
    __syncthreads();
    held[me] = in_block;
    if (bug != NO_SYNCWARP) __syncwarp();
    const int large = 2147483647 - (bug != OVERFLOW) * 1000 + in_block;
    *(int*)((char*)(numbers + me) + (bug == MISALIGNED)) = held[me ^ 31] + (large == 0);
}
"""
BUGS = PLANTED.partition("enum Bug {")[2].partition("}")[0].replace(",", " ").split()


def launch(cupy, *arguments, threads=128, **options):
    kernel = cupy.RawModule(code=PLANTED).get_function("reverse")
    kernel((1,), (threads,), arguments, **options)


def check_reversal(bug):
    cupy, order = sys.modules["cupy"], np.arange(128, dtype=np.int32)
    pool = cupy.cuda.MemoryPool()  # with no adjacent array. CuPy 13 frees a pool's arrays with it
    with cupy.cuda.using_allocator(pool.malloc):
        numbers = cupy.asarray(order)
    launch(cupy, numbers, BUGS.index(bug))
    np.testing.assert_array_equal(numbers.get(), order[::-1][order ^ 31])


SANITIZED_RUN = f"""
from support import examples
from support.gpu import built_ins
examples.check_all()
for gpu.machine.reverse in False, True:
    built_ins.check()

import os, runpy
check_reversal = runpy.run_path({__file__!r})["check_reversal"]
check_reversal("NONE")
print("nothing found", flush=True)
for bug in "NO_SYNCWARP", "PAST_ARRAY", "OVERFLOW":
    if not os.fork():
        gpu.machine.owner = None
        check_reversal(bug)
    os.wait()
"""


@pytest.mark.usefixtures("machine")
def test_the_shim_finds_nothing_but_planted_bugs():
    done = shim.run_sanitized(SANITIZED_RUN)
    assert (done.stdout, done.returncode) == ("nothing found\n", 0), done.stderr
    for complaint in "not equal", "use-after-poison", "signed integer overflow":
        assert complaint in done.stderr


@pytest.mark.usefixtures("cupy")
def test_built_in_functions_do_what_cuda_says():
    built_ins.check()


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("bug", "complaint"),
    [
        ("NO_BARRIER", "a race"),
        ("NO_SYNCWARP", "a race"),
        ("BARRIER_IN_BRANCH", "some threads of a block miss a barrier"),
        ("BALLOT_IN_BRANCH", "some lanes of a warp miss"),
        ("PAST_ARRAY", "out of an array's bounds, at `ld.global"),
        ("PAST_SHARED", "out of a variable's bounds, at `st.shared"),
        ("MISALIGNED", "misaligned"),
    ],
)
def test_a_bug_in_a_kernel_is_caught(machine, bug, complaint, reverse):
    machine.reverse = reverse
    check_reversal("NONE")
    with pytest.raises(AssertionError, match=complaint):
        check_reversal(bug)


def test_a_launch_takes_only_what_the_kernel_declares(machine):
    cupy = sys.modules["cupy"]
    numbers = cupy.zeros(128, np.int32)
    for wrong in [np.int32(0)], [0.0], [], [np.zeros(1, [("words", np.uint64, 3)])]:
        with pytest.raises(Refused, match=r"reverse takes \(8 bytes, 8 bytes\), got"):
            launch(cupy, numbers, *wrong)
    with pytest.raises(Refused, match="is launched as"):
        launch(cupy, numbers, 0, threads=256)
    with pytest.raises(Refused, match="no room"):
        launch(cupy, numbers, 0, shared_mem=48 * 1024)


def test_a_launch_takes_only_live_memory_of_its_device(machine):
    cupy, on_host = sys.modules["cupy"], np.zeros(128, np.int32)
    with cupy.cuda.Device(1):
        elsewhere = cupy.asarray(on_host)
    with pytest.raises(Refused, match="device 1 is used on device 0"):
        launch(cupy, elsewhere, 0)
    for address in on_host.ctypes.data, cupy.asarray(on_host).data.ptr, 0:
        with pytest.raises(Refused, match="points to the host, to freed memory"):
            launch(cupy, address, 0)


def test_what_works_only_by_luck_is_refused(machine):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Stream() as stream:
        ones = cupy.ones(4)
        made = stream.record()
    for use in (lambda: ones + ones), ones.get, ones.sum:
        with pytest.raises(Refused, match="another stream"):
            use()
    cupy.cuda.get_current_stream().wait_event(made)

    host = np.frombuffer(cupy.cuda.alloc_pinned_memory(32), np.float64, 4)
    ones.get(out=host, blocking=False)
    assert (host != 1).all()
    cupy.cuda.get_current_stream().record().synchronize()
    assert (host == 1).all()
    ones.get(out=host, blocking=False)
    del host
    with pytest.raises(Refused, match="pinned memory was freed"):
        ones.get()

    seen = []
    with cupy.cuda.Device(1):
        thread = threading.Thread(target=lambda: seen.append(cupy.cuda.runtime.getDevice()))
        thread.start()
        thread.join()
    assert seen == [0]


def test_a_pool_is_watched_on_its_own_device_and_gives_its_memory_back(machine):
    cupy = sys.modules["cupy"]
    gc.collect()
    pool, before = cupy.cuda.MemoryPool(), machine.used[1]
    with cupy.cuda.Device(1), cupy.cuda.using_allocator(pool.malloc):
        numbers = cupy.empty(128, np.int32)
        launch(cupy, address := numbers.data.ptr, 0)
        del numbers
        with pytest.raises(Refused, match="freed memory"):
            launch(cupy, address, 0)
        assert machine.used[1] == before + 512
        pool.free_all_blocks()
    assert machine.used[1] == before


def test_one_thread_can_be_held_in_a_compile_while_another_goes_on(machine):
    cupy, began, may_end = sys.modules["cupy"], threading.Event(), threading.Event()
    check_reversal("NONE")
    machine.clear_records()
    machine.while_compiling = lambda module: (began.set(), may_end.wait(60))
    module = cupy.RawModule(code=PLANTED, options=("-DANOTHER",))
    with ThreadPoolExecutor(1) as background:
        kernel = background.submit(module.get_function, "reverse")
        assert began.wait(60)
        check_reversal("NONE")
        assert not machine.compiled
        may_end.set()
    kernel.result()((1,), (128,), (cupy.empty(128, np.int32), 0))
    assert [done.thread == threading.current_thread() for done in machine.compiled] == [False]
