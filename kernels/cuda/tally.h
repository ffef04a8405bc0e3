// Adds up answers on the device, so that only tallies leave it.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

// All lanes call this together. One without an answer has a negative index.
GPUVOL_FN void record(const Trials& trials, const Answers& answers, i64 index, i64 answer) {
    if (answers.each && index >= 0) answers.each[index] = answer;
    if (answers.sum) {
        const i64 sum = warp_sum(index >= 0 ? answer : 0);
        if (lane_id() == 0 && sum) atomic_add(answers.sum, sum);
    }
    if (!answers.histogram) return;
    // Lanes with equal answers share one atomic operation.
    const i64 mine = index >= 0 ? histogram_row(trials, index) + answer : -1;
    int equals = 0;
    for (u32 left = lanes_where(index >= 0); left;) {
        const int leader = lowest_bit(left);
        const u32 equal = lanes_where(mine == from_lane(mine, leader));
        equals = lane_id() == leader ? __popc(equal) : equals;
        left &= ~equal;
    }
    if (equals) atomic_add(answers.histogram + mine, equals);
}

}  // namespace gpuvol
