// The ball of radius 1 about the origin.
#pragma once

#include "../common/gaussian.h"
#include "../common/scene.h"

namespace gpuvol {

struct Ball {
    // Height on a sphere is uniform, and the radius is as the largest of three uniforms.
    static GPUVOL_FN void sample_in_3d(Uniforms<Words>& random, Column y) {
        const Pair<Reals> a = random.next(), b = random.next(), c = random.next();
        const Reals radius = greater(greater(b.first, b.second), c.first);
        const Reals ring = 2.0 * radius * square_root(a.first * (1.0 - a.first));
        const Pair<Reals> around = on_circle(a.second);
        y.set(0, ring * around.first);
        y.set(1, ring * around.second);
        y.set(2, radius * (2.0 * a.first - 1.0));
    }

    // A uniform point of the sphere in dim + 2 dimensions, less two coordinates, is uniform in the
    // ball. That spares a dim-th root.
    static GPUVOL_FN void sample(Uniforms<Words>& random, i64 dim, Column y) {
        if (dim == 3) return sample_in_3d(random, y);
        Reals squares{};
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim + 2; k += 2) {
            const Pair<Reals> g = gaussians(random.next());
            squares += g.first * g.first;
            if (k + 1 < dim + 2) squares += g.second * g.second;
            if (k < dim) y.set(k, g.first);
            if (k + 1 < dim) y.set(k + 1, g.second);
        }
        const Reals shrink = 1.0 / square_root(squares);
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) y.set(k, y[k] * shrink);
    }

    static GPUVOL_FN void sample(Uniforms<Words>& random, i64 dim, const Rows&, i64, Column y) {
        sample(random, dim, y);
    }

    template <class Real, class Coordinate, class Parameter>
    static GPUVOL_FN Real excess(i64 dim, Coordinate coordinate, Parameter) {
        Real squares{};
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) {
            const Real y = coordinate(k);
            squares += y * y;
        }
        return (squares - 1.0f) * 0.5f;
    }
};

}  // namespace gpuvol
