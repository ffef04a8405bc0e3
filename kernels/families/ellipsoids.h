// Ellipsoids. `anchor` is the centre. The filter's first two fields are the squared lengths beyond
// which a point is surely outside, and below which it is surely inside.
#pragma once

#include "../common/filter.h"
#include "../shapes/ball.h"

namespace gpuvol {

GPUVOL_FN void write_squared_radii(FieldWriter out, double margin) {
    out.set(0, (1 + margin) * (1 + margin));
    out.set(1, margin < 1 ? (1 - margin) * (1 - margin) : 0);
}

// Balls and axis-aligned ellipsoids: `forward` holds the semi-axes.
struct AlignedEllipsoids {
    static GPUVOL_FN void sample(const Bodies& set, const Sources& from, Uniforms<Words> random,
                                 Column y, Column offset) {
        Ball::sample(random, set.dim, y);
        const Rows semi_axes = from.rows(set.forward, set.map_stride);
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k)
            offset.set_where(from.active, k, y[k] * semi_axes[k * set.axis_stride]);
    }

    static GPUVOL_FN bool contains(const Bodies& set, i64 body, ExactPoint point) {
        const double* semi_axes = set.forward + body * set.map_stride;
        double squares = 0;
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k) {
            const double y =
                point.from(set.anchor + body * set.dim, k) / semi_axes[k * set.axis_stride];
            squares += y * y;
        }
        return squares <= 1;
    }

    static GPUVOL_FN void describe(const Bodies& set, i64 body, const BoundingBox& bounding_box,
                                   FieldWriter out) {
        const double* semi_axes = set.forward + body * set.map_stride;
        RowWriter rows(out, 2, blur(bounding_box));
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k)
            rows.add(
                1, [&](i64) { return bounding_box.extent[k] / semi_axes[k * set.axis_stride]; },
                [&](i64) { return normalised(bounding_box, set.anchor + body * set.dim, k); });
        write_squared_radii(out, rows.finish(set.dim));
    }

    template <class F, class Point>
    static GPUVOL_FN Verdict filter(const Bodies& set, F fields, const Point& point) {
        using Real = typename F::Value;
        const Real outer = fields[0];
        Real squares{};
        point.each(set.dim, [&](i64 k, float x) GPUVOL_INLINE {
            const Real y = mul_add(fields[3 + 2 * k], splat<Real>(x), fields[2 + 2 * k]);
            squares = mul_add(y, y, squares);
            return k % 8 != 7 || below(squares, outer);
        });
        return {below(squares, outer), below(squares, fields[1])};
    }
};

// Any ellipsoids: `forward` and `inverse` are lower triangular, which halves the work and makes the
// first rows, which often decide the matter, the cheapest.
struct Ellipsoids {
    static GPUVOL_FN void sample(const Bodies& set, const Sources& from, Uniforms<Words> random,
                                 Column y, Column offset) {
        Ball::sample(random, set.dim, y);
        const Rows matrix = from.rows(set.forward, set.map_stride);
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k) {
            Reals sum{};
            GPUVOL_ROLLED
            for (i64 r = 0; r <= k; ++r) sum += matrix[k * set.dim + r] * y[r];
            offset.set_where(from.active, k, sum);
        }
    }

    static GPUVOL_FN bool contains(const Bodies& set, i64 body, ExactPoint point) {
        const double* matrix = set.inverse + body * set.map_stride;
        double squares = 0;
        GPUVOL_ROLLED
        for (i64 r = 0; r < set.dim && squares <= 1; ++r) {
            double y = 0;
            GPUVOL_ROLLED
            for (i64 k = 0; k <= r; ++k)
                y += matrix[r * set.dim + k] * point.from(set.anchor + body * set.dim, k);
            squares += y * y;
        }
        return squares <= 1;
    }

    static GPUVOL_FN void describe(const Bodies& set, i64 body, const BoundingBox& bounding_box,
                                   FieldWriter out) {
        const double* matrix = set.inverse + body * set.map_stride;
        RowWriter rows(out, 2, blur(bounding_box));
        GPUVOL_ROLLED
        for (i64 r = 0; r < set.dim; ++r)
            rows.add(
                r + 1, [&](i64 k) { return matrix[r * set.dim + k] * bounding_box.extent[k]; },
                [&](i64 k) { return normalised(bounding_box, set.anchor + body * set.dim, k); },
                set.weights);
        write_squared_radii(out, rows.finish(set.dim));
    }

    template <class F, class Point>
    static GPUVOL_FN Verdict filter(const Bodies& set, F fields, const Point& point) {
        using Real = typename F::Value;
        const Real outer = fields[0];
        Real squares{};
        const auto still_open = [&](i64 r, Real y) GPUVOL_INLINE {
            squares = mul_add(y, y, squares);
            return (r < 16 && r % 4 != 3) || below(squares, outer);
        };
        if (set.weights) {
            GPUVOL_ROLLED
            for (i64 r = 0; r < set.dim; ++r) {
                const Real x = splat<Real>(apply_shared_row(set, r, r + 1, point));
                if (!still_open(r, mul_add(x, fields[3 + 2 * r], fields[2 + 2 * r]))) break;
            }
        } else {
            point.each(set.dim, [&](i64 r, float) GPUVOL_INLINE {
                return still_open(r, apply_row(fields, 2 + r * (r + 3) / 2, r + 1, point));
            });
        }
        return {below(squares, outer), below(squares, fields[1])};
    }
};

}  // namespace gpuvol
