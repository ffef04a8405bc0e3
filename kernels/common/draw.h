// Draws the points of LANES trials side by side.
#pragma once

#include "trials.h"

namespace gpuvol {

// The first body or cell whose running share exceeds u.
GPUVOL_FN i64 choose_by_share(const Trials& trials, double u) {
    i64 chosen = trials.guide[i64(u * trials.guide_size)];
    chosen += trials.cumulative[chosen] <= u;  // the usual step, without a branch to mispredict
    while (trials.cumulative[chosen] <= u) ++chosen;
    return chosen;
}

// The strata are of the point itself where no body or cell has to be chosen first.
GPUVOL_FN Uniforms<Words> point_uniforms(const Trials& trials, Words trial) {
    const i64 bits = trials.cumulative ? 0 : trials.strata_bits;
    return {trials.key, trial, POINT_STREAM, 0, Strata::over(trials.scene.dim, bits)};
}

GPUVOL_FN void write_normalised(const Batch& batch, i64 slot, i64 k, Reals normalised) {
#ifdef __CUDACC__
    batch.normalised[k * batch.capacity + slot] = float(normalised);
#else
    store_rounded(batch.normalised + k * batch.capacity + slot, normalised);
#endif
}

GPUVOL_FN void draw_in_box(const Trials& trials, const Batch& batch, Words trial, i64 slot) {
    const i64 dim = trials.scene.dim;
    const BoundingBox& bounding_box = trials.scene.bounding_box;
    const Column offset{batch.offset + slot, batch.capacity};
    point_uniforms(trials, trial).each(dim, [&](i64 k, Reals u) GPUVOL_INLINE {
        offset.set(k, u * bounding_box.extent[k]);
        write_normalised(batch, slot, k, u);
    });
    for (int lane = 0; lane < LANES; ++lane) {
        batch.anchor[slot + lane] = reinterpret_cast<u64>(bounding_box.origin);
        batch.body[slot + lane] = -1;
        batch.limit[slot + lane] = trials.cap;
    }
}

// Sets each lane's body and limit, and returns its cell, if it has one.
GPUVOL_FN Rows choose_sources(const Trials& trials, const Batch& batch, Words trial, i64 slot) {
    double shares[LANES], limits[LANES];
    u64 numbers[LANES];
    Pair<Reals> u{splat<Reals>(1.0), splat<Reals>(1.0)};
    if (trials.cumulative || trials.question == THINNED_COVERAGE)
        u = Uniforms<Words>{trials.key, trial, CHOICE_STREAM}.next();
    store(shares, in_stratum(u.first, trial, trials.strata_bits));
    store(limits, lesser(double(trials.cap) / u.second, splat<Reals>(0x1p40)));
    store(numbers, trial);
    Rows cells;
    for (int lane = 0; lane < LANES; ++lane) {
        // Dividing is slow, and an intersection never gets past its first listed body.
        const bool past_first = trials.listed && numbers[lane] >= u64(trials.repeats);
        const i64 chosen = trials.cumulative ? choose_by_share(trials, shares[lane])
                           : past_first      ? i64(numbers[lane] / trials.repeats)
                                             : 0;
        batch.body[slot + lane] = trials.proposal == BY_VOLUME ? chosen
                                  : trials.listed              ? trials.listed[chosen]
                                                               : -1;
        batch.limit[slot + lane] =
            trials.question == THINNED_COVERAGE ? i64(limits[lane]) + 1 : trials.cap;
        cells.row[lane] = trials.cells + (trials.cells ? chosen * 2 * trials.scene.dim : 0);
    }
    cells.same = true;
    for (int lane = 1; lane < LANES; ++lane) cells.same &= cells.row[lane] == cells.row[0];
    return cells;
}

GPUVOL_FN void sample_parts(const Trials& trials, const Batch& batch, Words trial, i64 slot,
                            Rows& anchors) {
    const Column offset{batch.offset + slot, batch.capacity},
        y{batch.scratch + slot, batch.capacity};
    for (i64 p = 0; p < trials.scene.n_parts; ++p) {
        const Part& part = trials.scene.parts[p];
        const Words local =
            load<Words>(reinterpret_cast<const u64*>(batch.body + slot)) - u64(part.first);
        Sources from;
        from.active = local < u64(part.bodies.count);
        if (!any(from.active)) continue;
        store(reinterpret_cast<u64*>(from.body), from.active ? local : Words{});
        from.same = !any(local != u64(from.body[0]));
        anchors.same = from.same;
        for (int lane = 0; lane < LANES; ++lane)
            if (part.first + from.body[lane] == batch.body[slot + lane])
                anchors.row[lane] = part.bodies.anchor + from.body[lane] * trials.scene.dim;
        with_family(part.bodies.family, [&](auto family) {
            family.sample(with_known_dim(part.bodies), from, point_uniforms(trials, trial), y,
                          offset);
        });
    }
}

// A cell's corner is the anchor, so that a sliver far from its body's anchor keeps its digits.
GPUVOL_FN void sample_cells(const Trials& trials, Words trial, const Rows& cell, Column offset) {
    const i64 dim = trials.scene.dim;
    point_uniforms(trials, trial).each(dim, [&](i64 k, Reals u) GPUVOL_INLINE {
        offset.set(k, u * cell[dim + k]);
    });
}

// Writes the points from `slot` on as they lie in a scene's bounding box.
GPUVOL_FN void normalise(const Scene& scene, const Batch& batch, const Rows& anchors, i64 slot) {
    const i64 dim = scene.dim;
    const BoundingBox& bounding_box = scene.bounding_box;
    const Column offset{batch.offset + slot, batch.capacity};
    GPUVOL_ROLLED
    for (i64 k = 0; k < dim; ++k) {
        const Reals x = ((anchors[k] - bounding_box.origin[k]) + offset[k]) * bounding_box.scale[k];
#ifdef __CUDACC__
        batch.normalised[k * batch.capacity + slot] =
            lesser(greater(float(x), float(-BOX_SLACK)), float(1 + BOX_SLACK));
#else
        write_normalised(batch, slot, k,
                         lesser(greater(x, splat<Reals>(-BOX_SLACK)), splat<Reals>(1 + BOX_SLACK)));
#endif
    }
}

// Fills the batch from `slot` on with the trials from place `index` on, of a range that stops
// before `end`. Lanes past the end repeat the last trial.
GPUVOL_FN void draw(const Trials& trials, const Batch& batch, i64 index, i64 end, i64 slot) {
    const i64 dim = trials.scene.dim;
    const BoundingBox& bounding_box = trials.scene.bounding_box;
    u64 places[LANES];
    for (int lane = 0; lane < LANES; ++lane) places[lane] = lesser(index + lane, end - 1);
    const Words trial = trials.first + load<Words>(places);
    if (trials.proposal == IN_BOUNDING_BOX) return draw_in_box(trials, batch, trial, slot);

    const Rows cells = choose_sources(trials, batch, trial, slot);
    // A point from Python is its own anchor. Before there is one, the origin stands in.
    Rows anchors;
    for (int lane = 0; lane < LANES; ++lane)
        anchors.row[lane] =
            trials.points ? trials.points + places[lane] * dim : bounding_box.origin;
    const Column offset{batch.offset + slot, batch.capacity};
    if (trials.points || python_count(trials)) {
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) offset.set(k, Reals{});
    }
    if (trials.cells) {
        anchors = cells;
        sample_cells(trials, trial, cells, offset);
    } else {
        sample_parts(trials, batch, trial, slot, anchors);
    }

    for (int lane = 0; lane < LANES; ++lane)
        batch.anchor[slot + lane] = reinterpret_cast<u64>(anchors.row[lane]);
    normalise(trials.scene, batch, anchors, slot);
}

}  // namespace gpuvol
