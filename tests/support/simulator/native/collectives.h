// Instructions in which lanes exchange values. The scheduler has gathered all lanes that they name.
#pragma once

#include "warp.h"

inline u32 members(const Step& step, int lane) {
    return step.registers[step.instruction.members].low[lane] & step.lanes;
}

enum Shuffle { UP, DOWN, BUTTERFLY, INDEX };

// The operands: the result, whether its source was in range, the value, the source, the segments.
template <Shuffle MODE>
void shuffle(const Step& step) {
    Register values, in_range;
    EACH_LANE_IN(step.lanes, own) {
        const int lane = own, given = step[3].low[lane] & 31;
        const int segment = step[4].low[lane] >> 8 & 31;
        const int limit = (lane & segment) | (step[4].low[lane] & 31 & ~segment);
        const int source = MODE == UP          ? lane - given
                           : MODE == DOWN      ? lane + given
                           : MODE == BUTTERFLY ? lane ^ given
                                               : (lane & segment) | (given & ~segment);
        const bool valid = MODE == UP ? source >= limit : source <= limit;
        const int from = valid ? source : lane;
        // What a lane that takes no part hands over is undefined.
        values.low[lane] = members(step, lane) >> from & 1 ? step[2].low[from] : 0xfbfbfbfb;
        in_range.low[lane] = valid;
    }
    step.write<u32>(0, values), step.write<u32>(1, in_range);
}

template <class F>
Handler vote(F given) {
    static const F outcome = given;
    return [](const Step& step) {
        const u32 in_favour = step[1].true_lanes();
        Register values;
        EACH_LANE(lane) values.low[lane] = outcome(in_favour & members(step, lane), members(step, lane));
        step.write<u32>(0, values);
    };
}

// The operands: the lanes with an equal value, whether those are all, the value.
template <class T, bool ALL>
void match(const Step& step) {
    Register equal, all;
    EACH_LANE_IN(step.lanes, lane) {
        u32 lanes = 0;
        EACH_LANE_IN(members(step, lane), other)
            lanes |= u32(step[2].get<T>(other) == step[2].get<T>(lane)) << other;
        all.low[lane] = lanes == members(step, lane);
        equal.low[lane] = ALL && !all.low[lane] ? 0 : lanes;
    }
    step.write<u32>(0, equal), step.write<u32>(1, all);
}

template <class T, class F>
Handler reduction(F given) {
    static const F combine = given;
    return [](const Step& step) {
        Register values;
        EACH_LANE_IN(step.lanes, lane) {
            T total = step[1].get<T>(lane);
            EACH_LANE_IN(members(step, lane) & ~(1u << lane), other)
                total = combine(total, step[1].get<T>(other));
            values.set(lane, total);
        }
        step.write<u32>(0, values);
    };
}

template <class T>
void define_reductions(Define define, const char* type) {
    const auto add = [&](const char* name, auto f) { define(name, type, reduction<T>(f)); };
    add("redux.add", [](T a, T b) { return a + b; });
    add("redux.min", [](T a, T b) { return a < b ? a : b; });
    add("redux.max", [](T a, T b) { return a > b ? a : b; });
    add("redux.and", [](T a, T b) { return a & b; });
    add("redux.or", [](T a, T b) { return a | b; });
    add("redux.xor", [](T a, T b) { return a ^ b; });
}

inline void broadcast(const Step& step, u32 value) {
    EACH_LANE_IN(step.lanes, lane) step[0].low[lane] = value;
}

inline void define_collectives(Define define) {
    const auto add = [&](const char* name, Handler handler) { define(name, "u32", handler); };
    add("shfl.up", shuffle<UP>);
    add("shfl.down", shuffle<DOWN>);
    add("shfl.bfly", shuffle<BUTTERFLY>);
    add("shfl.idx", shuffle<INDEX>);
    add("vote.ballot", vote([](u32 in_favour, u32) { return in_favour; }));
    add("vote.any", vote([](u32 in_favour, u32) { return in_favour != 0; }));
    add("vote.all", vote([](u32 in_favour, u32 all) { return in_favour == all; }));
    add("vote.uni", vote([](u32 in_favour, u32 all) { return !in_favour || in_favour == all; }));
    add("match.any", match<u32, false>);
    add("match.all", match<u32, true>);
    define("match.any", "u64", match<u64, false>);
    define("match.all", "u64", match<u64, true>);
    define_reductions<u32>(define, "u32");
    define_reductions<s32>(define, "s32");
    add("activemask", [](const Step& step) { broadcast(step, step.lanes); });

    // A barrier that reduces is a vote before it, and a count after it.
    add("bar.vote", [](const Step& step) {
        step.votes[0].cast += __builtin_popcount(step.lanes);
        step.votes[0].in_favour += __builtin_popcount(step.lanes & step[0].true_lanes());
    });
    add("bar.popc", [](const Step& step) { broadcast(step, step.votes[1].in_favour); });
    add("bar.or", [](const Step& step) { broadcast(step, step.votes[1].in_favour > 0); });
    add("bar.and", [](const Step& step) {
        broadcast(step, step.votes[1].in_favour == step.votes[1].cast);
    });
    define("nop", "", [](const Step&) {});
}
