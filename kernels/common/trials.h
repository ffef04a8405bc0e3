// A trial draws a point, asks a question about it, and gives one integer.
// Mirrored by gpuvol/jobs/trials_numpy.py.
#pragma once

#include "../families/families.h"

namespace gpuvol {

enum Proposal : i64 { BY_VOLUME, IN_BOUNDING_BOX, IN_CELLS, LISTED, GIVEN };
enum Question : i64 { STEPS, COVERAGE, THINNED_COVERAGE, IN_ALL, WHICH_BODY, ALWAYS, FIRST_BODY };
enum Role : i64 { WITHIN, OUTSIDE, LABEL };

// Bodies that no point is drawn from. A trial only asks whether their union holds its point.
struct Asked {
    Scene scene;
    i64 role;
};

struct Trials {
    Scene scene;
    u64 key;
    u64 first;  // the number of the range's first trial
    i64 proposal;
    i64 strata_bits;           // trial t draws from stratum t mod 2^strata_bits
    const double* cumulative;  // running shares of the volume of bodies, or of cells
    const i32* guide;          // where to start looking in them, for guide_size equal parts
    i64 guide_size;
    const i64* listed;  // LISTED: trial t draws from body listed[t / repeats]
    i64 repeats;
    const double* cells;     // if given, from the box cells[., 0] + [0, cells[., 1]]
    const double* points;    // a row a trial: GIVEN points, or the samples of Python bodies
    const u8* python_holds;  // a row a trial: which Python bodies hold its point
    i64 question;
    i64 cap;
    const i64* indices;  // FIRST_BODY: the caller's index for each body. All are below `cap`
    i64 bins;            // the number of answers
    const Asked* asked;
    i64 n_asked;
    const u8* python_labels;  // a byte a trial: bit i if a Python body of asked[i] holds its point
};

// Room for the trials that are under way.
struct Batch {
    i64 capacity;
    double* offset;     // (dim, capacity)
    double* scratch;    // (dim, capacity)
    float* normalised;  // (dim, capacity)
    u64* anchor;        // the address of each point's anchor
    i64* body;          // the body that it was drawn from, or -1
    i64* limit;         // the coverage at which counting may stop
};

// Where answers go. Any of these may be null.
struct Answers {
    i64* each;  // a trial's answer, by its place in the range
    i64* sum;
    i64* histogram;  // (groups of `repeats` trials that the range touches, bins)
    double* points;  // (trials, dim)
    u64* holders;    // FIRST_BODY: a bit for each index, for the trials whose answer is not 0
};

struct TrialArgs {
    Trials trials;
    Batch batch;
    Answers answers;
};

// The point of one trial, for the questions.
struct Sample {
    ExactPoint exact;
    i64 body;

    GPUVOL_FN Sample(const Batch& batch, i64 slot)
        : exact{reinterpret_cast<const double*>(batch.anchor[slot]), batch.offset + slot,
                batch.capacity},
          body(batch.body[slot]) {}

    template <class Family>
    GPUVOL_FN bool lies_in(const Part& part, i64 candidate) const {
        // Rounding can push a sample just outside its own body, and then the trial would never end.
        return part.first + candidate == body || Family::contains(part.bodies, candidate, exact);
    }
};

// Turns 32 random bits into a body, exactly uniformly, by passing over a few values (Lemire, 2019).
struct Candidates {
    u32 count, rejected;

    GPUVOL_FN explicit Candidates(i64 n) : count(u32(n)), rejected((0u - u32(n)) % u32(n)) {}

    // The body, or -1 for bits that are passed over and are no step.
    GPUVOL_FN i64 pick(u32 bits) const {
        const u64 product = u64(bits) * count;
        return u32(product) < rejected ? -1 : i64(product >> 32);
    }
};

GPUVOL_FN i64 python_count(const Trials& trials) {
    return trials.scene.count - trials.scene.in_parts;
}

GPUVOL_FN bool python_body_holds(const Trials& trials, i64 index, i64 body) {
    return trials.python_holds[index * python_count(trials) + body - trials.scene.in_parts];
}

GPUVOL_FN i64 python_coverage(const Trials& trials, i64 index) {
    i64 found = 0;
    GPUVOL_ROLLED
    for (i64 body = trials.scene.in_parts; body < trials.scene.count; ++body)
        found += python_body_holds(trials, index, body);
    return found;
}

// Thinning keeps a coverage above the cap with probability cap / coverage, as the cap, and else
// answers 0. The mean of 1 / answer, with 0 for 0, is then still that of 1 / coverage.
GPUVOL_FN i64 coverage_answer(const Trials& trials, i64 found, i64 limit) {
    return trials.question == THINNED_COVERAGE && found >= limit ? 0 : lesser(found, trials.cap);
}

// The least index among the point's own body and the Python bodies that hold it, or else `cap`.
GPUVOL_FN i64 first_known_holder(const Trials& trials, i64 index, i64 own) {
    i64 first = own < 0 ? trials.cap : trials.indices[own];
    GPUVOL_ROLLED
    for (i64 body = trials.scene.in_parts; body < trials.scene.count; ++body)
        if (python_body_holds(trials, index, body)) first = lesser(first, trials.indices[body]);
    return first;
}

// A point that was drawn from a body counts only for that body, so each point counts once.
GPUVOL_FN i64 first_body_answer(const Trials& trials, i64 first, i64 own) {
    return (own < 0 ? first < trials.cap : first == trials.indices[own]) ? first + 1 : 0;
}

GPUVOL_FN u64* holders_of(const TrialArgs& args, i64 index) {
    return args.answers.holders + index * ((args.trials.cap + 63) / 64);
}

// Clears a trial's holders, but for the Python bodies among them.
GPUVOL_FN void begin_holders(const TrialArgs& args, i64 index) {
    const Trials& trials = args.trials;
    u64* holders = holders_of(args, index);
    GPUVOL_ROLLED
    for (i64 word = 0; word * 64 < trials.cap; ++word) holders[word] = 0;
    GPUVOL_ROLLED
    for (i64 body = trials.scene.in_parts; body < trials.scene.count; ++body) {
        const i64 holder = trials.indices[body];
        holders[holder / 64] |= u64(python_body_holds(trials, index, body)) << holder % 64;
    }
}

// What the asked scenes have said of a point so far.
struct Verdicts {
    bool counts = true;
    i32 labels = 0, next_label = 1;

    GPUVOL_FN void add(i64 role, bool held) {
        if (role != LABEL) return void(counts &= held == (role == WITHIN));
        labels += held * next_label;
        next_label *= 2;
    }

    GPUVOL_FN i64 applied_to(i64 answer, i64 cap) const {
        return counts && answer ? answer + labels * cap : 0;
    }
};

GPUVOL_FN i64 histogram_row(const Trials& trials, i64 index) {
    if (trials.proposal != LISTED) return 0;
    return i64((trials.first + index) / trials.repeats - trials.first / trials.repeats) *
           trials.bins;
}

GPUVOL_FN void write_point(const TrialArgs& args, i64 index, i64 slot) {
    const ExactPoint point = Sample(args.batch, slot).exact;
    const i64 dim = args.trials.scene.dim;
    GPUVOL_ROLLED
    for (i64 k = 0; k < dim; ++k)
        args.answers.points[index * dim + k] = point.anchor[k] + point.offset[k * point.stride];
}

}  // namespace gpuvol
