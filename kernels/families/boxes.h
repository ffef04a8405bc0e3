// Axis-parallel boxes. `anchor` is the lower corner and `forward` the upper one.
#pragma once

#include "../common/filter.h"

namespace gpuvol {

struct Boxes {
    static GPUVOL_FN void sample(const Bodies& boxes, const Sources& from, Uniforms<Words> random,
                                 Column y, Column offset) {
        random.fill(y, boxes.dim);
        const Rows lower = from.rows(boxes.anchor, boxes.dim);
        const Rows upper = from.rows(boxes.forward, boxes.map_stride);
        GPUVOL_ROLLED
        for (i64 k = 0; k < boxes.dim; ++k)
            offset.set_where(from.active, k, y[k] * (upper[k] - lower[k]));
    }

    static GPUVOL_FN bool contains(const Bodies& boxes, i64 body, ExactPoint point) {
        const double* lower = boxes.anchor + body * boxes.dim;
        const double* upper = boxes.forward + body * boxes.map_stride;
        GPUVOL_ROLLED
        for (i64 k = 0; k < boxes.dim; ++k)
            if (point.from(lower, k) < 0 || point.from(upper, k) > 0) return false;
        return true;
    }

    // Lower bounds, then negated upper bounds: against (x, -x) every test points the same way.
    static GPUVOL_FN void describe(const Bodies& boxes, i64 body, const BoundingBox& bounding_box,
                                   FieldWriter out) {
        GPUVOL_ROLLED
        for (i64 k = 0; k < boxes.dim; ++k) {
            out.set(k, normalised(bounding_box, boxes.anchor + body * boxes.dim, k));
            out.set(boxes.dim + k,
                    -normalised(bounding_box, boxes.forward + body * boxes.map_stride, k));
        }
    }

    template <class F, class Point>
    static GPUVOL_FN Verdict filter(const Bodies& boxes, F fields, const Point& point) {
        using Real = typename F::Value;
        const i64 dim = boxes.dim;
        Real room = splat<Real>(1.0f);
        point.each(dim, [&](i64 k, float x) GPUVOL_INLINE {
            room = lesser(room, lesser(x - fields[k], -x - fields[dim + k]));
            return k % 4 != 3 || below(splat<Real>(-BOUND_MARGIN), room);
        });
        return judge(room);
    }

    template <class Real>
    static GPUVOL_FN Verdict judge(Real room) {
        return {below(splat<Real>(-BOUND_MARGIN), room), below(splat<Real>(BOUND_MARGIN), room)};
    }
};

}  // namespace gpuvol
