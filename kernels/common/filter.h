// The float32 filter. It may only say "surely inside" or "surely outside"; close calls go to
// float64.
#pragma once

#include "scene.h"

namespace gpuvol {

// A bit for each body tested.
struct Verdict {
    u32 may_hold, holds;
};

// The filter's numbers for one body (Real is float) or for a tile of them (Floats).
template <class Real, int STRIDE>
struct Fields {
    using Value = Real;
    const float* start;

    GPUVOL_FN Real operator[](i64 field) const { return load<Real>(start + field * STRIDE); }
};

struct FieldWriter {
    float* start;
    i64 stride;

    GPUVOL_FN void set(i64 field, double value) const { start[field * stride] = float(value); }
};

// Writes the rows of a map from the bounding box to a unit shape, each as a shift and its weights,
// and keeps a bound on the length of the error that float32 makes in applying them.
class RowWriter {
public:
    GPUVOL_FN RowWriter(FieldWriter out, i64 field, double blur = 0)
        : out(out), first(field), field(field), blur(blur) {}

    // weight(j) is the j-th weight in the bounding box, and centre(j) the normalised anchor on its
    // axis. Of a row that is `shared` in Bodies::weights, only the size is written.
    template <class Weight, class Centre>
    GPUVOL_FN void add(i64 terms, Weight weight, Centre centre, bool shared = false) {
        double shift = 0, size = 0;
        GPUVOL_ROLLED
        for (i64 j = 0; j < terms; ++j) {
            const double w = weight(j);
            if (!shared) out.set(field + 1 + j, w);
            shift -= w * centre(j);
            size += greater(w, -w);
        }
        out.set(field, shift);
        if (shared) out.set(field + 1, size);
        field += shared ? 2 : terms + 1;
        // Each partial sum is at most (2 + BOX_SLACK) * size, and the inputs are rounded too.
        const double error = ((terms + 4) * 0x1p-24 * (2 + 2 * BOX_SLACK) + blur) * size;
        squared_error += error * error;
    }

    // How far from the unit shape's boundary a point must be for the filter to decide.
    GPUVOL_FN double finish(i64 dim) {
        const double margin = square_root(squared_error) + (dim + 4) * 0x1p-23;
        if (margin < 1e6) return margin;
        // Too small for float32 to see, and the weights may have overflowed: leave all to float64.
        for (i64 f = first; f < field; ++f) out.set(f, 0);
        return 1e6;
    }

private:
    FieldWriter out;
    i64 first, field;
    double blur, squared_error = 0;
};

// Applies the row that starts at `field` to the first `terms` coordinates.
template <class F, class Point>
GPUVOL_FN typename F::Value apply_row(F fields, i64 field, i64 terms, const Point& point) {
    using Real = typename F::Value;
    Real y = fields[field];
    point.each(terms, [&](i64 k, float x) GPUVOL_INLINE {
        y = mul_add(fields[field + 1 + k], splat<Real>(x), y);
        return true;
    });
    return y;
}

// Applies row `r` of the shared weights to the first `terms` coordinates.
template <class Point>
GPUVOL_FN float apply_shared_row(const Bodies& set, i64 r, i64 terms, const Point& point) {
    float y = 0;
    point.each(terms, [&](i64 k, float x) GPUVOL_INLINE {
        y = mul_add(set.weights[k * set.dim + r], x, y);
        return true;
    });
    return y;
}

// A point that the shared weights have been applied to already.
struct MappedPoint : NormalisedPoint {};

GPUVOL_FN float apply_shared_row(const Bodies&, i64 r, i64, const MappedPoint& point) {
    return point.x[r];
}

GPUVOL_FN double normalised(const BoundingBox& bounding_box, const double* point, i64 k) {
    return (point[k] - bounding_box.origin[k]) * bounding_box.scale[k];
}

}  // namespace gpuvol
