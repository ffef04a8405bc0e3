// The inner loop of ApproxUnion. Trial lengths are geometric, so lanes that kept to their own
// trials would mostly wait for the longest. Instead a warp takes up to 32 trials and shares its
// lanes among those still open. A trial's team takes its next steps at once, and a ballot finds the
// first hit.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

// The 32 random bits at one position of a trial's stream of candidates.
GPUVOL_FN u32 candidate_bits(const Trials& trials, i64 index, u64 position) {
    const Quad<u64> bits =
        random_block(trials.key, trials.first + index, CANDIDATE_STREAM, position / 4);
    return u32(position & 2 ? (position & 1 ? bits.d : bits.c) : (position & 1 ? bits.b : bits.a));
}

// Runs the trials at first + lane for the lanes in `open`, and returns the length of this lane's.
template <class TestFor>
GPUVOL_FN i64 steps_to_cover(const Trials& trials, i64 first, u32 open, TestFor test_for) {
    const Candidates candidates(trials.scene.count);
    i64 steps = 0;
    for (u64 position = 0; open;) {
        const int teams = __popc(open), width = WARP / teams, team = lane_id() / width;
        const i64 index = first + nth_bit(open, lesser(team, teams - 1));
        const auto holds = test_for(index);
        // The lanes that work on this lane's own trial.
        const u32 helpers =
            open >> lane_id() & 1 ? ALL_LANES >> (WARP - width) << rank_in(open) * width : 0;
        u32 hits = 0;
        for (; !hits; position += width) {
            const i64 body =
                candidates.pick(candidate_bits(trials, index, position + lane_id() % width));
            const u32 taken = lanes_where(body >= 0);
            hits = lanes_where(team < teams && body >= 0 && holds(body));
            const u32 mine = hits & helpers;
            steps += __popc(taken & helpers & (mine ^ (mine - 1)));
        }
        open = lanes_where(helpers && !(hits & helpers));
    }
    return steps;
}

// test_for(index) gives a function that says whether a body holds that trial's point.
template <class TestFor>
GPUVOL_FN void write_steps(const Trials& trials, i64 count, i64* lengths, TestFor test_for) {
    // Few trials are spread thinly, so that no warp is left without work.
    const int each = int(lesser<i64>((count + warp_count() - 1) / warp_count(), WARP));
    for (i64 first = warp_id() * each; first < count; first += warp_count() * each) {
        const int size = int(lesser<i64>(each, count - first));
        const i64 steps = steps_to_cover(trials, first, ALL_LANES >> (WARP - size), test_for);
        if (lane_id() < size) lengths[first + lane_id()] = steps;
    }
}

}  // namespace gpuvol
