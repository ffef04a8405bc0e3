// Chains of coordinate hit-and-run in a round polytope, LANES side by side, while a Gaussian about
// the origin widens to the uniform distribution. Mirrored by gpuvol/jobs/hit_and_run.py.
#pragma once

#include "gaussian.h"

namespace gpuvol {

struct WalkArgs {
    u64 key;
    u64 first_chain;
    i64 dim;
    i64 n_rows;
    const double* limits;  // (n_rows): the slacks at the origin
    // The nonzero entries of the normals, an axis at a time: the positive ones, then the negative.
    const i64* starts;  // (2 dim + 1)
    const i64* rows;
    const double* entries;
    const double* reciprocals;
    const double* precisions;  // the Gaussian's, before each sweep and after the last
    i64 tries;                 // at a starting point; 0 to go on from `positions`
    i64 first_sweep;
    i64 end_sweep;
    i64 capacity;
    double* positions;    // (dim, capacity)
    double* log_weights;  // (capacity)
    double* hits;         // (capacity): how many of the tries fell inside
    double* slacks;       // (n_rows, capacity): scratch, on a GPU only
};

constexpr u64 START_STREAM = 0, SWEEP_STREAM = 1;

GPUVOL_FN void reset_slacks(const WalkArgs& walk, Column slack) {
    for (i64 row = 0; row < walk.n_rows; ++row) slack.set(row, splat<Reals>(walk.limits[row]));
}

GPUVOL_FN void move_slacks(const WalkArgs& walk, Column slack, i64 axis, Reals step) {
    const i64* rows = walk.rows;
    const double* entries = walk.entries;
    const i64 end = walk.starts[2 * axis + 2];
    for (i64 e = walk.starts[2 * axis]; e < end; ++e) {
        const i64 row = rows[e];
        slack.set(row, slack[row] - entries[e] * step);
    }
}

// The distance to the first wall on one side. Four minima, so that none waits for another.
GPUVOL_FN Reals room(const WalkArgs& walk, Column slack, i64 side) {
    const auto distance = [&](i64 e)
                              GPUVOL_INLINE { return slack[walk.rows[e]] * walk.reciprocals[e]; };
    Reals a = splat<Reals>(1e100), b = a, c = a, d = a;
    i64 e = walk.starts[side];
    const i64 end = walk.starts[side + 1];
    for (; e + 4 <= end; e += 4) {
        a = lesser(a, distance(e));
        b = lesser(b, distance(e + 1));
        c = lesser(c, distance(e + 2));
        d = lesser(d, distance(e + 3));
    }
    for (; e < end; ++e) a = lesser(a, distance(e));
    // Rounding can leave a slack just below 0.
    return greater(lesser(lesser(a, b), lesser(c, d)), Reals{});
}

// Calls use(axis, coordinate) for the Gaussian point of one try.
template <class Use>
GPUVOL_FN void draw_try(const WalkArgs& walk, Words chain, Words first_block, Use use) {
    const double spread = 1 / square_root(walk.precisions[0]);
    for (i64 axis = 0; axis < walk.dim; axis += 2) {
        const Quad<Words> bits =
            random_block(walk.key, chain, START_STREAM, first_block + u64(axis / 2));
        const Pair<Reals> g =
            gaussians(Pair<Reals>{uniform(bits.a, bits.b), uniform(bits.c, bits.d)});
        use(axis, spread * g.first);
        if (axis + 1 < walk.dim) use(axis + 1, spread * g.second);
    }
}

// Starts at the last try that falls inside, an exact draw from the Gaussian cut to the polytope.
// Returns the number that do. A chain with none has no weight, and starts at the origin.
GPUVOL_FN Reals start_chain(const WalkArgs& walk, Words chain, Column x, Column slack) {
    Reals hits{};
    Words chosen{};
    for (i64 attempt = 0; attempt < walk.tries; ++attempt) {
        const Words block = splat<Words>(u64(attempt * ((walk.dim + 1) / 2)));
        reset_slacks(walk, slack);
        draw_try(walk, chain, block,
                 [&](i64 axis, Reals to) GPUVOL_INLINE { move_slacks(walk, slack, axis, to); });
        Reals least = slack[0];
        for (i64 row = 1; row < walk.n_rows; ++row) least = lesser(least, slack[row]);
        hits = least > 0.0 ? hits + 1.0 : hits;
        chosen = least > 0.0 ? block : chosen;
    }
    draw_try(walk, chain, chosen,
             [&](i64 axis, Reals to) GPUVOL_INLINE { x.set(axis, hits > 0.0 ? to : Reals{}); });
    return hits;
}

// Moves along each axis in turn. A random slice under the Gaussian cuts the chord to a span on
// which the target is uniform, so no move is ever rejected.
GPUVOL_FN void sweep(const WalkArgs& walk, Words chain, i64 number, Column x, Column slack) {
    const double variance = 1 / greater(walk.precisions[number + 1], 1e-100);
    Uniforms<Words> random{walk.key, chain, SWEEP_STREAM, u64(number * walk.dim)};
    for (i64 axis = 0; axis < walk.dim; ++axis) {
        const Pair<Reals> u = random.next();
        const Reals from = x[axis];
        const Reals slice = square_root(from * from - 2 * variance * logarithm(u.first));
        const Reals high = lesser(from + room(walk, slack, 2 * axis), slice);
        const Reals low = greater(from - room(walk, slack, 2 * axis + 1), -slice);
        const Reals to = low + (high - low) * u.second;
        x.set(axis, to);
        move_slacks(walk, slack, axis, to - from);
    }
}

// Takes the chains from `slot` on through the sweeps of one launch. `x` holds their positions.
GPUVOL_FN void walk_chains(const WalkArgs& walk, Words chain, i64 slot, Column x, Column slack) {
    Reals log_weight{};
    if (walk.tries > 0)
        store(walk.hits + slot, start_chain(walk, chain, x, slack));
    else
        log_weight = load<Reals>(walk.log_weights + slot);
    // Slacks are worked out anew in each launch, so that their rounding errors cannot pile up.
    reset_slacks(walk, slack);
    for (i64 axis = 0; axis < walk.dim; ++axis) move_slacks(walk, slack, axis, x[axis]);
    for (i64 number = walk.first_sweep; number < walk.end_sweep; ++number) {
        Reals squares{};
        for (i64 axis = 0; axis < walk.dim; ++axis) squares += x[axis] * x[axis];
        log_weight += 0.5 * (walk.precisions[number] - walk.precisions[number + 1]) * squares;
        sweep(walk, chain, number, x, slack);
    }
    store(walk.log_weights + slot, log_weight);
}

}  // namespace gpuvol
