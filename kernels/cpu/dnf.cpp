// Runs trials on a formula a group at a time, and remembers what the group has looked at.
#include "../common/dnf.h"

#include <algorithm>
#include <memory>
#include <vector>

#include "kernel.h"
#include "questions.h"

namespace gpuvol {
namespace {

// Bits that are worked out on first use. Forgetting them all costs one bit each.
class Memo {
public:
    explicit Memo(i64 size) : known(size / 64 + 1), bits(new Bits[size]) {}

    void forget() { std::fill(known.begin(), known.end(), 0); }

    template <class Compute>
    GPUVOL_FN Bits& at(u64 place, Compute compute) {
        const u64 flag = 1ull << place % 64;
        if (!(known[place / 64] & flag)) {
            known[place / 64] |= flag;
            bits[place] = compute();
        }
        return bits[place];
    }

private:
    std::vector<u64> known;
    std::unique_ptr<Bits[]> bits;
};

// The assignments of one group.
class Assignments {
public:
    explicit Assignments(const DnfArgs& args) : args(args), values(args.formula.variables) {}

    // Moves on to the group that starts at `item`, and makes each trial's source term true.
    void begin(i64 item) {
        group = group_of(args, item);
        values.forget();
        in_range = Bits{};
        for (int slot = 0; slot < GROUP; ++slot) {
            const i64 index = index_of(args, item + slot);
            starts[slot] = start_of(args.trials, index);
            if (index >= 0) in_range = in_range | Bits::only(slot);
        }
        for (int slot = 0; slot < GROUP; ++slot)
            if (starts[slot].source >= 0) make_true(starts[slot].source, Bits::only(slot));
    }

    GPUVOL_FN Bits& operator()(u32 variable, Bits = {}) {
        return values.at(variable, [&] { return draw_variable(args, group, variable, in_range); });
    }

    Start starts[GROUP];
    Bits in_range;

private:
    void make_true(i64 term, Bits trial) {
        const Formula& formula = args.formula;
        for (i64 at = formula.offsets[term]; at < formula.offsets[term + 1]; ++at) {
            Bits& value = (*this)(formula.literals[at] >> 1);
            value = value ^ (trial & ~where_true(formula.literals[at], value));
        }
    }

    const DnfArgs& args;
    Memo values;
    u64 group = 0;
};

void count_steps(const DnfArgs& args, i64 begin, i64 end) {
    const Trials& trials = args.trials;
    const Candidates candidates(trials.scene.count);
    Assignments assignments(args);
    Memo terms(trials.scene.count);
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 item = begin; item < end; item += GROUP) {
        assignments.begin(item);
        terms.forget();
        for (int slot = 0; slot < GROUP; ++slot) {
            const i64 index = index_of(args, item + slot);
            if (index < 0) continue;
            if (cancellation.stop_before(1)) return;
            const Bits mine = Bits::only(slot);
            const auto holds = [&](i64 term) GPUVOL_INLINE {
                const auto test = [&]() __attribute__((noinline)) {
                    return satisfying(args.formula, term, assignments.in_range, assignments);
                };
                return bool(terms.at(term, test) & mine);
            };
            const auto opening =
                random_block<u64>(trials.key, trials.first + index, CANDIDATE_STREAM, 0);
            args.answers.each[index] = steps_to_cover(trials, index, candidates, opening, holds);
        }
    }
}

void count_coverage(const DnfArgs& args, i64 begin, i64 end) {
    Assignments assignments(args);
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 item = begin; item < end && !cancellation.stop_before(GROUP); item += GROUP) {
        assignments.begin(item);
        u32 found[GROUP] = {};
        Bits open = assignments.in_range;
        const auto count = [&](u64 hits, int first) GPUVOL_INLINE {
            u64 full = 0;
            for (; hits; hits &= hits - 1) {
                const int bit = __builtin_ctzll(hits);
                full |= u64(++found[first + bit] == assignments.starts[first + bit].limit) << bit;
            }
            return full;
        };
        for (i64 term = 0; term < args.trials.scene.count && open; ++term)
            if (const Bits hits = satisfying(args.formula, term, open, assignments))
                open = open ^ Bits{count(hits.low, 0), count(hits.high, 64)};
        for (int slot = 0; slot < GROUP; ++slot)
            if (const i64 index = index_of(args, item + slot); index >= 0)
                args.answers.each[index] =
                    coverage_answer(args.trials, found[slot], assignments.starts[slot].limit);
    }
}

const bool added = add_kernel("dnf_steps", count_steps, GROUP) &&
                   add_kernel("dnf_coverage", count_coverage, GROUP);

}  // namespace
}  // namespace gpuvol
