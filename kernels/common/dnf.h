// Trials on a formula in disjunctive normal form. Mirrored by gpuvol/jobs/dnf.py.
//
// 128 consecutive trials form a group, and one Philox block holds a variable's value in all of
// them. So one AND tests a literal for the whole group, and a value is a pure function of trial
// and variable, which need not be drawn until it is looked at.
#pragma once

#include "draw.h"

namespace gpuvol {

constexpr int GROUP = 128;

struct Formula {
    const i64* offsets;           // term j has the literals from offsets[j] to offsets[j + 1]
    const u32* literals;          // 2 * variable + negated, ascending within a term
    const double* probabilities;  // of each variable being true; null if all are 1/2
    i64 variables;
};

// A launch has an item for each trial of every group that the range touches.
struct DnfArgs {
    Trials trials;  // its bodies are the terms, and its bounding_box is all assignments
    Formula formula;
    i64 count;        // of the trials in the range
    Answers answers;  // on the CPU, only `each`
    u32* flips;  // on a GPU: (groups, variables, 4), zeroed; the values that source terms overrule
};

// A bit for each trial of a group.
struct Bits {
    u64 low, high;

    GPUVOL_FN static Bits all() { return {~0ull, ~0ull}; }
    GPUVOL_FN static Bits only(int slot) {
        return {u64(slot < 64) << (slot & 63), u64(slot >= 64) << (slot & 63)};
    }
    GPUVOL_FN static Bits of_words(u32 a, u32 b, u32 c, u32 d) {
        return {a | u64(b) << 32, c | u64(d) << 32};
    }

    GPUVOL_FN explicit operator bool() const { return low | high; }
    GPUVOL_FN Bits operator~() const { return {~low, ~high}; }
    GPUVOL_FN Bits operator&(Bits b) const { return {low & b.low, high & b.high}; }
    GPUVOL_FN Bits operator|(Bits b) const { return {low | b.low, high | b.high}; }
    GPUVOL_FN Bits operator^(Bits b) const { return {low ^ b.low, high ^ b.high}; }
};

GPUVOL_FN u64 group_of(const DnfArgs& args, i64 item) {
    return args.trials.first / GROUP + item / GROUP;
}

// An item's place in the range, or -1 for those that only fill the first and last group.
GPUVOL_FN i64 index_of(const DnfArgs& args, i64 item) {
    const i64 index = item - i64(args.trials.first % GROUP);
    return index >= 0 && index < args.count ? index : -1;
}

GPUVOL_FN Bits random_bits(const DnfArgs& args, u64 group, u32 variable, u64 digit) {
    const Quad<u64> q = random_block(args.trials.key, group, POINT_STREAM, digit << 32 | variable);
    return Bits::of_words(u32(q.a), u32(q.b), u32(q.c), u32(q.d));
}

// Which of the `wanted` trials draw a variable as true: those whose uniform number is below its
// probability. The two are compared a binary digit at a time, so all of a float64 counts.
GPUVOL_FN Bits draw_variable(const DnfArgs& args, u64 group, u32 variable, Bits wanted) {
    if (!args.formula.probabilities) return wanted & ~random_bits(args, group, variable, 0);
    Bits below{}, tied = wanted;
    double rest = args.formula.probabilities[variable];
    for (u64 digit = 0; tied && rest > 0; ++digit) {
        const Bits ones = random_bits(args, group, variable, digit);
        rest += rest;
        if (rest >= 1) {
            rest -= 1;
            below = below | (tied & ~ones);
            tied = tied & ones;
        } else {
            tied = tied & ~ones;
        }
    }
    return below;
}

// The trials in which a literal holds, from those in which its variable is true.
GPUVOL_FN Bits where_true(u32 literal, Bits values) {
    const u64 negated = 0 - u64(literal & 1);
    return values ^ Bits{negated, negated};
}

// Those of the `wanted` trials that satisfy a term. `values(variable, wanted)` looks one up.
template <class Values>
GPUVOL_FN Bits satisfying(const Formula& formula, i64 term, Bits wanted, Values&& values) {
    const i64 end = formula.offsets[term + 1];
    for (i64 at = formula.offsets[term]; at < end && wanted; ++at) {
        const u32 literal = formula.literals[at];
        wanted = wanted & where_true(literal, values(literal >> 1, wanted));
    }
    return wanted;
}

struct Start {
    i32 source;  // the term that the assignment is made to satisfy, or -1
    u32 limit;   // the coverage at which counting may stop
};

GPUVOL_FN Start start_of(const Trials& trials, i64 index) {
    if (index < 0) return {-1, 0};
    if (trials.proposal != BY_VOLUME) return {-1, u32(trials.cap)};
    const u64 trial = trials.first + index, strata = 1ull << trials.strata_bits;
    const Pair<double> u = Uniforms<u64>{trials.key, trial, CHOICE_STREAM}.next();
    const i64 source = choose_by_share(trials, (double(trial & (strata - 1)) + u.first) / strata);
    if (trials.question != THINNED_COVERAGE) return {i32(source), u32(trials.cap)};
    return {i32(source), u32(lesser(trials.cap / u.second, double(trials.scene.count))) + 1};
}

}  // namespace gpuvol
