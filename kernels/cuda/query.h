// The point of one trial, as a lane holds it while it tests bodies.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

// A column of the batch's normalised points. Neighbouring trials are side by side, so a warp's read
// is coalesced if each lane has its own trial, and a broadcast if they share one.
struct Coordinates {
    const float* start;
    i64 stride;

    GPUVOL_FN float operator[](i64 k) const { return start[k * stride]; }
};

// Up to DIM coordinates in registers. Their loops are unrolled, so that every index is constant.
template <int DIM>
struct HeldPoint {
    Coordinates x;
    float held[DIM] = {};

    GPUVOL_FN HeldPoint(Coordinates from, i64 dim) : x(from) {
#pragma unroll
        for (int k = 0; k < DIM; ++k, from.start += from.stride) {
            if (k % 8 == 0 && k >= int(dim)) break;
            if (k < int(dim)) held[k] = *from.start;
        }
    }

    template <class Visit>
    GPUVOL_FN bool each(i64 count, Visit visit) const {
#pragma unroll
        for (int k = 0; k < DIM; k += 4) {
            if (k >= int(count)) break;
            // No exit within a group, so that its loads can be under way together.
            bool more = visit(k, held[k]);
#pragma unroll
            for (int j = k + 1; j < k + 4; ++j)
                if (j < int(count)) more &= visit(j, held[j]);
            if (!more) return false;
        }
        return true;
    }
};

// Any dimension: the coordinates come from the cache.
template <>
struct HeldPoint<0> {
    Coordinates x;

    GPUVOL_FN HeldPoint(Coordinates from, i64) : x(from) {}

    template <class Visit>
    GPUVOL_FN bool each(i64 count, Visit visit) const {
#pragma unroll 2
        for (int k = 0; k < int(count); ++k)
            if (!visit(k, x[k])) return false;
        return true;
    }
};

template <int DIM>
struct QueryPoint {
    const Batch& batch;
    i64 index;
    HeldPoint<DIM> point;

    GPUVOL_FN QueryPoint(const TrialArgs& args, i64 index)
        : batch(args.batch),
          index(index),
          point({batch.normalised + index, batch.capacity}, args.trials.scene.dim) {}

    // For a filter in tiles of WIDTH bodies. Only a close call reads the point's float64 form.
    template <int WIDTH>
    GPUVOL_FN bool in_slot(const Part& part, u32 slot) const {
        const Fields<float, WIDTH> fields{part.filter + i64(slot - slot % WIDTH) * part.fields +
                                          slot % WIDTH};
        const Verdict verdict = with_family(part.bodies.family, [&](auto family) {
            return family.filter(part.bodies, fields, point);
        });
        if (verdict.holds || !verdict.may_hold) return verdict.holds;
        return with_family(part.bodies.family, [&](auto family) {
            return Sample(batch, index).lies_in<decltype(family)>(part, body_in(part, slot));
        });
    }
};

// Whether every body holds a point is a count too: of those that do not, up to the first.
struct Count {
    bool of_misses;
    i64 limit, found;

    GPUVOL_FN Count(const TrialArgs& args, i64 index)
        : of_misses(args.trials.question == IN_ALL),
          limit(of_misses ? 1 : args.batch.limit[index]),
          found(python_coverage(args.trials, index)) {
        if (of_misses) found = python_count(args.trials) - found;
    }

    GPUVOL_FN i64 wanted() const { return limit - found; }

    GPUVOL_FN i64 answer(const Trials& trials) const {
        return of_misses ? found == 0 : coverage_answer(trials, found, limit);
    }
};

}  // namespace gpuvol
