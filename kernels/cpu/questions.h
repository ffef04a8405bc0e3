// What trials can ask about their points, a batch at a time.
#pragma once

#include "roles.h"

namespace gpuvol {

// The inner loop of ApproxUnion: test uniformly chosen bodies until one holds the point.
// `opening` has the trial's first block, which is all that most trials need under heavy overlap.
template <class Holds>
GPUVOL_FN i64 steps_to_cover(const Trials& trials, i64 index, Candidates candidates,
                             const Quad<u64>& opening, Holds holds) {
    i64 steps = 0;
    const auto step = [&](u32 bits) GPUVOL_INLINE {
        const i64 body = candidates.pick(bits);
        if (__builtin_expect(body < 0, 0)) return false;
        ++steps;
        return bool(holds(body));
    };
    for (const u64 bits : {opening.a, opening.b, opening.c, opening.d})
        if (step(u32(bits))) return steps;
    const Words trial = splat<Words>(trials.first + index);
    for (Words block = lane_numbers() + 1;; block += LANES) {
        // Among a million bodies, a few trials take seconds.
        if (block[0] % 1024 == 1024 - LANES + 1 && Cancellation::of_this_thread().look())
            return steps;
        const Quad<Words> bits = random_block(trials.key, trial, CANDIDATE_STREAM, block);
        u32 words[4 * LANES];  // per block, a and b in the first half and c and d in the second
        store(words, (bits.a & 0xffffffffull) | bits.b << 32);
        store(words + 2 * LANES, (bits.c & 0xffffffffull) | bits.d << 32);
        for (int pair = 0; pair < 2 * LANES; pair += 2)
            for (int half = 0; half < 4 * LANES; half += 2 * LANES)
                if (step(words[half + pair]) || step(words[half + pair + 1])) return steps;
    }
}

// `holds_for(slot)` returns the membership test of that trial's point.
template <class HoldsFor>
__attribute__((noinline)) void steps_of_batch(const Trials& trials, i64 start, i64 count,
                                              i64* answers, HoldsFor holds_for) {
    const Candidates candidates(trials.scene.count);
    for (i64 first = 0; first < count; first += LANES) {
        const Words numbers = trials.first + start + first + lane_numbers();
        const Quad<Words> bits = random_block(trials.key, numbers, CANDIDATE_STREAM, Words{});
        for (i64 lane = 0, slot = first; lane < LANES && slot < count; ++lane, ++slot) {
            const Quad<u64> opening{bits.a[lane], bits.b[lane], bits.c[lane], bits.d[lane]};
            answers[slot] =
                steps_to_cover(trials, start + slot, candidates, opening, holds_for(slot));
        }
    }
}

__attribute__((noinline)) inline bool any_body_holds(const Trials& trials, i64 index,
                                                     QueryPoint query, i64 body) {
    if (body >= trials.scene.in_parts) return python_body_holds(trials, index, body);
    const Part& part = part_of(trials.scene, body);
    return with_tester<float>(part, [&](auto kind) {
        return typename decltype(kind)::Tester(part, query)(body - part.first);
    });
}

inline void ask_steps(const Trials& trials, const Batch& batch, const PointRows& points, i64 start,
                      i64 count, i64* answers) {
    const Part* part = trials.scene.parts;
    const auto query = [&](i64 slot) { return QueryPoint{batch, slot, points[slot]}; };
    if (trials.scene.n_parts == 1 && !trials.python_holds)
        return with_tester<float>(*part, [&](auto kind) {
            using Tester = typename decltype(kind)::Tester;
            steps_of_batch(trials, start, count, answers,
                           [&](i64 slot) GPUVOL_INLINE { return Tester(*part, query(slot)); });
        });
    steps_of_batch(trials, start, count, answers, [&](i64 slot) {
        return
            [&, slot](i64 body) { return any_body_holds(trials, start + slot, query(slot), body); };
    });
}

inline void ask_coverage(const Trials& trials, const Batch& batch, const PointRows& points,
                         i64 start, i64 count, i64* answers) {
    for (i64 slot = 0; slot < count; ++slot)
        answers[slot] = trials.python_holds ? python_coverage(trials, start + slot) : 0;
    count_in_scene(trials.scene, batch, points, count, answers);
    for (i64 slot = 0; slot < count; ++slot)
        answers[slot] = coverage_answer(trials, answers[slot], batch.limit[slot]);
}

template <class Tester>
bool in_whole_part(const Part& part, QueryPoint query) {
    const Tester test(part, query);
    for (i64 first = 0; first < part.bodies.count; first += Tester::WIDTH) {
        const u32 wanted = slots_left(part, first) & ((1u << Tester::WIDTH) - 1);
        if (test(first, wanted) != wanted) return false;
    }
    return true;
}

inline void ask_in_all(const Trials& trials, const Batch& batch, const PointRows& points, i64 start,
                       i64 count, i64* answers) {
    for (i64 slot = 0; slot < count; ++slot)
        answers[slot] = python_coverage(trials, start + slot) == python_count(trials);
    for (i64 p = 0; p < trials.scene.n_parts; ++p) {
        const Part& part = trials.scene.parts[p];
        with_tester<Floats>(part, [&](auto kind) {
            for (i64 slot = 0; slot < count; ++slot)
                answers[slot] = answers[slot] && in_whole_part<typename decltype(kind)::Tester>(
                                                     part, {batch, slot, points[slot]});
        });
    }
}

}  // namespace gpuvol
