// Says which bodies hold a point, where coverage.h only counts them. Slots are in the caller's
// order, so the search for the first one ends at it.
#pragma once

#include "coverage.h"

namespace gpuvol {

// Returns the caller's index of the part's first body that holds the point, or `end` if there is
// none before that. Given `holders`, it sets the bit of each instead.
template <class Tester>
__attribute__((noinline)) i64 find_holders(const Part& part, const i64* indices,
                                           const Buckets& buckets, QueryPoint query, i64 end,
                                           u64* holders) {
    constexpr u64 ONES = (1ull << Tester::WIDTH) - 1;
    const Index& index = part.index;
    const Tester test(part, query);
    const auto index_of = [&](i64 slot) { return indices[part.first + body_in(part, slot)]; };
    u64 summary[LANES], bits[LANES];
    for (i64 block = 0; block < index.blocks; ++block) {
        if (index.summary) {
            if (block % BLOCK == 0)
                store(summary, buckets.may_hold(index.summary, block / BLOCK, query.slot));
            if (!(summary[block % BLOCK / 64] >> block % 64 & 1)) continue;
        }
        if (index_of(block * BLOCK) >= end) break;
        const Words words = index.bits ? buckets.may_hold(index.bits, block, query.slot)
                                       : Words{slots_left(part, 0)};
        store(bits, words);
        for (u32 open = nonzero(words); open; open &= open - 1) {
            const int word = __builtin_ctz(open);
            for (u64 left = bits[word]; left;) {
                const int start = __builtin_ctzll(left) & -Tester::WIDTH;
                const i64 first = block * BLOCK + 64 * word + start;
                u32 inside = test(first, u32(left >> start & ONES));
                for (; inside; inside &= inside - 1) {
                    const i64 holder = index_of(first + __builtin_ctz(inside));
                    if (!holders) return lesser(holder, end);
                    holders[holder / 64] |= 1ull << holder % 64;
                }
                left &= ~(ONES << start);
            }
        }
    }
    return end;
}

inline void ask_first_body(const TrialArgs& args, const PointRows& points, i64 start, i64 count,
                           i64* answers) {
    const Trials& trials = args.trials;
    const Batch& batch = args.batch;
    // Calls use(slot, find) for each part and each point, where find(end, holders) is the above.
    const auto in_each_part = [&](auto use) {
        for (i64 p = 0; p < trials.scene.n_parts; ++p) {
            const Part& part = trials.scene.parts[p];
            const Buckets buckets(part.index, points);
            const auto find = with_tester<Floats>(
                part, [](auto kind) { return &find_holders<typename decltype(kind)::Tester>; });
            for (i64 slot = 0; slot < count; ++slot)
                use(slot, [&](i64 end, u64* holders) {
                    const QueryPoint query{batch, slot, points[slot]};
                    return find(part, trials.indices, buckets, query, end, holders);
                });
        }
    };
    for (i64 slot = 0; slot < count; ++slot)
        answers[slot] = first_known_holder(trials, start + slot, batch.body[slot]);
    in_each_part([&](i64 slot, auto find) { answers[slot] = find(answers[slot], nullptr); });
    for (i64 slot = 0; slot < count; ++slot)
        answers[slot] = first_body_answer(trials, answers[slot], batch.body[slot]);
    if (!args.answers.holders) return;
    for (i64 slot = 0; slot < count; ++slot)
        if (answers[slot]) begin_holders(args, start + slot);
    in_each_part([&](i64 slot, auto find) {
        if (answers[slot]) find(trials.cap, holders_of(args, start + slot));
    });
}

}  // namespace gpuvol
