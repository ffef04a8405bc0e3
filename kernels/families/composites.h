// Affine images of products of unit shapes: rotated boxes, cylinders, co-boxes and all their mixes.
// The map is diagonal after a permutation where `axes` is given, and otherwise a full matrix after
// each body's own `scales`, so that bodies of different sizes can share the matrix.
#pragma once

#include "../common/filter.h"
#include "../shapes/shapes.h"

namespace gpuvol {

struct Composites {
    static GPUVOL_FN void sample(const Bodies& set, const Sources& from, Uniforms<Words> random,
                                 Column y, Column offset) {
        const Rows parameters = from.rows(set.parameters, set.n_parameters);
        GPUVOL_ROLLED
        for (i64 f = 0, start = 0; f < set.n_factors; ++f) {
            const i64* factor = set.factors + 3 * f;
            with_shape(factor[0], [&](auto shape) {
                shape.sample(random, factor[1], parameters, factor[2], y.from(start));
            });
            start += factor[1];
        }
        place(set, from, y, offset);
    }

    // Maps the unit coordinates `y` to offsets.
    static GPUVOL_FN void place(const Bodies& set, const Sources& from, Column y, Column offset) {
        if (!set.axes) {
            const Rows scales = from.rows(set.scales, set.dim);
            GPUVOL_ROLLED
            for (i64 r = 0; r < set.dim; ++r) y.set(r, y[r] * scales[r]);
        }
        const Rows map = from.rows(set.forward, set.map_stride);
        const Rows residual = from.rows(set.residual, set.dim);
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k) {
            if (set.axes) {
                offset.set_where(from.active, set.axes[k], map[k] * y[k] + residual[set.axes[k]]);
                continue;
            }
            Reals sum{};
            GPUVOL_ROLLED
            for (i64 r = 0; r < set.dim; ++r) sum += map[k * set.dim + r] * y[r];
            offset.set_where(from.active, k, sum + residual[k]);
        }
    }

    static GPUVOL_FN double unit_coordinate(const Bodies& set, i64 body, ExactPoint point, i64 r) {
        const auto along = [&](i64 k) {
            return point.from(set.anchor + body * set.dim, k) - set.residual[body * set.dim + k];
        };
        if (set.axes) return along(set.axes[r]) / set.forward[body * set.map_stride + r];
        const double* row = set.inverse + body * set.map_stride + r * set.dim;
        double y = 0;
        GPUVOL_ROLLED
        for (i64 k = 0; k < set.dim; ++k) y += row[k] * along(k);
        // Infinities cancel for a point very far away.
        return y == y ? y / set.scales[body * set.dim + r] : 1e300;
    }

    static GPUVOL_FN bool contains(const Bodies& set, i64 body, ExactPoint point) {
        const auto coordinate = [&](i64 r) { return unit_coordinate(set, body, point, r); };
        const auto parameter = [&](i64 p) { return set.parameters[body * set.n_parameters + p]; };
        return excess<double>(set, coordinate, parameter,
                              [](double worst) { return worst <= 0; }) <= 0;
    }

    // The margin, the shapes' parameters, then a row for each unit coordinate.
    static GPUVOL_FN void describe(const Bodies& set, i64 body, const BoundingBox& bounding_box,
                                   FieldWriter out) {
        GPUVOL_ROLLED
        for (i64 p = 0; p < set.n_parameters; ++p)
            out.set(1 + p, set.parameters[body * set.n_parameters + p]);
        const auto centre = [&](i64 k) {
            return normalised(bounding_box, set.anchor + body * set.dim, k) +
                   set.residual[body * set.dim + k] * bounding_box.scale[k];
        };
        const i64 map = body * set.map_stride;
        RowWriter rows(out, 1 + set.n_parameters);
        GPUVOL_ROLLED
        for (i64 r = 0; r < set.dim; ++r) {
            if (set.axes) {
                rows.add(
                    1, [&](i64) { return bounding_box.extent[set.axes[r]] / set.forward[map + r]; },
                    [&](i64) { return centre(set.axes[r]); });
                continue;
            }
            const double* row = set.inverse + map + r * set.dim;
            const double shrink = 1 / set.scales[body * set.dim + r];
            rows.add(
                set.dim, [&](i64 k) { return row[k] * bounding_box.extent[k] * shrink; }, centre,
                set.weights);
        }
        const double margin = rows.finish(set.dim);
        out.set(0, margin + margin * margin / 2);
    }

    template <class F, class Point>
    static GPUVOL_FN Verdict filter(const Bodies& set, F fields, const Point& point) {
        using Real = typename F::Value;
        const i64 rows = 1 + set.n_parameters;
        const auto coordinate = [&](i64 r) GPUVOL_INLINE {
            if (!set.axes && !set.weights)
                return apply_row(fields, rows + r * (set.dim + 1), set.dim, point);
            const float x =
                set.axes ? point.x[set.axes[r]] : apply_shared_row(set, r, set.dim, point);
            return mul_add(fields[rows + 2 * r + 1], splat<Real>(x), fields[rows + 2 * r]);
        };
        const Real margin = fields[0];
        const Real worst = excess<Real>(
            set, coordinate, [&](i64 p) GPUVOL_INLINE { return fields[1 + p]; },
            [&](Real so_far) GPUVOL_INLINE { return below(so_far, margin) != 0; });
        return {below(worst, margin), below(worst, -margin)};
    }

private:
    // The largest excess of any factor, given up on once `still_open` says no.
    template <class Real, class Coordinate, class Parameter, class Open>
    static GPUVOL_FN Real excess(const Bodies& set, Coordinate coordinate, Parameter parameter,
                                 Open still_open) {
        Real worst = splat<Real>(-1.0f);
        GPUVOL_ROLLED
        for (i64 f = 0, start = 0; f < set.n_factors && still_open(worst); ++f) {
            const i64* factor = set.factors + 3 * f;
            worst = greater(worst, with_shape(factor[0], [&](auto shape) GPUVOL_INLINE {
                                return shape.template excess<Real>(
                                    factor[1],
                                    [&](i64 k) GPUVOL_INLINE { return coordinate(start + k); },
                                    [&](i64 p) GPUVOL_INLINE { return parameter(factor[2] + p); });
                            }));
            start += factor[1];
        }
        return worst;
    }
};

}  // namespace gpuvol
