// Reduces the trials' answers on the device, so that only tallies leave it.
#include "../common/trials.h"
#include "warp.h"

using namespace gpuvol;

GPUVOL_KERNEL sum_answers(TrialArgs args, i64 count) {
    i64 sum = 0;
    for (i64 index = thread_id(); index < count; index += thread_count())
        sum += args.answers.each[index];
    sum = warp_sum(sum);
    if (lane_id() == 0 && sum) atomic_add(args.answers.sum, sum);
}

// Ballots gather the lanes with equal answers, and one lane adds them to its warp's own bins. Those
// reach global memory once a block. Bins past them take one atomic for each group of equal answers.
GPUVOL_KERNEL bin_answers(TrialArgs args, i64 count) {
    constexpr int BINS = 512, WARPS = THREADS / WARP;
    __shared__ u32 bins[WARPS][BINS];
    for (int bin = threadIdx.x; bin < BINS; bin += THREADS)
        for (int warp = 0; warp < WARPS; ++warp) bins[warp][bin] = 0;
    __syncthreads();

    for (i64 first = warp_id() * WARP; first < count; first += thread_count()) {
        const i64 index = first + lane_id();
        const i64 mine =
            index < count ? histogram_row(args.trials, index) + args.answers.each[index] : -1;
        for (u32 left = lanes_where(mine >= 0); left;) {
            const i64 bin = from_lane(mine, lowest_bit(left));
            const u32 equal = lanes_where(mine == bin);
            left &= ~equal;
            if (lane_id() != 0) continue;
            if (bin < BINS)
                bins[threadIdx.x / WARP][bin] += __popc(equal);
            else
                atomic_add(args.answers.histogram + bin, __popc(equal));
        }
    }
    __syncthreads();

    for (int bin = threadIdx.x; bin < BINS; bin += THREADS) {
        i64 total = 0;
        for (int warp = 0; warp < WARPS; ++warp) total += bins[warp][bin];
        if (total) atomic_add(args.answers.histogram + bin, total);
    }
}
