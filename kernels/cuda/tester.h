// Tests the point of one trial against one body.
#pragma once

#include "pool.h"

namespace gpuvol {

// A column of the pool's normalised points.
struct Coordinates {
    const float* start;
    int stride;

    GPUVOL_FN float operator[](i64 k) const { return start[int(k) * stride]; }
};

// A point in registers, or in the cache if the dimension is not known. A lane that gives up on a
// body early still waits for its warp, so that pays only where nearly all bodies are far away.
template <bool EXITS_EARLY>
struct HeldPoint {
    Coordinates x;
    float held[DIM ? DIM : 1];

    GPUVOL_FN HeldPoint(const Batch& batch, int trial)
        : x{batch.normalised + trial, int(batch.capacity)} {
        GPUVOL_UNROLLED
        for (int k = 0; k < DIM; ++k) held[k] = x[k];
    }

    template <class Visit>
    GPUVOL_FN void each(i64 count, Visit visit) const {
        if constexpr (DIM > 0) {
            each_from<0>(int(count), visit);
        } else {
#pragma unroll 2
            for (int k = 0; k < int(count); ++k)
                if (!visit(k, x[k])) return;
        }
    }

private:
    template <int K, class Visit>
    GPUVOL_FN void each_from(int count, Visit& visit) const {
        if constexpr (K < DIM)
            if (K < count && (visit(K, held[K]) || !EXITS_EARLY)) each_from<K + 1>(count, visit);
    }
};

// A body's row of the filter. Knowing its alignment, the compiler loads four fields at once.
struct Row {
    using Value = float;
    const FloatQuad* quads;

    GPUVOL_FN float operator[](i64 field) const {
        return static_cast<const float*>(__builtin_assume_aligned(quads, 16))[int(field)];
    }
};

// Close calls are rare. One copy of their code, out of line, saves registers and compiling.
// A rough point cannot decide one: it is marked, and gets the answer `in_doubt`.
__device__ __noinline__ u32 decide(const Part& part, u32 slot, Sample sample, TrialSet* doubted,
                                   u32 trial, u32 in_doubt) {
    const i64 body = body_in(part, slot);
    const bool is_rough = reinterpret_cast<u64>(sample.exact.anchor) == ROUGH;
    if (is_rough && part.first + body != sample.body) {
        doubted->add(trial);
        return in_doubt;
    }
    return with_family(part.bodies.family,
                       [&](auto family) { return sample.lies_in<decltype(family)>(part, body); });
}

template <class Family>
class Tester {
public:
    const FloatQuad* const rows;
    const u32 row_quads;

    GPUVOL_FN Tester(const Part& part, const Pool& pool, bool in_doubt = false)
        : rows(reinterpret_cast<const FloatQuad*>(part.filter)),
          row_quads(u32(part.fields) / 4),
          part(part),
          pool(pool),
          bodies(with_known_dim(part.bodies)),
          in_doubt(in_doubt) {}

    GPUVOL_FN const FloatQuad* row(u32 slot) const { return rows + u64(slot) * row_quads; }

    // 1 if the body holds the point, or else 0. `fields` is the slot's row, or a copy.
    template <class Point>
    GPUVOL_FN u32 operator()(int trial, const Point& point, u32 slot,
                             const FloatQuad* fields) const {
        const Verdict verdict = Family::filter(bodies, Row{fields}, point);
        if (verdict.holds == verdict.may_hold) return verdict.holds;
        return decide(part, slot, Sample(pool.batch, trial), &pool.shared.doubted, trial, in_doubt);
    }

private:
    const Part& part;
    const Pool& pool;
    const Bodies bodies;
    const bool in_doubt;
};

}  // namespace gpuvol
