// The inner loop of ApproxUnion. Trial lengths vary widely, so a whole warp works on one trial: its
// lanes take the next 32 steps at once, and a ballot finds the first that succeeded.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

template <class Holds>
GPUVOL_FN i64 steps_to_cover(const Trials& trials, i64 index, Holds holds) {
    const Candidates candidates(trials.scene.count);
    const int lane = lane_id();
    i64 steps = 0;
    for (u64 block = lane;; block += WARP) {
        const Quad<u64> bits =
            random_block(trials.key, trials.first + index, CANDIDATE_STREAM, block);
#pragma unroll 1
        for (int round = 0; round < 4; ++round) {
            // Step s uses word s % 4 of block s / 4, which another lane has computed.
            const int owner = round * (WARP / 4) + lane / 4;
            const u32 a = from_lane(u32(bits.a), owner), b = from_lane(u32(bits.b), owner);
            const u32 c = from_lane(u32(bits.c), owner), d = from_lane(u32(bits.d), owner);
            const i64 body = candidates.pick(lane & 2 ? (lane & 1 ? d : c) : (lane & 1 ? b : a));
            const u32 taken = lanes_where(body >= 0);
            const u32 hits = lanes_where(body >= 0 && holds(body));
            if (hits) return steps + __popc(taken & (hits ^ (hits - 1)));
            steps += __popc(taken);
        }
    }
}

}  // namespace gpuvol
