// Composites that have a polytope among their factors. Its first parameter is where its record
// starts in `table`. The filter has `walls` planes for each body, of whichever factors they are.
#pragma once

#include "../shapes/polytope.h"
#include "composites.h"

namespace gpuvol {

struct Polytopes {
    static GPUVOL_FN void sample(const Bodies& set, const Sources& from, Uniforms<Words> random,
                                 Column y, Column offset) {
        const Rows parameters = from.rows(set.parameters, set.n_parameters);
        GPUVOL_ROLLED
        for (i64 f = 0, start = 0; f < set.n_factors; start += set.factors[3 * f++ + 1]) {
            const i64* factor = set.factors + 3 * f;
            if (factor[0] != POLYTOPE) {
                with_shape(factor[0], [&](auto shape) {
                    shape.sample(random, factor[1], parameters, factor[2], y.from(start));
                });
                continue;
            }
            Rows records = parameters;
            for (int lane = 0; lane < LANES; ++lane)
                records.row[lane] = polytope(set, from.body[lane], factor).record;
            Polytope::sample(random, int(factor[1]), records, y.from(start));
        }
        Composites::place(set, from, y, offset);
    }

    static GPUVOL_FN bool contains(const Bodies& set, i64 body, ExactPoint point) {
        GPUVOL_ROLLED
        for (i64 f = 0, start = 0; f < set.n_factors; start += set.factors[3 * f++ + 1]) {
            const i64* factor = set.factors + 3 * f;
            const double* parameters = set.parameters + body * set.n_parameters + factor[2];
            const auto coordinate = [&](i64 k) {
                return Composites::unit_coordinate(set, body, point, start + k);
            };
            const auto holds = [&](auto shape) {
                return shape.template excess<double>(factor[1], coordinate,
                                                     [&](i64 p) { return parameters[p]; }) <= 0;
            };
            if (!(factor[0] == POLYTOPE ? polytope(set, body, factor).contains(coordinate)
                                        : with_shape(factor[0], holds)))
                return false;
        }
        return true;
    }

    // A row for each wall: a shift, then weights whose sizes add up to at most 1. Other shapes give
    // the walls of their cube. If the rows do not settle the matter, the last is 0 and leaves every
    // point in doubt.
    static GPUVOL_FN void describe(const Bodies& set, i64 body, const BoundingBox& bounding_box,
                                   FieldWriter out) {
        const i64 width = set.dim + 1;
        i64 written = 0;
        bool complete = true;
        GPUVOL_ROLLED
        for (i64 f = 0, start = 0; f < set.n_factors; start += set.factors[3 * f++ + 1]) {
            const i64* factor = set.factors + 3 * f;
            const bool own = factor[0] == POLYTOPE;
            const i64 walls = own ? polytope(set, body, factor).n_walls() : 2 * factor[1];
            complete &= (own || factor[0] == CUBE) && written + walls <= set.walls;
            GPUVOL_ROLLED
            for (int w = 0; w < walls && written < set.walls; ++w) {
                const double side[] = {w % 2 ? 1.0 : -1.0, double(w % 2 || factor[0] == BALL)};
                write_wall(set, body, bounding_box, own ? start : start + w / 2,
                           own ? factor[1] : 1, own ? polytope(set, body, factor).wall(w) : side,
                           {out.start + written++ * width * out.stride, out.stride});
            }
        }
        if (!complete) written = lesser(written, set.walls - 1);
        GPUVOL_ROLLED
        for (i64 field = written * width; field < set.walls * width; ++field)
            out.set(field, complete && field % width == 0 ? -1 : 0);
    }

    template <class F, class Point>
    static GPUVOL_FN Verdict filter(const Bodies& set, F fields, const Point& point) {
        // A GPU's module knows its dimension already.
        if (LANES > 1 && set.dim == 2) return filter(2, int(set.walls), fields, point);
        if (LANES > 1 && set.dim == 3) return filter(3, int(set.walls), fields, point);
        return filter(int(set.dim), int(set.walls), fields, point);
    }

private:
    template <class F, class Point>
    static GPUVOL_FN Verdict filter(int dim, int walls, F fields, const Point& point) {
        using Real = typename F::Value;
        // A partial sum that is near 0 in the end never exceeds 2 + 2 BOX_SLACK.
        const Real margin = splat<Real>(float(dim + 4) * 0x1p-22f);
        Real worst = splat<Real>(-1.0f);
        GPUVOL_ROLLED
        for (int w = 0; w < walls; ++w) {
            worst = greater(worst, apply_row(fields, w * (dim + 1), dim, point));
            // A GPU saves loads by giving up at once, where a CPU would mispredict.
            if ((LANES == 1 || w % 8 == 7) && !below(worst, margin)) break;
        }
        return {below(worst, margin), below(worst, -margin)};
    }

    static GPUVOL_FN Polytope polytope(const Bodies& set, i64 body, const i64* factor) {
        return {set.table + i64(set.parameters[body * set.n_parameters + factor[2]]),
                int(factor[1])};
    }

    // `wall` has a weight for each of `terms` unit coordinates from `start` on, and then its limit.
    static GPUVOL_FN void write_wall(const Bodies& set, i64 body, const BoundingBox& bounding_box,
                                     i64 start, i64 terms, const double* wall, FieldWriter out) {
        const i64 map = body * set.map_stride, row = body * set.dim;
        double size = 0, shrink = 0, shift = 0;
        GPUVOL_ROLLED
        for (int pass = 0; pass < 2; ++pass) {
            shift = -wall[terms] * shrink;
            GPUVOL_ROLLED
            for (i64 j = 0; j < set.dim; ++j) {
                const i64 k = set.axes ? set.axes[j] : j;
                const bool is_own = j >= start && j < start + terms;
                double weight = set.axes && is_own ? wall[j - start] / set.forward[map + j] : 0;
                double cancelled = 0;  // float64's own error is a share of this
                GPUVOL_ROLLED
                for (i64 r = start; !set.axes && r < start + terms; ++r) {
                    const double term =
                        wall[r - start] * set.inverse[map + r * set.dim + k] / set.scales[row + r];
                    weight += term, cancelled += greater(term, -term);
                }
                size += (greater(weight, -weight) + 0x1p-20 * cancelled) * bounding_box.extent[k];
                if (!pass) continue;
                weight = shrink ? weight * bounding_box.extent[k] * shrink : 0;
                out.set(1 + k, weight);
                shift -= weight * (normalised(bounding_box, set.anchor + row, k) +
                                   set.residual[row + k] * bounding_box.scale[k]);
            }
            shrink = size < 1e300 ? 1 / size : 0;  // or else float64 decides
        }
        out.set(0, greater(shift, -4.0));
    }
};

}  // namespace gpuvol
