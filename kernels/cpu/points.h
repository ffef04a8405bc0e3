// A batch's normalised points, turned from a vector for each coordinate into a row for each point.
#pragma once

#include <utility>
#include <vector>

#include "../common/lanes.h"

namespace gpuvol {

// Lanes START on of a and b, in turn.
template <int START, std::size_t... I>
GPUVOL_FN Floats interleave(Floats a, Floats b, std::index_sequence<I...>) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, (START + I / 2 + I % 2 * TILE)...);
#else
    return __builtin_shuffle(a, b, Ints{i32(START + I / 2 + I % 2 * TILE)...});
#endif
}

GPUVOL_FN void transpose(Floats (&rows)[TILE]) {
#pragma GCC unroll 4
    for (int round = 1; round < TILE; round *= 2) {
        Floats next[TILE];
#pragma GCC unroll 8
        for (int r = 0; r < TILE / 2; ++r) {
            constexpr auto lanes = std::make_index_sequence<TILE>();
            next[2 * r] = interleave<0>(rows[r], rows[r + TILE / 2], lanes);
            next[2 * r + 1] = interleave<TILE / 2>(rows[r], rows[r + TILE / 2], lanes);
        }
#pragma GCC unroll 16
        for (int r = 0; r < TILE; ++r) rows[r] = next[r];
    }
}

// A row is (x, -x, padding), to set against the rows of boxes. The padding passes any test.
class PointRows {
public:
    PointRows(i64 dim, bool for_boxes)
        : dim(dim),
          negated(for_boxes ? dim : 0),
          vectors((dim + negated + TILE - 1) / TILE),
          by_axis(vectors * TILE, splat<Floats>(4.0f)),
          by_point(vectors * TILE) {}

    // Where `draw` writes, as (dim, TILE).
    float* columns() { return reinterpret_cast<float*>(by_axis.data()); }

    Floats column(i64 axis) const { return by_axis[axis]; }

    void fill() {
        for (i64 k = 0; k < negated; ++k) by_axis[dim + k] = -by_axis[k];
        for (i64 v = 0; v < vectors; ++v) {
            Floats square[TILE];
#pragma GCC unroll 16
            for (int r = 0; r < TILE; ++r) square[r] = by_axis[v * TILE + r];
            transpose(square);
#pragma GCC unroll 16
            for (int r = 0; r < TILE; ++r) by_point[r * vectors + v] = square[r];
        }
    }

    const float* operator[](i64 slot) const {
        return reinterpret_cast<const float*>(by_point.data() + slot * vectors);
    }

private:
    i64 dim, negated, vectors;
    std::vector<Floats> by_axis, by_point;
};

}  // namespace gpuvol
