// The ball of radius 1 about the origin.
#pragma once

#include "../common/gaussian.h"
#include "../common/scene.h"

namespace gpuvol {

struct Ball {
    // A radius and a direction. The radius comes first, as it gains most from strata.
    static GPUVOL_FN void sample(Uniforms<Words>& random, i64 dim, Column y) {
        if (dim == 3) return sample_in_3d(random, y);
        const Pair<Reals> u = random.next();
        if (dim == 1) return y.set(0, 2.0 * u.first - 1.0);
        if (dim == 2) return set_on_circle(square_root(u.first), u.second, y);

        const i64 even = dim - dim % 2;
        random.fill(y, even);
        Reals squares{};
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; k += 2) {
            const Pair<Reals> g = gaussians(k < even ? Pair<Reals>{y[k], y[k + 1]} : random.next());
            y.set(k, g.first);
            squares += g.first * g.first;
            if (k == even) break;
            y.set(k + 1, g.second);
            squares += g.second * g.second;
        }
        const Reals scale = exponential(logarithm(u.first) * (1.0 / dim)) / square_root(squares);
        GPUVOL_ROLLED
        for (i64 k = 0; k < dim; ++k) y.set(k, y[k] * scale);
    }

    // Height on a sphere is uniform.
    static GPUVOL_FN void sample_in_3d(Uniforms<Words>& random, Column y) {
        const auto [u, v] = random.next_two();
        const Reals radius = cube_root(u.first), height = u.second;
        set_on_circle(2.0 * radius * square_root(height * (1.0 - height)), v.first, y);
        y.set(2, radius * (2.0 * height - 1.0));
    }

    static GPUVOL_FN void set_on_circle(Reals radius, Reals turns, Column y) {
        const Pair<Reals> around = on_circle(turns);
        y.set(0, radius * around.first);
        y.set(1, radius * around.second);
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
