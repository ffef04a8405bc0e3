"""A kernel that uses CUDA's built-in functions, and what CUDA's manual says that they give."""

import sys

import numpy as np

THREADS = 64
_ME = np.arange(THREADS)
_LANE, _WARP = _ME % 32, _ME - _ME % 32
# What a thread evaluates, with `me` as its number and the tile holding 0, 1, 2 and so on.
_CASES = {
    "__shfl_sync(~0u, me, 5)": _WARP + 5,
    "__shfl_xor_sync(~0u, double(me), 3)": _ME ^ 3,
    "__shfl_up_sync(~0u, me, 2)": _ME - 2 * (_LANE >= 2),
    "__shfl_down_sync(~0u, u64(me) << 40, 2) >> 40": _ME + 2 * (_LANE < 30),
    "__ballot_sync(~0u, me % 4 == 1)": 0x22222222,
    "__any_sync(~0u, me == 40) + 2 * __all_sync(~0u, me < 40)": 2 - _ME // 32,
    "__match_any_sync(~0u, me % 2)": 0x55555555 << _ME % 2,
    "__syncthreads_count(me % 3 == 0)": 22,
    "__syncthreads_or(me == 63) + 2 * __syncthreads_and(me)": 1,
    "__umulhi(me << 26, 192)": 3 * _ME,
    "__umul64hi(u64(me) << 58, 320)": 5 * _ME,
    "__popc(me) + 8 * __ffs(me | 64) + 64 * __clz(me)": [
        me.bit_count() + 8 * ((me & -me) or 64).bit_length() + 64 * (32 - me.bit_length())
        for me in range(THREADS)
    ],
    "__float_as_uint(sqrtf(me))": np.sqrt(_ME, dtype=np.float32).view(np.uint32),
    "digits(((const float4*)tile)[me % 16])": 1111 * 4 * (_ME % 16) + 123,
    "digits(__ldg((const uint4*)words + me % 16))": 1111 * 4 * (_ME % 16) + 123,
    "TOTAL(int, 0, atomicAdd(&total, -me))": -2016,
    "TOTAL(float, 0, atomicAdd(&total, 0.5f * me))": 1008,
    "TOTAL(unsigned, 9999, atomicSub(&total, me))": 9999 - 2016,
    "TOTAL(int, 0, atomicMin(&total, 9 - me))": -54,
    "TOTAL(u64, 0, atomicMax(&total, u64(me) << 33))": 63 << 33,
    "TOTAL(unsigned, 0, atomicOr(&total, me << 1))": 126,
    "TOTAL(unsigned, 255, atomicAnd(&total, ~me))": 192,
    "(atomicExch(words + 64 + me, 7u), words[64 + me])": 7,
}
_SOURCE = """
#define GPUVOL_KERNEL extern "C" __global__ void
#define TOTAL(T, first, update) [&] { \\
    __shared__ T total;               \\
    if (me == 0) total = first;       \\
    __syncthreads();                  \\
    update;                           \\
    __syncthreads();                  \\
    return total; }()
using u64 = unsigned long long;

template <class Vector>
__device__ int digits(Vector v) { return 1000 * v.x + 100 * v.y + 10 * v.z + v.w; }

GPUVOL_KERNEL built_ins(long long* found, unsigned* words) {
    extern __shared__ __align__(16) float tile[];
    const int me = threadIdx.x;
    tile[me] = me;
    __syncthreads();
    CASES
}
"""


def check():
    cupy = sys.modules["cupy"]
    lines = (f"found[{row * THREADS} + me] = {case};\n" for row, case in enumerate(_CASES))
    kernel = cupy.RawModule(code=_SOURCE.replace("CASES", "".join(lines))).get_function("built_ins")
    found = cupy.empty((len(_CASES), THREADS), np.int64)
    words = cupy.asarray(np.arange(2 * THREADS, dtype=np.uint32))
    kernel((1,), (THREADS,), (found, words), shared_mem=4 * THREADS)
    for row, (case, expected) in zip(found.get(), _CASES.items(), strict=True):
        np.testing.assert_array_equal(row, expected, case)
