// The ways to test one point against a part's bodies. A tester says which of up to WIDTH
// neighbouring slots hold the point.
#pragma once

#include <type_traits>
#include <vector>

#include "../common/trials.h"
#include "points.h"
#include "unrolled.h"

namespace gpuvol {

constexpr u32 WHOLE_TILE = (1u << TILE) - 1;

// One trial of a batch.
struct QueryPoint {
    const Batch& batch;
    i64 slot;
    const float* point;
};

template <class Family>
__attribute__((noinline)) u32 decide(const Part& part, const Batch& batch, i64 slot, i64 first,
                                     u32 close) {
    const Sample sample(batch, slot);
    u32 inside = 0;
    for (; close; close &= close - 1) {
        const int lane = __builtin_ctz(close);
        inside |= u32(sample.lies_in<Family>(part, body_in(part, first + lane))) << lane;
    }
    return inside;
}

// Which of the `wanted` slots from `first` on hold the point. Close calls go to float64.
template <class Family>
GPUVOL_FN u32 recheck(Verdict verdict, const Part& part, QueryPoint query, i64 first, u32 wanted) {
    const u32 close = (verdict.may_hold ^ verdict.holds) & wanted;
    const u32 inside = verdict.holds & wanted;
    return __builtin_expect(close, 0)
               ? inside | decide<Family>(part, query.batch, query.slot, first, close)
               : inside;
}

// One box at a time, with the axes in the lanes. VECTORS hold a row, or are 0 for any number.
template <int VECTORS>
class BoxTester {
public:
    static constexpr int WIDTH = 1;

    GPUVOL_FN BoxTester(const Part& part, QueryPoint query)
        : part(part), query(query), filter(part.filter), fields(part.fields) {
        for (int v = 0; v < HELD; ++v) held[v] = load<Floats>(query.point + v * TILE);
    }

    // Reads past the row's end, where the point's padding makes any value pass.
    GPUVOL_FN u32 operator()(i64 slot, u32 = 1) const {
        const float* row = filter + slot * fields;
        Floats room = held[0] - load<Floats>(row);
        for (int v = 1; v < HELD; ++v) room = lesser(room, held[v] - load<Floats>(row + v * TILE));
        for (i64 k = TILE; !VECTORS && k < 2 * part.bodies.dim; k += TILE) {
            room = lesser(room, load<Floats>(query.point + k) - load<Floats>(row + k));
            if (k % 64 == 0 && below(room, splat<Floats>(-BOUND_MARGIN))) break;
        }
        const bool outside = below(room, splat<Floats>(-BOUND_MARGIN));
        const bool in_doubt = below(room, splat<Floats>(BOUND_MARGIN));
        if (__builtin_expect(outside != in_doubt, 0))
            return decide<Boxes>(part, query.batch, query.slot, slot, 1);
        return !outside;
    }

private:
    static constexpr int HELD = VECTORS ? VECTORS : 1;
    const Part& part;
    QueryPoint query;
    const float* filter;
    i64 fields;
    Floats held[HELD];
};

// Any family, with one body (Real is float) or a tile of them (Floats) in the lanes.
// DIM is the dimension, where it pays to unroll for it, or else 0.
template <class Family, class Real, int DIM = 0>
class FamilyTester {
public:
    static constexpr int WIDTH = sizeof(Real) / sizeof(float);

    GPUVOL_FN FamilyTester(const Part& part, QueryPoint query)
        : part(part), query(query), filter(part.filter), fields(part.fields) {
        for (int k = 0; k < DIM; ++k) held[k] = query.point[k];
    }

    GPUVOL_FN u32 operator()(i64 first, u32 wanted = 1) const {
        const Fields<Real, WIDTH> numbers{filter + first * fields};
        Verdict verdict;
        if constexpr (DIM > 0) {
            Bodies only_dim{};
            only_dim.dim = DIM;
            verdict = Family::filter(only_dim, numbers, NormalisedPoint{held});
        } else if constexpr (std::is_same_v<Family, Ellipsoids> && WIDTH == TILE) {
            verdict = filter_wide_ellipsoids(numbers, query.point, part.bodies.dim);
        } else {
            verdict = Family::filter(part.bodies, numbers, NormalisedPoint{query.point});
        }
        return recheck<Family>(verdict, part, query, first, wanted);
    }

private:
    const Part& part;
    QueryPoint query;
    const float* filter;
    i64 fields;
    float held[DIM ? DIM : 1];
};

// A tile at a time, for the bodies that have an unrolled filter.
template <class Family>
class UnrolledTester {
public:
    static constexpr int WIDTH = TILE;

    GPUVOL_FN UnrolledTester(const Part& part, QueryPoint query)
        : part(part), query(query), filter(unrolled_filter(part.bodies)), x(query.point) {
        if (!part.bodies.axes) return;
        for (i64 r = 0; r < part.bodies.dim; ++r) permuted[r] = query.point[part.bodies.axes[r]];
        x = permuted;
    }
    UnrolledTester(const UnrolledTester&) = delete;  // `x` may point into it

    GPUVOL_FN u32 operator()(i64 first, u32 wanted) const {
        const Verdict verdict = filter({part.filter + first * part.fields}, x);
        return recheck<Family>(verdict, part, query, first, wanted);
    }

private:
    const Part& part;
    QueryPoint query;
    TileFilter filter;
    const float* x;
    float permuted[MOST_UNROLLED];
};

// Bodies that share a large matrix, which is applied to the point once for all of them.
template <class Family, class Real>
class SharedMapTester {
public:
    static constexpr int WIDTH = sizeof(Real) / sizeof(float);

    SharedMapTester(const Part& part, QueryPoint query)
        : part(part), query(query), mapped(part.bodies.dim) {
        const i64 dim = part.bodies.dim;
        for (i64 k = 0; k < dim; ++k) {
            const float x = query.point[k], *column = part.bodies.weights + k * dim;
            for (i64 r = 0; r < dim; ++r) mapped[r] += column[r] * x;
        }
    }

    GPUVOL_FN u32 operator()(i64 first, u32 wanted = 1) const {
        const Fields<Real, WIDTH> numbers{part.filter + first * part.fields};
        const Verdict verdict = Family::filter(part.bodies, numbers, MappedPoint{{mapped.data()}});
        return recheck<Family>(verdict, part, query, first, wanted);
    }

private:
    const Part& part;
    QueryPoint query;
    std::vector<float> mapped;
};

template <class T>
struct Kind {
    using Tester = T;
};

// Calls use(Kind<the best tester>). Real says whether a filter other than boxes' is in rows or
// tiles.
template <class Real, class Use>
GPUVOL_FN auto with_tester(const Part& part, Use use) {
    const i64 dim = part.bodies.dim;
    if (part.bodies.family == ALIGNED_ELLIPSOIDS && dim == 3)
        return use(Kind<FamilyTester<AlignedEllipsoids, Real, 3>>{});
    if (part.bodies.weights)
        return part.bodies.family == ELLIPSOIDS ? use(Kind<SharedMapTester<Ellipsoids, Real>>{})
                                                : use(Kind<SharedMapTester<Composites, Real>>{});
    if constexpr (std::is_same_v<Real, Floats>) {
        if (unrolled_filter(part.bodies))
            return part.bodies.family == ELLIPSOIDS ? use(Kind<UnrolledTester<Ellipsoids>>{})
                                                    : use(Kind<UnrolledTester<Composites>>{});
    }
    return with_family(part.bodies.family, [&](auto family) GPUVOL_INLINE {
        if constexpr (!std::is_same_v<decltype(family), Boxes>) {
            return use(Kind<FamilyTester<decltype(family), Real>>{});
        } else {
            switch ((2 * dim + TILE - 1) / TILE) {
                case 1: return use(Kind<BoxTester<1>>{});
                case 2: return use(Kind<BoxTester<2>>{});
                case 3: return use(Kind<BoxTester<3>>{});
                default: return use(Kind<BoxTester<0>>{});
            }
        }
    });
}

// A bit for each of the next 64 slots that exists.
GPUVOL_FN u64 slots_left(const Part& part, i64 first) {
    return ~0ull >> (64 - lesser<i64>(64, part.bodies.count - first));
}

}  // namespace gpuvol
