// One point, held by a whole warp whose lanes test different bodies.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

// Up to DIM coordinates in registers. Loops over them are unrolled, so that every index is
// constant.
template <int DIM>
struct WarpPoint {
    const float* x;
    float held[DIM];

    GPUVOL_FN WarpPoint(const float* from, i64 dim) : x(from) {
        const float mine = lane_id() < dim ? from[lane_id()] : 0.0f;
#pragma unroll
        for (int k = 0; k < DIM; ++k) held[k] = from_lane(mine, k);
    }

    template <class Visit>
    GPUVOL_FN bool each(i64 count, Visit visit) const {
#pragma unroll
        for (int k = 0; k < DIM; ++k) {
            if (k >= int(count)) break;
            if (!visit(k, held[k])) return false;
        }
        return true;
    }
};

// Any dimension: all lanes read the same address, which is one broadcast from the cache.
template <>
struct WarpPoint<0> : FramedPoint {
    GPUVOL_FN WarpPoint(const float* from, i64) : FramedPoint{from} {}
};

template <int DIM>
struct Probe {
    Sample sample;
    WarpPoint<DIM> point;

    GPUVOL_FN Probe(const TrialArgs& args, i64 index)
        : sample(args.batch, index),
          point(args.batch.framed + index * args.trials.scene.dim, args.trials.scene.dim) {}

    // For a filter in tiles of WIDTH bodies. With a warp's width, the lanes' reads coalesce.
    template <class Family, int WIDTH>
    GPUVOL_FN bool in_slot(const Part& part, i64 slot) const {
        const float* fields = part.filter + (slot - slot % WIDTH) * part.fields + slot % WIDTH;
        const Verdict verdict = Family::filter(part.bodies, Fields<float, WIDTH>{fields}, point);
        return verdict.holds ||
               (verdict.may_hold && sample.lies_in<Family>(part, body_in(part, slot)));
    }
};

}  // namespace gpuvol
