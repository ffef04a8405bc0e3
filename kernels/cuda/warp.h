// What the CUDA kernels share. Every kernel takes (arguments, count), and runs in blocks of THREADS
// threads. All stride over their items, so that any grid is right.
#pragma once

#include "../common/lanes.h"

// Left to choose the number of resident blocks, the compiler spills registers to fit one more.
// Trials need the registers of a fourth, but for one simple family in few dimensions.
#if defined(GPUVOL_ROLES) &&                               \
    (GPUVOL_ROLES || GPUVOL_DIM == 0 || GPUVOL_DIM > 12 || \
     (GPUVOL_FAMILIES != 1 && GPUVOL_FAMILIES != 2 && GPUVOL_FAMILIES != 4))
#define GPUVOL_KERNEL extern "C" __global__ void __launch_bounds__(gpuvol::THREADS, 3)
#else
#define GPUVOL_KERNEL extern "C" __global__ void __launch_bounds__(gpuvol::THREADS, 4)
#endif

namespace gpuvol {

constexpr int THREADS = 128;
constexpr int WARP = 32, WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int BLOCK = 256;  // bodies in a row of the index

GPUVOL_FN int lane_id() { return threadIdx.x % WARP; }
GPUVOL_FN i64 thread_id() { return i64(blockIdx.x) * THREADS + threadIdx.x; }
GPUVOL_FN i64 thread_count() { return i64(gridDim.x) * THREADS; }
GPUVOL_FN i64 warp_id() { return thread_id() / WARP; }
GPUVOL_FN i64 warp_count() { return thread_count() / WARP; }

GPUVOL_FN u32 lanes_where(bool vote) { return __ballot_sync(ALL_LANES, vote); }
GPUVOL_FN int lowest_bit(u32 bits) { return __ffs(bits) - 1; }

// How many of the lanes in `lanes` come before this one.
GPUVOL_FN int rank_in(u32 lanes) { return __popc(lanes & ((1u << lane_id()) - 1)); }

// The place of the set bit that has n others below it.
GPUVOL_FN int nth_bit(u32 bits, int n) {
    int place = 0;
#pragma unroll
    for (int step = 16; step; step /= 2)
        if (__popc(bits & ((1u << (place + step)) - 1)) <= n) place += step;
    return place;
}

template <class T>
GPUVOL_FN T from_lane(T value, int lane) {
    return __shfl_sync(ALL_LANES, value, lane);
}

GPUVOL_FN i64 warp_sum(i64 value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value += from_lane(value, lane_id() ^ distance);
    return value;
}

GPUVOL_FN void atomic_add(i64* total, i64 value) {
    atomicAdd(reinterpret_cast<u64*>(total), u64(value));
}

}  // namespace gpuvol
