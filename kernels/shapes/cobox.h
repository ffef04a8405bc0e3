// The points of [0, 1]^dim with y[k] <= gap[k] for some k: a co-box seen from its far corner, where
// a thin one keeps its precision. The parameters are the gaps, then the running shares of the
// volume in which k is the first such axis.
#pragma once

#include "cube.h"

namespace gpuvol {

struct CoBox {
    static GPUVOL_FN void sample(Uniforms<Words>& random, i64 dim, const Rows& parameters,
                                 i64 first, Column y) {
        const Reals choice = random.next().first;
        random.fill(y, dim);
        Reals before{};
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) {
            const Reals gap = parameters[first + k], through = parameters[first + dim + k],
                        u = y[k];
            y.set(k, choice < before ? u : choice < through ? u * gap : gap + u * (1.0 - gap));
            before = through;
        }
    }

    template <class Real, class Coordinate, class Parameter>
    static GPUVOL_FN Real excess(i64 dim, Coordinate coordinate, Parameter parameter) {
        Real nearest = splat<Real>(1.0f);
        const auto noting_gaps = [&](i64 k) GPUVOL_INLINE {
            const Real y = coordinate(k);
            nearest = lesser(nearest, y - parameter(k));
            return y;
        };
        const Real outside_cube = Cube::excess<Real>(dim, noting_gaps, parameter);
        return greater(outside_cube, nearest);
    }
};

}  // namespace gpuvol
