// Most GPUs run float64 at 1/64 of the float32 rate. So where it can, a pool first draws only the
// points that filters see, and those roughly. A trial that meets a close call is run again.
#pragma once

#include "../common/draw.h"
#include "pool.h"
#include "rough_ball.h"

namespace gpuvol {

constexpr bool ROUGH_ELLIPSOIDS = DIM >= 2 && DIM <= MOST_ROUGH_DIM &&
                                  GPUVOL_FAMILIES & (1 << ALIGNED_ELLIPSOIDS | 1 << ELLIPSOIDS);

// Only counts among the trials' own parts can do without the float64 point.
GPUVOL_FN bool may_draw_roughly(const TrialArgs& args) {
    const Trials& trials = args.trials;
    const bool counts = trials.question == COVERAGE || trials.question == THINNED_COVERAGE ||
                        trials.question == IN_ALL;
    if (!counts || trials.n_asked || trials.points || trials.cells || args.answers.points)
        return false;
    if (trials.proposal == IN_BOUNDING_BOX) return trials.strata_bits < 32;
    return ROUGH_ELLIPSOIDS && trials.scene.bounding_box.widest > 0 &&
           (trials.cumulative || !trials.strata_bits);
}

// The leading 32 bits of each number are as close to it as filters allow for rounding.
GPUVOL_FN void draw_roughly_in_box(const Trials& trials, const Batch& batch, u64 trial, int slot) {
    const Strata strata = point_uniforms(trials, trial).strata;
    const int dim = int(trials.scene.dim);
    u32 undealt = u32(trial);
    float* x = batch.normalised + slot;
    const auto write = [&](int k, u64 leading) {
        const int bits = strata.each + (k < strata.extra);
        *x = float(__funnelshift_r(u32(leading), undealt, bits)) * 0x1p-32f;
        x += batch.capacity, undealt >>= bits;
    };
    GPUVOL_ROLLED
    for (int k = 0; k < dim; k += 2) {
        const Quad<u64> bits = random_block<u64>(trials.key, trial, POINT_STREAM, u32(k) / 2);
        write(k, bits.a);
        if (k + 1 < dim) write(k + 1, bits.c);
    }
    batch.body[slot] = -1;
    batch.limit[slot] = trials.cap;
}

template <int D>
GPUVOL_FN bool draw_roughly_in_ellipsoid(const Trials& trials, const Batch& batch, u64 trial,
                                         int slot) {
    choose_sources(trials, batch, trial, slot);
    float* x = batch.normalised + slot;
    const float factor = rough_ball<D, THREADS>(
        [&](u32 block) { return random_block<u64>(trials.key, trial, POINT_STREAM, block); }, x);

    const Part& part = part_of(trials.scene, batch.body[slot]);
    const Bodies& set = part.bodies;
    const BoundingBox& bounding_box = trials.scene.bounding_box;
    const i64 body = batch.body[slot] - part.first;
    const double *centre = set.anchor + body * D, *map = set.forward + body * set.map_stride;
    const bool aligned = !(GPUVOL_FAMILIES >> ELLIPSOIDS & 1) ||
                         (GPUVOL_FAMILIES >> ALIGNED_ELLIPSOIDS & 1 && set.family != ELLIPSOIDS);
    double y[D];
    GPUVOL_UNROLLED
    for (int k = 0; k < D; ++k) {
        y[k] = x[k * THREADS] * factor;
        double sum = centre[k] - bounding_box.origin[k];
        if (aligned) {
            sum = fma(map[k * set.axis_stride], y[k], sum);
        } else {
            GPUVOL_UNROLLED
            for (int r = 0; r <= k; ++r) sum = fma(map[k * D + r], y[r], sum);
        }
        x[k * THREADS] = float(sum * bounding_box.scale[k]);
    }
    return factor > 0;
}

// Returns whether the point is as good as filters take it to be.
GPUVOL_FN bool draw_roughly(const Trials& trials, const Batch& batch, i64 index, int slot) {
    batch.anchor[slot] = ROUGH;
    if constexpr (ROUGH_ELLIPSOIDS)
        if (trials.proposal != IN_BOUNDING_BOX)
            return draw_roughly_in_ellipsoid<DIM>(trials, batch, trials.first + index, slot);
    draw_roughly_in_box(trials, batch, trials.first + index, slot);
    return true;
}

}  // namespace gpuvol
