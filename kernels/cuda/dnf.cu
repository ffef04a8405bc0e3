// Trials on a formula. Lanes take different terms, and compute a variable's values whenever they
// look at it: a Philox block costs less than a scattered read of a stored one.
#include "../common/dnf.h"
#include "steps.h"
#include "tally.h"

using namespace gpuvol;

constexpr int WORDS = GROUP / WARP;
static_assert(THREADS == GROUP, "a block has a thread for each trial of a group");

// The literal that a term has of a variable, or -1.
GPUVOL_FN i64 literal_in(const Formula& formula, i64 term, u32 variable) {
    const u32* literals = formula.literals + formula.offsets[term];
    for (i64 left = formula.offsets[term + 1] - formula.offsets[term]; left > 1;) {
        const i64 half = left / 2;
        if (literals[half] >> 1 <= variable) literals += half;
        left -= half;
    }
    return *literals >> 1 == variable ? i64(*literals) : -1;
}

GPUVOL_KERNEL dnf_steps(DnfArgs args, i64) {
    const auto test_for = [&](i64 index) {
        const i64 item = args.trials.first % GROUP + index;
        return [&args, item, source = start_of(args.trials, index).source](i64 term) {
            const auto values = [&](u32 variable, Bits wanted) {
                const i64 literal = literal_in(args.formula, source, variable);
                return literal >= 0 ? where_true(u32(literal), Bits::all())
                                    : draw_variable(args, group_of(args, item), variable, wanted);
            };
            return term == source ||
                   bool(satisfying(args.formula, term, Bits::only(item % GROUP), values));
        };
    };
    // Few trials are spread thinly, so that no warp is left without work.
    const int each = int(lesser<i64>((args.count + warp_count() - 1) / warp_count(), WARP));
    for (i64 first = warp_id() * each; first < args.count; first += warp_count() * each) {
        const bool has_trial = lane_id() < lesser<i64>(each, args.count - first);
        record(args.trials, args.answers, has_trial ? first + lane_id() : -1,
               steps_to_cover(args.trials, first, has_trial, test_for));
    }
}

// Marks the values that must flip for this warp's 32 source terms to be true. The warp owns one
// word of each row, and takes its trials in turn, so no two lanes write the same word at once.
GPUVOL_FN void mark_flips(const DnfArgs& args, u64 group, i32 my_source, u32* flips) {
    const Formula& formula = args.formula;
    const int word = threadIdx.x / WARP;
    for (u32 left = lanes_where(my_source >= 0); left; left &= left - 1) {
        const int owner = lowest_bit(left);
        const Bits trial = Bits::only(word * WARP + owner);
        const i32 term = from_lane(my_source, owner);
        const i64 end = formula.offsets[term + 1];
        for (i64 at = formula.offsets[term] + lane_id(); at < end; at += WARP) {
            const u32 literal = formula.literals[at], variable = literal >> 1;
            if (trial & ~where_true(literal, draw_variable(args, group, variable, trial)))
                flips[i64(variable) * WORDS + word] |= 1u << owner;
        }
        __syncwarp();
    }
}

// Counts in this warp's share of the terms, for the whole group: lane l keeps the counts of trials
// l, l + 32, l + 64 and l + 96. A trial that reaches its limit here has reached it overall.
GPUVOL_FN void count_share(const DnfArgs& args, u64 group, const u32* flips, const u32* limits,
                           u32* counts) {
    const auto values = [&](u32 variable, Bits wanted) {
        const Bits drawn = draw_variable(args, group, variable, wanted);
        if (!flips) return drawn;
        const u32* row = flips + i64(variable) * WORDS;
        return drawn ^ Bits::of_words(row[0], row[1], row[2], row[3]);
    };
    const int lane = lane_id();
    u32 found[WORDS] = {};
    for (i64 first = threadIdx.x - lane; first < args.trials.scene.count; first += THREADS) {
        const auto short_of_limit = [&](int word) {
            return lanes_where(found[word] < limits[word * WARP + lane]);
        };
        const u32 a = short_of_limit(0), b = short_of_limit(1);
        const u32 c = short_of_limit(2), d = short_of_limit(3);
        const Bits open = Bits::of_words(a, b, c, d);
        if (!open) break;
        Bits hits{};
        if (first + lane < args.trials.scene.count)
            hits = satisfying(args.formula, first + lane, open, values);
        for (u32 left = lanes_where(bool(hits)); left; left &= left - 1) {
            const u64 low = from_lane(hits.low, lowest_bit(left)) >> lane;
            const u64 high = from_lane(hits.high, lowest_bit(left)) >> lane;
            found[0] += low & 1;
            found[1] += low >> WARP & 1;
            found[2] += high & 1;
            found[3] += high >> WARP & 1;
        }
    }
#pragma unroll
    for (int word = 0; word < WORDS; ++word) counts[word * WARP + lane] = found[word];
}

// A block for each group.
GPUVOL_KERNEL dnf_coverage(DnfArgs args, i64 count) {
    __shared__ u32 limits[GROUP], counts[WARPS][GROUP];
    for (i64 item = thread_id(); item < count; item += thread_count()) {
        const u64 group = group_of(args, item);
        const i64 index = index_of(args, item);
        const Start start = start_of(args.trials, index);
        u32* flips =
            args.flips ? args.flips + item / GROUP * args.formula.variables * WORDS : nullptr;
        limits[threadIdx.x] = start.limit;
        mark_flips(args, group, start.source, flips);
        __syncthreads();
        count_share(args, group, flips, limits, counts[threadIdx.x / WARP]);
        __syncthreads();
        i64 found = 0;
        for (int warp = 0; warp < WARPS; ++warp) found += counts[warp][threadIdx.x];
        record(args.trials, args.answers, index, coverage_answer(args.trials, found, start.limit));
    }
}
