// The cube [0, 1]^dim.
#pragma once

#include "../common/scene.h"

namespace gpuvol {

struct Cube {
    static GPUVOL_FN void sample(Uniforms<Words>& random, i64 dim, const Rows&, i64, Column y) {
        random.fill(y, dim);
    }

    template <class Real, class Coordinate, class Parameter>
    static GPUVOL_FN Real excess(i64 dim, Coordinate coordinate, Parameter) {
        Real worst = splat<Real>(-1.0f);
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) {
            const Real y = coordinate(k);
            worst = greater(worst, greater(-y, y - 1.0f));
        }
        return worst;
    }
};

}  // namespace gpuvol
