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

// Returns the length of trial first + lane, to the lanes that have one. test_for(index) gives a
// function that says whether a body holds that trial's point.
template <class TestFor>
GPUVOL_FN i64 steps_to_cover(const Trials& trials, i64 first, bool has_trial, TestFor test_for) {
    const Candidates candidates(trials.scene.count);
    i64 steps = 0;
    u64 position = 0;
    for (u32 open = lanes_where(has_trial); open;) {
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

}  // namespace gpuvol
