// A convex polytope, read from its record in a table. gpuvol/scene/polytope_shape.py has the
// layout.
#pragma once

#include "../common/gaussian.h"
#include "../common/scene.h"

namespace gpuvol {

struct Polytope {
    static constexpr int HEADER = 3;  // the numbers of walls, shards and vertices
    const double* record;
    int dim;

    // Each term of a wall's test may be off by this share, so that the boundary counts as inside.
    static GPUVOL_FN double allowance(int dim) { return (dim + 4) * 0x1p-50; }

    GPUVOL_FN int n_walls() const { return int(record[0]); }
    GPUVOL_FN int n_shards() const { return int(record[1]); }
    GPUVOL_FN const double* wall(int w) const { return record + HEADER + dim + w * (dim + 1); }
    GPUVOL_FN const double* shares() const { return wall(n_walls()); }
    GPUVOL_FN const double* vertices() const { return shares() + n_shards(); }

    // The corners of the first shard whose running share exceeds u.
    GPUVOL_FN const i32* shard_at(double u) const {
        const double* running = shares();
        int first = 0;
        GPUVOL_ROLLED
        for (int left = n_shards(); left > 1; left -= left / 2)
            first += running[first + left / 2 - 1] <= u ? left / 2 : 0;
        return reinterpret_cast<const i32*>(vertices() + int(record[2]) * dim) + first * dim;
    }

    // One uniform number chooses a shard. Each of the others says how much of what is left of a
    // simplex's weight stays for its later edges.
    static GPUVOL_FN void sample(Uniforms<Words>& random, int dim, const Rows& records, Column y) {
        Pair<Reals> u = random.next();
        double choices[LANES];
        store(choices, u.first);
        const i32* corners[LANES];
        Rows vertices, edge;
        for (int lane = 0; lane < LANES; ++lane) {
            const Polytope own{records.row[lane], dim};
            corners[lane] = own.shard_at(choices[lane]), vertices.row[lane] = own.vertices();
        }
        GPUVOL_ROLLED
        for (int k = 0; k < dim; ++k) y.set(k, vertices[k]);
        Reals rest = splat<Reals>(1.0);
        GPUVOL_ROLLED
        for (int r = 0; r < dim; ++r) {
            if (r % 2) u = random.next();
            const Reals edges_left = records[HEADER + r], drawn = r % 2 ? u.first : u.second;
            Reals stays = drawn;
            if (any(edges_left == 2.0)) stays = edges_left == 2.0 ? square_root(drawn) : stays;
            if (any(edges_left > 2.0))
                stays = edges_left > 2.0 ? exponential(logarithm(drawn) / edges_left) : stays;
            const Reals weight = rest * (1.0 - stays);
            rest = edges_left == 1.0 ? splat<Reals>(1.0) : rest * stays;
            for (int lane = 0; lane < LANES; ++lane)
                edge.row[lane] = vertices.row[lane] + corners[lane][r] * dim;
            GPUVOL_ROLLED
            for (int k = 0; k < dim; ++k) y.set(k, y[k] + weight * edge[k]);
        }
    }

    template <class Coordinate>
    GPUVOL_FN bool contains(Coordinate coordinate) const {
        // Coordinates are costly, and bodies with many walls mostly have few of them.
        double x = 0, y = 0, z = 0;
        GPUVOL_ROLLED
        for (int k = lesser(dim, 3); k--;) z = y, y = x, x = coordinate(k);
        GPUVOL_ROLLED
        for (const double* row = wall(0); row < shares(); row += dim + 1) {
            double height = 0, size = 0;
            GPUVOL_ROLLED
            for (int k = 0; k < dim; ++k) {
                if (row[k] == 0) continue;
                const double term = row[k] * (k > 2 ? coordinate(k) : k == 2 ? z : k ? y : x);
                height += term, size += greater(term, -term);
            }
            if (!(height - allowance(dim) * size <= row[dim])) return false;  // or it is NaN
        }
        return true;
    }
};

}  // namespace gpuvol
